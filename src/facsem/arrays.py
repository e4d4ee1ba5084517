"""Names for the array types that cross package boundaries.

The annotations give the element type and the number of dimensions. Kernels derive their one
signature from them, and take C-contiguous arrays only.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Vector = Annotated[NDArray[np.float64], "float64", 1]
Matrix = Annotated[NDArray[np.float64], "float64", 2]
Stack = Annotated[NDArray[np.float64], "float64", 3]
Ints = Annotated[NDArray[np.int64], "int64", 1]
IntMatrix = Annotated[NDArray[np.int64], "int64", 2]
Mask = NDArray[np.bool_]
