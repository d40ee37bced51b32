"""First weights for a stage's networks: from the last ones where they still apply, else from characteristics."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ndnn_tf.arrays import Array
from ndnn_tf.models.architecture import Architecture
from ndnn_tf.models.features import Branch, Network, gauss_nodes, grid_features, line_jet
from ndnn_tf.setting import Setting
from ndnn_tf.solution.stage import Stage
from ndnn_tf.waves.charts import labels
from ndnn_tf.waves.coordinates import Clock
from ndnn_tf.waves.decomposition import SHOCK, Decomposition

_STEPS = np.linspace(0, 1, 41)


@dataclass(frozen=True, eq=False)
class _Table:
    """Samples of a subdomain's first state: its network's outputs, and the speed they travel at."""

    x: Array
    xi: Array
    guide: Array
    outputs: Array
    speeds: Array | None

    def meeting(self, position: float, elapsed: float, side: int) -> float:
        """The fractional index of the sample that a front on this `side` meets, past any that it has swallowed."""
        assert self.speeds is not None
        moved = self.x + elapsed * self.speeds
        reach = np.maximum.accumulate(moved) if side else np.minimum.accumulate(moved[::-1])[::-1]
        if (position >= reach[-1]) if side else (position <= reach[0]):
            return float(np.argmax(moved) if side else np.argmin(moved))
        return float(np.interp(position, reach, np.arange(len(moved))))

    def speed_at(self, position: float, elapsed: float, side: int) -> float:
        if self.speeds is None:
            return 0.0
        return _pick(self.speeds, self.meeting(position, elapsed, side))


def _pick(values: Array, index: float) -> float:
    return float(np.interp(index, np.arange(len(values)), values))


def first_guess(setting: Setting, decomposition: Decomposition, clock: Clock, shape: Architecture) -> Stage:
    guesser = _Guesser(setting, decomposition, clock, shape)
    return Stage(
        clock,
        clock.horizon,
        setting.scales,
        decomposition.period,
        decomposition.fronts,
        guesser.paths,
        tuple(subdomain.chart for subdomain in decomposition.subdomains),
        tuple(guesser.patch(i) for i in range(len(decomposition.subdomains))),
        decomposition.last_birth,
    )


class _Guesser:
    def __init__(
        self, setting: Setting, decomposition: Decomposition, clock: Clock, shape: Architecture
    ) -> None:
        self.setting, self.decomposition, self.clock, self.shape = setting, decomposition, clock, shape
        before = decomposition.before
        # Networks extrapolate badly, unless they do not depend on time.
        self.covered = before is not None and clock.horizon <= before.clock.horizon + 0.15 * before.clock.span
        self.tables: dict[int, _Table] = {}
        count = len(decomposition.subdomains)
        paths = [self._path(j) for j in range(count + (decomposition.period is None))]
        self.paths = tuple(paths[j % len(paths)] for j in range(count + 1))

    def _table(self, i: int) -> _Table:
        if i not in self.tables:
            setting, subdomain = self.setting, self.decomposition.subdomains[i]
            x, states = subdomain.profile.samples
            xi, guide = labels(setting, subdomain, x, states)
            outputs = states / setting.scales.state
            if subdomain.chart.moves:
                outputs = np.column_stack([outputs, guide])
            travels = subdomain.chart.rides or (setting.law.size == 1 and subdomain.widths[1] > 1)
            speeds = None
            if travels and not subdomain.opens:
                speeds = setting.law.speeds(states)[:, max(subdomain.chart.family, 0)]
            x = x - x[0] + self.decomposition.fronts[i].x
            self.tables[i] = _Table(x, xi, guide, outputs, speeds)
        return self.tables[i]

    def _path(self, j: int) -> Network:
        fronts, subdomains = self.decomposition.fronts, self.decomposition.subdomains
        front, before, clock = fronts[j], self.decomposition.before, self.clock
        beside = (j - 1) % len(subdomains), j % len(subdomains)
        branches = self.shape.front_branches(
            max(subdomains[i].widths[1] for i in beside) if front.free else 0
        )
        tau = _nodes(branches[0])
        speeds = np.full(len(tau), front.speed)
        if branches[0].width > 1 and self.covered and front.previous is not None:
            assert before is not None
            # The mean speed since the start, by quadrature, as differences of positions lose digits.
            nodes, shares = gauss_nodes(16)
            times = clock.start + np.outer(clock.elapsed(tau), nodes**2)
            along = before.speed(front.previous, before.clock.tau(times.ravel()))
            speeds = along.reshape(times.shape) @ (2 * nodes * shares)
        elif branches[0].width > 1 and front.kind == SHOCK:
            speeds = np.interp(tau, _STEPS, self._follow_shock(j, beside))
        return Network(branches, _projector(branches[0]) @ speeds[:, None] / self.setting.scales.speed)

    def _follow_shock(self, j: int, beside: tuple[int, int]) -> Array:
        """The shock's mean speed up to each step, as it meets the characteristics on its two sides."""
        fronts, subdomains = self.decomposition.fronts, self.decomposition.subdomains
        front = fronts[j]
        sides = [
            (self._table(i), side, fronts[i + side].x)
            for i, side in zip(beside, (1, 0), strict=True)
            if max(subdomains[i].chart.family, 0) == front.family and self._table(i).speeds is not None
        ]
        if not sides:
            return np.full(len(_STEPS), front.speed)
        # Without eigenvectors, the mean of the two sides' speeds shows how a shock's speed changes.
        first = sum(table.speeds[-side] for table, side, _ in sides if table.speeds is not None)
        elapsed, moved, speed = self.clock.elapsed(_STEPS), [0.0], front.speed
        for earlier, later in zip(elapsed, elapsed[1:], strict=False):
            ahead = moved[-1] + (later - earlier) * speed
            met = sum(table.speed_at(origin + ahead, later, side) for table, side, origin in sides)
            new_speed = front.speed + (met - first) / 2
            moved.append(moved[-1] + (later - earlier) * (speed + new_speed) / 2)
            speed = new_speed
        return np.concatenate([[front.speed], np.array(moved[1:]) / elapsed[1:]])

    def patch(self, i: int) -> Network:
        subdomain, before = self.decomposition.subdomains[i], self.decomposition.before
        branches = self.shape.subdomain_branches(subdomain.widths, subdomain.dry)
        xi, tau = (_nodes(branch) for branch in (branches[0], branches[-1]))
        if self._continues(i):
            assert before is not None and subdomain.previous is not None
            then = before.clock.tau(self.clock.start + self.clock.elapsed(tau))
            return _fitted(branches, before.patches[subdomain.previous].on_grid(xi, then)[0])
        table = self._table(i)
        if table.speeds is None:
            frozen = _interpolate(xi, table.xi, table.outputs, smooth=branches[0].width)
            return _fitted(branches, np.repeat(frozen[:, None], len(tau), axis=1))
        return _fitted(branches, np.stack([self._transported(i, xi, moment) for moment in tau], axis=1))

    def _continues(self, i: int) -> bool:
        subdomain, before = self.decomposition.subdomains[i], self.decomposition.before
        old = subdomain.previous
        if before is None or old is None:
            return False
        left, right = self.decomposition.fronts[i : i + 2]
        following = (old + 1) % (len(before.patches) + (before.period is None))
        same_chart = subdomain.chart == before.charts[old].later(self.clock.start - before.start)
        return self.covered and same_chart and (left.previous, right.previous) == (old, following)

    def _transported(self, i: int, xi: Array, tau: float) -> Array:
        """The outputs at `xi` if every sample kept its state and its speed."""
        table, chart = self._table(i), self.decomposition.subdomains[i].chart
        assert table.speeds is not None
        elapsed = float(self.clock.elapsed(np.asarray(tau)))
        shear = chart.offset + chart.rate * elapsed
        label = np.maximum.accumulate(table.x + elapsed * table.speeds - shear * table.guide)
        ends = []
        for side, front in enumerate(self.decomposition.fronts[i : i + 2]):
            mean_speed = self.paths[i + side].along(np.array([tau]))[0][0, 0] * self.setting.scales.speed
            position = front.x + elapsed * mean_speed
            if front.kind != SHOCK and front.family == max(chart.family, 0):
                ends.append(label[-side])
            else:
                ends.append(position - shear * _pick(table.guide, table.meeting(position, elapsed, side)))
        return _interpolate(ends[0] + xi * (ends[1] - ends[0]), label, table.outputs)


