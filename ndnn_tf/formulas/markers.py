"""Missing-value markers such as -999: those that a user declares, and finding those that nobody has."""

import numbers
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array

# What loggers and archives write for no value: nines, their cousins, and the ends of the integer types.
_CUSTOMARY = re.compile(
    r"-?99+(\.9+)?|-999\.25|-[67]999|-(777+|888+)|-3276[78]|32767|65535|-?214748364[78]|4294967295"
)
_LEAST_MARKER = 99
# The fill values of floats, as netCDF's 9.97e36, lie in this range, and this factor above any real value.
_FILLS, _FILL_GAP = (1e20, 3.5e38), 1e10
# A peak may happen to be 999, so a positive marker must be this many times the size of all other values.
_PEAK = 10
# Beside fewer other values, as at the corners of a pulse, a negative and a positive one do not stand out.
_FEWEST_OTHERS = (2, 5)
_SINGLE_PRECISION = 1e-7  # A marker may have passed through float32.


@dataclass(frozen=True)
class Missing:
    """The numbers and words that mean "no value". Unless `trusted`, data are searched for other markers."""

    values: tuple[float, ...] = ()
    words: tuple[str, ...] = ()
    trusted: bool = False

    @staticmethod
    def of(given: Any) -> "Missing":
        """From a user's `missing`: a marker, a list of them, or an empty list if all values are real."""
        if given is None or isinstance(given, Missing):
            return given or Missing()
        entries = list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
        values, words = [], []
        for entry in entries:
            if isinstance(entry, bool) or not isinstance(entry, str | numbers.Real):
                raise ProblemError(
                    f'missing must be a marker or a list, such as -999 or [-999, "M"], got {shown(given)}.'
                )
            try:
                value = float(str(entry).replace(",", "."))
            except ValueError:
                value = np.nan
            if np.isfinite(value):
                values.append(value)
            else:
                words.append(str(entry).strip().lower())
        return Missing(tuple(values), tuple(words), not entries)

    def cleared(self, name: str, values: Array, place: Callable[[int], str]) -> Array:
        """The values with NaN for each declared marker. Any other is refused; `place` names its index."""
        marked = np.isclose(values[..., None], self.values, rtol=_SINGLE_PRECISION, atol=0).any(axis=-1)
        values = np.where(marked, np.nan, values)
        if not self.trusted and (marker := _marker(values[np.isfinite(values)])) is not None:
            raise ProblemError(
                f"{place(int(np.argmax(values == marker)))}: {name} is {marker:.10g}, which is far from all "
                f"other values and looks like a marker for a missing one. {self.advice(marker)}"
            )
        return values

    def advice(self, marker: float) -> str:
        listed = [f"{value:.10g}" for value in (*self.values, marker)] + [f'"{w}"' for w in self.words]
        declared = listed[0] if len(listed) == 1 else f"[{', '.join(listed)}]"
        return f"To leave it out, give missing = {declared}. If all values are real, give missing = []."


def _marker(values: Array) -> float | None:
    """A value such as -999 that is a customary marker and lies far from the others, or None."""
    sizes = np.abs(values)
    usual = sizes[sizes < _FILLS[0]]
    fills = values[(sizes >= _FILLS[0]) & (sizes <= _FILLS[1])]
    if fills.size and usual.any() and np.abs(fills).min() > _FILL_GAP * usual.max():
        return float(fills[0])
    suspects = [v for v in np.unique(values[sizes >= _LEAST_MARKER]).tolist() if _is_customary(v)]
    others = values[~np.isin(values, suspects)]
    return next((value for value in suspects if _stands_apart(value, others)), None)


def _is_customary(value: float) -> bool:
    return bool(_CUSTOMARY.fullmatch(f"{value:.0f}" if value.is_integer() else f"{value:.7g}"))


def _stands_apart(value: float, others: Array) -> bool:
    if len(others) < _FEWEST_OTHERS[value > 0]:
        return False
    if value > 0:  # Zeros give no size to compare a pulse with.
        return bool(0 < _PEAK * np.abs(others).max() < value)
    gap = np.abs(others - value).min()
    return bool(gap > -value / 2 and (others.min() >= 0 or gap > np.ptp(others)))
