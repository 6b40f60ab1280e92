"""Initial states that come from a user's table or from an earlier run."""

from collections.abc import Sequence

import numpy as np

from pdisl.physics.profiles import Placed, Profile, Tabulated, Waves, gaps
from pdisl.physics.starts import Listed, Start, Starts, stacked
from pdisl.runfile.context import Context
from pdisl.runfile.keys import bad_value
from pdisl.runfile.slip_planes import offered_planes, on_planes
from pdisl.runfile.snapshots import stored_state
from pdisl.runfile.tables import Table
from pdisl.runfile.tables.choices import TableKeys
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError

_NAME = "initial.file"
_UNIFORM = Waves((), (), ())
# Positions closer than this, in L, differ only by rounding.
_COINCIDENT = 1e-14
# Scattered dislocations may have left the box, but this far apart they are in another unit.
_WIDEST = 10.0
# A table's y may miss that of a layer's plane by this share of the spacing.
_NEAR_PLANE = 0.01
_UNIT_HINT = (
    'Places are in units of L unless initial.position_unit (such as "b" or "nm") says otherwise.'
)


def from_densities(context: Context, keys: TableKeys) -> Starts:
    wanted: list[tuple[str, ...]] = [("x", "rho_plus", "rho_minus"), ("x", "rho_total", "rho_net")]
    if context.scales.layers > 1:
        wanted += [("layer", *columns) for columns in wanted]
    table = context.table("initial", keys, *wanted)
    parts = _by_layer(context, table, keys.file) if "layer" in table.values else [table]
    return _scaled_to_counts(context, keys.file, [_densities(part, keys.file) for part in parts])


def from_positions(context: Context, keys: TableKeys) -> Starts:
    scales, file = context.scales, keys.file
    wanted = [("x", "y", "sign")] if scales.spacing is None else [("x", "sign"), ("x", "y", "sign")]
    wanted += [(*columns, "immobile") for columns in wanted]
    table = context.table("initial", keys, *wanted, unless_named=("y",) * scales.lone_layer)
    if "y" in table.unread:
        context.notes.append(
            f"{file}: its y is not read, as system.spacing sets the planes. To use it, remove that"
        )
    x, signs = table.values["x"], table.values["sign"]
    if scales.spacing is None:
        y = _own_planes(context, table, file)
    else:
        y = _layer_heights(context, table, file)
    order = np.lexsort((x, y, -signs))
    marks = table.values.get("immobile", np.zeros(x.size))
    for line in table.lines[(marks != 0) & (marks != 1)][:1]:
        raise InputError(f"{file}, line {line}: immobile must be 1, or 0 for one that glides.")
    rows = [(x[signs == sign], y[signs == sign]) for sign in (1, -1)]
    plus, minus = _placed(context, file, rows, all_layers="y" in table.values)
    held = np.flatnonzero(marks[order])
    if "y" not in table.values:
        held = _in_every_layer(context, held)
    return Starts(plus, minus, held)


def from_snapshot(context: Context, file: str, time: float | None) -> Starts:
    fields, scales = stored_state(context, file, time), context.scales
    if "y_plus" not in fields and scales.spacing is None:
        remedy = "it holds the paper's pairs of planes. Give their distance as system.spacing."
        raise bad_value(_NAME, file, remedy)
    if "rho_plus" in fields:
        context.require_counts()
        layers = zip(*map(np.atleast_2d, (fields["rho_plus"], fields["rho_minus"])), strict=True)
        profiles = [
            [Tabulated.from_cells(cells) if cells.max() > 1e-12 else None for cells in layer]
            for layer in layers
        ]
        if len(profiles) not in (1, scales.layers):
            remedy = f"it holds {len(profiles)} layers. Set system.layers to that."
            raise bad_value(_NAME, file, remedy)
        return _scaled_to_counts(context, file, profiles)
    x = fields["x_plus"], fields["x_minus"]
    y = fields.get("y_plus", 0 * x[0]), fields.get("y_minus", 0 * x[1])
    if scales.spacing is None:
        heights = on_planes(np.concatenate(y), offered_planes(scales), scales.geometry.height)
        y = heights[: x[0].size], heights[x[0].size :]
    all_layers = any(np.unique(row).size > 1 for row in y)
    return Starts(*_placed(context, file, list(zip(x, y, strict=True)), all_layers))


