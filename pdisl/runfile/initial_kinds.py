"""The kinds of [initial] section."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
import pydantic

from pdisl.physics.profiles import Moved, Packet, Placed, Profile, Waves
from pdisl.physics.starts import Drawn, Lattice, Start, Starts, stacked, uniform
from pdisl.runfile import initial_files
from pdisl.runfile.context import Context
from pdisl.runfile.keys import Numbers, Section, bad_value, key, one_for_each
from pdisl.runfile.tables.choices import TableKeys, column_key
from pdisl.support.errors import InputError

_HIGHEST_MODE = 2**20
# Placing a dislocation or filling a cell takes time in proportion to the number of modes.
MOST_MODES = 4096


class Initial(Section):
    # Whether its file can tell the counts, which [system] may then leave out.
    may_set_counts: ClassVar[bool] = False

    kind: str
    immobile: tuple[Annotated[int, pydantic.Field(ge=0)], ...] | None = key(
        "Dislocations that never move, numbered from 0 along x_plus and then x_minus.", None
    )

    @abstractmethod
    def places(self, context: Context) -> Starts: ...

    def starts(self, context: Context) -> Starts:
        starts, marked = self.places(context), self.immobile or ()
        if max(marked, default=-1) >= (count := context.scales.total(1) + context.scales.total(-1)):
            remedy = f"there are {count} dislocations, numbered from 0. Use lower numbers."
            raise bad_value("initial.immobile", marked, remedy)
        return replace(starts, immobile=np.union1d(starts.immobile, np.array(marked, np.int64)))


class Shape(Initial):
    """A formula, which can serve for one sign as well as for both."""

    shift: Numbers | None = key(
        "Moves it along x; a list has one entry for each layer.", None, "position"
    )

    @abstractmethod
    def profiles(self, name: str, context: Context) -> list[Profile]:
        """One for each layer, or one for all."""

    def start(self, name: str, context: Context) -> Start:
        _require_layers(self, name, context)
        profiles, layers = self.profiles(name, context), context.scales.layers
        if self.shift is None:
            return stacked(profiles)
        shifts = one_for_each(f"{name}.shift", self.shift, layers, "layers")
        return stacked(list(map(Moved, profiles * (layers // len(profiles)), shifts)))

    def places(self, context: Context) -> Starts:
        start = self.start("initial", context)
        return Starts(start, start)


class Sine(Shape):
    """ρ = ρ̄ (1 − amplitude · sin(2π mode x + phase)), the paper's start."""

    amplitude: float = key("Relative size ε; 0 gives a uniform row.", math.pi / 20, ge=-1, le=1)
    mode: int = key("Periods in the box.", 1, ge=1, le=_HIGHEST_MODE)
    phase: Numbers = key("In radians; a list has one entry for each layer.", 0.0)

    def profiles(self, name: str, context: Context) -> list[Profile]:
        count = context.scales.layers if isinstance(self.phase, tuple) else 1
        phases = one_for_each(f"{name}.phase", self.phase, count, "layers")
        return [Waves((self.mode,), (self.amplitude,), (phase,)) for phase in phases]


class Modes(Shape):
    """A sum of such sines."""

    modes: tuple[Annotated[int, pydantic.Field(ge=1, le=_HIGHEST_MODE)], ...] = key(
        f"A list of at most {MOST_MODES} mode numbers.", min_length=1
    )
    amplitudes: tuple[float, ...] = key("One amplitude for each mode.")
    phases: tuple[float, ...] | None = key("One phase for each mode; all 0 if left out.", None)

    def profiles(self, name: str, context: Context) -> list[Profile]:
        if len(self.modes) > MOST_MODES and not context.stored:
            remedy = (
                f"that is {len(self.modes):,} modes, and the limit is {MOST_MODES:,}. "
                'Give such a start as a table, with kind = "densities".'
            )
            raise bad_value(f"{name}.modes", self.modes, remedy)
        phases = (0.0,) * len(self.modes) if self.phases is None else self.phases
        for short, values in (("amplitudes", self.amplitudes), ("phases", phases)):
            if len(values) != len(self.modes):
                remedy = f"give one entry for each of the {len(self.modes)} modes."
                raise bad_value(f"{name}.{short}", values, remedy)
        waves = Waves(self.modes, self.amplitudes, phases)
        return [_not_negative(waves, f"{name}.amplitudes", self.amplitudes, context)]


