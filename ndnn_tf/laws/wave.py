"""One wave of a Riemann solution."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from ndnn_tf.numerics.arrays import ROUND_OFF, Array

# A wave of this relative strength cannot be told from the round-off in its states.
NEGLIGIBLE = 64 * ROUND_OFF


@dataclass(frozen=True, eq=False)
class Wave:
    """A wave of the `family`-th speed, counted from 0, between the states `left` and `right`.

    The two speeds differ only for a fan. Its `curve` maps s in [0, 1], of shape (n,), smoothly to its
    states from left to right, of shape (n, m).
    """

    kind: Literal["shock", "contact", "fan"]
    family: int
    left: Array
    right: Array
    left_speed: float
    right_speed: float
    curve: Callable[[Array], Array] | None = None


def chain(waves: Iterable[Wave], left: Array, right: Array) -> list[Wave]:
    """The waves with their states adjusted to join up from `left` to `right`, once weak ones are dropped."""
    waves = list(waves)
    chained = []
    for wave in waves:
        end = right if wave is waves[-1] else wave.right
        speeds = float(wave.left_speed), float(wave.right_speed)
        chained.append(Wave(wave.kind, wave.family, left, end, *speeds, wave.curve))
        left = end
    return chained
