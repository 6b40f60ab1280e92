"""The subcell closure against DDD on cases drawn at random, for docs/closure.md.

    python benchmarks/closure_survey.py [FOLDER] [--cases 100] [--seed 2016]

The DDD runs take some minutes. They are kept in FOLDER and used again.
"""

import argparse
import math
from pathlib import Path

import closure_errors as compared
import numpy as np

import pdisl

# The least and the greatest load over f(u), and |g|.
REGIONS = {
    "equal counts, τ/f from 0.5 to 2": ((0.5, 2.0), (0.0, 0.0)),
    "g up to 0.4, τ/f from 0.5 to 2": ((0.5, 2.0), (0.0, 0.4)),
    "g up to 0.65, τ/f from 0.25 to 0.6": ((0.25, 0.6), (0.0, 0.65)),
}
Range = tuple[float, float]


def draw(
    generator: np.random.Generator, loads: Range, fractions: Range
) -> tuple[float, float, int, int, int]:
    """The arguments of `at_load`. N and the load are even in their logarithms."""
    density = round(generator.uniform(0.2, 1.2), 2)
    load = round(math.exp(generator.uniform(*np.log(loads))), 2)
    pairs = round(math.exp(generator.uniform(*np.log([80, 400]))))
    excess = round(pairs * generator.uniform(*fractions))
    load_sign, excess_sign = generator.choice([-1, 1], 2).tolist()
    counts = pairs + excess_sign * excess, pairs - excess_sign * excess
    return density, load_sign * load, *counts, int(generator.choice([1, 1, 2, 3]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results/closure_survey"))
    parser.add_argument("--cases", type=int, default=100, help="in each region")
    parser.add_argument("--seed", type=int, default=2016)
    arguments = parser.parse_args()
    columns = ["region", "within the targets", "ratio: median", "worst", "slip: worst"]
    compared.print_header([*columns, "steps: median", "most"])
    misses = []
    for number, (region, ranges) in enumerate(REGIONS.items()):
        generator, found, steps = np.random.default_rng([arguments.seed, number]), [], []
        for _ in range(arguments.cases):
            case = draw(generator, *ranges)
            run = compared.at_load(*case)
            reference = compared.discrete(run, arguments.folder / "_".join(map(str, case)))
            results = pdisl.simulate(run.changed({"continuum.closure": "subcell"}), "continuum")
            found.append(compared.errors(results.continuum, reference))
            steps.append(results.summary["models"]["continuum"]["steps"])
            if not compared.meets_targets(*found[-1]):
                misses.append([*map(str, case), *compared.error_cells(*found[-1])])
        ratios, slips, _ = abs(np.array(found)).T
        met = sum(compared.meets_targets(*each) for each in found)
        row = [region, f"{met} of {len(found)}", f"{np.median(ratios):.3f}", f"{ratios.max():.3f}"]
        row.append(f"{100 * np.nan_to_num(slips).max():.0f} %")
        compared.print_row([*row, f"{np.median(steps):.0f}", str(max(steps))])
    compared.print_header(["missed: u", "τ/f", "N⁺", "N⁻", "mode", "ratio", "slip"])
    for miss in misses:
        compared.print_row(miss)


if __name__ == "__main__":
    main()