def _by_layer(context: Context, table: Table, file: str) -> list[Table]:
    layer, count = table.values["layer"], context.scales.layers
    if not np.array_equal(found := np.unique(layer), np.arange(count) + (layer.min() == 1)):
        raise InputError(
            f"{file} has {found.size} layers, from {found[0]:g} to {found[-1]:g}, and "
            f"system.layers = {count}. Number them from 0 to {count - 1}, or change that."
        )
    order = np.argsort(layer, kind="stable")
    return [table.rows(part) for part in np.split(order, np.flatnonzero(np.diff(layer[order])) + 1)]


def _densities(table: Table, file: str) -> list[Tabulated | None]:
    columns = table.values
    if "rho_total" in columns:
        total, net = columns["rho_total"], columns["rho_net"]
        densities = np.array([total + net, total - net]) / 2
        fault = "the net density exceeds the total, so one sign's would be negative."
    else:
        densities = np.array([columns["rho_plus"], columns["rho_minus"]])
        fault = "a density is negative. Give both signs as counts."
    if (densities < 0).any():
        raise InputError(f"{file}, line {table.lines[(densities < 0).any(axis=0)][0]}: {fault}")
    order = table.distinct_rows_by("x")
    x, lines, densities = columns["x"][order], table.lines[order], densities[:, order]
    span = x[-1] - x[0]
    if not 1e-3 < span < 1 + 1e-9:
        raise InputError(
            f"{file}, lines {lines[0]} and {lines[-1]}: x spans {span:.6g} box lengths, but "
            f"should cover one. {_UNIT_HINT}"
        )
    if span > 1 - 1e-9:
        if not np.allclose(densities[:, 0], densities[:, -1], 1e-6, 1e-9 * densities.max()):
            raise InputError(
                f"{file}, line {lines[-1]}: in the periodic box this is the point of line "
                f"{lines[0]}, but with other densities. Remove one of the two."
            )
        x, lines, densities = x[:-1], lines[:-1], densities[:, :-1]
    _refuse_twins(file, x, 0 * x, lines, "x is the same as")
    return [Tabulated.through_points(x, values) if values.any() else None for values in densities]


def _own_planes(context: Context, table: Table, file: str) -> Array:
    scales, x, y = context.scales, table.values["x"], table.values["y"]
    for name, values, period in (("x", x, 1.0), ("y", y, scales.geometry.height)):
        lines = f"{file}, lines {table.lines[values.argmin()]} and {table.lines[values.argmax()]}"
        if (span := np.ptp(values) / period) > _WIDEST:
            raise InputError(f"{lines}: {name} spans {span:.3g} times the box. {_UNIT_HINT}")
        if span > 1 + 1e-9:
            context.notes.append(
                f"{lines}: {name} spans {span:.3g} times the box, into which it is folded"
            )
    if x.size > 10 and max(np.ptp(x), np.ptp(y)) < 1e-4 and not table.columns["x"].unit:
        context.notes.append(f"{file}: all lie within a speck of the box. {_UNIT_HINT[:-1]}")
    y = on_planes(y, offered_planes(scales), scales.geometry.height)
    _refuse_twins(file, x, y, table.lines, "this dislocation coincides with the one")
    return y


def _layer_heights(context: Context, table: Table, file: str) -> Array:
    """The y of each one's plane; that of the lowest layer if the table has none."""
    scales, x, signs = context.scales, table.values["x"], table.values["sign"]
    y = np.where(signs > 0, 0.0, scales.plane_gap)
    if "y" in table.values:
        apart = (scales.layer_spacing or 0.0) / scales.length
        above = table.values["y"] - y
        y += apart * np.rint(above / (apart or 1.0)).clip(0, scales.layers - 1)
        for row in np.flatnonzero(abs(table.values["y"] - y) > _NEAR_PLANE * scales.plane_gap)[:1]:
            raise InputError(
                f"{file}, line {table.lines[row]}: y is {table.values['y'][row]:.6g}, but the "
                f"nearest plane of that sign is at {y[row]:.6g}. Move it there, or remove "
                "system.spacing to give each dislocation its own y."
            )
    order = np.lexsort((x, y))
    for plane in np.split(order, np.flatnonzero(np.diff(y[order])) + 1):
        if x[plane[-1]] - x[plane[0]] > 1 + _COINCIDENT:
            raise InputError(
                f"{file}, lines {table.lines[plane[0]]} and {table.lines[plane[-1]]}: these "
                f"dislocations are more than one box length apart. {_UNIT_HINT}"
            )
    _refuse_twins(file, x, y, table.lines, "this dislocation coincides with the one")
    return y


