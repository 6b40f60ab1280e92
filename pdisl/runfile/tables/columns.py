"""Which column holds each wanted quantity. Where that is in doubt, the table is refused."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from pdisl.runfile.keys import show
from pdisl.runfile.tables import cells, header, remarks
from pdisl.runfile.tables.choices import Choices, TableError, key_name
from pdisl.runfile.tables.layout import Layout, is_called
from pdisl.runfile.tables.names import SI_UNITS, Heading, Match, unit_of
from pdisl.runfile.units import is_known

# What a bare T or load more likely is, in a table that also has this other column.
_RIVALS = {"time": ("temperature", "step"), "stress": ("force", "slip")}
# No column is taken for one of these by its place alone.
_NEVER_BY_PLACE = {"immobile", "layer", "strain"}


def choose_columns(
    layout: Layout, wanted: Sequence[Sequence[str]], choices: Choices
) -> dict[str, int]:
    """The place of each quantity, for the set of `wanted` that the keys or the names point to."""
    headings = headings_with_units(layout)

    def evidence(columns: Sequence[str]) -> tuple[int, int, bool]:
        chosen = sum(choices.column(column) is not None for column in columns)
        telling = set(columns) - set(choices.unless_named)
        named = sum(any(column in h.matches for h in headings) for column in telling)
        by_place = layout.names is None and not (chosen or _NEVER_BY_PLACE.intersection(columns))
        return chosen, named, by_place and len(columns) == layout.width

    columns = max(wanted, key=evidence)
    places = {c: _chosen(layout, c, choices) for c in columns if choices.column(c) is not None}
    if len(set(places.values())) < len(places):
        keys = " and ".join(f"{choices.section}.{key_name(c, 'column')}" for c in places)
        raise TableError(layout.first_row.number, f"{keys} choose one column twice. Change one.")
    if layout.names is None:
        places = _in_order(layout, columns, places, choices)
    for column in columns:
        if (
            column not in places
            and (found := _by_name(layout, column, places, choices)) is not None
        ):
            places[column] = found
    if missing := [column for column in columns if column not in places]:
        raise _not_named(layout, missing, places, choices)
    return {column: places[column] for column in columns}


def headings_with_units(layout: Layout) -> list[Heading]:
    """With the unit from the line of units, where that has one."""
    below = [cells.bare(cell) for cell in layout.unit_cells] + [""] * layout.width
    return [
        replace(heading, unit=unit.strip("[]() ") if unit[0] in "[(" else unit)
        if (unit.strip("[]()-") if heading.unit else unit)
        else heading
        for heading, unit in zip(layout.headings, below, strict=False)
    ]


def _chosen(layout: Layout, column: str, choices: Choices) -> int:
    choice = choices.column(column)
    if isinstance(choice, int):
        found = [choice - 1] if choice <= layout.width else []
    else:
        exact = [i for i, h in enumerate(layout.headings) if h.text == choice]
        found = exact or [i for i, h in enumerate(layout.headings) if is_called(str(choice), h)]
    if len(found) != 1:
        fault = "fits several columns" if found else "fits no column"
        raise TableError(
            layout.top.number,
            f"{choices.section}.{key_name(column, 'column')} = {show(choice)} {fault}. "
            f"{_listing(layout)} Give the number of one.",
        )
    return found[0]


def _in_order(
    layout: Layout, columns: Sequence[str], chosen: dict[str, int], choices: Choices
) -> dict[str, int]:
    if len(chosen) == len(columns):
        return chosen
    free = [i for i, h in enumerate(layout.headings) if i not in chosen.values() and not h.text]
    rest = [column for column in columns if column not in chosen]
    if len(free) != len(rest):
        raise _wrong_width(layout, columns, dict(zip(rest, free, strict=False)), choices)
    units = [heading.unit or "" for heading in headings_with_units(layout)]
    in_order = dict(zip(rest, free, strict=True))
    by_unit = {c: i for c in rest for i in free if unit_of(units[i], c) not in (None, "scaled")}
    if sorted(by_unit.values()) == free:
        return chosen | by_unit
    for line in layout.above if not chosen else ():
        if remarks.casts_doubt_on_order(line, columns):
            order = remarks.mentions(line, columns)
            order = order if sorted(order) == sorted(columns) else rest
            remedy = choices.add_for("column", {c: i + 1 for c, i in zip(order, free, strict=True)})
            raise TableError(
                line.number,
                f"{cells.quote(line.text)} may name other columns than {', '.join(columns)}, "
                f"or another order. With the right numbers, {remedy}",
            )
    return chosen | in_order


def _wrong_width(
    layout: Layout, columns: Sequence[str], guesses: dict[str, int], choices: Choices
) -> TableError:
    row, count = layout.first_row, f"{layout.width} cell{'s' * (layout.width != 1)}"
    cause = f"{cells.quote(row.text)} has {count}"
    if layout.width < len(columns):
        return TableError(row.number, f"{cause}, but needs one for each of {', '.join(columns)}.")
    fault = ", and no line above names as many columns."
    if layout.separator == ",":
        fault += " With decimal commas, separate the cells by semicolons."
    # pandas and R leave the index without a name.
    for line in layout.above[-1:]:
        for headings in header.readings(line, layout.separator, layout.width - 1):
            guesses |= {c: i for i, h in enumerate(headings, 1) for c in columns if c in h.matches}
    remedy = choices.add_for("column", {column: place + 1 for column, place in guesses.items()})
    return TableError(row.number, f"{cause}{fault} With the right numbers, {remedy}")


def _by_name(layout: Layout, column: str, taken: dict[str, int], choices: Choices) -> int | None:
    assert layout.names
    headings = headings_with_units(layout)
    named = {
        place: heading.matches[column]
        for place, heading in enumerate(headings)
        if column in heading.matches
        and place not in taken.values()
        and not _measures_something_else(heading, column)
    }
    best = [place for place, match in named.items() if match == max(named.values())]
    if len(best) > 1:
        twins = " and ".join(repr(headings[place].text) for place in best)
        raise TableError(
            layout.names.number,
            f"{twins} {'both' if len(best) == 2 else 'all'} name the column {column}. To take the "
            f"first, {choices.add_for('column', {column: _key_value(layout, best[0])})}",
        )
    if not best:
        return None
    heading = headings[best[0]]
    if named[best[0]] == Match.WEAK and not heading.unit and column in _RIVALS:
        rival, company = _RIVALS[column]
        if any(company in other.matches for other in headings):
            remedy = choices.add_for("column", {column: _key_value(layout, best[0])})
            raise TableError(
                layout.names.number,
                f"{heading.text!r} may be a {rival}, not the {column}. {_listing(layout)} "
                f"Choose the right one; if it is this, {remedy}",
            )
    return best[0]


def _measures_something_else(heading: Heading, column: str) -> bool:
    unit = heading.unit
    return bool(column in SI_UNITS and unit and not unit_of(unit, column) and is_known(unit))


def _not_named(
    layout: Layout, missing: list[str], taken: dict[str, int], choices: Choices
) -> TableError:
    assert layout.names
    headings = headings_with_units(layout)
    free = [place for place in range(layout.width) if place not in taken.values()]
    cause = (
        f"{cells.quote(layout.names.text)} looks like a header, but names no column of "
        f"{' or '.join(missing)}. {_listing(layout)}"
    )
    if len(free) < len(missing):
        return TableError(layout.names.number, f"{cause} Add the missing column.")
    keys: dict[str, object] = {}
    advice = "With the right columns and units,"
    for column in missing:
        free.remove(place := max(free, key=functools.partial(_promise, headings, column)))
        heading = headings[place]
        keys[key_name(column, "column")] = _key_value(layout, place)
        unit = None if heading.unit and unit_of(heading.unit, column) else "scaled"
        if column == "stress" and unit and _is_force(heading):
            cause += f" {heading.text!r} is a force."
            advice, unit = "To divide it by the cross-section, with the true area,", None
            keys["area"] = "10 mm^2"
        elif column == "time" and "step" in heading.matches:
            advice, unit = "To count in steps, with the true length of one,", "1 fs"
        elif column == "time" and "strain" in heading.matches:
            cause += f" {heading.text!r} is a strain, not a time."
            advice = "If it grew steadily, with the true time in which it grew by 1,"
            unit = "1000 s"
        elif (
            heading.matches.keys() - {"step"}
            or _measures_something_else(heading, column)
            or (unit and layout.width > len(taken) + len(missing))
        ):
            key = f"{choices.section}.{key_name(column, 'column')}"
            cause += f" Add a column of {column} or, if one of these is it, name that in {key}."
            return TableError(layout.names.number, cause)
        if unit and column in SI_UNITS and not choices.unit(column):
            keys[key_name(column, "unit")] = unit
    return TableError(layout.names.number, f"{cause} {advice} {choices.add(**keys)}")


def _promise(headings: list[Heading], column: str, place: int) -> tuple[bool, ...]:
    """How likely a column that is not named as `column` holds it after all."""
    heading = headings[place]
    fits = bool(heading.unit and unit_of(heading.unit, column))
    counts_time = column == "time" and bool(heading.matches.keys() & {"step", "strain"})
    serves = counts_time or (column == "stress" and _is_force(heading))
    is_known_as = bool(heading.matches) or _measures_something_else(heading, column)
    return fits, serves, is_known_as == serves and bool(heading.text), bool(heading.text)


def _is_force(heading: Heading) -> bool:
    return "force" in heading.matches or unit_of(heading.unit or "", "force") not in (
        None,
        "scaled",
    )


def _key_value(layout: Layout, place: int) -> str | int:
    text = layout.headings[place].text
    return text if text and sum(h.text == text for h in layout.headings) == 1 else place + 1


def _listing(layout: Layout) -> str:
    if layout.names is None:
        return f"The rows have {layout.width} cells, and no line names them."
    shown = [
        f"{number} {cells.quote(h.text)}"
        + (f" in {h.unit}" if h.unit and h.unit not in h.text else "")
        for number, h in enumerate(headings_with_units(layout)[:30], 1)
    ]
    return f"The columns are {', '.join(shown)}{', ...' * (layout.width > 30)}."
