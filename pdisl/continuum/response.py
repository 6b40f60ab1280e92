"""How strongly the flux through each face answers a disturbance."""

from typing import NamedTuple

import numpy as np

from pdisl.support.arrays import Array


class Response(NamedTuple):
    """One number for each face, in scaled units."""

    signal_speed: Array
    # |τ_m|, |δ|, ρ_tot and g².
    stress: Array
    drift: Array
    density: Array
    g_squared: Array
    # ∂v_dc/∂τ_m.
    slope: Array
    flow_stress: Array
    # ∂v_dc/∂|g|, at which excess dislocations travel along the row. Zero without coherent sliding.
    excess_speed: Array

    @classmethod
    def zeros(cls, faces: int) -> "Response":
        return cls(*np.zeros((len(cls._fields), faces)))