def _refuse_twins(file: str, x: Array, y: Array, lines: np.ndarray, relation: str) -> None:
    order = np.lexsort((x % 1, y))
    x, y, lines = x[order] % 1, y[order], lines[order]
    firsts = np.flatnonzero(np.diff(y, prepend=np.nan) != 0)
    following = np.arange(x.size) + 1
    following[np.append(firsts[1:], x.size) - 1] = firsts
    widths = x[following] - x + (following <= np.arange(x.size))
    for twin in np.flatnonzero(widths < _COINCIDENT)[:1]:
        first, second = sorted((lines[twin], lines[following[twin]]))
        raise InputError(
            f"{file}, line {second}: {relation} on line {first}. Move or remove one of the two."
        )


def _placed(
    context: Context, file: str, rows: Sequence[tuple[Array, Array]], all_layers: bool
) -> tuple[Start, Start]:
    """From x and y of each sign. Unless they are those of `all_layers`, each layer gets them."""
    plus, minus = (Listed(x, y) for x, y in rows)
    if context.scales.spacing is None:
        context.settle_counts(file, plus.x.size, minus.x.size)
        return plus, minus
    layers = context.scales.layers if all_layers else 1
    for name, row in (("positives", plus), ("negatives", minus)):
        counts = np.unique(row.y, return_counts=True)[1]
        if counts.size not in (0, layers) or np.unique(counts).size > 1:
            remedy = (
                f"its {name} lie on {counts.size} planes, {counts.min()} to {counts.max()} on "
                f"each, but {layers} layers need equally many on {layers}. Change system.layers, "
                "or remove system.spacing to give each dislocation its own y."
            )
            raise bad_value(_NAME, file, remedy)
    context.settle_counts(file, plus.x.size // layers, minus.x.size // layers)
    return _in_layers(plus.x, layers), _in_layers(minus.x, layers)


def _in_layers(x: Array, layers: int) -> Start:
    if not x.size:
        return _UNIFORM
    # Only dislocations that were born on a plane need not be in order within one period.
    rows = (row if gaps(row).min() > 0 else np.sort(row % 1) for row in x.reshape(layers, -1))
    return stacked([Placed(row) for row in rows])


def _in_every_layer(context: Context, held: np.ndarray) -> np.ndarray:
    """The identities, in a stack, of these dislocations of one layer."""
    scales, layers = context.scales, np.arange(context.scales.layers)[:, None]
    plus, minus = held[held < scales.positives], held[held >= scales.positives] - scales.positives
    minus = minus + scales.total(1) + layers * scales.negatives
    return np.append(plus + layers * scales.positives, minus)


def _scaled_to_counts(
    context: Context, file: str, layers: Sequence[Sequence[Tabulated | None]]
) -> Starts:
    """`layers` holds the profiles of both signs, for each layer or once for all."""
    scales, starts = context.scales, []
    for name, count, profiles in zip(
        ("positives", "negatives"),
        (scales.positives, scales.negatives),
        zip(*layers, strict=True),
        strict=True,
    ):
        if any((profile is None) != (count == 0) for profile in profiles):
            holds = "no" if count else "some"
            remedy = (
                f"it holds {holds} {name}, but [system] has {count}. Set system.{name} to match."
            )
            raise bad_value(_NAME, file, remedy)
        factors = [count / scales.pairs / profile.given_mean for profile in profiles if profile]
        if abs((factor := max(factors, key=lambda f: abs(f - 1), default=1.0)) - 1) > 0.01:
            context.notes.append(
                f"the density of {name} in {file} is multiplied by "
                f"{'up to ' * (len(factors) > 1)}{factor:.4g}, to hold the {count} of [system]"
            )
        filled: list[Profile] = [profile or _UNIFORM for profile in profiles]
        starts.append(stacked(filled))
    return Starts(starts[0], starts[1])
