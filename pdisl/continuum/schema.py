"""What a snapshot of the continuum holds. Importing this loads neither MPI, PETSc nor Numba."""

from pdisl.physics.microstructure import Walls
from pdisl.physics.scales import Scales
from pdisl.support.arrays import Array
from pdisl.support.schema import Axis, Field, Schema, cell_centres, indices, wall_force


def output_schema(cells: int, scales: Scales, walls: Walls | None = None) -> Schema:
    def heights(size: int, part: range) -> Array:
        return indices(size, part) * scales.plane_height(1, 1)

    x = Axis("x", cells, "cell centre", "position", cell_centres)
    layer = Axis("layer", scales.layers, "height of the layer's positives", "position", heights)
    outer = layer if scales.layers > 1 else None
    densities = [
        Field(name, x, f"density of {sign} dislocations, cell average", "density", outer)
        for name, sign in (("rho_plus", "positive"), ("rho_minus", "negative"))
    ]
    return Schema((*densities, *([wall_force(walls.x)] if walls else [])))
