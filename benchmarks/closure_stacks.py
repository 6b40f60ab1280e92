"""The subcell closure against DDD on stacks of layers, for docs/layers.md.

    python benchmarks/closure_stacks.py [FOLDER] [--cases 30] [--seed SEED] [--regions 0 1 ...]

First come single cases, then some drawn at random. The DDD runs take most of the time. They are
kept in FOLDER and used again.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import closure_errors as compared
import closure_survey as survey
import numpy as np
from numpy.random import Generator

import pdisl
from pdisl.analysis.waves import alignment, layer_waves, leading_mode, lining_up_time
from pdisl.physics.flow_stress import exact_strength
from pdisl.runfile import Run

TIME_TARGET = 0.2
# The default, and the grid alone, on which tall stacks and rough starts are solved.
STEPPINGS = {"default": "auto", "grid": "imex"}


def stacked(run: Run, layers: int, pitch: float, periodic: bool, **initial: Any) -> Run:
    system = {"layers": layers} | ({"layer_spacing": pitch} if layers > 1 else {})
    system |= {"height": layers * pitch} if periodic else {}
    settings = {f"system.{key}": value for key, value in system.items()}
    return run.changed(settings | {f"initial.{key}": value for key, value in initial.items()})


PAPER, OVERLOAD = compared.CASES["instability"], compared.CASES["overload"]
SINGLE = {
    "height 15,000": stacked(PAPER, 1, 15000, True),
    "height 5,000": stacked(PAPER, 1, 5000, True),
    "height 15,000, τ = 0.3": stacked(OVERLOAD, 1, 15000, True),
    "height 5,000, τ = 0.3": stacked(OVERLOAD, 1, 5000, True),
    "3 open layers": stacked(PAPER, 3, 2500, False),
    "3 shifted layers": stacked(
        compared.case(0.4, 0.242, 60, 60, end=16),
        *(3, 3000, True),
        amplitude=0.08,
        shift=[0, 0.27, 0.55],
    ),
}


def draw_stack(generator: Generator, run: Run, fewest: int = 1) -> Run:
    """Up to 4 layers, 1.5 to 20 gaps clear of each other. Half of the boxes are periodic in y."""
    layers, gap = int(generator.integers(fewest, 5)), run.scales.length / run.scales.pairs
    pitch = round(100 + gap * survey.spread(generator, 1.5, 20))
    return stacked(run, layers, pitch, layers == 1 or generator.random() < 0.5)


def draw_row(generator: Generator, densest: float, fraction: float = 0.0) -> tuple[Any, ...]:
    """u, f(u), the two counts and the mode."""
    density, pairs = round(generator.uniform(0.2, densest), 2), int(generator.integers(50, 91))
    excess = int(np.ceil(pairs * generator.uniform(0, fraction)) * generator.choice([-1, 1]))
    strength = exact_strength(density) * 2 / density
    return density, strength, pairs + excess, pairs - excess, int(generator.choice([1, 1, 2]))


def with_waves(generator: Generator, run: Run) -> Run:
    """Each layer's wave is moved, by up to a quarter of its length or else a hundredth.

    Exactly equal layers can be unstable, and DDD's own result is then set by rounding.
    """
    run = draw_stack(generator, run)
    most = generator.choice([0.25, 0.01])
    shifts = generator.uniform(-most, most, run.scales.layers) / run.initial.mode
    return run.changed({"initial.shift": shifts.round(5).tolist()})


def steady(generator: Generator, loads: survey.Range, densest: float, fraction: float = 0) -> Run:
    density, strength, *row = draw_row(generator, densest, fraction)
    load = round(strength * survey.spread(generator, *loads) * generator.choice([-1, 1]), 4)
    return with_waves(generator, compared.case(density, float(load), *row))


def varying(generator: Generator) -> Run:
    density, strength, *row = draw_row(generator, 1.2)
    kinds: list[Callable[..., dict[str, Any]]] = [
        partial(survey.stress_cycles, loads=(0.3, 2)),
        survey.steady_machine,
        partial(survey.machine_cycles, yields=generator.random() < 0.5),
    ]
    load = kinds[generator.integers(3)](generator, strength)
    end, snapshots = (2 * load["period"], 80) if "period" in load else (5, 50)
    return with_waves(generator, compared.case(density, load, *row, end=end, snapshots=snapshots))


def noise(generator: Generator) -> Run:
    density, strength, positives, negatives, _ = draw_row(generator, 0.55)
    run = pdisl.describe(
        system=vars(compared.case(density, 0.0, positives, negatives).scales),
        initial={"kind": "noise", "seed": int(generator.integers(1000)), "highest_mode": 6},
        load={"stress": round(strength * generator.uniform(1, 1.05), 4)},
        time={"end": 5, "snapshots": 100},
    )
    return draw_stack(generator, run, fewest=3)


REGIONS: dict[str, Callable[[Generator], Run]] = {
    "equal counts, τ/f from 0.5 to 2": partial(steady, loads=(0.5, 2), densest=1.2),
    "u up to 0.6, τ/f from 1 to 1.12": partial(steady, loads=(1, 1.12), densest=0.6),
    "g up to 0.4, τ/f from 0.5 to 2": partial(steady, loads=(0.5, 2), densest=1.2, fraction=0.4),
    "cycles and machines": varying,
    "noise, τ/f from 1 to 1.05": noise,
}


class Errors(NamedTuple):
    """The ratios' worst errors, the slip's, and that of the time of lining up, which may be NaN."""

    ratio: float
    layer_ratio: float
    slip: float
    time: float

    def agrees(self) -> bool:
        met = compared.meets_targets(np.nan_to_num(self.ratio), self.slip, False)
        return met and not abs(self.time) > TIME_TARGET

    def cells(self) -> list[str]:
        ratios = [f"{x:+.3f}" for x in self[:2]]
        shares = [f"{100 * x:+.1f} %" for x in self[2:]]
        return ["" if "nan" in text else text for text in ratios + shares]


def lining_up(results: pdisl.Results, model: str, mode: int, level: float) -> float:
    """When the alignment first reaches `level`; infinite if it never does."""
    found, t = alignment(layer_waves(results, model, [mode]))[:, 0], results.models[model].t
    return float(np.nan_to_num(lining_up_time(t, found, level), nan=np.inf))


def compare(run: Run, folder: Path, timed: bool) -> tuple[pdisl.Results, list[Errors]]:
    """DDD's results, and the errors of each stepping. Noise has no ratio, only a time."""
    compared.discrete(run, folder)
    ddd, found = pdisl.open_results(folder), []
    mode = leading_mode(ddd, "ddd") if run.initial.kind == "noise" else run.initial.mode
    waves = layer_waves(ddd, "ddd", [mode])
    halfway = (1 + alignment(waves)[0, 0]) / 2
    for stepping in STEPPINGS.values():
        settings = {"continuum.closure": "subcell", "continuum.stepping": stepping}
        solved = pdisl.simulate(run.changed(settings), "continuum")
        ratio, slip, _ = compared.errors(run, solved.continuum, ddd.ddd)
        each = (abs(layer_waves(solved, "continuum", [mode])) - abs(waves)) / run.initial.amplitude
        ratios = ratio, each.flat[abs(each).argmax()]
        time = np.nan
        if timed:
            own, true = (lining_up(r, *r.models, mode, halfway) for r in (solved, ddd))
            time = np.nan if own == true == np.inf else own / true - 1 if true < np.inf else np.inf
        found.append(
            Errors(*((np.nan,) * 2 if run.initial.kind == "noise" else ratios), slip, time)
        )
    return ddd, found


