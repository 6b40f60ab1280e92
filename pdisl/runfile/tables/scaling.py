"""A column's unit: what the file and the keys say it is, and its size in scaled units."""

from pdisl.runfile.keys import bad_value
from pdisl.runfile.tables import cells, header, remarks
from pdisl.runfile.tables.choices import Choices, TableError, key_name
from pdisl.runfile.tables.columns import headings_with_units
from pdisl.runfile.tables.layout import Layout
from pdisl.runfile.tables.names import PLACES, SI_UNITS, Match, is_same_unit, unit_of
from pdisl.runfile.tables.programs import Program
from pdisl.runfile.tables.table import Column
from pdisl.runfile.units import InputUnits, is_known, size_in
from pdisl.support.errors import InputError

_EXAMPLES = {q: {"Pa": "MPa", "m": "nm"}.get(unit, unit) for q, unit in SI_UNITS.items()}
_DIMENSIONS = {"x": "position", "y": "position", "strength": "stress", "delay": "time"}
# True units, but far more likely the wrong letter case, as in timeMs.
_MISTYPED = {"Ms": "ms", "Ps": "ps", "Mm": "mm", "Pm": "pm", "mPa": "MPa"}


def stated_unit(layout: Layout, quantity: str, place: int, choices: Choices) -> str | None:
    """The unit that the file gives. A doubt is refused, unless a key gives the unit."""
    unit = _written_unit(layout, quantity, place, choices)
    if unit not in _MISTYPED:
        return unit
    if not choices.unit(quantity):
        remedy = choices.add_for("unit", {quantity: _MISTYPED[unit]})
        cause = f"the {quantity} is in {unit}, which is not {_MISTYPED[unit]}. If that was meant,"
        raise TableError(layout.top.number, f"{cause} {remedy}")
    return None


def _written_unit(layout: Layout, quantity: str, place: int, choices: Choices) -> str | None:
    heading = headings_with_units(layout)[place]
    if quantity not in SI_UNITS:
        return heading.unit if quantity != "sign" else None
    top, program = layout.top, Program.of(layout)

    def doubt(line: cells.Line, cause: str, unit: str | None = None) -> None:
        if not choices.unit(quantity):
            remedy = choices.add_for("unit", {quantity: unit or _EXAMPLES[quantity]})
            raise TableError(line.number, f'{cause} With the right unit, or "scaled", {remedy}')

    if heading.unit is not None:
        line = layout.units if layout.units and heading != layout.headings[place] else top
        if unit := unit_of(heading.unit, quantity):
            above = unit_of(layout.headings[place].unit or unit, quantity) or unit
            if not is_same_unit(above, unit, quantity):
                doubt(line, f"the {quantity} is in {unit} here, but in {above} a line above.", unit)
                return None
            # A dash says only that the file gives none.
            return None if heading.unit in ("", "-", "--", "1") else unit
        if is_known(heading.unit):
            _check_override(line, heading.unit, quantity, place, choices)
        else:
            doubt(line, f"{cells.quote(heading.unit)}, given for the {quantity}, is no known unit.")
        return None
    if "step" in heading.matches:
        doubt(top, f"{heading.text!r} counts steps, and the length of one is not known.", "1 fs")
        return None
    if program.is_lammps:
        if not (unit := program.unit(heading.text)):
            usual = {"time": "ps", "stress": "bar"}.get(quantity, "Å")
            usual = "scaled" if program.unit_style == "lj" else usual
            doubt(top, f"LAMMPS does not give the unit of {heading.text or quantity!r}.", usual)
        return unit
    text = [line for line in layout.above if line not in (layout.names, layout.units)]
    clues = list(remarks.unit_clues(text, quantity))
    sure = [clue.unit for clue in clues if clue.sure and clue.unit]
    if sure and all(is_same_unit(unit, sure[0], quantity) for unit in sure):
        return sure[0]
    for clue in clues[-1:]:
        doubt(
            clue.line,
            f"{cells.quote(clue.line.text)} may give the unit of the {quantity}.",
            clue.unit,
        )
    for line in layout.labels if not layout.units else ():
        if header.may_be_units(line, layout.separator, layout.width):
            doubt(
                line, f"{cells.quote(line.text)} stands where units would, but is not understood."
            )
    match = heading.matches.get(quantity)
    if quantity == "force" or (quantity == "stress" and match == Match.AXIAL):
        doubt(top, f"the unit of {heading.text or 'the force'!r} is not given.")
    if layout.names and match is None:
        doubt(top, f"the name {heading.text!r} is not understood, and may hold a unit.")
    return None


def unit_factor(column: Column, choices: Choices, units: InputUnits) -> float:
    """What turns the column's numbers into scaled ones. The file and the key must agree."""
    quantity, key = column.quantity, choices.unit(column.quantity)
    if quantity not in (*SI_UNITS, "strain"):
        return 1.0
    given = [unit for unit in (key, column.unit) if unit] or ["1"]
    factors = [_factor(unit, quantity, choices, units) for unit in given]
    if max(factors) > min(factors) * (1 + 1e-12):
        raise InputError(
            f"the header gives {quantity} in {column.unit}, but the run file says {key}. "
            "Remove one of the two."
        )
    return min(factors) * (-1 if column.negated else 1)


def _factor(unit: str, quantity: str, choices: Choices, units: InputUnits) -> float:
    if quantity == "force":
        area = choices.keys["area"]
        if not (square_metres := size_in(area, "m^2")):
            raise bad_value(f"{choices.section}.area", area, 'write an area such as "12.5 mm^2".')
        if not (newtons := size_in(unit, "N")):
            raise InputError(f"with an area it must hold a force, but {unit} is no unit of one.")
        return newtons / square_metres * units.factor("Pa", "stress")
    is_bare = unit.lower() in ("scaled", "-", "1")
    if quantity == "strain":
        if not (is_bare or size_in(unit, "dimensionless")):
            raise InputError(f'{unit} is no unit of a strain. Set load.strain_unit = "%" or "1".')
        return units.factor("m/m" if is_bare else unit, "slip")
    if is_bare or (unit.lower() == "l" and quantity in PLACES):
        return 1.0
    return units.factor(unit, _DIMENSIONS.get(quantity, quantity))


def _check_override(
    line: cells.Line, unit: str, quantity: str, place: int, choices: Choices
) -> None:
    """A unit of something else gives way only to keys for both the column and its unit."""
    cause = f"column {place + 1} is in {unit}, which is no unit of the {quantity}."
    if quantity == "stress" and size_in(unit, "N"):
        remedy = choices.add(area="10 mm^2")
        raise TableError(line.number, f"{cause} It is a force. With your own area, {remedy}")
    if choices.column(quantity) is None or not choices.unit(quantity):
        keys = {
            key_name(quantity, "column"): place + 1,
            key_name(quantity, "unit"): _EXAMPLES[quantity],
        }
        lacking = {short: value for short, value in keys.items() if short not in choices.keys}
        raise TableError(
            line.number,
            f"{cause} Choose another column or, if the file is wrong and with the right unit, "
            f"{choices.add(**lacking)}",
        )