class Noise(Shape):
    """Equally strong modes with random phases, new in each layer; alike on any grid or ranks."""

    amplitude: float = key("Root mean square of the relative deviation.", 0.02, ge=0, le=1)
    seed: int = key("Selects the phases.", 0, ge=0)
    highest_mode: int = key("Modes 1 to this one take part.", 16, ge=1, le=1024)

    def profiles(self, name: str, context: Context) -> list[Profile]:
        count = self.highest_mode
        # NumPy keeps a bit generator's raw stream fixed across releases, but not its distributions.
        raw = np.random.PCG64(self.seed).random_raw((context.scales.layers, count))
        modes, sizes = tuple(range(1, count + 1)), (self.amplitude * math.sqrt(2 / count),) * count
        layers = (Waves(modes, sizes, tuple(row)) for row in (raw * (2 * math.pi / 2**64)).tolist())
        key_name = f"{name}.amplitude"
        return [_not_negative(waves, key_name, self.amplitude, context) for waves in layers]


class PacketShape(Shape):
    """A cos² bump, and empty or uniform elsewhere."""

    centre: float = key("The middle of the packet.", 0.0, "position")
    width: float = key("Its full width, at most the box.", 0.2, "position", gt=0, le=1)
    background: float = key("The share of dislocations spread evenly.", 0.0, ge=0, le=1)

    def profiles(self, name: str, context: Context) -> list[Profile]:
        return [Packet(self.centre, self.width, self.background)]


class Separate(Initial):
    """A profile for each sign."""

    positive: pydantic.SerializeAsAny[Shape] = key(
        "The section [initial.positive], of kind sine, modes, noise or packet."
    )
    negative: pydantic.SerializeAsAny[Shape] = key("The section [initial.negative], likewise.")

    def places(self, context: Context) -> Starts:
        shapes = {"initial.positive": self.positive, "initial.negative": self.negative}
        for name, shape in shapes.items():
            if shape.immobile is not None:
                raise bad_value(f"{name}.immobile", shape.immobile, "it belongs in [initial].")
        plus, minus = (shape.start(name, context) for name, shape in shapes.items())
        return Starts(plus, minus)


class Random(Initial):
    """Independent, uniform places; the same on any number of ranks. Layers keep their planes."""

    seed: int = key("Selects the places.", 0, ge=0)

    def places(self, context: Context) -> Starts:
        scales = context.scales
        total = scales.total(1) + scales.total(-1)
        signs = range(scales.total(1)), range(scales.total(1), total)
        plus, minus = (self._start(drawn, total, context) for drawn in signs)
        return Starts(plus, minus)

    def _start(self, drawn: range, total: int, context: Context) -> Start:
        scales = context.scales
        if scales.spacing is None:
            return Drawn(self.seed, total, drawn, scales.extent, scales.planes)
        if not drawn:
            return Waves((), (), ())
        x = uniform(self.seed, drawn.start, len(drawn)).reshape(scales.layers, -1) - 0.5
        return stacked([Placed(row) for row in np.sort(x)])


