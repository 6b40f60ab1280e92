"""What a column's heading says: the quantity that it names, and its unit."""

import functools
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum

from pdisl.runfile.tables.cells import bare
from pdisl.runfile.units import size_in

SI_UNITS = {
    "time": "s",
    "stress": "Pa",
    "force": "N",
    "x": "m",
    "slip": "m",
    "y": "m",
    "strength": "Pa",
    "delay": "s",
}
PLACES = ("x", "y")


class Match(IntEnum):
    """How surely a name means a quantity."""

    WEAK = 1  # It often means something else: load, T.
    AXIAL = 2  # It is measured along the specimen, not on the slip system.
    SURE = 3


@dataclass(frozen=True)
class _Words:
    """A name is made of nouns, with any of the other words."""

    nouns: str
    weak_nouns: str = ""
    axial_nouns: str = ""
    adjectives: str = ""


_AXIAL = (
    "tensile tension compressive compression axial uniaxial normal flexure flexural engineering "
    "eng true nominal xx yy zz 11 22 33 technische wahre"
)
_DENSITY = "rho density densities dislocation dislocations"
_VOCABULARY = {
    "time": _Words(
        "time times t zeit prufzeit testzeit laufzeit temps tiempo tempo",
        adjectives="test total running run elapsed simulation sim relative d ' essai measurement",
    ),
    "stress": _Words(
        "stress stresses tau taue sigma rss spannung schubspannung scherspannung contrainte "
        "appliedstress shearstress sxy sxz syz pxy pxz pyz",
        "load",
        "zugspannung druckspannung sxx syy szz pxx pyy pzz",
        "shear resolved applied external e ext app xy xz yz yx zx zy 12 13 23",
    ),
    "force": _Words(
        "force load kraft standardkraft carico carga",
        "f",
        adjectives="standard shear applied ch 1 primary measurement",
    ),
    "slip": _Words(
        "slip grip",
        "position u",
        "displacement disp extension elongation travel stroke crosshead weg standardweg "
        "traversenweg verformung verlangerung",
        "shear applied standard absolute absolut position ch 1",
    ),
    "x": _Words(
        "x position positions pos xposition coordinate coord location", adjectives="dislocation"
    ),
    "y": _Words("y yposition ypos", adjectives="position pos coordinate coord dislocation"),
    "layer": _Words("layer", adjectives="number index"),
    "immobile": _Words("immobile"),
    "strength": _Words("strength taunuc tauobs", adjectives="source obstacle"),
    "delay": _Words("delay tnuc"),
    "sign": _Words(
        "sign signs polarity charge burgers burgerssign", "s b type species", adjectives="vector"
    ),
    "rho_plus": _Words(
        "rhoplus rhop rhopos rhopositive plus positive positives densityplus densitypositive "
        "positivedensity",
        adjectives=_DENSITY,
    ),
    "rho_minus": _Words(
        "rhominus rhom rhon rhoneg rhonegative minus negative negatives densityminus "
        "densitynegative negativedensity",
        adjectives=_DENSITY,
    ),
    "rho_total": _Words("rhotot rhototal rhot total tot", adjectives=_DENSITY),
    "rho_net": _Words("rhog rhognd rhonet gnd net kappa excess", adjectives=_DENSITY),
    "strain": _Words(
        "strain eps epsilon gamma dehnung deformation", adjectives="shear plastic total xy xz yz"
    ),
    # Never read, but known so that a refusal can say what a column holds.
    "temperature": _Words("temperature temp temperatur"),
    "pressure": _Words("pressure press druck"),
    "step": _Words("step steps timestep cycle cycles index frame"),
}
_SYMBOLS = {"ρ": "rho", "τ": "tau", "σ": "sigma", "ε": "eps", "γ": "gamma", "κ": "kappa"}
_BRACKETED = re.compile(r"(.*?)\s*[\[({]\s*([^\[({]*?)\s*[\])}]")
_BEFORE_UNIT = re.compile(r"\s+in\s+|_in_|\s*[/,:=]\s*|[\s_]+|(?<=\w)[.-]+|(?<=[a-z]{3})(?=[A-Z])")
_SCALED = ("", "-", "--", "1", "scaled", "scaled units", "dimensionless", "nondimensional")
# Pint knows these as units, but beside a name or in a sentence they are words or subscripts.
ORDINARY_WORDS = frozenset(["a", "d", "as", "at", "am", "point", "points", "th"])
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Heading:
    """`unit` is as written, and may be unknown or measure something else."""

    text: str
    name: str
    unit: str | None
    matches: Mapping[str, Match]