def in_short(run: Run) -> str:
    scales, load = run.scales, run.load
    density, pitch = 2 * scales.scaled_spacing, scales.layer_spacing or scales.height
    size = (
        load.stress * scales.scaled_spacing / exact_strength(density)
        if load.kind == "constant"
        else 0
    )
    return (
        f"{scales.layers} × {scales.positives}:{scales.negatives}, {pitch:g} apart, "
        f"{'periodic' if scales.height else 'open'}, u = {density:.2g}, "
        + (f"τ/f = {size:.3f}" if size else load.kind)
    )


def spread_of(values: np.ndarray, scale: float, form: str) -> str:
    values = scale * abs(values[~np.isnan(values)])
    return f"{np.median(values):{form}}, {values.max():{form}}" if values.size else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results/closure_stacks"))
    parser.add_argument("--cases", type=int, default=30, help="in each region")
    parser.add_argument("--seed", type=int, default=7602)
    parser.add_argument("--regions", type=int, nargs="+", default=range(len(REGIONS)))
    parser.add_argument("--single", action=argparse.BooleanOptionalAction, default=True)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "the subcell closure is unreliable")
    figures = ["ratio", "a layer's ratio", "slip", "time"]

    compared.print_header(
        ["case", "DDD ratio", "DDD slip", *figures, *(f"grid: {x}" for x in figures)]
    )
    for number, (name, run) in enumerate(SINGLE.items() if arguments.single else ()):
        ddd, found = compare(run, arguments.folder / f"single_{number}", "shifted" in name)
        last = ddd.ddd.amplitude_ratio[-1], ddd.ddd.slip[-1] / run.scales.layers
        cells = [cell for errors in found for cell in errors.cells()]
        compared.print_row([name, *(f"{x:.3f}" for x in last), *cells])

    compared.print_header(["region", "agree", *figures[:2], "slip, %", "time, %", "on the grid"])
    misses = []
    for number in arguments.regions:
        (name, draw), found = list(REGIONS.items())[number], []
        generator = np.random.default_rng([arguments.seed, number])
        for count in range(arguments.cases):
            run, folder = draw(generator), arguments.folder / f"{arguments.seed}_{number}_{count}"
            found.append(compare(run, folder, draw is noise)[1])
            if not found[-1][0].agrees():
                misses.append([in_short(run), *found[-1][0].cells()])
        met = [
            f"{sum(e.agrees() for e in each)} of {len(found)}" for each in zip(*found, strict=True)
        ]
        columns = np.array(found)[:, 0].T
        spreads = map(spread_of, columns, (1, 1, 100, 100), (".3f", ".3f", ".1f", ".0f"))
        compared.print_row([name, met[0], *spreads, met[1]])
    compared.print_header(["missed", *figures])
    for miss in misses:
        compared.print_row(miss)


if __name__ == "__main__":
    main()
