"""The run file's sections that come in one kind only."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator
from pydantic_core import PydanticCustomError

from pdisl.physics.scales import Scales
from pdisl.runfile.keys import Section, key

# PETSc's default indices have 32 bits, and a cell holds three unknowns.
MOST_CELLS = 2**28
MOST_PER_SIGN = 2**28
MOST_SNAPSHOTS = 10**6
MOST_LAYERS = MOST_PLANES = 2**20

# Isotropic averages at room temperature: shear modulus in Pa, Poisson's ratio, b in m.
PRESETS = {
    "aluminium": (26e9, 0.35, 0.286e-9),
    "copper": (48e9, 0.34, 0.256e-9),
    "iron": (82e9, 0.29, 0.248e-9),
    "nickel": (76e9, 0.31, 0.249e-9),
    "tungsten": (161e9, 0.28, 0.274e-9),
}


class Material(Section):
    preset: str | None = key(f"Supplies the next three keys: {', '.join(PRESETS)}.", None)
    shear_modulus: float = key('μ, such as "48 GPa".', dimension="Pa", gt=0)
    poisson_ratio: float = key("ν.", gt=-1, le=0.5)
    burgers_vector: float = key('b, such as "0.256 nm".', dimension="m", gt=0)
    drag: float = key(
        'B = 1/m_g, such as "2e-5 Pa*s". It sets only the unit of time.', ..., "Pa*s", gt=0
    )


def si_units(scales: Scales, material: Material | None) -> dict[str, float] | None:
    return scales.si_units(**material.model_dump(exclude={"preset"})) if material else None


class System(Section):
    length: float = key("The period L of the box.", dimension="length", gt=0, le=1e15)
    spacing: float | None = key(
        "The distance s between a layer's two slip planes. Without it, each dislocation has its "
        "own y.",
        None,
        "length",
        gt=0,
        le=1e15,
    )
    pairs: int | None = key(
        "The number of dislocations of each sign, in one layer.", None, ge=0, le=MOST_PER_SIGN
    )
    positives: int | None = key("N⁺, in place of pairs.", None, ge=0, le=MOST_PER_SIGN)
    negatives: int | None = key("N⁻, in place of pairs.", None, ge=0, le=MOST_PER_SIGN)
    layers: int = key("Copies of the pair of planes, one above the other.", 1, ge=1, le=MOST_LAYERS)
    layer_spacing: float | None = key(
        "From one layer to the next; by default they share the height.",
        None,
        "length",
        gt=0,
        le=1e15,
    )
    height: float | None = key(
        "The period in y; without it, y is open.", None, "length", gt=0, le=1e15
    )
    planes: int | None = key(
        "Without spacing: whatever is drawn at random shares this many equally spaced planes.",
        None,
        ge=1,
        le=MOST_PLANES,
    )


def _chosen_cycles(given: Any) -> Any:
    if given == "geometric":
        return given
    cycles = given if isinstance(given, tuple) else (given,)
    if not all(type(cycle) in (int, float) and cycle >= 1 and cycle % 1 == 0 for cycle in cycles):
        raise PydanticCustomError("cycles", 'it must list whole numbers from 1, or be "geometric"')
    return tuple(map(int, cycles))


class Time(Section):
    # A Run fills this in from `cycles`.
    end: float = key("The time at which the run ends. Give this or cycles.", None, "time", gt=0)
    cycles: float | None = key("The end, in periods of the load.", None, gt=0, le=1e15)
    snapshots: int = key(
        "Intervals to store; t = 0 is stored as well.", 50, ge=1, le=MOST_SNAPSHOTS
    )
    geometric_from: float | None = key(
        "Space those snapshots in equal ratios, from this time to the end.", None, "time", gt=0
    )
    snapshot_cycles: Annotated[
        tuple[int, ...] | Literal["geometric"] | None, BeforeValidator(_chosen_cycles)
    ] = key(
        'Cycles to store as well: a list, or "geometric" for 1, 2, 5, 10, … and the last.', None
    )
    snapshots_per_cycle: int = key("Equal intervals to store in each of those.", 8, ge=1)
    stop_at_slip: float | None = key("End once the slip reaches this size.", None, "slip", gt=0)
    stop_when_steady: float | None = key(
        "End once no density, nor the load, changes faster than this between two snapshots.",
        None,
        gt=0,
    )
    checkpoint_interval: float = key("Wall-clock seconds between checkpoints.", 300.0, gt=0)


class Continuum(Section):
    cells: int = key(
        "Finite volumes in the box; at least 3 for each rank.", 256, ge=4, le=MOST_CELLS
    )
    closure: Literal["published", "subcell"] = key(
        "The paper's closure, or the one computed from the subcell.", "published"
    )
    c0: float = key("Strength of the dipoles' diffusion (published closure).", 0.4, ge=0)
    alpha: float = key("The exponent α in v_dc (published closure).", 1.0, gt=0)
    strength: Literal["fit", "exact"] = key(
        "The paper's fit to f(u), or f itself (published closure).", "fit"
    )
    stepping: Literal["auto", "imex", "implicit"] = key(
        "The kind of time step; auto takes the cheapest that suits the load.", "auto"
    )


class Discrete(Section):
    summation: Literal["auto", "direct", "fast"] = key(
        "How the pair sum is done; auto takes the faster way.", "auto"
    )
    stepping: Literal["auto", "explicit", "multirate", "implicit"] = key(
        "The kind of time step. multirate lets close dislocations take short steps of their own; "
        "auto takes it or explicit, and goes implicit while that is cheaper.",
        "auto",
    )
    end: float | None = key("An earlier end for DDD alone.", None, "time", gt=0)
    cycles: float | None = key("The same, in periods of the load.", None, gt=0, le=1e15)
    max_dislocations: int = key(
        "Sources that take the count beyond this stop the run, which can then be resumed.",
        100_000,
        ge=1,
    )
    burst_rate: float | None = key(
        "Σ|v|/N above which DDD is in a slip burst; by default it follows the system and the load.",
        None,
        "slip_rate",
        gt=0,
    )


class Output(Section):
    mode: int | None = key(
        "The Fourier mode whose amplitude is recorded; by default the strongest at the start.",
        None,
        ge=1,
    )
