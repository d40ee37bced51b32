"""Calling a user's function of x or t, whether or not it takes arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array


def component(function: Callable[..., Any], index: int, size: int) -> Callable[..., Any]:
    """A function for variable `index` alone, from one that returns a whole state."""

    def pick(x: Any) -> Any:
        state = function(x)
        if isinstance(state, np.ndarray) and state.ndim == 2:
            if state.shape[0] == state.shape[1]:
                raise ValueError("a square result is ambiguous, so ask point by point")
            state = state.T if state.shape[1] == size else state
        elif isinstance(state, np.ndarray) and np.ndim(x):
            raise ValueError("not a state for each point, so ask point by point")
        if not isinstance(state, list | tuple | np.ndarray) or len(state) != size:
            raise ValueError(f"expected {size} values, one for each conserved variable, got {shown(state)}")
        return state[index]

    return pick


@dataclass(frozen=True)
class Checked:
    """A user's function, vectorised or not, whose every value must be a finite real number."""

    function: Callable[..., Any]
    axis: str

    def __call__(self, x: Array) -> Array:
        values = self._values(x, self._at)
        if not (finite := np.isfinite(values)).all():
            first = finite.argmin()
            raise ProblemError(
                f"the value at {self.axis} = {x[first]:.9g} is {values[first]}; it must be finite."
                " If it has a limit there, put a break at that point."
            )
        return values

    def or_nan(self, x: Array) -> Array:
        """The values, with NaN where the function has none."""

        def at(point: float) -> float:
            try:
                return self._at(point)
            except ProblemError:
                return np.nan

        values = self._values(x, at)
        return np.where(np.isfinite(values), values, np.nan)

    def _values(self, x: Array, at: Callable[[float], float]) -> Array:
        with np.errstate(all="ignore"):
            try:
                # A copy, since the function may write to its argument.
                values = np.asarray(self.function(x.copy()))
            except Exception:
                values = None
            if (
                values is None
                or values.shape not in (x.shape, (*x.shape, 1))
                or values.dtype.kind not in "biuf"
            ):
                values = np.array([at(float(point)) for point in x])
        return values.reshape(x.shape).astype(float)

    def _at(self, point: float) -> float:
        try:
            value = self._call_with_number_or_array(point)
        except Exception as error:
            raise ProblemError(
                f"the function failed at {self.axis} = {point:.9g} with {type(error).__name__}: {error}"
            ) from error
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
            raise ProblemError(f"expected one real number at {self.axis} = {point:.9g}, got {shown(value)}.")
        return float(np.asarray(value).item())

    def _call_with_number_or_array(self, point: float) -> Any:
        try:
            return self.function(point)
        except (TypeError, AttributeError):
            return self.function(np.array([point]))
