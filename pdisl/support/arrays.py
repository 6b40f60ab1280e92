"""The array type used throughout."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

# Always 64-bit, but some NumPy releases can say of a result only that it is floating.
Array = NDArray[np.floating[Any]]
# For formulas that serve one number and many alike.
Value = TypeVar("Value", float, Array)