def _interpolate(at: Array, nodes: Array, values: Array, smooth: int = 0) -> Array:
    """Piecewise linear, or by the best polynomial of `smooth` terms."""
    if not smooth:
        return np.column_stack([np.interp(at, nodes, column) for column in values.T])
    basis = (np.polynomial.chebyshev.chebvander(2 * x - 1, min(smooth, 24) - 1) for x in (at, nodes))
    return np.asarray(next(basis) @ np.linalg.lstsq(next(basis), values)[0])


def _nodes(branch: Branch) -> Array:
    return gauss_nodes(branch.width + 3 if branch.inputs == 1 and branch.width < 30 else 30)[0]


@lru_cache(maxsize=512)
def _projector(branch: Branch) -> Array:
    """From values at a branch's nodes to its output weights."""
    nodes = _nodes(branch)
    features = line_jet(branch, nodes)[0] if branch.inputs == 1 else grid_features([branch], nodes, nodes)[0]
    # Leaving out the weakest directions keeps the weights small enough for a gradient optimizer.
    return np.linalg.pinv(features.reshape(-1, branch.width), rcond=3e-3)


def _fitted(branches: Sequence[Branch], values: Array) -> Network:
    outputs = values.shape[-1]
    if len(branches) == 1:
        return Network(tuple(branches), _projector(branches[0]) @ values.reshape(-1, outputs))
    in_space = _projector(branches[0]) @ values.reshape(len(values), -1)
    modes = _projector(branches[1]) @ in_space.reshape(len(in_space), -1, outputs)
    return Network(tuple(branches), modes.reshape(-1, outputs))
