"""Names for the shapes of NumPy arrays."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Stack = NDArray[np.float64]  # matrices, one after another along the first axis
Ticks = NDArray[np.int64]
