"""The type of the arrays in this package."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
