"""The kinds of [initial] section."""

import math
from abc import abstractmethod
from typing import Annotated

import numpy as np
import pydantic

from pdisl.physics.profiles import Packet, Profile, Waves
from pdisl.physics.starts import Drawn, Start
from pdisl.runfile import initial_files
from pdisl.runfile.context import Context
from pdisl.runfile.keys import Section, bad_value, key
from pdisl.runfile.tables.choices import TableKeys, column_key

_HIGHEST_MODE = 2**20
# Placing a dislocation or filling a cell takes time in proportion to the number of modes.
MOST_MODES = 4096


class Initial(Section):
    kind: str

    @abstractmethod
    def starts(self, context: Context) -> tuple[Start, Start]:
        """The start of the positive and of the negative dislocations."""


class Shape(Initial):
    """A formula, which can serve for one sign as well as for both."""

    @abstractmethod
    def profile(self, name: str, context: Context) -> Profile: ...

    def starts(self, context: Context) -> tuple[Start, Start]:
        profile = self.profile("initial", context)
        return profile, profile


class Sine(Shape):
    """ρ = ρ̄ (1 − amplitude · sin(2π mode x + phase)), the paper's start."""

    amplitude: float = key("Relative size ε; 0 gives a uniform row.", math.pi / 20, ge=-1, le=1)
    mode: int = key("Periods in the box.", 1, ge=1, le=_HIGHEST_MODE)
    phase: float = key("In radians.", 0.0)

    def profile(self, name: str, context: Context) -> Profile:
        return Waves((self.mode,), (self.amplitude,), (self.phase,))


class Modes(Shape):
    """A sum of such sines."""

    modes: tuple[Annotated[int, pydantic.Field(ge=1, le=_HIGHEST_MODE)], ...] = key(
        f"A list of at most {MOST_MODES} mode numbers.", min_length=1
    )
    amplitudes: tuple[float, ...] = key("One amplitude for each mode.")
    phases: tuple[float, ...] | None = key("One phase for each mode; all 0 if left out.", None)

    def profile(self, name: str, context: Context) -> Profile:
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
        return _not_negative(waves, f"{name}.amplitudes", self.amplitudes, context)


class Noise(Shape):
    """Equally strong modes with random phases; the same on any grid and any number of ranks."""

    amplitude: float = key("Root mean square of the relative deviation.", 0.02, ge=0, le=1)
    seed: int = key("Selects the phases.", 0, ge=0)
    highest_mode: int = key("Modes 1 to this one take part.", 16, ge=1, le=1024)

    def profile(self, name: str, context: Context) -> Profile:
        count = self.highest_mode
        # NumPy keeps a bit generator's raw stream fixed across releases, but not its distributions.
        phases = np.random.PCG64(self.seed).random_raw(count) * (2 * math.pi / 2**64)
        each = self.amplitude * math.sqrt(2 / count)
        waves = Waves(tuple(range(1, count + 1)), (each,) * count, tuple(map(float, phases)))
        return _not_negative(waves, f"{name}.amplitude", self.amplitude, context)


class PacketShape(Shape):
    """A cos² bump, and empty or uniform elsewhere."""

    centre: float = key("The middle of the packet.", 0.0, "position")
    width: float = key("Its full width, at most the box.", 0.2, "position", gt=0, le=1)
    background: float = key("The share of dislocations spread evenly.", 0.0, ge=0, le=1)

    def profile(self, name: str, context: Context) -> Profile:
        return Packet(self.centre, self.width, self.background)


class Separate(Initial):
    """A profile for each sign."""

    positive: pydantic.SerializeAsAny[Shape] = key(
        "The section [initial.positive], of kind sine, modes, noise or packet."
    )
    negative: pydantic.SerializeAsAny[Shape] = key("The section [initial.negative], likewise.")

    def starts(self, context: Context) -> tuple[Start, Start]:
        return (
            self.positive.profile("initial.positive", context),
            self.negative.profile("initial.negative", context),
        )


class Random(Initial):
    """Independent, uniform places; the same on any number of ranks."""

    seed: int = key("Selects the places.", 0, ge=0)

    def starts(self, context: Context) -> tuple[Start, Start]:
        scales = context.scales
        total, extent = scales.positives + scales.negatives, (scales.height or scales.length)
        plus, minus = (
            Drawn(self.seed, total, drawn, extent / scales.length)
            for drawn in (range(scales.positives), range(scales.positives, total))
        )
        return plus, minus


class EarlierRun(Initial):
    """A snapshot of an earlier run of either model. The clock and the slip restart at 0."""

    file: str = key("The continuum.h5 or ddd.h5 of that run.")
    time: float | None = key("The snapshot's time; the last one if left out.", None, "time")

    def starts(self, context: Context) -> tuple[Start, Start]:
        return initial_files.from_snapshot(context, self.file, self.time)


class _TableAlongX(TableKeys, Initial):
    position_column: str | int | None = column_key("x")
    position_unit: str | None = key('The unit of its x, such as "b" or "nm", if not L.', None)


class DensityTable(_TableAlongX):
    """Straight lines between tabulated densities, scaled to the counts of [system]."""

    file: str = key("A table of x with rho_plus and rho_minus, or with rho_total and rho_net.")
    rho_plus_column: str | int | None = column_key("ρ⁺")
    rho_minus_column: str | int | None = column_key("ρ⁻")
    rho_total_column: str | int | None = column_key("ρ⁺ + ρ⁻, in place of those two")
    rho_net_column: str | int | None = column_key("ρ⁺ − ρ⁻, likewise")

    def starts(self, context: Context) -> tuple[Start, Start]:
        return initial_files.from_densities(context, self)


class PositionTable(_TableAlongX):
    """Single dislocations. The continuum spreads each over the gap to the next."""

    file: str = key("A table with the columns x and sign.")
    sign_column: str | int | None = column_key("the signs")

    def starts(self, context: Context) -> tuple[Start, Start]:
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
    "snapshot": EarlierRun,
    "densities": DensityTable,
    "positions": PositionTable,
}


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
