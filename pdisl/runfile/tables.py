"""Tables of numbers, read as people save them.

Every line is blank, a comment, a title above the rows, the header, or a row. A line that could be
a damaged row is an error, never skipped.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdisl.arrays import Array
from pdisl.errors import InputError
from pdisl.runfile import table_cells as cells
from pdisl.runfile.text import decode_text

__all__ = ["Table", "decode_text", "read_table"]

# The comma comes late, since beside another separator it is a decimal mark.
_SEPARATORS = (";", "\t", "|", ",", " ")
_DEEPEST_HEADER = 200
# A spreadsheet's "#N/A" or "#####" stands for a value; it starts no comment.
_HASH = r"#(?!N/A|NV\b|[A-Z]+(?:/0)?[!?]|#+\s*[,;\t|])"
_COMMENT = re.compile(rf'\s*"?(?:{_HASH}#*|%+|//|!|```)')
_TRAILING_COMMENT = re.compile(rf"\s{_HASH}.*")
_WORD = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?|\S+')
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    """Columns in the file's order, the line of each row, and the units that the header gives."""

    values: dict[str, Array]
    lines: NDArray[np.int64]
    units: dict[str, str | None]


class _Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class _Layout:
    """How many cells a row has, and where each wanted column is."""

    width: int
    places: dict[str, int]
    units: dict[str, str | None]


class _LineError(Exception):
    """A line's number and what is wrong with it."""


def read_table(content: bytes, name: str, columns: Sequence[str]) -> Table:
    """Read `columns`, by name if there is a header and else in this order."""
    # Numbers are the same in every code page, and a misread unit is refused later.
    rows, comments = _sort_lines(decode_text(content, name, code_page="cp1252"))
    try:
        layout, rows = _find_layout(rows, comments, columns)
        if not rows:
            raise InputError(f"{name} has no rows of numbers. It needs {', '.join(columns)}.")
        separator = _separator(rows[0].text, layout)
        texts = _columns(rows, separator, layout)
        signs = {"sign": _signs(texts.pop("sign"), rows)} if "sign" in texts else {}
        values = _numbers(texts, rows, separator) | signs
    except _LineError as error:
        raise InputError(f"{name}, line {error.args[0]}: {error.args[1]}") from None
    return Table(values, np.array([row.number for row in rows]), layout.units)


def _sort_lines(text: str) -> tuple[list[_Line], list[_Line]]:
    """The lines with content, and the comments above the first of them that may be a row."""
    rows: list[_Line] = []
    comments = []
    for number, line in enumerate(text.split("\n"), 1):
        if mark := _COMMENT.match(line):
            if len(rows) < _DEEPEST_HEADER:
                comments.append(_Line(number, line[mark.end() :].strip()))
        elif line.strip(' \t,;|"\xa0'):
            rows.append(_Line(number, _TRAILING_COMMENT.sub("", line) if "#" in line else line))
    return rows, comments


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _WORD.findall(line) if '"' in line or "[" in line or "(" in line else line.split()
    if '"' in line and len(line) < csv.field_size_limit():
        found = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        found = line.split(separator)
    while found and not found[-1].strip():
        found.pop()
    return found


def _find_layout(
    lines: list[_Line], comments: list[_Line], columns: Sequence[str]
) -> tuple[_Layout, list[_Line]]:
    """The layout, and the lines that must be rows."""
    plain = _Layout(len(columns), {c: i for i, c in enumerate(columns)}, dict.fromkeys(columns))
    for index, line in enumerate(lines[:_DEEPEST_HEADER]):
        if layout := _header(line, columns):
            for above in lines[:index]:
                if _fits(above.text, layout):
                    cause = f"this row stands above the header on line {line.number}."
                    raise _LineError(above.number, cause + " Keep one header, at the top.")
            return _with_unit_row(layout, lines[index + 1 :])
    start = next((i for i, line in enumerate(lines) if not _is_title(line, columns)), len(lines))
    rows = lines[start:]
    if not rows:
        return plain, rows
    # NumPy and gnuplot put the header into a comment.
    for comment in reversed([line for line in comments if line.number < rows[0].number]):
        layout = _header(comment, columns)
        if layout and _fits(rows[0].text, layout):
            return layout, rows
        for names in _readings(comment.text, len(columns)):
            found = [cells.heading(cell)[0] for cell in names]
            if any(c in columns and c != due for c, due in zip(found, columns, strict=True)):
                raise _unknown_header(comment, columns)
    return plain, rows


