"""Sizing a stage from the networks of the one before, so that its first fit is seldom wasted.

A network's weights fall geometrically with their degree in τ, at a rate set by how far off in time the
nearest singularity lies. That distance belongs to the solution, and so serves for a stage of any length.
"""

from dataclasses import dataclass, replace

import numpy as np

from ndnn_tf.geometry.coordinates import Clock
from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.planning.mesh import Widths
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.thresholds import Thresholds

_LAST = 2  # The last weights are those of one even and one odd feature.
# What the last weights may add up to, in tol a run and fit errors a stage.
_BY_DURATION, _BY_STAGE = 0.5, 1.5
_SWEPT = 0.2  # An error counts over a subdomain's width and this share of the way that waves travel.
_UNFELT = 4  # In fit errors: last weights this small shed no waves, so a network may be narrowed to them.
_FORESIGHT = 4  # In spans. Further ahead, noise in the last weights would pass for haste.
_LEAST_FALL = 3  # Weights that fall by less than this factor in all are noise, and foretell nothing.
_SLACK = 2  # So many spare features cost less than building another network.
_NARROWEST = 4  # Enough for a trend, its curvature, and last weights that show them to be enough.


@dataclass(frozen=True, eq=False)
class Forecast:
    """For each subdomain of the stage before: its `edges` now, its `variation`, and its time scale `calm`."""

    setting: Setting
    before: Stage
    edges: Array
    variation: Array
    calm: Array

    @staticmethod
    def of(setting: Setting, decomposition: Decomposition) -> "Forecast | None":
        before = decomposition.before
        if before is None or not all(patch.separable for patch in before.patches):
            return None
        resting = {decomposition.subdomains[i].previous for i in decomposition.resting}
        decays = (
            _still(setting.thresholds) if i in resting else _decay(setting.thresholds, before.modes(i))
            for i in range(len(before.patches))
        )
        variation, rate = np.transpose([*decays])
        edges = before.positions(np.array([before.last_tau]))[:, 0]
        calm = _reach(before.clock) * (1 / rate - rate) / 2
        return Forecast(setting, before, edges, variation, calm)

    def longest_span(self, step: float) -> float:
        """The part of `step` that the widest networks can follow, or the last span, which did pass."""
        last = self.before.clock.span
        if step > _FORESIGHT * last:
            return step
        degree = Widths.suiting(self.setting).most_in_time - _LAST
        rates = (self._tolerable(last) / self.variation) ** (1 / degree)
        tight = rates < 1
        spans = 2 * self.calm[tight] / (1 / rates[tight] - rates[tight])
        return min(max(float(spans.min(initial=np.inf)), last), step)

    def sized(self, decomposition: Decomposition, clock: Clock) -> Decomposition:
        """With the widths in τ raised where the check would fail, and lowered where nothing would be lost."""
        limits = Widths.suiting(self.setting)
        least = self._widths(clock, self._tolerable(clock.span))
        most = np.maximum(self._widths(clock, _UNFELT * self.setting.thresholds.fit_error), _NARROWEST)
        # A system's waves cross fronts, and bring their haste along.
        way = self.setting.law.breeds_waves * self.setting.scales.speed * clock.span
        subdomains = list(decomposition.subdomains)
        for i, subdomain in enumerate(subdomains):
            in_space, in_time = subdomain.widths
            if in_time == 1 or subdomain.rest:
                continue
            near = self._near(decomposition.fronts[i].x - way, decomposition.fronts[i + 1].x + way)
            if self._knows(decomposition, i) and clock.linear == 1:
                in_time = min(in_time, most[near].max())
            in_time = min(max(in_time, least[near].max()), limits.most_in_time)
            subdomains[i] = replace(subdomain, widths=self._reused(subdomain, (in_space, int(in_time))))
        return replace(decomposition, subdomains=tuple(subdomains))

    def _reused(self, subdomain: Subdomain, widths: tuple[int, int]) -> tuple[int, int]:
        """The last widths if they are only a little more than these, as a new Keras network is costly."""
        if subdomain.previous is not None:
            in_space, in_time = (basis.width for basis in self.before.patches[subdomain.previous].bases)
            if 0 <= in_space - widths[0] <= _SLACK and 0 <= in_time - widths[1] <= _SLACK:
                return in_space, in_time
        return widths

    def _knows(self, decomposition: Decomposition, i: int) -> bool:
        """Whether the subdomain goes on as it was, so that nothing new can make it less calm."""
        subdomain, edges = decomposition.subdomains[i], decomposition.fronts[i : i + 2]
        return (
            subdomain.previous is not None
            and self.before.patches[subdomain.previous].bases[1].width > 1
            and not any(edge.emits for edge in edges)
            and self.setting.problem.medium.in_time is None
        )

    def _near(self, left: float, right: float) -> Array:
        """Which of the old subdomains touch this stretch."""
        period, gap = self.before.period, self.setting.thresholds.narrowest
        turns = np.array([[0.0]] if period is None else [[-period], [0.0], [period]])
        touching = (self.edges[:-1] + turns <= right + gap) & (self.edges[1:] + turns >= left - gap)
        return np.asarray(touching.any(axis=0) | (not touching.any()))

    def _tolerable(self, span: float) -> Array:
        """The size of last weights that each subdomain can afford."""
        setting = self.setting
        share = setting.thresholds.budget * span / setting.problem.t_end
        budget = _BY_DURATION * setting.tol * share + _BY_STAGE * setting.thresholds.fit_error
        extents = np.abs(np.diff(self.edges)) / setting.scales.length + _SWEPT * setting.scales.travel(span)
        sharing = max(np.count_nonzero(self.variation > setting.thresholds.state_noise), 1)
        return np.asarray(budget / (sharing * np.minimum(extents, 1)))

    def _widths(self, clock: Clock, last_weights: Array | float) -> Array:
        fall = np.arcsinh(self.calm / _reach(clock))
        return np.asarray(np.ceil(np.maximum(np.log(self.variation / last_weights), 0) / fall) + _LAST)


def variation(modes: Array) -> float:
    """The largest weight but that of the constant, from which the others fall."""
    return float(np.abs(modes.reshape(-1, modes.shape[2])[1:]).max(initial=0))


def last_weights(modes: Array) -> Array:
    """The size of the last weights in ξ and in τ."""
    return np.array([np.abs(modes[-_LAST:]).max(), np.abs(modes[:, -_LAST:]).max()])


def _reach(clock: Clock) -> float:
    """The span of an even clock that runs as fast as this one does at its end."""
    return float(clock.rate(np.asarray(1.0)))


def _decay(thresholds: Thresholds, modes: Array) -> tuple[float, float]:
    """The network's variation, and the factor by which its weights fall with each degree in τ."""
    noise = _UNFELT * thresholds.fit_error
    if modes.shape[1] <= _LAST or (varies := variation(modes)) < _LEAST_FALL * noise:
        return _still(thresholds)
    sizes = np.maximum.accumulate(np.abs(modes).max(axis=(0, 2))[::-1])[::-1]
    degree = int(np.clip(np.count_nonzero(sizes > noise) - 1, 1, len(sizes) - _LAST))
    fall = np.clip(sizes[degree] / varies, np.finfo(float).eps, 1 / _LEAST_FALL)
    return varies, float(fall ** (1 / degree))


def _still(thresholds: Thresholds) -> tuple[float, float]:
    """The `_decay` of a network that has nothing to foretell."""
    return _UNFELT * thresholds.fit_error, 1 / _LEAST_FALL
