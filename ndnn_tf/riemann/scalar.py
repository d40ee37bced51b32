"""Riemann problems of any scalar flux, by Oleinik's envelope.

On the way from the left state to the right one, a fan can lie only on an arc along which the speed rises.
The envelope joins such arcs by their common tangents, which are the jumps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.errors import IllPosed
from ndnn_tf.laws import Law
from ndnn_tf.laws.wave import NEGLIGIBLE, Wave, chain
from ndnn_tf.numerics.arrays import ROUND_OFF, Array

_GRIDS = [np.linspace(0, 1, cells + 1) for cells in (2**8, 2**12, 2**16)]
_COARSE, _FINE = (np.polynomial.legendre.leggauss(order) for order in (5, 8))
_NODES = (np.concatenate([_COARSE[0], _FINE[0]]) + 1) / 2
_ULPS = 8  # The round-offs that one evaluation of the law may gather.
_MOST_STEPS = 200  # Enough for bisection alone to find a tangent.
_LAST_STEP = 1e-9  # Of the range of speeds: after a Newton step this small, the error is round-off.
_CORNER = 1e-6  # A speed that jumps by this share of the greatest marks a corner.
_CELLS = 256  # Over one of so many parts of the jump, even a wiggly flux is worth integrating.
_AGREEMENT = 1e-12  # Two quadratures that agree this well are exact.
_WEAK = 0.01  # Across a smaller relative jump, the quotient of differences loses digits.
_RESOLVED = 1e-3  # Of the range of speeds: what a cell of the grid may leave unexplained,
_DEFECT_NOISE = 64  # beside so many times the speeds' noise.
_EDGE_CELLS = 12  # From so many cells on, any power's defect is within that.
_GAP = 1e-9  # Of the range of fluxes: a greater gap at a corner is a jump,
_STEP = 0.1  # and so is a greater unexplained step within a cell.


@dataclass(frozen=True)
class _Arc:
    """States along which the speed rises; or a single state, whose speeds then mean nothing."""

    start: float
    end: float
    start_speed: float = 0.0
    end_speed: float = 0.0


def solve_scalar(law: Law, left: Array, right: Array) -> list[Wave]:
    noise = NEGLIGIBLE * max(abs(left[0]), abs(right[0]))
    if abs(right[0] - left[0]) <= noise:
        return []
    path = _Path(law, float(left[0]), float(right[0]))
    # Each arc of the envelope, with the speed at which the solution comes to it.
    envelope: list[tuple[_Arc, float]] = []
    for arc in path.arcs():
        speed = -np.inf
        while envelope:
            speed = path.common_tangent(envelope[-1][0], arc)
            if speed > envelope[-1][1] + path.speed_noise:
                break
            envelope.pop()
        envelope.append((arc, speed))

    waves = []
    state = path.left
    for (arc, arrival), (_, departure) in pairwise([*envelope, (envelope[-1][0], np.inf)]):
        first, last = path.state_at(arc, arrival), path.state_at(arc, departure)
        if abs(first - state) > noise:
            ends = np.array([state]), np.array([first])
            waves.append(
                Wave("contact" if path.is_linear(state, first) else "shock", 0, *ends, arrival, arrival)
            )
        if abs(last - first) > noise:
            speeds = max(arrival, arc.start_speed), min(departure, arc.end_speed)
            waves.append(
                Wave("fan", 0, np.array([first]), np.array([last]), *speeds, partial(_line, first, last))
            )
        state = last
    return chain(waves, left, right)


def _line(first: float, last: float, s: Array) -> Array:
    return ((1 - s) * first + s * last)[..., None]


class _Path:
    """The flux between the two states of a jump."""

    def __init__(self, law: Law, left: float, right: float) -> None:
        self.law, self.left, self.right = law, left, right
        self.resolution = ROUND_OFF * max(abs(left), abs(right))
        self.noise = NEGLIGIBLE * max(abs(left), abs(right))
        # A flux such as 1 - cos(u) carries the round-off of its terms, far above its own value near 0.
        sizes = np.abs(law.flux(np.array([[left], [right], [1.0]])))
        self.flux_noise = NEGLIGIBLE * sizes.max(where=np.isfinite(sizes), initial=0)
        for grid in _GRIDS:
            states = _line(left, right, grid)
            speeds, curvatures = law.jacobian(states)[:, 0, 0], law.hessian(states)[:, 0, 0, 0]
            self.fluxes = law.flux(states)[:, 0]
            if not np.isfinite(speeds + self.fluxes).all():
                law.require_admissible(states, lambda _: "between the two sides of the jump")
            self.grid, self.speeds, self.curvatures = states[:, 0], speeds, curvatures
            self.speed_noise = _ULPS * ROUND_OFF * float(np.abs(speeds).max())
            self.flux_noise = max(self.flux_noise, 2 * self.speed_noise * max(abs(left), abs(right)))
            switches = law.switches(states).T
            corners = {root for index, row in enumerate(switches) for root in self._switch_roots(index, row)}
            self.corners = sorted(corners - {left, right}, reverse=right < left)
            if self._is_resolved():
                break
        self.is_gentle = grid is _GRIDS[0]
        if self.corners or not self.is_gentle:
            self._require_continuous()

    def arcs(self) -> list[_Arc]:
        """The arcs in order, with every end and corner that lies on none of them as an arc of its own."""
        arcs = [_Arc(self.left, self.left)]
        for start, end in pairwise([self.left, *self.corners, self.right]):
            for arc in self._rising_arcs(start, end):
                if arcs[-1].start == arc.start:
                    arcs.pop()
                arcs.append(arc)
            if arcs[-1].end != end:
                arcs.append(_Arc(end, end))
        return arcs

    def state_at(self, arc: _Arc, speed: float) -> float:
        """The state of the arc that moves at this speed, or else its nearer end."""
        if speed <= arc.start_speed or arc.start == arc.end:
            return arc.start
        if speed >= arc.end_speed:
            return arc.end
        known = {arc.start: arc.start_speed, arc.end: arc.end_speed}
        return self._root(lambda u: (known[u] if u in known else self._speed(u)) - speed, arc.start, arc.end)

    def common_tangent(self, first: _Arc, second: _Arc) -> float:
        """The speed at which the solution passes from the first arc to the second."""
        if first.end == second.start and first.end_speed <= second.start_speed + self.speed_noise:
            return first.end_speed
        if first.start == first.end and second.start == second.end:
            return self._chord(first.start, second.start)
        low, high = -np.inf, np.inf
        speed = self._chord((first.start + first.end) / 2, (second.start + second.end) / 2)
        # Replacing a speed by the slope of the chord that it selects is Newton's method.
        for _ in range(_MOST_STEPS):
            start, end = self.state_at(first, speed), self.state_at(second, speed)
            chord = self._chord(start, end) if start != end else speed
            if abs(chord - speed) <= self.speed_noise + _LAST_STEP * np.ptp(self.speeds):
                return chord
            low, high = (speed, high) if chord > speed else (low, speed)
            speed = chord if low < chord < high else (low + high) / 2
        return speed

    def is_linear(self, start: float, end: float) -> bool:
        if any(
            min(start, end) + self.noise < corner < max(start, end) - self.noise for corner in self.corners
        ):
            return False
        speeds = self.law.jacobian(_line(start, end, _GRIDS[0][1:-1]))
        return bool(np.ptp(speeds) <= self.speed_noise)

    def _rising_arcs(self, start: float, end: float) -> list[_Arc]:
        direction = np.sign(end - start)
        # Just inside, a corner has the speed of this piece.
        inset = direction * min(_ULPS * self.resolution, abs(end - start) / 4)
        ends = np.array([[start + inset], [end - inset]])
        inside = (direction * (self.grid - ends[0]) > 0) & (direction * (ends[1] - self.grid) > 0)
        end_speeds = self.law.jacobian(ends).ravel()
        if np.ptp(np.concatenate([end_speeds, self.speeds[inside]])) <= self.speed_noise:
            return []
        first, last = self.law.hessian(ends).ravel()
        states = np.concatenate([ends[0], self.grid[inside], ends[1]])
        rising = direction * np.concatenate([[first], self.curvatures[inside], [last]])
        signed = np.abs(rising) > 0
        states, rising = states[signed], rising[signed] > 0
        turns = np.flatnonzero(rising[1:] != rising[:-1])
        bounds = [start, *(self._root(self._curvature, *states[turn : turn + 2]) for turn in turns), end]
        known = {
            bound: self._one_sided_speed(bound, offset, speed)
            for bound, offset, speed in zip((start, end), (inset, -inset), end_speeds.tolist(), strict=True)
        }
        return [
            _Arc(low, high, *(known[u] if u in known else self._speed(u) for u in (low, high)))
            for (low, high), rises in zip(pairwise(bounds), [*rising[:1], *rising[turns + 1]], strict=False)
            if rises and low != high
        ]

    def _one_sided_speed(self, state: float, inset: float, speed_inside: float) -> float:
        """The speed at the end of a piece: that of the state itself, unless the flux has a corner there."""
        around = self.law.jacobian(np.array([[state - inset], [state]])).ravel()
        is_corner = np.fmax(*np.abs(around - speed_inside)) > _CORNER * np.abs(self.speeds).max()
        return speed_inside if is_corner or not np.isfinite(around[1]) else float(around[1])

    def _chord(self, start: float, end: float) -> float:
        """The Rankine-Hugoniot speed. As the mean of f' it stays accurate however weak the jump."""
        inner = [corner for corner in self.corners if min(start, end) < corner < max(start, end)]
        if inner:
            pieces = pairwise([start, *inner, end])
            return sum(self._chord(low, high) * (high - low) for low, high in pieces) / (end - start)
        if self.is_gentle or abs(end - start) < abs(self.right - self.left) / _CELLS:
            speeds = self.law.jacobian(_line(start, end, _NODES)).ravel()
            # Relative to one of them, so that equal speeds give that speed exactly.
            excess = speeds - speeds[0]
            coarse, fine = excess[:5] @ _COARSE[1] / 2, excess[5:] @ _FINE[1] / 2
            if abs(fine - coarse) <= self.speed_noise + _AGREEMENT * np.abs(excess).max():
                weak = abs(end - start) < _WEAK * max(abs(start), abs(end))
                chord = self._quotient(start, end)
                # The quotient is exactly zero for a standing shock, which a boundary depends on.
                return (
                    chord
                    if not weak and abs(chord - speeds[0] - fine) <= self.speed_noise
                    else speeds[0] + fine
                )
        return self._quotient(start, end)

    def _quotient(self, start: float, end: float) -> float:
        before, after = self.law.flux(np.array([[start], [end]])).ravel()
        return float((after - before) / (end - start)) + 0.0  # Never -0.0.

    def _is_resolved(self) -> bool:
        """Whether each derivative accounts for the one before, so that no inflection hides in a cell."""
        width = (self.right - self.left) / (len(self.grid) - 1)
        allowed = _RESOLVED * np.ptp(self.speeds) + _DEFECT_NOISE * self.speed_noise
        missed = self._defects(self.speeds, self.curvatures) > allowed
        missed |= self._defects(self.fluxes, self.speeds) > abs(width) * allowed + self.flux_noise
        for corner in self.corners:
            missed[np.abs(self.grid[1:] - width / 2 - corner) <= abs(width)] = False
        # No grid resolves a fractional power at the edge of the range.
        parts = self.law.singular_parts(self.grid[:, None])
        singular = np.asarray((np.abs(parts[1:]) < _EDGE_CELLS * np.abs(np.diff(parts, axis=0))).any(axis=1))
        singular[_EDGE_CELLS:-_EDGE_CELLS] = False
        missed &= ~singular
        return not missed[1:-1].any()

    @np.errstate(invalid="ignore")
    def _defects(self, values: Array, slopes: Array) -> Array:
        widths = self.grid[1:] - self.grid[:-1]
        return np.abs(values[1:] - values[:-1] - widths * (slopes[1:] + slopes[:-1]) / 2)

    def _require_continuous(self) -> None:
        corners = np.array(self.corners)
        sides = self.law.flux((corners[:, None] + self.resolution * np.array([-_ULPS, _ULPS]))[..., None])[
            ..., 0
        ]
        gaps = np.abs(sides[:, 1] - sides[:, 0]) > _GAP * np.ptp(self.fluxes) + self.flux_noise
        # A corner within a cell leaves this much unexplained, which beside a flat stretch is all there is.
        bends = np.abs(np.diff(self.speeds) * np.diff(self.grid)) / 2
        steps = (
            self._defects(self.fluxes, self.speeds) - bends > _STEP * np.ptp(self.fluxes) + self.flux_noise
        )
        if places := [*corners[gaps], *self.grid[1:][steps]]:
            raise IllPosed(
                f"The flux jumps or blows up near {self.law.variables[0]} = {places[0]:.6g}, between the "
                f"states {self.left:.6g} and {self.right:.6g}. It must be continuous over the data's range."
            )

    def _switch_roots(self, index: int, values: Array) -> list[float]:
        signed = np.abs(values) > 0
        states, positive = self.grid[signed], values[signed] > 0
        return [
            self._root(lambda u: float(self.law.switches(np.array([u]))[index]), *states[cell : cell + 2])
            for cell in np.flatnonzero(positive[1:] != positive[:-1])
        ]

    def _root(self, function: Callable[[float], float], start: float, end: float) -> float:
        first, last = function(start), function(end)
        if np.sign(first) == np.sign(last):  # The change of sign on the grid was round-off at one end.
            return float(start if abs(first) < abs(last) else end)
        # For one root at a time, SciPy's elementwise `find_root` takes ten times as long.
        return float(brentq(function, start, end, xtol=self.resolution, rtol=4 * ROUND_OFF, maxiter=500))

    def _speed(self, state: float) -> float:
        return float(self.law.jacobian(np.array([state]))[0, 0])

    def _curvature(self, state: float) -> float:
        curvature = float(self.law.hessian(np.array([state]))[0, 0, 0])
        return 0.0 if np.isnan(curvature) else curvature
