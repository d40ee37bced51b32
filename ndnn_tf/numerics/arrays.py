"""The array types used in annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# TensorFlow ships no type information. Code that serves both libraries also takes NumPy arrays here.
Tensor: TypeAlias = Any

ROUND_OFF = float(np.finfo(float).eps)
FINEST_ROOT = 1e-15  # A root in [0, 1] is found to round-off.
# Leads a new axis with the two sides of a central difference, for steps by (sample, family, variable).
BOTH_SIDES = np.reshape([-1, 1], (2, 1, 1, 1))


def made_finite(values: Array, **replacements: float) -> Array:
    """`np.nan_to_num`, which is slow even if it finds nothing to replace."""
    return values if np.isfinite(values).all() else np.nan_to_num(values, **replacements)  # type: ignore[call-overload]