class RegularLattice(Initial):
    """Each sign on a rectangular lattice that fills the box, or a square of side L if y is open."""

    columns: int | None = key(
        "Walls of each sign; by default as many as make the cells most nearly square.", None, ge=1
    )
    offset_x: float = key("From a positive to the next negative, in cells.", 0.5, ge=0, lt=1)
    offset_y: float = key("The same along y.", 0.5, ge=0, lt=1)
    jitter: float = key("Each x strays at random by up to this, in cells.", 0.0, ge=0, lt=0.5)
    seed: int = key("Selects those strays.", 0, ge=0)

    def places(self, context: Context) -> Starts:
        scales = context.scales
        if scales.spacing is not None:
            remedy = (
                'it has planes of its own. Remove system.spacing, or use "sine" with amplitude 0.'
            )
            raise bad_value("initial.kind", self.kind, remedy)
        common = math.gcd(scales.positives, scales.negatives) or 1
        low = [n for n in range(1, math.isqrt(common) + 1) if common % n == 0]
        square = math.sqrt(max(scales.positives, scales.negatives, 1) / scales.extent)
        fitting = sorted({*low, *(common // n for n in low)})
        columns = self.columns or min(fitting, key=lambda n: abs(math.log(n / square)))
        if common % columns:
            nearest = min(fitting, key=lambda n: abs(n - columns))
            remedy = f"the count of each sign must be a multiple of it, as of {nearest}."
            raise bad_value("initial.columns", columns, remedy)
        if scales.positives and scales.negatives and not (self.offset_x or self.offset_y):
            remedy = "offset_y is 0 too, so the two signs would coincide. Raise one of them."
            raise bad_value("initial.offset_x", 0.0, remedy)
        offsets = {1: (0.0, 0.0), -1: (self.offset_x, self.offset_y)}
        plus, minus = (
            Lattice(columns, rows, offset, scales.extent, self.jitter, (self.seed, int(sign < 0)))
            for sign, offset in offsets.items()
            for rows in [scales.count(sign) // columns]
        )
        return Starts(plus, minus)


class EarlierRun(Initial):
    """A snapshot of an earlier run of either model. The clock and the slip restart at 0."""

    may_set_counts = True

    file: str = key("The continuum.h5 or ddd.h5 of that run.")
    time: float | None = key("The snapshot's time; the last one if left out.", None, "time")

    def places(self, context: Context) -> Starts:
        return initial_files.from_snapshot(context, self.file, self.time)


class _TableAlongX(TableKeys, Initial):
    position_column: str | int | None = column_key("x")
    position_unit: str | None = key('The unit of its places, such as "b" or "nm", if not L.', None)


class DensityTable(_TableAlongX):
    """Straight lines between tabulated densities, scaled to the counts of [system]."""

    file: str = key("A table of x with rho_plus and rho_minus, or with rho_total and rho_net.")
    rho_plus_column: str | int | None = column_key("ρ⁺")
    rho_minus_column: str | int | None = column_key("ρ⁻")
    rho_total_column: str | int | None = column_key("ρ⁺ + ρ⁻, in place of those two")
    rho_net_column: str | int | None = column_key("ρ⁺ − ρ⁻, likewise")
    layer_column: str | int | None = column_key("the layer, if the layers differ")

    def places(self, context: Context) -> Starts:
        _require_layers(self, "initial", context)
        return initial_files.from_densities(context, self)


class PositionTable(_TableAlongX):
    """Single dislocations. The continuum spreads each over the gap to the next."""

    may_set_counts = True

    file: str = key("A table of x, y and sign. With system.spacing it needs no y.")
    y_column: str | int | None = column_key("y")
    sign_column: str | int | None = column_key("the signs")
    immobile_column: str | int | None = column_key("the marks, 1 for immobile and else 0")

    def places(self, context: Context) -> Starts:
        return initial_files.from_positions(context, self)


SHAPES: dict[str, type[Initial]] = {
    "sine": Sine,
    "modes": Modes,
    "noise": Noise,
    "packet": PacketShape,
}
INITIAL_KINDS: dict[str, type[Initial]] = {
    **SHAPES,
    "separate": Separate,
    "random": Random,
    "lattice": RegularLattice,
    "snapshot": EarlierRun,
    "densities": DensityTable,
    "positions": PositionTable,
}


def _require_layers(initial: Initial, name: str, context: Context) -> None:
    scales = context.scales
    if scales.spacing is None and scales.positives + scales.negatives:
        raise InputError(
            f'system.spacing is missing, which {name}.kind = "{initial.kind}" needs. Add it under '
            '[system], or give each dislocation its own y with the kind "random", "lattice" or '
            '"positions".'
        )


def _not_negative(waves: Waves, name: str, value: object, context: Context) -> Waves:
    # A stored run has passed its own release's check, which looked at other points.
    if (
        not context.stored
        and sum(map(abs, waves.amplitudes)) > 1
        and (lowest := waves.lowest()) < -1e-12
    ):
        remedy = f"the density would fall to {lowest:.3g} of its mean. Use smaller amplitudes."
        raise bad_value(name, value, remedy)
    return waves
