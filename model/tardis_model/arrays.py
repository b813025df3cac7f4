"""The types of array that the whole project shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Raw = NDArray[np.unsignedinteger[Any]]  # samples of up to 16 bits, before they are normalised
