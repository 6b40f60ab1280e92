"""What the driver knows of each model by name: its output, its size, and how to build it."""

import dataclasses
from typing import Any

from pdisl.continuum import schema as continuum
from pdisl.ddd import schema as ddd
from pdisl.physics.closures.interface import Closure
from pdisl.results.folder import MODELS
from pdisl.runfile import Run
from pdisl.runfile.keys import bad_value, suggestion
from pdisl.runfile.run import why_not_continuum
from pdisl.stepping.model import Model
from pdisl.support.schema import Schema


@dataclasses.dataclass(frozen=True)
class ModelSpec:
    """What is known before the model is built. An item is a cell or a dislocation."""

    schema: Schema
    # The keys that set the number of items, with their values, for messages.
    size_setting: str
    fewest_items_a_rank: int
    # Peak resident memory, with the default integrators.
    bytes_an_item: int


def chosen_models(model: str, run: Run) -> tuple[str, ...]:
    """Where the continuum does not apply, "both" is DDD alone."""
    if model not in (*MODELS, "both"):
        raise bad_value("model", model, f"no such model. {suggestion(model, (*MODELS, 'both'))}")
    reason = why_not_continuum(run)
    if reason and model == "continuum":
        raise bad_value("model", model, f"{reason}. Choose ddd.")
    return (model,) if model != "both" else ("ddd",) if reason else MODELS


def spec_of(run: Run, model: str) -> ModelSpec:
    scales, microstructure = run.scales, run.problem().microstructure
    in_layers = f" in {scales.layers} layers" * (scales.layers > 1)
    if model == "continuum":
        cells = run.continuum.cells
        schema = continuum.output_schema(cells, scales, microstructure.walls)
        setting = f"continuum.cells = {cells}{in_layers}"
        return ModelSpec(schema, setting, fewest_items_a_rank=3, bytes_an_item=1100)
    setting = f"system.positives = {scales.positives} with negatives = {scales.negatives}"
    if run.system.pairs:
        setting = f"system.pairs = {run.system.pairs}"
    schema = ddd.output_schema(scales, microstructure)
    return ModelSpec(schema, setting + in_layers, fewest_items_a_rank=1, bytes_an_item=700)


def build_model(run: Run, model: str, comm: Any, own_closure: Closure | None) -> Model:
    """Collective. Only now is the solver imported, and with it MPI, PETSc and Numba."""
    if model == "continuum":
        from pdisl.continuum.model import ContinuumModel

        cells, stepping = run.continuum.cells, run.continuum.stepping
        return ContinuumModel(comm, run.problem(), cells, own_closure or run.closure(), stepping)
    from pdisl.ddd.model import DiscreteModel

    keys = run.ddd
    return DiscreteModel(comm, run.problem(), keys.summation, keys.stepping, keys.max_dislocations)
