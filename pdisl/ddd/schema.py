"""What a snapshot of DDD holds. Importing this loads neither MPI, PETSc nor Numba."""

from pdisl.physics.microstructure import Microstructure
from pdisl.physics.scales import Scales
from pdisl.support.schema import Axis, Column, Field, Schema, wall_force

# How the names of the fields of the two rows end.
SUFFIXES = ("plus", "minus")
BIRTH, DEATH = 1, -1
EVENT_COLUMNS = (
    Column("kind", f"{BIRTH} for a birth, {DEATH} for a death"),
    Column("id", "identity of the dislocation"),
    Column("sign", "its sign"),
    Column("x", "where its slip starts or ends: the source, or the meeting place", "position"),
    Column("y", "height of its slip plane", "position"),
    Column("partner", "identity of the one that is born or dies with it"),
    Column("source", "index of the source that emits it; -1 for a death"),
)


def output_schema(scales: Scales, microstructure: Microstructure | None = None) -> Schema:
    """x of each sign, in the order of the state's rows; then y, beyond the paper's two planes."""
    microstructure = microstructure or Microstructure()
    varies = microstructure.changes_counts
    axes = {
        suffix: Axis(name, scales.total(sign), f"index of the {name} dislocation", varies=varies)
        for suffix, name, sign in zip(SUFFIXES, ("positive", "negative"), (1, -1), strict=True)
    }
    meanings = {"x": "position of {} dislocations, not wrapped"}
    if varies or not scales.lone_layer:
        meanings["y"] = "height of the slip plane of {} dislocations"
    if varies:
        meanings["id"] = "identity of {} dislocations"
    fields = [
        Field(
            f"{name}_{suffix}",
            axis,
            meaning.format(axis.name),
            None if name == "id" else "position",
            kind="constant" if name == "y" and not varies else "state",
        )
        for name, meaning in meanings.items()
        for suffix, axis in axes.items()
    ]
    if microstructure.walls:
        fields.append(wall_force(microstructure.walls.x))
    return Schema(tuple(fields), EVENT_COLUMNS if varies else ())
