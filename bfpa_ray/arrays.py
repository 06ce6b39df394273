"""The kinds of array that pass between the packages."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Words = NDArray[np.uint64]  # Bits, packed 64 to a word.
