"""Titles and comments above the rows: what they say, or may say, about columns and units."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pdisl.runfile.tables import cells
from pdisl.runfile.tables.cells import Line
from pdisl.runfile.tables.names import ORDINARY_WORDS, PLACES, SI_UNITS, heading, unit_of
from pdisl.runfile.units import NUMBER, is_known, size_in

_TOKEN = re.compile(r"[\[(][^\[\]()]*[\])]|[=:]|[^\s,;=:|\"\[\]()]+")
_FILLER = re.compile(r"is|are|given|measured|units?|of|the|values|column|in|[=:]", re.IGNORECASE)
# What may follow "stress in" without being a unit.
_PLACE = re.compile(
    r"an?|this|each|one|two|both|box|tension|compression|shear|order|copper|cu|alumini?um|al|"
    r"iron|fe|nickel|ni|tungsten|specimen|sample|\w+ing|time|column|phase|steps|stages",
    re.IGNORECASE,
)
# As words these are far more common than as units, unless they follow "in" or stand in brackets.
_NEVER_UNITS = ORDINARY_WORDS | {"in", "second"}
_SELDOM_UNITS = _NEVER_UNITS | {"us", "min", "bar", "pm"}
_NOT_METRIC = re.compile(r"^(?:[kp]si|atm|torr|min|h$|hr|hour|inch)|/", re.IGNORECASE)
# With one of these a remark describes the table, and its order of words is not the columns'.
_AGAINST = re.compile(r"\b(?:against|vs|versus|over|function|[uü]ber|gegen|curve)\b", re.IGNORECASE)
# Likewise, unless the remark is a list: "stress at the top, time".
_DESCRIBES = re.compile(r"\b(?:with|at|after|along|during|until)\b", re.IGNORECASE)
_LIST = re.compile(r"[,;|]|\S(?:\t|\s\s)\s*\S|\band\b", re.IGNORECASE)
_NO_COLUMN = re.compile(
    r"\b(?:(?:in|a) (?:step|cycle)s?|(?:step|cycle)s? (?:in|of|at)(?![^,]*,))\b|(?<=\w)\([tx]\)",
    re.IGNORECASE,
)
_AMOUNT = re.compile(rf"(?<![\w.^])((?>10\^[+-]?\d+|\d+,\d+|{NUMBER}))\s*\*?\s*([^\W\d_]+)")
# Words and signs that make an amount the size of a bare number: "1 = 2 fs", "divided by 48 GPa".
_CONVERTS = re.compile(
    r"\bunits?\b|einheit|scal(?:e|ing)|skal|normali[sz]|normiert|divid|multipl|factor|relative to|"
    r"correspond|entspricht|stands for|represents|means|equals?\b|"
    r"(?:^|[(\[,;:])\s*(?:1(?:\.0*)?|one|each)\s*[^\W\d]*\s*(?:[=≙≡≈~:→]|->|is\b)",
    re.IGNORECASE,
)
# These do so too, but not in "a step to 25 MPa".
_MAY_CONVERT = re.compile(
    r"step|schritt|tick|count|digit|pixel|\bpx\b|increment|interval|every|resolution|base\b|"
    r"reference|\b[dΔ][tx]\b|\b(?:t|tau|τ|sigma|σ|x)_?(?:0|₀|ref)\b",
    re.IGNORECASE,
)
_MEASURES = re.compile(r"\b(?:for|at|to|from|after|until)\s+$", re.IGNORECASE)
_OTHER_QUANTITIES = ("strain", "temperature", "step", "force", "slip", "rho_total", "rho_net")


@dataclass(frozen=True)
class Clue:
    """A unit in a remark. It is `sure` if the remark gives it as that of the column."""

    line: Line
    unit: str | None
    sure: bool


def unit_clues(lines: Sequence[Line], quantity: str) -> Iterator[Clue]:
    for line in lines:
        tokens = _tokens(line)
        says_units = any(token.casefold() in ("unit", "units") for token in tokens)
        if "SI" in tokens or (says_units and "si" in tokens):
            yield Clue(line, SI_UNITS[quantity], False)
        words = [token for token in tokens if not _FILLER.fullmatch(token)]
        is_multiple = any(cells.may_be_number(word) and word != "1" for word in words)
        if says_units and all(map(is_known, words)) and not is_multiple:
            yield from (
                Clue(line, unit, True)
                for w in words
                if (unit := unit_of(w, quantity)) and unit != "scaled"
            )
            continue
        # Where one unit is given, any word that could be another probably is.
        says_units = says_units or any(
            _usual_unit(heading(token).unit or after, name)
            for token, after in itertools.pairwise([*tokens, ""])
            for name in heading(token).matches
        )
        for index, token in enumerate(tokens):
            named = heading(token)
            if quantity in named.matches and named.unit:
                yield Clue(line, unit := unit_of(named.unit, quantity), unit is not None)
            elif clue := _clue(line, tokens[:index], token, quantity, says_units):
                yield clue
        yield from _conversions(line, quantity)


def mentions(line: Line, columns: Sequence[str]) -> list[str]:
    """The quantities that a remark speaks of, in its order."""
    tokens, mentioned = _tokens(line._replace(text=_NO_COLUMN.sub("", line.text))), []
    for index, token in enumerate(tokens):
        after = [word for word in tokens[index + 1 : index + 3] if word not in "=:"][:1]
        # "temperature = 300" and "strain rate" describe the test.
        is_numbered = index > 0 and tokens[index - 1].isdigit()
        if not is_numbered and any(cells.may_be_number(word) or word == "rate" for word in after):
            continue
        is_measured = index > 0 and cells.may_be_number(tokens[index - 1])
        for word in [token] if heading(token).matches else re.split(r"[-/]", token):
            matches = heading(word).matches if word not in ("s", "b", "u", "f") else {}
            known = [name for name in (*columns, *_OTHER_QUANTITIES) if name in matches]
            # A unit stands for its quantity, whose name may be unknown.
            unit = heading(word).unit or word
            if not known and not is_measured:
                known = [name for name in columns if _usual_unit(unit, name)]
            mentioned += known[:1]
    return list(dict.fromkeys(mentioned))


def casts_doubt_on_order(line: Line, columns: Sequence[str]) -> bool:
    """Whether a remark above rows without names hints at other columns than these, in order."""
    mentioned = mentions(line, columns)
    own = [name for name in mentioned if name in columns]
    if len(own) < len(mentioned):
        return len(mentioned) > 1 or bool(re.search(r"\bcol(?:umn)?s?\b", line.text, re.I))
    if re.search(
        r"\b(?:first|second|third|last|left|right|\d\w*) col|\bcol\w* \d", line.text, re.I
    ):
        return bool(own)
    is_sentence = _DESCRIBES.search(line.text) and not _LIST.search(line.text)
    is_in_order = own == [name for name in columns if name in own]
    return not (is_in_order or is_sentence or _AGAINST.search(line.text))


def _conversions(line: Line, quantity: str) -> Iterator[Clue]:
    """Amounts that may be the size of a bare number, unlike that in "annealed for 2 h"."""
    others = re.findall(r"[^\W\d_]+", _AMOUNT.sub(" ", line.text))
    # As in "time: 10 ns". Nothing else is named that the amount could measure.
    stands_alone = all(_FILLER.fullmatch(w) or quantity in heading(w).matches for w in others)
    converts, may_convert = _CONVERTS.search(line.text), _MAY_CONVERT.search(line.text)
    for amount in _AMOUNT.finditer(line.text):
        unit = _usual_unit(amount[2], quantity)
        is_measurement = _MEASURES.search(line.text[: amount.start()][-20:])
        if unit and (converts or stands_alone or (may_convert and not is_measurement)):
            multiple = f"{amount[1].replace(',', '.')} {unit}"
            yield Clue(line, multiple if is_known(multiple) else None, False)


def _tokens(line: Line) -> list[str]:
    return [token.rstrip(".").strip("<>") or token for token in _TOKEN.findall(line.text)]


def _clue(
    line: Line, before: list[str], token: str, quantity: str, says_units: bool
) -> Clue | None:
    """What `token`, after the words `before`, says of the quantity's unit."""
    bracketed = token[0] in "[("
    rest = [word for word in before[-6:] if not _FILLER.fullmatch(word)]
    subject = heading(rest[-1]).matches if rest else {}
    previous = before[-1].casefold() if before else ""
    introduced = bracketed or previous in ("in", "of", "unit", "units", ":", "=")
    is_factor = re.fullmatch(r"[x×*/](?:\d[\d.e^+-]*)?", token) and quantity not in PLACES
    if quantity in subject and is_factor:
        return Clue(line, None, False)
    if not re.search(r"[^\W\d]", token) or _FILLER.fullmatch(token):
        return None
    if bracketed and not unit_of(token, quantity):
        inner = [unit for word in _TOKEN.findall(token[1:-1]) if (unit := _loose(word, quantity))]
        if inner and not cells.may_be_number(token):
            return Clue(line, inner[0], False)
        return Clue(line, None, False) if quantity in subject and token[0] == "[" else None
    unit = unit_of(token, quantity) if token not in ORDINARY_WORDS else None
    if unit is None:
        is_announced = previous == "in" or (previous in ("of", ":", "=") and says_units)
        if quantity in subject and is_announced and not _PLACE.fullmatch(token):
            return Clue(line, None, False)
        # Such as "s/MPa", or the unit in a name that is not known.
        pieces = [heading(token).unit or "", *re.split(r"[/_]", token)]
        as_unit = _usual_unit if says_units else _loose
        found = [u for piece in pieces if piece != token and (u := as_unit(piece, quantity))]
        return Clue(line, found[0], False) if found and not cells.may_be_number(previous) else None
    if cells.may_be_number(previous) or cells.may_be_number(token):
        # "Annealed for 2 h" is a measurement, but "time in 10 ns" is a unit.
        return Clue(line, None, False) if says_units or "in" in before[-2:] else None
    if quantity in subject and (introduced or token not in _SELDOM_UNITS):
        return Clue(line, unit, True)
    if unit == "scaled" or (subject and quantity not in subject and introduced and not says_units):
        return None
    return Clue(line, unit, False) if introduced or says_units or _loose(token, quantity) else None


def _loose(word: str, quantity: str) -> str | None:
    """The word as a unit, if it can hardly be anything else."""
    if len(word) < 2 or word.casefold() in _SELDOM_UNITS or not word[0].isalpha():
        return None
    unit = _usual_unit(word, quantity)
    return unit if unit == word or quantity == "stress" else None


def _usual_unit(word: str, quantity: str) -> str | None:
    """Pint also knows the hand, the chain and the shake, which in a remark are only words."""
    unit = unit_of(word, quantity) if word.casefold() not in _NEVER_UNITS else None
    size = size_in(unit, SI_UNITS[quantity]) if unit and unit != "scaled" else None
    is_metric = size and math.isclose(size, 10.0 ** round(math.log10(size)))
    return unit if is_metric or (size and _NOT_METRIC.search(word)) else None
