"""Notes on a run that is hopeless or doubtful. None of them stops it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pdisl.driver.closure_limits import SUBCELL_FAILS
from pdisl.driver.pace import duration_text
from pdisl.physics.flow_stress import exact_strength
from pdisl.physics.loads import Constant, Machine, Ramp, Signal
from pdisl.runfile import Run
from pdisl.runfile.keys import dimension_of
from pdisl.runfile.messages import in_words
from pdisl.runfile.run import bare_keys, schedule, tables_read
from pdisl.support.arrays import Array

# Either model takes several steps while a row slides once round the box, and DDD takes several
# each time that a dislocation passes one of the other sign.
_MOST_LAPS = 1e6
_MOST_PASSES = 1e8
_MOST_CYCLES = 1e7
_FEWEST_CYCLES = 1e-3
# In μ/(1−ν). A perfect crystal yields at a few times this.
_HIGHEST_STRESS = 0.015
# Between the nearest planes of two layers, in gaps of a row; see docs/layers.md.
_LEAST_CLEARANCE = 1.5

_STRAIN_CONTROL = 'prescribe the strain instead, with load.kind = "slip_cyclic" or "slip_rate"'


def doubts(run: Run, models: Sequence[str], own_closure: bool = False) -> list[str]:
    """What can be said before the first step."""
    found = [*_short_lengths(run), *_high_stress(run), *_cycle_count(run, models)]
    found += [*_lax_steadiness(run), *_idle_annihilation(run)]
    found += _close_layers(run) if "continuum" in models else []
    found += [text for model in models for text in _endless_sliding(run, model, own_closure)][:1]
    return found


def slowdown(run: Run, model: str, time: float, seconds_left: float) -> str:
    """For a run that has turned out hopeless on the way."""
    advice = "Unless it speeds up, stop it and set an earlier end"
    if not run.problem().load.history.follows_slip:
        advice += f". If the load has passed the flow stress, {_STRAIN_CONTROL}"
    return (
        f"{model} is at t = {in_words(run, 'time', time, 4)}, and at its recent pace the rest "
        f"would take {duration_text(seconds_left)}. {advice}"
    )


def _short_lengths(run: Run) -> Iterator[str]:
    scales = run.scales
    lengths = [
        ("system.length", "", scales.length),
        ("system.spacing", "", scales.spacing or math.inf),
        (
            "system.length",
            " over the number of dislocations",
            scales.length / max(scales.positives, scales.negatives, 1)
            if scales.spacing
            else math.inf,
        ),
    ]
    for key, divided, length in [entry for entry in lengths if entry[-1] < 1][:1]:
        size = f" ({in_words(run, 'position', length / scales.length)})" if run.si_units else ""
        yield (
            f"{key}{divided} is {length:.3g} b{size}, less than one Burgers vector"
            + _unit_hint(run, [key], "b", "6.4 um")
        )


def _high_stress(run: Run) -> Iterator[str]:
    peak = _peak_stress(run) + abs(run.load.ripple_amplitude)
    share = peak * run.scales.natural_units()["stress"]
    if share > _HIGHEST_STRESS:
        modulus = "the shear modulus" if run.material else "the modulus mu/(1-nu)"
        share /= 1 - run.material.poisson_ratio if run.material else 1
        keys = [
            f"load.{short}"
            for short, field in type(run.load).model_fields.items()
            if dimension_of(field) in ("stress", "stress_rate")
        ]
        example = "36 MPa/s" if bare_keys(run, keys) == ["load.rate"] else "36 MPa"
        hint = _unit_hint(run, keys, "scaled units", example) or _table_unit_hint(run)
        yield (
            f"the load reaches {in_words(run, 'stress', peak)}, which is {share:.2g} times "
            f"{modulus}{hint}"
        )


def _cycle_count(run: Run, models: Sequence[str]) -> Iterator[str]:
    planned = schedule(run)
    if not planned.period:
        return
    end = max(map(planned.end, models))
    count = end / planned.period
    if not _FEWEST_CYCLES < count < _MOST_CYCLES:
        section = "ddd" if end < planned.end() else "time"
        # A count that is given outright depends on no unit.
        keys = [] if getattr(run, section).cycles else ["load.period", f"{section}.end"]
        yield (
            f"load.period = {in_words(run, 'time', planned.period)} and an end at "
            f"{in_words(run, 'time', end)} make {count:.3g} cycles"
            f"{', each of dozens of steps or more' if count > 1 else ''}"
            + _unit_hint(run, keys, "scaled units", "1 s")
        )


def _unit_hint(run: Run, keys: Sequence[str], bare_unit: str, example: str) -> str:
    if not (bare := bare_keys(run, keys)):
        return ""
    subject = f"{' and '.join(bare)} {'is' if len(bare) == 1 else 'are'}"
    return f'. Without a unit, {subject} in {bare_unit}: is a unit missing, as in "{example}"?'


def _table_unit_hint(run: Run) -> str:
    units = [table["columns"].get("stress", {}).get("unit") for table in tables_read(run)]
    if "scaled" not in units or run.load.stress_unit:
        return ""
    return '. The table is read in scaled units: is a unit missing, as in load.stress_unit = "MPa"?'


def _lax_steadiness(run: Run) -> Iterator[str]:
    interval = run.time.end / run.time.snapshots
    change = (run.time.stop_when_steady or 0.0) * interval
    if change >= 1 and not run.time.geometric_from:
        yield (
            f"time.stop_when_steady lets a density change by {change:.3g} times its mean between "
            f"snapshots {in_words(run, 'time', interval)} apart, so any state passes as steady. "
            "A bare rate is per scaled time: give a smaller one"
        )


def _idle_annihilation(run: Run) -> Iterator[str]:
    problem, scales = run.problem(), run.scales
    if problem.microstructure.annihilation is None or problem.microstructure.sources:
        return
    plus, minus = (problem.starting_places(sign, range(scales.total(sign)))[1] for sign in (1, -1))
    if not np.isin(plus, minus).any():
        advice = "Put them on shared planes"
        if run.initial.kind == "random" and scales.spacing is None:
            advice += ", with system.planes"
        yield (
            "opposite signs annihilate only on one slip plane, and no plane holds both, so none "
            f"will. {advice}"
        )


def _close_layers(run: Run) -> Iterator[str]:
    scales = run.scales
    gap, clearance = scales.length / scales.pairs, scales.closest_layers - (scales.spacing or 0.0)
    if clearance < _LEAST_CLEARANCE * gap and scales.positives and scales.negatives:
        yield (
            f"the layers are {clearance:.4g} b clear of each other, under {_LEAST_CLEARANCE} times "
            f"the {gap:.4g} b between the dislocations of a row. A dipole then feels single "
            "dislocations of other layers, which the subcell leaves out. Check it against DDD"
        )


def _endless_sliding(run: Run, model: str, own_closure: bool) -> Iterator[str]:
    history, scales = run.problem().load.history, run.scales
    microstructure = run.problem().microstructure
    if microstructure.walls or microstructure.obstacles or microstructure.changes_counts:
        return
    end = schedule(run).end(model)
    times, values = _outline(run, end)
    repeats = end / times[-1]
    # A lap of both rows is a slip of 2, and a pass one of 1/N.
    most = 2 * _MOST_LAPS
    if model == "ddd" and scales.positives and scales.negatives:
        most = min(most, _MOST_PASSES / scales.pairs)
    if isinstance(history, Machine):
        slips = np.diff(values) / scales.layers
        cause = "the grip's travel makes the rows slide"
        advice = "Shorten the run, or check the units of [load]"
    elif 2 * abs(values).max() * end > most:
        flow = _flow_stress(run, model == "continuum" and not own_closure)
        # The mean speed over a sinusoidal barrier.
        speeds = np.sign(values) * np.sqrt(np.maximum(values**2 - flow**2, 0))
        slips = (speeds[1:] + speeds[:-1]) * np.diff(times)
        sliding = abs(values) > flow
        above = repeats * np.sum((1.0 * sliding[1:] + sliding[:-1]) / 2 * np.diff(times))
        cause = (
            f"the load is above the flow stress of about {in_words(run, 'stress', flow)} for "
            f"{'' if run.si_units else 'a time of '}{in_words(run, 'time', above, 2)}, in which "
            "the rows slide freely"
        )
        advice = f"Lower the load, shorten the run, or {_STRAIN_CONTROL}"
    else:
        return
    reached = max(abs(np.cumsum(slips)).max(), abs(slips.sum()) * repeats)
    goal = (run.time.stop_at_slip or math.inf) / scales.layers
    travel = abs(slips).sum() * repeats * (goal / reached if reached > goal else 1)
    may_settle = run.time.stop_when_steady and not history.cycle_time()
    if travel > most and not may_settle:
        yield (
            f"{cause} about {travel / 2:.1g} times round the box. That is too far to follow "
            f"step by step. {advice}"
        )


def subcell_doubts(run: Run, hops: bool) -> Iterator[str]:
    """Where the subcell closure fails, for a run that starts with `hops` or on the grid."""
    density, fraction = _mean_state(run)
    strength = exact_strength(density) / run.scales.scaled_spacing
    # A machine holds the load near the flow stress.
    history = run.problem().load.history
    peak = _flow_stress(run, True) if isinstance(history, Machine) else _peak_stress(run)
    load, edge = peak / strength if strength else math.inf, _band_edge(run, density)
    state = {
        "density": density,
        "gnd_fraction": fraction,
        "load": load,
        "band_edge": load * isinstance(history, Constant) / edge if edge else math.nan,
        "pairs_a_cell": run.scales.pairs / run.continuum.cells,
        "cyclic": float(bool(history.cycle_time())),
        "hops": float(hops),
        "stacked": float(not run.scales.lone_layer),
    }
    for failing in SUBCELL_FAILS:
        if failing.holds(**state):
            yield (
                f"the subcell closure is unreliable {failing.where}: {failing.effect}. This run "
                f"has u = {density:.3g} and a load of {in_words(run, 'stress', peak)}, where pure "
                f"dipoles yield at {in_words(run, 'stress', strength)}. Check it against DDD; "
                'see "Where it fails" in docs/closure.md'
            )


def _band_edge(run: Run, density: float) -> float:
    """The highest load, over f(u), at which denser dipoles carry less slip; 0 if there is none."""
    closure, loads = run.closure(), np.linspace(1.005, 1.3, 60)
    stress, none = loads * exact_strength(density), np.zeros(loads.size)
    thinner, denser = (
        u * closure.decoupling_velocity(u, none, stress, closure.flow_stress(u, none))
        for u in (none + density / 1.005, none + density * 1.005)
    )
    return float(loads[denser < thinner].max(initial=0.0))


def _outline(run: Run, end: float) -> tuple[Array, Array]:
    """The prescribed stress or grip, up to `end` or over one period."""
    history = run.problem().load.history
    signal = history.grip if isinstance(history, Machine) else history
    assert isinstance(signal, Signal)
    return signal.outline(min(end, signal.cycle_time() or end))


def _peak_stress(run: Run) -> float:
    """As far as it is known beforehand."""
    history = run.problem().load.history
    if isinstance(history, Machine) or (isinstance(history, Ramp) and run.time.stop_at_slip):
        return abs(history.stress(0.0, 0.0))
    return float(abs(_outline(run, run.time.end)[1]).max())


def _mean_state(run: Run) -> tuple[float, float]:
    """u and |g|."""
    scales = run.scales
    return 2 * scales.scaled_spacing, abs(scales.positives - scales.negatives) / (2 * scales.pairs)


def _flow_stress(run: Run, by_its_closure: bool) -> float:
    """Of a uniform row, in scaled units. The subcell's stands for DDD's."""
    from pdisl.physics.closures.subcell import SubcellClosure

    if run.scales.spacing is None:
        # Scattered dislocations flow below the stress of one at their mean distance.
        return run.scales.neighbour_stress
    closure = run.closure() if by_its_closure else SubcellClosure()
    density, fraction = (np.array([value]) for value in _mean_state(run))
    return float(closure.flow_stress(density, fraction)[0]) / run.scales.scaled_spacing
