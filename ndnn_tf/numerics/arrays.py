"""The array types used in annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# TensorFlow ships no type information. Code that serves both libraries also takes NumPy arrays here.
Tensor: TypeAlias = Any

ROUND_OFF = float(np.finfo(float).eps)
