"""All calculations for the chosen figures, each done once, shared among the ranks."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pdisl.analysis.columns import Tables, stack
from pdisl.analysis.paper import run_data, subcell_data
from pdisl.analysis.paper.claim import Claim
from pdisl.analysis.paper.inputs import SOLUTIONS, Inputs
from pdisl.analysis.paper.run_claims import run_claims
from pdisl.analysis.paper.subcell_claims import subcell_claims
from pdisl.analysis.stability.measured import COSTS
from pdisl.analysis.stability.phase_diagram import phase_tasks
from pdisl.parallel.tasks import Progress, share_out
from pdisl.runfile.analysis_arguments import DENSITIES, LOAD_RATIOS

# Under a key that figures may share: a rough cost, and the calculation.
Tasks = dict[Hashable, tuple[float, Callable[[], Tables]]]

# The cases that a figure solves, and which of their tables it uses.
_CASE_FIGURES = {
    "instability": (["instability"], ["history", "densities", "state"]),
    "gnd-profiles": (["instability", "dense"], ["gnd", "state"]),
    "dense": (["dense"], ["history", "densities", "state"]),
    "overload": (["overload"], ["history", "densities", "state"]),
    "long-time": (["long_time"], ["history", "densities"]),
    "ddd-cycle": (["long_time"], ["panels", "cycle"]),
}


@dataclass(frozen=True)
class Study:
    inputs: Inputs
    # For each figure, the tables from which it is drawn and its claims are judged.
    data: dict[str, Tables]
    claims: list[Claim]


def recompute(inputs: Inputs, comm: Any = None, progress: Progress | None = None) -> Study:
    """Recompute the figures' data, and judge the paper's claims about them.

    Every rank of `comm` (by default all) calls this, and gets the whole study.

    Args:
        inputs: From `read_inputs`.
        comm: An mpi4py communicator, whose ranks share the runs.
        progress: Called with the share of the work that is done.

    Returns:
        A study, whose `data` holds each figure's tables. Each of its `claims` has a `statement`,
        a `test`, the `numbers` and a `verdict`.
    """
    needs = {figure: _tasks(figure, inputs) for figure in inputs.figures}
    tasks = {key: task for own in needs.values() for key, task in own.items()}
    costs, calculations = zip(*tasks.values(), strict=True)
    found = dict(zip(tasks, share_out(comm, calculations, costs, progress), strict=True))
    data = {}
    for figure, own in needs.items():
        parts = [found[key] for key in own]
        names = _CASE_FIGURES[figure][1] if figure in _CASE_FIGURES else list(parts[0])
        data[figure] = {name: stack(part[name] for part in parts) for name in names}
    return Study(inputs, data, [*subcell_claims(data), *run_claims(data, inputs)])


def _tasks(figure: str, inputs: Inputs) -> Tasks:
    if figure in _CASE_FIGURES:
        return {
            (case, solution): (
                2 * _cost(solution) * inputs.cases[case].time.end / 5,
                partial(run_data.solve_case, inputs.run(case, solution), case, solution),
            )
            for case in _CASE_FIGURES[figure][0]
            for solution in (["ddd"] if figure == "ddd-cycle" else SOLUTIONS)
        }
    if figure == "phase-diagram":
        tasks: Tasks = {}
        for solution in SOLUTIONS:
            run, model = (
                inputs.run("instability", solution),
                "ddd" if solution == "ddd" else "continuum",
            )
            for point in phase_tasks(run, model, DENSITIES, LOAD_RATIOS):
                tasks[point] = _cost(solution), partial(run_data.phase_point, point, solution)
        return tasks
    example = inputs.three_dislocations
    calculations: dict[str, list[Callable[[], Tables]]] = {
        "three-dislocations": [
            partial(subcell_data.three_dislocations, example, spacing)
            for spacing in (example.scales.spacing or 0.0, subcell_data.WIDER_SPACING)
        ],
        "gnd-fraction": [partial(subcell_data.gnd_fraction, u) for u in subcell_data.GND_DENSITIES],
        "dipole-strength": [subcell_data.dipoles],
        "binding-stress": [subcell_data.binding_stress],
    }
    return {calculation: (1.0, calculation) for calculation in calculations[figure]}


def _cost(solution: str) -> float:
    return COSTS.get(solution, COSTS["published"])
