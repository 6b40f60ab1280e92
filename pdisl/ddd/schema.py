"""What a snapshot of DDD holds. Importing this loads neither MPI, PETSc nor Numba."""

from pdisl.physics.scales import Scales
from pdisl.support.schema import Axis, Field, Schema


def output_schema(scales: Scales) -> Schema:
    """x of each sign, in the order of the state's rows; then y, beyond the paper's two planes."""
    axes = {
        suffix: Axis(name, scales.total(sign), f"index of the {name} dislocation")
        for suffix, name, sign in (("plus", "positive", 1), ("minus", "negative", -1))
    }
    meanings = {"x": "position of {} dislocations, not wrapped"}
    if not scales.lone_layer:
        meanings["y"] = "height of the slip plane of {} dislocations"
    return Schema(
        tuple(
            Field(f"{letter}_{suffix}", axis, meaning.format(axis.name), "position")
            for letter, meaning in meanings.items()
            for suffix, axis in axes.items()
        )
    )
