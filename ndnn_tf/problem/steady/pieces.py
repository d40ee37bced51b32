"""From a steady flow at points to the smooth segments of initial data."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.laws import Channel, Law
from ndnn_tf.laws.functions import X
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.problem.bundles import Member
from ndnn_tf.problem.segments import Segment, constant_segment
from ndnn_tf.problem.steady.mesh import Mesh
from ndnn_tf.problem.steady.profiles import Profiles

_WEAKEST = 1e-4  # In units. A weaker jump is the mesh's error beside a critical point.
_SLIVER = 1e-4  # Of its cell: the nearest that a jump comes to a point.
_NOISE = 1e-11  # In units.


@dataclass(frozen=True, eq=False)
class _Cubics:
    """Hermite's, between the points of a mesh. `firsts` has each piece's first point."""

    x: Array
    states: Array
    slopes: Array
    firsts: Array
    positive: bool

    def __call__(self, points: Array, index: Array) -> Array:
        cells = (np.searchsorted(self.x, points) - 1).clip(self.firsts[index], self.firsts[index + 1] - 2)
        width = (self.x[cells + 1] - self.x[cells])[:, None]
        share, rise = (points - self.x[cells])[:, None] / width, self.states[cells + 1] - self.states[cells]
        first, second = width * self.slopes[cells] - rise, width * self.slopes[cells + 1] - rise
        found = self.states[cells] + share * (rise + (1 - share) * (first - share * (first + second)))
        if self.positive:
            found[:, 0] = np.maximum(
                found[:, 0], np.minimum(self.states[cells, 0], self.states[cells + 1, 0]) / 2
            )
        return np.asarray(found)


def flowing_segments(profiles: Profiles, scale: Array, resting: Array) -> list[list[Segment]]:
    """By link. Those that are `resting` have no flow at all."""
    mesh, states = _with_jumps(profiles, scale)
    states = np.where(np.abs(states) > _NOISE * scale * (not profiles.balance.law.can_dry), states, 0.0)
    states[resting[mesh.links], 1:] = 0
    firsts = np.searchsorted(mesh.pieces, np.arange(mesh.pieces[-1] + 2))
    # Round-off must not make a uniform flow seem to vary.
    uniform = (
        np.maximum.reduceat(states, firsts[:-1]) - np.minimum.reduceat(states, firsts[:-1]) < _NOISE * scale
    )
    states = np.where(uniform[mesh.pieces], states[firsts[mesh.pieces]], states)
    cubics = _Cubics(mesh.x, states, mesh.slopes(states)[0], firsts, profiles.balance.positive)
    found: list[list[Segment]] = [[] for _ in resting]
    for piece, (first, stop) in enumerate(zip(firsts[:-1].tolist(), firsts[1:].tolist(), strict=True)):
        found[mesh.links[first]].append(
            Segment(float(mesh.x[first]), float(mesh.x[stop - 1]), Member(cubics, piece))
        )
    return found


def _with_jumps(profiles: Profiles, scale: Array) -> tuple[Mesh, Array]:
    """The mesh with a break at each jump, and the states on it."""
    mesh, states, active = profiles.mesh, profiles.states, profiles.active
    cells = np.flatnonzero(mesh.smooth & (active[1:] != active[:-1]))
    if len(cells):
        gaps = (np.abs(profiles.along - profiles.against) / scale).max(axis=1)
        lead = profiles.lead
        cells = cells[
            (np.minimum(gaps[cells], gaps[cells + 1]) > _WEAKEST) & (lead[cells] * lead[cells + 1] < 0)
        ]
    if not len(cells):
        return mesh, states
    share = (lead[cells] / (lead[cells] - lead[cells + 1])).clip(_SLIVER, 1 - _SLIVER)
    x, along, against = (
        (each[cells].T + share * (each[cells + 1] - each[cells]).T).T
        for each in (mesh.x, profiles.along, profiles.against)
    )
    sides = np.where(active[cells, None, None], np.stack([along, against], 1), np.stack([against, along], 1))
    at = np.repeat(cells + 1, 2)
    x = np.insert(mesh.x, at, np.repeat(x, 2))
    pieces = np.append(0, np.cumsum(np.diff(x) == 0))
    return Mesh(x, pieces, mesh.joints), np.insert(states, at, sides.reshape(len(at), -1), axis=0)


class Lakes:
    """Water at rest, which is exact."""

    def __init__(self, law: Law, mesh: Mesh) -> None:
        self.law, self.mesh = law, mesh
        self._bed = Compiled([law.quantities["surface"] - law.quantities["h"]], [X], ())

    def segments(self, link: int, levels: tuple[float, float]) -> list[Segment]:
        """The water reaches in from each end as far as the bed is below its level."""
        mesh, (first, last) = self.mesh, self.mesh.ends[link]
        shores = (
            self._shore(np.arange(first, last + 1), levels[0]),
            self._shore(np.arange(last, first - 1, -1), levels[1]),
        )
        breaks = mesh.x[first:last][~mesh.smooth[first:last]]
        cuts = np.unique([mesh.x[first], *breaks, *shores, mesh.x[last]]).tolist()
        found = []
        for low, high in pairwise(cuts):
            if high <= shores[0] or low >= shores[1]:
                found.append(Segment(low, high, partial(self._under, levels[high > shores[0]], low, high)))
            else:
                found.append(constant_segment(low, high, np.zeros(2)))
        return found

    def _shore(self, points: Array, level: float) -> float:
        x, places = self.mesh.x[points], self.mesh.places[points]
        dry = self._bed(places[:, None]) >= level
        k = int(dry.argmax()) if dry.any() else -1
        if k <= 0 or x[k] == x[k - 1]:
            return float(x[k])
        depth = lambda place: level - self._bed(np.array([place]))  # noqa: E731
        return float(brentq(depth, places[k - 1], places[k], xtol=ROUND_OFF * abs(x[k] - x[k - 1])))

    def _under(self, level: float, low: float, high: float, x: Array) -> Array:
        gap = self.mesh.places[0] - self.mesh.x[0]  # The bed may step at either end.
        x = np.clip(x, low + gap, high - gap)
        depth = np.maximum(level - self._bed(x[..., None]), 0)
        mass = self.law.area(depth, x) if isinstance(self.law, Channel) else depth
        return np.stack([mass, 0 * mass], axis=-1)