@functools.lru_cache(maxsize=4096)
def heading(cell: str) -> Heading:
    text = bare(cell)
    if len(text) > _LONGEST_NAME:
        return Heading(text, text, None, {})
    cuts = list(_cuts(text))
    # The unit comes first, or time_s would be "times".
    for name, unit in cuts:
        found = _matches(name)
        if any(unit_of(unit, quantity) for quantity in found):
            return Heading(text, name, unit, found)
    if found := _matches(text):
        return Heading(text, text, None, found)
    if bracketed := _BRACKETED.fullmatch(text):
        name, unit = cuts[0]
        is_argument = bracketed[2] in ("t", "x")
        return Heading(text, name, None if is_argument else unit, _matches(name))
    for name, unit in cuts:
        found = _matches(name)
        is_marked = f"/{unit}" in text.replace("/ ", "/") or unit in ("K", "°C")
        is_unit = unit != "in" and any(unit_of(unit, quantity) for quantity in SI_UNITS)
        if is_unit or (found and is_marked):
            return Heading(text, name, unit, found)
    return Heading(text, text, None, {})


def unit_of(text: str, quantity: str) -> str | None:
    """The text as a unit of the quantity that Pint knows, or "scaled"; None if it is neither."""
    text = bare(text).strip("[]{}<>$ ")
    text = (text[1:-1] if re.fullmatch(r"\([^()]*\)", text) else text).strip()
    if text.casefold() in _SCALED or (text in ("L", "l") and quantity in PLACES):
        return "scaled"
    # Pint would multiply a neighbouring column's "strain" or "%" into the unit.
    words = re.findall(r"[^\W\d_]+|%", text)
    if quantity not in SI_UNITS or any(size_in(word, "dimensionless") for word in words):
        return None
    # How LaTeX and Origin write µ, and German exports a second.
    text = re.sub(r"\\mu\$?\s*|\\g\(m\)", "µ", text)
    text = re.sub(r"(?i)sek(?:unden?)?\.?$|(?<=sec)\.$", lambda m: "s" * (m[0] != "."), text)
    if size_in(text, SI_UNITS[quantity]):
        return text
    if (len(text) < 2 and text != "S") or any(size_in(text, si) for si in SI_UNITS.values()):
        return None
    # In the wrong letter case it counts if only one unit can be meant. MPA is never mPa.
    starts = {text[0].upper()} if text[:2] in ("MP", "Mp") else {text[0].lower(), text[0].upper()}
    spellings = {start + rest for start in starts for rest in (text[1:].lower(), text[1:].title())}
    spellings = {spelling for spelling in spellings if spelling.strip(".") not in ORDINARY_WORDS}
    fitting = [spelling for spelling in spellings if size_in(spelling, SI_UNITS[quantity])]
    return fitting[0] if len(fitting) == 1 else None


def is_same_unit(first: str, second: str, quantity: str) -> bool:
    sizes = [size_in(unit, SI_UNITS[quantity]) or 0.0 for unit in (first, second)]
    return max(sizes) <= min(sizes) * (1 + 1e-12)


def _cuts(text: str) -> Iterator[tuple[str, str]]:
    """Each way to take the text as a name and a unit."""
    if bracketed := _BRACKETED.fullmatch(text):
        # Instron names the channel too: "Load(8800 (0,1):Load) (kN)".
        name = re.sub(r"\((?:[^()]|\([^()]*\))*\)$", "", bracketed[1])
        yield name.strip(" /,_"), bracketed[2]
        return
    for gap in _BEFORE_UNIT.finditer(text):
        name, unit = text[: gap.start()], text[gap.end() :]
        if name and unit and unit not in ORDINARY_WORDS and unit not in ("-", "1"):
            yield name, unit


def _matches(name: str) -> dict[str, Match]:
    # LAMMPS's prefixes go, but v_plus is a velocity.
    plain = re.sub(r"^[vcf]_(?!plus$|minus$)", "", unicodedata.normalize("NFKC", name))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", bare(plain)).casefold()
    for symbol, word in (*_SYMBOLS.items(), ("+", "plus")):
        plain = plain.replace(symbol, f" {word} ")
    plain = re.sub(r"-[}$)]*$", " minus", plain)
    plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFD", plain))
    words = set(re.findall(r"[^\W_\d]+|\d+|[^\w\s.^{}$\\()-]", plain))
    joined = re.sub(r"[\s_.^{}$\\-]", "", plain)
    found = {}
    for quantity, vocabulary in _VOCABULARY.items():
        if match := _match(words, vocabulary, quantity) or _match({joined}, vocabulary, quantity):
            found[quantity] = Match.WEAK if name == "T" else match
    return found


def _match(words: set[str], vocabulary: _Words, quantity: str) -> Match | None:
    sure, weak, axial, adjectives = (set(part.split()) for part in vars(vocabulary).values())
    along = set(_AXIAL.split()) if quantity in ("stress", "force", "slip", "strain") else set()
    if not words & (sure | weak | axial) or words - sure - weak - axial - adjectives - along:
        return None
    if not words & (sure | axial):
        return Match.WEAK
    if words & {"shear", "resolved"}:
        return Match.SURE
    return Match.AXIAL if words & along or not words & sure else Match.SURE
