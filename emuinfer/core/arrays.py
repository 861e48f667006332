"""Short names for array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]
# A group of a netCDF file: for each variable's name, the names of its dimensions and its values.
# A variable that has the name of its dimension holds the labels along that dimension.
Group: TypeAlias = dict[str, tuple[tuple[str, ...], Array]]
