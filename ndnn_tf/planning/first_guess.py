"""A stage's first weights: from the last networks where they still apply, else from characteristics."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from itertools import pairwise

import numpy as np

from ndnn_tf.geometry.coordinates import Clock
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.features import Basis, Network, grid_features, line_jet
from ndnn_tf.geometry.fronts import BOUNDARY, SHOCK
from ndnn_tf.geometry.remainder import Remainder
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.misfits import chebyshev_basis
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.planning.architecture import Architecture
from ndnn_tf.planning.bent_rays import BentRays, bend_rays
from ndnn_tf.planning.characteristics import Rays, first_outputs, trace_rays
from ndnn_tf.planning.neurons import suited_basis
from ndnn_tf.waves.setting import Setting

_STEPS = np.linspace(0, 1, 41)
_EXTRAPOLATION = 0.15  # Networks can be trusted for this share of their span past its end.
_SAME_SPEED = 0.01  # Of the fastest: above the noise in a speed at a singular edge.
_MOST_TERMS = 24  # A profile's samples determine no longer a series.
_UNSEEN = 1e-3  # An outlet's chart may leave a gap between them, where a weaker direction would swing.
_MOST_NODES = 30  # Enough for the smooth part of any basis.
_WEAKEST = 3e-3  # Leaving out weaker directions keeps the weights small enough for a gradient optimizer.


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
        self.covered = (
            before is not None and clock.horizon <= before.clock.horizon + _EXTRAPOLATION * before.clock.span
        )
        self.rays: dict[int, Rays | BentRays | None] = {}
        count = len(decomposition.subdomains)
        paths = [self._path(j) for j in range(count + (decomposition.period is None))]
        self.paths = tuple(paths[j % len(paths)] for j in range(count + 1))

    def _rays(self, i: int) -> Rays | BentRays | None:
        if i not in self.rays:
            self.rays[i] = None  # On a ring, the way upstream may lead back here.
            law, stage = self.setting.law, (self.setting, self.decomposition, self.clock, i)
            bent = law.carries_state and (law.forced or law.varies)
            if bent and self.decomposition.subdomains[i].widths[1] > 1:
                self.rays[i] = bend_rays(*stage, partial(self._upstream, i))
            self.rays[i] = self.rays[i] or trace_rays(*stage)
        return self.rays[i]

    def _upstream(self, i: int, side: int, elapsed: float) -> float | None:
        """The scalar state that arrives at the gate on one side of subdomain i."""
        beyond = (i + 2 * side - 1) % len(self.decomposition.subdomains)
        if (rays := self._rays(beyond)) is None:
            return None
        now, gate = rays.at(elapsed), self.decomposition.fronts[beyond + 1 - side]
        return now.met(now.outputs[:, 0], gate.x, 1 - side) * float(self.setting.scales.state[0])

    def _path(self, j: int) -> Network:
        fronts, subdomains = self.decomposition.fronts, self.decomposition.subdomains
        front, before, clock = fronts[j], self.decomposition.before, self.clock
        if self.decomposition.is_held(j):
            assert before is not None and front.previous is not None
            return self._remainder.path(before.paths[front.previous])
        beside = (j - 1) % len(subdomains), j % len(subdomains)
        bases = self.shape.front_bases(max(subdomains[i].widths[1] for i in beside) if front.free else 0)
        tau = _nodes(bases[0])
        speeds = np.full(len(tau), front.speed)
        if bases[0].width > 1 and self.covered and front.previous is not None:
            assert before is not None
            # The mean speed since the start, by quadrature, as differences of positions lose digits.
            nodes, shares = gauss_nodes(16)
            times = clock.start + np.outer(clock.elapsed(tau), nodes**2)
            along = before.speed(front.previous, before.clock.tau(times.ravel()))
            speeds = along.reshape(times.shape) @ (2 * nodes * shares)
        elif bases[0].width > 1 and front.kind == SHOCK:
            speeds = np.interp(tau, _STEPS, self._follow_shock(j, beside))
        elif bases[0].width > 1:
            for i, side in zip(beside, (1, 0), strict=True):
                if isinstance(rays := self._rays(i), BentRays) and self._rides(j, rays, side):
                    speeds = rays.mean_speed(side, clock.elapsed(tau))
        return Network(bases, _projector(bases[0]) @ speeds[:, None] / self.setting.scales.speed)

    def _rides(self, j: int, rays: Rays | BentRays, side: int) -> bool:
        """Whether the front is the last ray on this `side`, as one between two branches need not be."""
        if not (isinstance(rays, BentRays) and self.setting.law.has_branches):
            return True
        speed = rays.mean_speed(side, np.zeros(1))[0]
        return bool(abs(speed - self.decomposition.fronts[j].speed) < _SAME_SPEED * self.setting.scales.speed)

    def _follow_shock(self, j: int, beside: tuple[int, int]) -> Array:
        """The shock's mean speed up to each step, as it meets the characteristics on its two sides."""
        fronts, subdomains = self.decomposition.fronts, self.decomposition.subdomains
        front = fronts[j]
        sides = [
            (rays, side, fronts[i + side].x)
            for i, side in zip(beside, (1, 0), strict=True)
            if max(subdomains[i].chart.family, 0) == front.family and (rays := self._rays(i)) is not None
        ]
        if not sides:
            return np.full(len(_STEPS), front.speed)
        # Without eigenvectors, the mean of the two sides' speeds shows how a shock's speed changes.
        first = sum((now := rays.at(0)).met(now.speeds, start, side) for rays, side, start in sides)
        elapsed, moved, speed = self.clock.elapsed(_STEPS), [0.0], front.speed
        for earlier, later in pairwise(elapsed):
            ahead = moved[-1] + (later - earlier) * speed
            met = sum(
                (now := rays.at(later)).met(now.speeds, start + ahead, side) for rays, side, start in sides
            )
            new_speed = front.speed + (met - first) / 2
            moved.append(moved[-1] + (later - earlier) * (speed + new_speed) / 2)
            speed = new_speed
        return np.concatenate([[front.speed], np.array(moved[1:]) / elapsed[1:]])

    def patch(self, i: int) -> Network:
        subdomain, before = self.decomposition.subdomains[i], self.decomposition.before
        if subdomain.rest:
            assert before is not None and subdomain.previous is not None
            return self._remainder.patch(before.patches[subdomain.previous])
        bases = self.shape.subdomain_bases(subdomain.widths, subdomain.dry)
        xi, tau = (_nodes(basis) for basis in (bases[0], bases[-1]))
        if self._continues(i):
            assert before is not None and subdomain.previous is not None
            then = before.clock.tau(self.clock.start + self.clock.elapsed(tau))
            return self._fitted(bases, before.patches[subdomain.previous].on_grid(xi, then)[0])
        if (rays := self._rays(i)) is not None:
            return self._fitted(
                bases, np.stack([self._transported(i, rays, xi, moment) for moment in tau], axis=1)
            )
        nodes, outputs = first_outputs(self.setting, self.decomposition, i)
        terms = min(bases[0].width, _MOST_TERMS)
        shed = any(f.kind == BOUNDARY and f.chokes >= 0 for f in self.decomposition.fronts[i : i + 2])
        mean, cutoff = (outputs.mean(axis=0), _UNSEEN) if shed else (0.0, None)
        series = np.linalg.lstsq(chebyshev_basis(nodes, terms), outputs - mean, rcond=cutoff)[0]
        frozen = mean + chebyshev_basis(xi, terms) @ series
        return self._fitted(bases, np.repeat(frozen[:, None], len(tau), axis=1))

    @cached_property
    def _remainder(self) -> Remainder:
        assert self.decomposition.before is not None
        return Remainder.of(self.decomposition.before.clock, self.clock)

    def _fitted(self, bases: Sequence[Basis], values: Array) -> Network:
        first = bases[0]
        if not self.shape.frozen and first.inputs == 2 and len(first.kernels) == 1:
            bases = [suited_basis(len(first.biases[0]), self.shape.seed, _nodes(first), values)]
        return _fitted(bases, values)

    def _continues(self, i: int) -> bool:
        subdomain, before = self.decomposition.subdomains[i], self.decomposition.before
        old = subdomain.previous
        if before is None or old is None:
            return False
        left, right = self.decomposition.fronts[i : i + 2]
        following = (old + 1) % (len(before.patches) + (before.period is None))
        same_chart = subdomain.chart == before.charts[old].later(self.clock.start - before.start)
        return self.covered and same_chart and (left.previous, right.previous) == (old, following)

    def _transported(self, i: int, rays: Rays | BentRays, xi: Array, tau: float) -> Array:
        """The outputs at `xi` if every sample kept its state and its speed."""
        chart, elapsed = self.decomposition.subdomains[i].chart, self.clock.elapsed(np.asarray(tau))
        now, shear = rays.at(float(elapsed)), chart.shear(elapsed)
        label = np.maximum.accumulate(now.x - shear * now.guide)
        ends = []
        for side, front in enumerate(self.decomposition.fronts[i : i + 2]):
            if (
                front.kind != SHOCK
                and front.family == max(chart.family, 0)
                and self._rides(i + side, rays, side)
            ):
                ends.append(label[-side])
            else:
                mean_speed = self.paths[i + side].along(np.array([tau]))[0][0, 0] * self.setting.scales.speed
                position = front.x + float(elapsed) * mean_speed
                ends.append(position - shear * now.met(now.guide, position, side))
        at = ends[0] + chart.share(xi) * (ends[1] - ends[0])
        return np.column_stack([np.interp(at, label, column) for column in now.outputs.T])


def _nodes(basis: Basis) -> Array:
    return gauss_nodes(basis.width + 3 if basis.inputs == 1 and basis.width < _MOST_NODES else _MOST_NODES)[0]


@lru_cache(maxsize=512)
def _projector(basis: Basis) -> Array:
    """From values at a basis's nodes to its output weights."""
    nodes = _nodes(basis)
    features = line_jet(basis, nodes)[0] if basis.inputs == 1 else grid_features([basis], nodes, nodes)[0]
    return np.linalg.pinv(features.reshape(-1, basis.width), rcond=_WEAKEST)


def _fitted(bases: Sequence[Basis], values: Array) -> Network:
    outputs = values.shape[-1]
    if len(bases) == 1:
        return Network(tuple(bases), _projector(bases[0]) @ values.reshape(-1, outputs))
    in_space = _projector(bases[0]) @ values.reshape(len(values), -1)
    modes = _projector(bases[1]) @ in_space.reshape(len(in_space), -1, outputs)
    return Network(tuple(bases), modes.reshape(-1, outputs))
