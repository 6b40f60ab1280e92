"""What one cell of a user's table means: a column's name, a unit, a number or a sign."""

import re
import unicodedata

_SYNONYMS = {
    "x": "x position positions pos xposition coordinate location",
    "sign": "sign signs s type species polarity charge burgers burgerssign",
    "time": "time times t",
    "stress": "stress stresses tau taue sigma load appliedstress shearstress",
    "rho_plus": "rhoplus rhop rhopos rhopositive plus positive positives densityplus "
    "densitypositive positivedensity",
    "rho_minus": "rhominus rhom rhon rhoneg rhonegative minus negative negatives densityminus "
    "densitynegative negativedensity",
}
_COLUMN_OF = {word: column for column, words in _SYNONYMS.items() for word in words.split()}
_SIGNS = dict.fromkeys(["+", "p", "pos", "positive", "plus", "⊥"], 1.0) | dict.fromkeys(
    ["-", "n", "neg", "negative", "minus", "⊤"], -1.0
)

_UNIT = r"(?:1/)?(?:[fpnuµμmckMG]?(?:m|s|sec|pa)|b|Å|min|h|scaled)(?:\^?-1|⁻¹)?"
_BRACKETED = re.compile(r"(.*?)\s*[\[(]\s*(.*?)\s*[\])]")
_SUFFIXED = re.compile(rf"(.+?)(?:\s+in\s+|\s*/\s*|[\s_]+)({_UNIT})", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?", re.ASCII)
# Typeset minus signs, and the invisible characters that come with text copied from the web.
_TYPESET = str.maketrans("−–‐‑", "----", "\u200b\u200e\u200f\ufeff")


def bare(cell: str) -> str:
    """Without padding and quotes."""
    return cell.translate(_TYPESET).strip().strip("\"'“”").strip()


def heading(cell: str) -> tuple[str | None, str | None]:
    """The column that a header's cell names, if any, and its unit: "Time (µs)" → time, µs."""
    cell = bare(cell)
    if column := _column(cell):
        return column, None
    parts = _BRACKETED.fullmatch(cell) or _SUFFIXED.fullmatch(cell)
    return (_column(parts[1]), unit(parts[2])) if parts else (None, None)


def is_unit(cell: str) -> bool:
    return re.fullmatch(rf"[\[(][^\[(]*[\])]|{_UNIT}", bare(cell), re.IGNORECASE) is not None


def unit(cell: str) -> str | None:
    text = bare(cell).strip("[]() ")
    return None if text.casefold() in ("", "-", "1", "scaled") else text


def numeral(cell: str) -> str | None:
    """The cell's number, still with its own decimal mark, or None if it holds none."""
    text = bare(cell).lower().replace("d", "e")  # Fortran writes 1.5D-3.
    return text if _NUMBER.fullmatch(text) else None


def sign(cell: str) -> float | None:
    if (text := numeral(cell)) and abs(value := float(text.replace(",", "."))) == 1:
        return value
    return _SIGNS.get(bare(cell).casefold())


def is_value(cell: str) -> bool:
    return numeral(cell) is not None or sign(cell) is not None


def _column(name: str) -> str | None:
    name = bare(unicodedata.normalize("NFKC", name)).casefold()
    for symbol, word in (("ρ", "rho"), ("τ", "tau"), ("σ", "sigma"), ("+", "plus")):
        name = name.replace(symbol, word)
    return _COLUMN_OF.get(re.sub(r"[\s_.^{}$\\-]", "", re.sub(r"-[}$]*$", "minus", name)))
