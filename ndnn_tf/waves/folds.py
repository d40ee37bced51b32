"""Shock births: the places where a moving chart folds over, so that dx/dξ reaches zero."""

from functools import cache, partial

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.geometry.events import Trigger
from ndnn_tf.geometry.fronts import JUMPS, KINK, SHOCK, THIN_FAN, WET_EDGE
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.waves.setting import Setting

_XI = np.linspace(0, 1, 77)
_FINER = 8  # A step of the fine grid is then less than twice the distance that counts as at an edge.
_FINE_XI = np.linspace(0, 1, _FINER * (len(_XI) - 1) + 1)
# A fold this close to an edge, in ξ, is a fold at the edge.
_AT_EDGE = 1e-3
_NOISE = 10  # The noise in dx/dξ, in tolerances and as a share of the width.
_TURNED_OVER = 30  # However loose tol is, noise is this far below √tol, at which a fold costs tol.
_DELICATE_NOISE = 3e-3  # The noise where dx/dξ sits at zero by nature.
_DENSE_NOISE, _MOST_NOISE = 3, 0.03  # A dense network's slopes are only as good as tol asks, up to a limit.
_SWALLOWED = 10  # In spare errors. Only a fold's overhang is lost, a small part of what lies up to the shock.
_DENSE_SWALLOWED = 0.05  # Of tol: the cost of leaving to a shock what such noise folds beside it.
_EDGE_NODES = 3  # So many nodes beside a jump are delicate.
_ZOOM = 30  # Each search for a minimum spans a little more than a cell of the search before.
_DIP = 0.01  # The grid can miss the bottom of a dip by this share of the width.
_ROOT_ERROR = 1e-13  # In τ: as sharp as a minimum of dx/dξ can be placed.
_TREND = 1e-3  # The step in τ over which a minimum's trend is taken.
_LOW = 0.02  # A minimum that is above this share of the width on the grid is not imminent.
_IMMINENT = 0.1  # Times √tol: being born this early costs far less than tol.
_LOOSEST = 1e-3  # A looser tol brings no birth further forward.
_LEFT = 1e-3  # Of its rise: a subdomain with less has run into its neighbour.
_ONE_BIRTH = 1e-4  # Births within this share of the domain are one, seen from both sides of a front.
_WINDOW = np.linspace(-0.02, 0.02, 21)  # In ξ: the neighbourhood of a fold whose slope is taken.
# It shrinks if waves have crossed less than this share of the subdomain. Else a narrow birth would look
# gentle in one fresh chart after another.
_CROSSED = 0.2
_STEEP = 4  # θ dq/dx over that window was above 8 at true births, and below 3 where only a chart gave out.
_RETREAT = 0.8  # The share of the way to such a place over which the chart is still sound.
_FRESH = 0.02  # Of the span: a chart that folds sooner is as good as fresh, and another would fold too.


