"""Names for the shapes of NumPy arrays. Numbers are doubles, and ticks are 64-bit integers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.floating[Any]]
Matrix = NDArray[np.floating[Any]]
Stack = NDArray[np.floating[Any]]  # matrices, one after another along the first axis
Ticks = NDArray[np.signedinteger[Any]]
