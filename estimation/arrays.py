"""Names for the array types that pass between rooms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]

Columns = dict[str, Any]
"""A table by column. Each value is an array or a list; a single value stands for a whole column of it."""