class Folds:
    """The folds of one subdomain."""

    def __init__(self, setting: Setting, stage: Stage, index: int) -> None:
        self.setting, self.stage, self.index = setting, stage, index
        self.edges = stage.fronts[index : index + 2]
        self.width = max(
            float(np.abs(self._stretch(_XI, np.array([0.0, 0.5, 1.0]))).max()), setting.thresholds.narrowest
        )
        # dx/dξ sits at zero beside a newborn shock and at a fan's vertical edge; noise there is no birth.
        delicate = np.full(len(_XI), not stage.charts[index].rides)
        delicate[:_EDGE_NODES] |= self.edges[0].kind in JUMPS
        delicate[-_EDGE_NODES:] |= self.edges[1].kind in JUMPS
        delicate |= stage.charts[index].share_slope(_XI) < _LOW
        noise = min(_NOISE * setting.tol, np.sqrt(setting.tol) / _TURNED_OVER)
        if not stage.patches[index].separable:
            noise = max(noise, min(_DENSE_NOISE * setting.tol, _MOST_NOISE))
        self.noise = self.width * np.where(delicate, max(_DELICATE_NOISE, noise), noise)
        self.delicate = delicate

    def _stretch(self, xi: Array, tau: Array) -> Array:
        return self.stage.on_grid(self.index, xi, tau)[1]

    def _lowest(self, node: int, tau: float) -> tuple[float, float]:
        """The ξ and value of the minimum of dx/dξ that lies downhill from `node`."""
        moment = np.array([tau])
        values = self._stretch(_XI, moment)[:, 0]
        while (lower := max(node - 1, 0) + int(np.argmin(values[max(node - 1, 0) : node + 2]))) != node:
            node = lower
        place, value, reach = _XI[node], values[node], _XI[1]
        for _ in range(3):
            xi = np.clip(place + reach * np.linspace(-1, 1, 81), 0, 1)
            values = self._stretch(xi, moment)[:, 0]
            place, value, reach = xi[np.argmin(values)], values.min(), reach / _ZOOM
        return float(place), float(value)

    def _minima(self, values: Array) -> list[int]:
        padded = np.pad(values, 1, constant_values=np.inf)
        return [int(node) for node in np.flatnonzero((values <= padded[:-2]) & (values < padded[2:]))]

    def _is_birthplace(self, place: float) -> bool:
        """Whether a fold at this ξ is a new shock. One at a gate or a jump is not, but on its own thin fan.

        Nor is one at a kink of another family: a wave that truly breaks there passes into the subdomain.
        """
        if _AT_EDGE < place < 1 - _AT_EDGE:
            return True
        edge, chart = self.edges[round(place)], self.stage.charts[self.index]
        overtaken = edge.kind == THIN_FAN and edge.family == chart.family
        crossed = edge.kind == KINK and edge.free and chart.rides and edge.family != chart.family
        return not (edge.gate or crossed) and (overtaken or edge.kind not in JUMPS)

    def _may_end_stage(self, place: float) -> bool:
        """Whether a fold at this ξ may be a birth, or a chart that gives out and so runs past a gate."""
        return self._is_birthplace(place) or self.edges[round(place)].gate

    def _may_fold(self, node: int, fine: Array) -> bool:
        """Whether the dip at `node` is worth a search, by its dx/dξ on the `fine` grid."""
        first = _FINER * max(node - 1, 0)
        near = fine[first : _FINER * (node + 1) + 1]
        deep = near.min() - np.abs(np.diff(near, 2)).max() < -self.noise[node]
        return bool(deep) and self._may_end_stage(_FINE_XI[first + np.argmin(near)])

    def _beside_shock(self, place: float, tau: float) -> bool:
        """Whether a shock is so near that it can swallow the fold at a negligible error.

        So can a gate that chokes a system, beside which the profile is vertical by nature.
        """
        stage, scales, moment = self.stage, self.setting.scales, np.array([tau])
        negligible = (
            max(_SWALLOWED * self.setting.thresholds.spare_error, self.setting.thresholds.unseen_error)
            * scales.length
        )
        if not stage.patches[self.index].separable:
            negligible = max(negligible, _DENSE_SWALLOWED * self.setting.tol * scales.length)
        for side in (0, 1):
            run = self._up_to_wave(side)
            edge = stage.fronts[run[-1] + side]
            own = edge.kind == SHOCK and edge.family == max(stage.charts[self.index].family, 0)
            if own or (edge.chokes >= 0 and self.setting.thresholds.spare_error):
                # All states on the way count: in a train of waves, the next shock has the same as the fold.
                parts = [stage.on_grid(self.index, place + _XI * (side - place), moment)]
                parts += [stage.on_grid(i, _XI, moment) for i in run[1:]]
                x, _, states = (np.concatenate(columns)[:, 0] for columns in zip(*parts, strict=True))
                if np.ptp(x) * scales.size(np.ptp(states, axis=0)) < negligible:
                    return True
        return False

    def _up_to_wave(self, side: int) -> range:
        """This subdomain, and then those on one `side` that only cuts part from it."""
        last, way = self.index, 2 * side - 1
        while self.stage.fronts[last + side].cut and 0 <= last + way < len(self.stage.patches):
            last += way
        return range(self.index, last + way, way)

    def _is_spent(self, tau: float) -> bool:
        """Whether too little is left of the subdomain to tell a fold from noise, as just before it closes."""
        setting, (x, _, states) = self.setting, self.stage.on_grid(self.index, _XI, np.array([0, tau]))
        first, now = (setting.scales.size(rise) for rise in np.ptp(states, axis=0))
        # A true birth is narrow too, so the present width counts only for a rise that is within the noise.
        width = np.ptp(x[:, 1]) if now < setting.thresholds.state_noise else self.width
        return bool(
            now < _LEFT * first or now * width < setting.thresholds.unseen_error * setting.scales.length
        )

    def first(self, limit: float) -> tuple[float, float] | None:
        """The τ and ξ of the first fold up to `limit` that ends the stage."""
        tau = np.linspace(0, limit, 25)
        if self._is_spent(0.0):
            return None
        stretch = self._stretch(_XI, tau)
        closely = cache(partial(self._stretch, _FINE_XI, tau))
        dismissed: list[int] = []  # A fold that is no birth stays folded, and need not be traced again.
        for step in 1 + np.flatnonzero(stretch[:, 1:].min(axis=0) < _DIP * self.width):
            births = []
            dismissed = [node for node in dismissed if stretch[node, step] < 0]
            for node in self._minima(stretch[:, step]):
                low = stretch[node, step] < _DIP * self.width and node not in dismissed
                if low and self._may_fold(node, closely()[:, step]):
                    place, value = self._lowest(node, tau[step])
                    if value < -self.noise[node] and self._may_end_stage(place):
                        root = self._root(node, tau[: step + 1], stretch[node])
                        first_place = self._lowest(node, root)[0]
                        first_place = first_place if self._is_birthplace(first_place) else place
                        ends = self._is_birthplace(place) or self.only_of_chart(root, first_place)
                        if ends and not (self._beside_shock(first_place, root) or self._is_spent(root)):
                            births.append((root, first_place))
                        dismissed.append(node)
            if births:
                return min(births)
        return None

    def only_of_chart(self, tau: float, place: float) -> bool:
        """Whether the profile is still gentle at this fold, so that a fresh chart is all that it needs.

        dx/dξ is W / (1 - θ dq/dx), where W is the subdomain's width in x - θ q. Other waves or a source can
        bring W to zero with no steepening.
        """
        setting, stage, chart = self.setting, self.stage, self.stage.charts[self.index]
        gained = stage.clock.time(_RETREAT * tau) - stage.start
        least = max(_FRESH * stage.clock.span, setting.thresholds.instant)
        if not (chart.rides and setting.law.breeds_waves and gained > least):
            return False
        window = _WINDOW * min(setting.scales.speed * gained / (_CROSSED * self.width), 1)
        xi, t = np.clip(place + window, 0, 1), stage.clock.time(tau)
        x, _, states = (part[:, 0] for part in stage.on_grid(self.index, xi, np.array([tau])))
        guide = setting.at(float(x.mean()), t).law.speeds(states)[:, chart.family] / setting.scales.speed
        return bool(0 < chart.shear(np.array(t - stage.start)) * np.ptp(guide) < _STEEP * np.ptp(x))

    def _root(self, node: int, tau: Array, at_node: Array) -> float:
        for step in range(len(tau) - 2, -1, -1):
            if at_node[step] > 0 and self._lowest(node, tau[step])[1] > 0:
                return float(
                    brentq(lambda t: self._lowest(node, t)[1], tau[step], tau[step + 1], xtol=_ROOT_ERROR)
                )
        return 0.0

    def birth(self, tau: float, place: float) -> Trigger | None:
        """When and where the minimum at `place` reaches zero by its trend at `tau`; None if it rises."""
        clock, moments = self.stage.clock, np.array([tau, tau + _TREND])
        x, stretch, _ = (part[0] for part in self.stage.on_grid(self.index, np.array([place]), moments))
        if stretch[0] > self.noise.min() and stretch[1] >= stretch[0]:
            return None
        wait = stretch[0] / (stretch[0] - stretch[1]) if stretch[0] > max(stretch[1], 0) else 0.0
        t = clock.time(tau) + wait * float(np.diff(clock.elapsed(moments))[0])
        where = place if _AT_EDGE < place < 1 - _AT_EDGE else round(place)
        return Trigger("fold", t, float(x[0] + wait * (x[1] - x[0])), self.index, where)

    def imminent(self, tau: float) -> list[float]:
        """The ξ of minima so near to zero at `tau` that they can be born along with the first."""
        values = self._stretch(_XI, np.array([tau]))[:, 0]
        lows = [
            self._lowest(n, tau)
            for n in self._minima(values)
            if values[n] < _LOW * self.width and not self.delicate[n]
        ]
        near = _IMMINENT * np.sqrt(min(self.setting.tol, _LOOSEST)) * self.width
        return [place for place, value in lows if value < near and self._is_birthplace(place)]


