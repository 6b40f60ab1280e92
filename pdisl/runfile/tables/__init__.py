"""Tables of numbers, read as people and machines save them.

`layout` finds the rows and their header, `columns` and `scaling` decide what each column is and
its unit, and `rows` reads the numbers. What is in doubt is refused, with the key that settles it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pdisl.runfile.tables import cells
from pdisl.runfile.tables.choices import Choices, TableError, key_name
from pdisl.runfile.tables.columns import choose_columns
from pdisl.runfile.tables.layout import DEEPEST_HEADER, Layout, find_layout
from pdisl.runfile.tables.names import SI_UNITS, Match
from pdisl.runfile.tables.numbers import ProvenMarkError
from pdisl.runfile.tables.programs import PRESSURE, Program
from pdisl.runfile.tables.rows import RowReader
from pdisl.runfile.tables.scaling import stated_unit
from pdisl.runfile.tables.table import Column, Table
from pdisl.runfile.text import text_lines
from pdisl.support.errors import InputError

__all__ = ["Table", "check_size", "read_table"]

MOST_LINES = 5_000_000
MOST_BYTES = 500_000_000
_THIN_OUT = "Keep fewer rows or columns: straight lines join the rows of a load or a density."


def check_size(name: str, size: int) -> None:
    if size > MOST_BYTES:
        limit = f"a table may have {MOST_BYTES // 10**6} MB"
        raise InputError(f"{name} has {size / 1e6:,.0f} MB, and {limit}. {_THIN_OUT}")


def read_table(
    content: bytes, name: str, *wanted: Sequence[str], choices: Choices | None = None
) -> Table:
    """Read one of the `wanted` sets of columns: by key, by name, or else the first in its order."""
    choices = choices or Choices()
    if (count := max(content.count(b"\n"), content.count(b"\r"))) > MOST_LINES:
        limit = f"a table may have {MOST_LINES:,}"
        raise InputError(f"{name} has {count:,} lines, and {limit}. {_THIN_OUT}")

    def text() -> Iterator[str]:
        # Numbers are the same in every code page, and a misread unit is refused.
        return text_lines(content, name, code_page="cp1252")

    try:
        if layout := find_layout(text(), wanted, choices):
            places = choose_columns(layout, wanted, choices)
            _check_no_rows_above(layout, list(places.values()), choices)
            columns = {q: _column(layout, q, place, choices) for q, place in places.items()}
            notes = [*layout.notes, *_cautions(layout, columns, choices)]
            mark = choices.keys.get("decimal_mark") or Program.of(layout).decimal_mark
            try:
                table = RowReader(layout, columns, mark, choices).read(text())
            except ProvenMarkError as proof:
                table = RowReader(layout, columns, proof.args[0], choices).read(text())
            if table.lines.size:
                named = frozenset(q for heading in layout.headings for q in heading.matches)
                return replace(table, notes=notes + table.notes, unread=named - set(columns))
    except TableError as error:
        raise InputError(f"{name}, line {error.args[0]}: {error.args[1]}") from None
    where = ""
    if choices.keys.keys() & {"first_line", "last_line"}:
        where = " between first_line and last_line"
    elif count > DEEPEST_HEADER:
        where = f" in its first {DEEPEST_HEADER:,} lines. If they start later, set first_line"
    raise InputError(f"{name} has no rows of numbers{where}. It needs {', '.join(wanted[0])}.")


def _column(layout: Layout, quantity: str, place: int, choices: Choices) -> Column:
    heading, unit = layout.headings[place], stated_unit(layout, quantity, place, choices)
    negated = quantity == "stress" and PRESSURE.fullmatch(heading.name) is not None
    return Column(quantity, place, heading.text, unit, negated)


def _check_no_rows_above(layout: Layout, places: list[int], choices: Choices) -> None:
    """A small table of results may stand above the rows, but a stray row may not."""
    if "first_line" in choices.keys or Program.of(layout).is_lammps:
        return
    content = [line for line in layout.above if not line.is_comment]
    for index, line in enumerate(content):
        row = cells.split(line.text, layout.separator)
        if len(row) > layout.width or not all(
            cells.is_value(row[p]) for p in places if p < len(row)
        ):
            continue
        top = layout.top
        if line.number >= top.number or line == layout.units:
            continue
        is_set_apart = layout.names and any(
            later.number - earlier.number > 1
            for earlier, later in zip(content[index:], content[index + 1 :], strict=False)
        )
        if len(row) > max(places) and not (
            is_set_apart and not cells.may_be_number(content[0].text)
        ):
            raise TableError(
                line.number,
                f"this row stands above the header on line {top.number}. Keep one header, at the "
                f"top. To start below it, {choices.add(first_line=layout.first_row.number)}",
            )


def _cautions(layout: Layout, columns: dict[str, Column], choices: Choices) -> Iterator[str]:
    """What is read as asked, but may not be what the user thinks."""
    if "rho_total" in columns and columns["rho_total"].unit != columns["rho_net"].unit:
        top = layout.top
        raise TableError(top.number, "the total and the net density differ in unit. Use one.")
    units = {q: c.unit or choices.unit(q) for q, c in columns.items() if q in SI_UNITS}
    for quantity, column in columns.items():
        if units.get(quantity, "") is None and set(units.values()) - {None, "scaled"}:
            key = f"{choices.section}.{key_name(quantity, 'unit')}"
            yield f"the {quantity} has no unit, so it is taken as scaled. If it is not, set {key}"
        match, name = layout.headings[column.place].matches.get(quantity), repr(column.name)
        is_axial = quantity == "force" or (quantity == "stress" and match == Match.AXIAL)
        if column.negated:
            yield f"{name} is a pressure, so the stress is taken as minus that"
        elif quantity == "stress" and PRESSURE.search(column.name):
            yield f"{name} keeps its sign. If it is a pressure, set load.schmid_factor = -1"
        if is_axial and "schmid_factor" not in choices.keys:
            yield (
                f"{name if column.name else 'the force'} acts along the specimen. It is not the "
                "resolved shear stress, but is used as that. To resolve it, set "
                "load.schmid_factor (at most 0.5; 1 keeps it as it is)"
            )
        if quantity == "strain" and not (column.unit or choices.unit(quantity)):
            yield 'the strain has no unit, so 1 is 100 %. For per cent, set load.strain_unit = "%"'
        if quantity == "strain" and match == Match.AXIAL:
            yield f"{name} is measured along the specimen, but is used as the shear strain"
        if quantity == "slip" and match in (Match.AXIAL, Match.WEAK) and not choices.column("slip"):
            yield f"{name} is used as the grip's place along the slip planes, as it stands"
        if (
            quantity == "time"
            and match == Match.WEAK
            and not (column.unit or choices.column("time"))
        ):
            yield f"{name} is taken for the time. If it is a temperature, set load.time_column"
