"""The states that divide a scalar flux into smooth branches: corners, and the edges of its range."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ndnn_tf.laws import Law
from ndnn_tf.laws.singular import NEXT_TO_ZERO, ULPS
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.numerics.roots import zeros_of

_SIDES = np.array([-1.0, 1.0])
_FAR = np.sinh(np.linspace(-8, 8, 801))  # In sizes of the data: where a source or a queue may take the state.
_NEAR = np.linspace(0, 1, 1025)
_INSET = 5e-13  # Of the data: so far from a corner, a Riemann solver sees a wave between the two.
_SHARP = 1e-6  # Of the greatest speed: a smaller jump in it is no corner.
_WINDOW = chebyshev.chebpts1(24)
_WINDOW_WIDTH, _WINDOW_DEGREE, _SMOOTH = 0.01, 9, 1e-11  # A fit across a switch that changes nothing.
_PROBES = 1e-5 * np.array([1, 0.1, 0.01])  # In sizes of the data: where a power law shows its exponent.
_WHOLE = 0.02  # An exponent this near a whole number is one.


@dataclass(frozen=True, eq=False)
class Branches:
    """The sorted `states` that divide a scalar flux. Branch k lies between states k - 1 and k.

    A branch is evaluated `insets` short of its ends, where its own formula surely applies. `speeds` and
    `orders` have a column for below each state and one for above, with NaN outside the law's range. Near a
    state, the speed varies as the distance to the power of the order; below 0 it is unbounded. `sharp` says
    whether the speed jumps there.
    """

    states: Array
    insets: Array
    speeds: Array
    orders: Array
    sharp: Array

    def index(self, state: Array | float) -> Array:
        """The branch of each state. One at the edge of the range lies on the branch inside."""
        lowered = np.where(
            np.isnan(self.speeds[:, 1]), np.inf, np.where(np.isnan(self.speeds[:, 0]), -np.inf, 0)
        )
        branch = np.searchsorted(self.states, state)
        below, above = np.append(0, lowered)[branch], np.append(lowered, 0)[branch]
        return np.asarray(branch - (below > 0) + (above < 0))

    @cached_property
    def spans(self) -> Array:
        """The least and greatest state of each branch."""
        return np.column_stack(
            [np.append(-np.inf, self.states + self.insets), np.append(self.states - self.insets, np.inf)]
        )

    @cached_property
    def ends(self) -> Array:
        """Whether the law's range ends below and above each branch."""
        outside = np.isnan(self.speeds)
        return np.column_stack([np.append(False, outside[:, 0]), np.append(outside[:, 1], False)])

    @cached_property
    def singular(self) -> Array:
        """Whether the speed is a fractional power of the distance to each state."""
        return np.asarray(np.nan_to_num(self.orders - 1).any(axis=1))

    @cached_property
    def unbounded(self) -> Array:
        """Whether the speed grows without limit towards each state."""
        return np.asarray((self.orders < _WHOLE).any(axis=1))

    @cached_property
    def holds(self) -> Array:
        """Whether each state has no one speed, so that a subdomain which lies at it is kept constant."""
        return np.asarray(self.sharp | self.singular)

    def at(self, state: Array | float, noise: float = 0.0) -> int | None:
        """The index of the dividing state that all of these equal, to within `noise`, or None."""
        gaps = np.abs(np.reshape(state, (-1, 1))[:, None, 0] - self.states).max(axis=0) - self.insets / 4
        return int(gaps.argmin()) if len(gaps) and gaps.min() <= noise else None

    def plateau(self, state: Array | float) -> int | None:
        """The index of the corner that all of these states lie exactly at, or None."""
        corner = self.at(state)
        return corner if corner is not None and self.holds[corner] else None

    def only(self, kept: Array) -> "Branches":
        return Branches(*(getattr(self, field.name)[kept] for field in fields(self)))


def find_branches(law: Law, low: float, high: float, size: float) -> Branches:
    """The branches of a law taken at one place, for data from `low` to `high` of about this `size`."""
    grid = np.union1d(size * _FAR, low + (high - low) * _NEAR)
    holes, switches = (zeros_of(parts, grid) for parts in (law.singular_parts, law.switches))
    switches = switches[np.abs(switches[:, None] - holes).min(axis=1, initial=np.inf) > _INSET * size]
    states = np.sort(np.concatenate([holes, switches]))
    insets = _INSET * np.maximum(np.abs(states), size)
    inside = np.isfinite(law.speeds((states[:, None] + _SIDES * _PROBES[0] * size)[..., None])[..., 0])
    edges = ~inside.all(axis=1)
    insets[edges] = np.maximum(ULPS * ROUND_OFF * np.abs(states), NEXT_TO_ZERO * size)[edges]
    speeds = np.where(
        inside, law.speeds((states[:, None] + _SIDES * insets[:, None])[..., None])[..., 0], np.nan
    )
    orders = np.where(np.isin(states, holes)[:, None], _orders(law, states, size), 1.0)
    usual = np.nanmax(
        np.abs(np.diff(law.flux(grid[:, None])[:, 0]) / np.diff(grid))[np.abs(grid[1:]) <= size], initial=0
    )
    sharp = (np.abs(speeds[:, 1] - speeds[:, 0]) > _SHARP * usual) & (orders == 1).all(axis=1)
    found = Branches(states, insets, speeds, np.where(inside, orders, np.nan), sharp)
    return found.only(inside.any(axis=1) & (np.isin(states, holes) | sharp | ~_smooth(law, states, size)))


def _orders(law: Law, states: Array, size: float) -> Array:
    """The exponent of the speed's power law on each side of each state; 1 where it is smooth."""
    speeds = law.speeds((states[:, None, None] + _SIDES[:, None] * _PROBES * size)[..., None])[..., 0]
    steps = np.abs(np.diff(speeds))
    with np.errstate(all="ignore"):
        orders = np.log10(steps[..., 0] / steps[..., 1])
        clear = steps[..., 1] > ULPS * ROUND_OFF * np.abs(speeds[..., 2])
    fractional = (np.abs(orders - np.rint(orders)) > _WHOLE) | (orders < 1 - _WHOLE)
    return np.where(clear & np.isfinite(orders) & fractional, orders, 1.0)


def _smooth(law: Law, states: Array, size: float) -> Array:
    """Whether one polynomial follows the speed across each state, as where a switch is not in force."""
    gaps = np.diff(states, prepend=-np.inf, append=np.inf)
    reach = np.minimum(_WINDOW_WIDTH * size, np.minimum(gaps[:-1], gaps[1:]) / 2)
    speeds = np.nan_to_num(law.speeds((states + np.outer(_WINDOW, reach))[..., None])[..., 0])
    basis = np.linalg.qr(chebyshev.chebvander(_WINDOW, _WINDOW_DEGREE))[0]
    misses = np.abs(speeds - basis @ (basis.T @ speeds)).max(axis=0)
    return np.asarray(misses <= _SMOOTH * np.abs(speeds).max(axis=0))