def _is_tip(stage: Stage, subdomain: int) -> bool:
    """Whether the subdomain ends in a blunt wet edge, where dx/dξ is zero by nature and no birth."""
    edges = stage.fronts[subdomain : subdomain + 2]
    return not stage.charts[subdomain].rides and any(edge.kind == WET_EDGE for edge in edges)


def find_births(setting: Setting, stage: Stage, limit: float) -> tuple[float, list[Trigger]]:
    """The τ of the first birth, or `limit` if there is none before it, and every birth at that time.

    If a chart gives out first, the τ is a little before that, with no birth.
    """
    every = [
        Folds(setting, stage, i)
        for i, chart in enumerate(stage.charts)
        if chart.moves and not _is_tip(stage, i)
    ]
    firsts = [(found, folds) for folds in every if (found := folds.first(limit)) is not None]
    if not firsts:
        return limit, []
    (tau, place), folds = min(firsts, key=lambda first: first[0])
    if folds.only_of_chart(tau, place):
        return _RETREAT * tau, []
    kept: dict[float, Trigger] = {}
    for each, near in [(folds, place), *((other, xi) for _, other in firsts for xi in other.imminent(tau))]:
        if (birth := each.birth(tau, near)) is None:
            continue
        x = birth.x
        # A later birth will have travelled on. A scalar law's is worth keeping; a system's would breed waves.
        if setting.law.breeds_waves:
            x = float(stage.on_grid(each.index, np.array([near]), np.array([tau]))[0][0, 0])
        gaps = np.abs(np.array([*kept]) - x)
        if stage.period is not None:
            gaps = np.minimum(gaps, np.abs(gaps - stage.period))
        if not np.any(gaps < _ONE_BIRTH * stage.scales.length):
            kept[x] = birth
    return (tau, [*kept.values()]) if kept else (limit, [])
