"""Shock births: the places where a moving chart folds over, so that dx/dξ reaches zero."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.arrays import Array
from ndnn_tf.setting import Setting
from ndnn_tf.solution.stage import Stage
from ndnn_tf.waves.decomposition import BOUNDARY, JUMPS, Trigger

_XI = np.linspace(0, 1, 77)
# A fold this close to an edge, in ξ, is a fold at the edge.
_AT_EDGE = 1e-3


class Folds:
    """The folds of one subdomain."""

    def __init__(self, setting: Setting, stage: Stage, index: int) -> None:
        self.setting, self.stage, self.index = setting, stage, index
        self.edges = stage.fronts[index : index + 2]
        self.width = max(
            float(np.abs(self._stretch(_XI, np.array([0.0, 0.5, 1.0]))).max()), setting.narrowest
        )
        # dx/dξ sits at zero beside a newborn shock and at the vertical edge of a fan; noise there is no birth.
        delicate = np.full(len(_XI), not stage.charts[index].rides)
        delicate[:3] |= self.edges[0].kind in JUMPS
        delicate[-3:] |= self.edges[1].kind in JUMPS
        # However loose the tolerance, a fold must be found before the profile has turned over.
        noise = min(10 * setting.tol, 1e-2)
        self.noise = self.width * np.where(delicate, max(3e-3, noise), noise)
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
            place, value, reach = xi[np.argmin(values)], values.min(), reach / 30
        return float(place), float(value)

    def _minima(self, values: Array) -> list[int]:
        padded = np.pad(values, 1, constant_values=np.inf)
        return [int(node) for node in np.flatnonzero((values <= padded[:-2]) & (values < padded[2:]))]

    def _is_birthplace(self, place: float) -> bool:
        """A fold at a jump or a boundary cannot be a new shock."""
        at_edge = not _AT_EDGE < place < 1 - _AT_EDGE
        return not (at_edge and self.edges[round(place)].kind in (*JUMPS, BOUNDARY))

    def first(self, limit: float) -> float | None:
        """The τ of the first birth up to `limit`."""
        tau = np.linspace(0, limit, 25)
        stretch = self._stretch(_XI, tau)
        roots = []
        for step in range(1, len(tau)):
            # The grid can miss the bottom of a dip by a little.
            for node in self._minima(stretch[:, step]):
                if stretch[node, step] < 0.01 * self.width:
                    place, value = self._lowest(node, tau[step])
                    if value < -self.noise[node] and self._is_birthplace(place):
                        roots.append(self._root(node, tau[: step + 1]))
            if roots:
                self.delicate &= stretch[:, step] > -self.noise
                return min(roots)
        return None

    def _root(self, node: int, tau: Array) -> float:
        for step in range(len(tau) - 2, -1, -1):
            if self._lowest(node, tau[step])[1] > 0:
                return float(brentq(lambda t: self._lowest(node, t)[1], tau[step], tau[step + 1], xtol=1e-13))
        return 0.0

    def _imminent(self, tau: float) -> list[tuple[float, Trigger]]:
        """Minima that have reached zero at `tau`, or so nearly that the difference cannot matter."""
        clock, found = self.stage.clock, []
        values = self._stretch(_XI, np.array([tau]))[:, 0]
        for node in self._minima(values):
            if values[node] > 0.02 * self.width:
                continue
            place, value = self._lowest(node, tau)
            near = value < 0.1 * np.sqrt(self.setting.tol) * self.width
            if not near or not self._is_birthplace(place) or (self.delicate[node] and _near_edge(place)):
                continue
            moments = np.array([tau, tau + 1e-3])
            x, stretch, _ = (part[0] for part in self.stage.on_grid(self.index, np.array([place]), moments))
            if stretch[1] < stretch[0]:
                wait = max(value, 0) / (stretch[0] - stretch[1])
                t = clock.time(tau) + wait * float(np.diff(clock.elapsed(moments))[0])
                where = place if _AT_EDGE < place < 1 - _AT_EDGE else round(place)
                found.append((t, Trigger("fold", t, float(x[0] + wait * (x[1] - x[0])), self.index, where)))
        return found

    @staticmethod
    def births(folds: Sequence["Folds"], tau: float) -> list[Trigger]:
        """Every birth at `tau`. One that is seen from both sides of a front counts once."""
        kept: list[Trigger] = []
        stage = folds[0].stage
        for _, trigger in sorted((b for fold in folds for b in fold._imminent(tau)), key=lambda b: b[0]):
            gaps = np.abs(np.array([other.x for other in kept]) - trigger.x)
            if stage.period is not None:
                gaps = np.minimum(gaps, np.abs(gaps - stage.period))
            if not np.any(gaps < 1e-4 * stage.scales.length):
                kept.append(trigger)
        return kept


def _near_edge(place: float) -> bool:
    return not 0.04 < place < 0.96
