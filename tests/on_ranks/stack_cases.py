"""Stacks and walls for the continuum. As a script, it compares 2 and 3 ranks with one."""

import dataclasses
import json

import numpy as np
from on_ranks.continuum_cases import PUBLISHED, problem, sine, solve

from pdisl.parallel.petsc import MPI
from pdisl.physics.closures.subcell import SubcellClosure
from pdisl.physics.loads import Machine, Ramp
from pdisl.physics.microstructure import Microstructure, Walls
from pdisl.physics.starts import Stacked


def stacked(case, layers, layer_spacing=2500, height=None, starts=None):
    """By default each layer and sign has a wave of another phase."""
    scales = dataclasses.replace(
        case.scales, layers=layers, layer_spacing=layer_spacing, height=height
    )
    starts = starts or [
        Stacked(tuple(sine(phase=1.7 * layer**2 + lag) for layer in range(layers)))
        for lag in (0.0, 0.3)
    ]
    return dataclasses.replace(
        case, scales=scales, positive_start=starts[0], negative_start=starts[1]
    )


def walled(case, x=(0.25,), thickness=1e-4):
    return dataclasses.replace(case, microstructure=Microstructure(Walls(x, thickness)))


def differences_from_one_rank(world):
    unequal = problem(0.3, counts=(110, 90))
    pulled = problem(Machine(0.0, Ramp(0.3, 1.0), 1.0), counts=(110, 90))
    grains = walled(problem(1.5), (-0.5, 0.1), 0.05)
    cases = {
        "open": (stacked(unequal, 7, 600), PUBLISHED, {}),
        "periodic": (stacked(unequal, 4, 900, 3100), SubcellClosure(), {}),
        "two layers": (stacked(unequal, 2, 900, 3100), SubcellClosure(), {}),
        "one layer": (stacked(unequal, 1, None, 3100), PUBLISHED, {}),
        "assembled": (stacked(unequal, 2), PUBLISHED, {"ksp_type": "gmres"}),
        "slow": (stacked(pulled, 2), PUBLISHED, {"stepping": "implicit", "ts_rtol": 1e-3}),
        "walls": (stacked(grains, 2), PUBLISHED, {}),
    }
    report = {}
    for name, (case, closure, options) in cases.items():
        alone = solve(case, 0.05, 24, closure, **options) if world.rank == 0 else None
        for ranks in range(2, world.size + 1):
            comm = world.Split(int(world.rank < ranks))
            shared = solve(case, 0.05, 24, closure, comm, **options) if world.rank < ranks else None
            if alone:
                names = vars(alone).keys() & {"both", "local_slip", "slip", "ratio", "wall_force"}
                gaps = [np.max(abs(vars(shared)[key] - vars(alone)[key])) for key in names]
                report[f"{name}, {ranks} ranks"] = float(np.max(gaps))
    return report


if __name__ == "__main__":
    found = differences_from_one_rank(MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