def _header(line: _Line, columns: Sequence[str]) -> _Layout | None:
    for separator in _SEPARATORS:
        row = _split(line.text, separator)
        found = [cells.heading(cell) for cell in row]
        names = [name for name, _ in found]
        if not set(columns) <= set(names) or (separator == " " and _is_prose(row)):
            continue
        for column in columns:
            if names.count(column) > 1:
                twins = [repr(row[i].strip()) for i, name in enumerate(names) if name == column]
                cause = f"{' and '.join(twins)} both name the column {column}. Rename one."
                raise _LineError(line.number, cause)
        places = {column: names.index(column) for column in columns}
        return _Layout(len(row), places, {column: found[i][1] for column, i in places.items()})
    return None


def _is_prose(words: list[str]) -> bool:
    """A title such as "Stress against time" names the columns too."""
    links = {"and", "against", "vs", "vs.", "versus", "over", "of", "for", "with", "in", "by"}
    return any(word.casefold() in links or word.endswith((",", ":")) for word in words)


def _is_title(line: _Line, columns: Sequence[str]) -> bool:
    """Whether a line at the top of a table without a header is surely no row."""
    if not cells.bare(line.text)[:1].isalpha():
        return False
    readings = _readings(line.text, len(columns))
    if any(cells.is_value(cell) or cell.strip().lower() == "nan" for r in readings for cell in r):
        return False
    words = re.split(r"[;\t|,\s]+", line.text)
    named = any(cells.heading(word)[0] in columns for word in words) and not _is_prose(words)
    if named or (readings and not _is_prose(words)):
        raise _unknown_header(line, columns)
    return True


def _readings(line: str, width: int) -> list[list[str]]:
    return [row for separator in _SEPARATORS if len(row := _split(line, separator)) == width]


def _unknown_header(line: _Line, columns: Sequence[str]) -> _LineError:
    return _LineError(
        line.number,
        f"{_quote(line.text)} looks like a header, but does not name all of the columns "
        f"{', '.join(columns)}. Use these names, or remove the line if they come in this order.",
    )


def _with_unit_row(layout: _Layout, rows: list[_Line]) -> tuple[_Layout, list[_Line]]:
    """Testing machines and Origin put the units on a line of their own below the names."""
    for separator in _SEPARATORS if rows else ():
        row = _split(rows[0].text, separator) + [""] * layout.width
        given = {column: row[i] for column, i in layout.places.items() if column != "sign"}
        stated = [cell for cell in given.values() if cell.strip() not in ("", "-")]
        if stated and all(map(cells.is_unit, stated)):
            units = layout.units | {column: cells.unit(cell) for column, cell in given.items()}
            return _Layout(layout.width, layout.places, units), rows[1:]
    return layout, rows


def _fits(line: str, layout: _Layout) -> bool:
    return any(
        all(cells.is_value(row[place]) for place in layout.places.values())
        for row in _readings(line, layout.width)
    )


def _separator(line: str, layout: _Layout) -> str:
    """The separator that makes most sense of the first row, even if that row is faulty."""

    def merit(separator: str) -> tuple[int, bool, int]:
        row = _split(line, separator)
        good = sum(cells.is_value(row[i]) for i in layout.places.values() if i < len(row))
        return good if len(row) <= layout.width else 0, len(row) == layout.width, len(row) > 1

    return max(_SEPARATORS, key=merit)


