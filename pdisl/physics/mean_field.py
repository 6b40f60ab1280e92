"""The long-range stress of the geometrically necessary dislocations."""

import numpy as np
from numpy.typing import NDArray


def mean_field_symbol(
    modes: NDArray[np.int64], cells: int, shift: float = 0.0
) -> NDArray[np.complex128]:
    """Fourier multiplier from the cell averages of ρ_g to τ_m − τ_e = ½ H[ρ_g].

    The stress is a point value, `shift` cells to the right of each cell's centre. H has the
    symbol −i sign(k); dividing by the sinc undoes the averaging over a cell.
    """
    frequency = modes / cells
    return -0.5j * np.sign(modes) * np.exp(2j * np.pi * shift * frequency) / np.sinc(frequency)
