"""Short names for array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]
# Variables with the names of their dimensions. One that is named for its dimension labels it.
Group: TypeAlias = dict[str, tuple[tuple[str, ...], Array]]
