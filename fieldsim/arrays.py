"""Names for the kinds of array that the whole package passes around."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
Indices = NDArray[np.intp]
# Consecutive rows of a sheet, and numbers of steps.
Rows = NDArray[np.int64]
Steps = NDArray[np.int64]