def _columns(rows: list[_Line], separator: str, layout: _Layout) -> dict[str, list[str]]:
    # Between spaces an empty cell cannot be seen, so there no cell may be missing.
    fewest = layout.width if separator == " " else max(layout.places.values()) + 1
    texts: dict[str, list[str]] = {column: [] for column in layout.places}
    targets = [(texts[column], place) for column, place in layout.places.items()]
    for number, line in rows:
        row = _split(line, separator)
        if not fewest <= len(row) <= layout.width:
            if len(row) < fewest:
                remedy = "Fill in what is missing, or start the line with # if it is a remark."
            elif separator == ",":
                remedy = "With decimal commas, separate the cells by semicolons."
            else:
                remedy = "Further columns need a header that names every column."
            count = f"{len(row)} cell{'s' * (len(row) != 1)}"
            raise _LineError(number, f"{_quote(line)} has {count}, not {layout.width}. {remedy}")
        for column, place in targets:
            column.append(row[place])
    return texts


def _signs(texts: list[str], rows: list[_Line]) -> Array:
    meanings = {text: cells.sign(text) for text in dict.fromkeys(texts)}
    for text, meaning in meanings.items():
        if meaning is None:
            cause = f"sign is {_quote(text)}. Write + or -, +1 or -1, positive or negative."
            raise _LineError(rows[texts.index(text)].number, cause)
    return np.array([meanings[text] for text in texts])


def _numbers(texts: dict[str, list[str]], rows: list[_Line], separator: str) -> dict[str, Array]:
    for column, given in texts.items():
        if not _all_plain(given):
            texts[column] = [_numeral(column, *pair) for pair in zip(given, rows, strict=True)]
    _check_decimal_marks(texts, rows, separator)
    values = {}
    for column, given in texts.items():
        values[column] = np.array([float(text.replace(",", ".")) for text in given])
        for index in np.flatnonzero(~np.isfinite(values[column]))[:1]:
            raise _LineError(rows[index].number, f"{column} is {given[index]}, which is too large.")
    return values


def _all_plain(texts: list[str]) -> bool:
    """A quick test that spares a clean column the cell-by-cell reading."""
    joined = "\n".join(texts)
    if re.search(r"[^0-9eE.,+\- \n]", joined):
        return False
    try:
        np.array(joined.replace(",", ".").split("\n"), dtype=float)
    except ValueError:
        return False
    return True


def _numeral(column: str, text: str, row: _Line) -> str:
    if (numeral := cells.numeral(text)) is None:
        raise _LineError(
            row.number,
            f"{column} is {_quote(text) if text.strip() else 'empty'}. Write a plain number, "
            "without thousands separators; a unit belongs in the header.",
        )
    return numeral


def _check_decimal_marks(texts: dict[str, list[str]], rows: list[_Line], separator: str) -> None:
    """Refuse numbers in which a comma or point might separate thousands."""
    first: dict[str, tuple[int, str]] = {}
    for mark in ",.":
        for given in texts.values():
            if found := next(((i, t) for i, t in enumerate(given) if mark in t), None):
                here = (rows[found[0]].number, found[1].strip())
                first[mark] = min(first.get(mark, here), here)
    if len(first) == 2:
        (line, text), (later_line, later) = sorted(first.values())
        cause = f"{later} and {text} (line {line}) differ in their decimal mark."
        raise _LineError(later_line, cause + " Use one mark, and no thousands separators.")
    for mark, (line, text) in first.items():
        marked = (t.strip() for given in texts.values() for t in given if mark in t)
        # Semicolons come from countries where a point separates thousands.
        if (mark == "," or separator == ";") and all(map(_THOUSANDS.fullmatch, marked)):
            raise _LineError(
                line,
                f"{text} could mean {text.replace(',', '.')} or {text.replace(mark, '')}. "
                f"Write {text}0 for the first, and no thousands separators for the second.",
            )


def _quote(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
