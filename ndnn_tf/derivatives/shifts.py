"""How far each front of a stage is shifted, from the potentials on its two sides."""

from dataclasses import dataclass

import numpy as np

from ndnn_tf.derivatives.background import Points, speeds
from ndnn_tf.derivatives.equations import basis
from ndnn_tf.derivatives.potentials import Potentials
from ndnn_tf.derivatives.series import ENDS, polynomials
from ndnn_tf.geometry.features import Network, line_jet
from ndnn_tf.geometry.fronts import WET_EDGE
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes

_SPARE_POINTS = 4
# An extrapolation to a wet edge has so many terms, and reaches so far from it in ξ.
_SHORE_TERMS, _SHORE_REACHES = (2, 3, 4, 6, 8, 10, 12), (0.2, 0.3)
_THIN = 1e-3  # Of the distance that waves travel: slopes across a narrower subdomain count for less.
# In √tol, within a range: the two sides of a weak jump differ by about its strength, and more is no noise.
_DISAGREEMENT, _DISAGREEMENT_RANGE = 10, (1e-3, 0.05)


@dataclass(frozen=True, eq=False)
class Shift:
    """A network in σ with an output for each parameter. Where it is not `sound`, it is only a best guess."""

    network: Network
    sound: Array

    @property
    def last(self) -> Array:
        return self.network.along(ENDS[1:])[0][0]


def find_shift(potentials: Potentials, j: int, first: Array, sound: Array) -> Shift:
    """`first` is the shift of front `j` when the stage begins, which only a weak front needs."""
    background, front = potentials.background, potentials.background.stage.fronts[j]
    certain = np.ones(len(first), dtype=bool)
    if front.cut or (front.gate and not background.slides(j)):
        return Shift(Network((basis(1),), background.post_shift(j)[None]), certain & (not front.cut))
    before, after = background.beside(j)
    features = basis(max(potentials.networks[i].bases[1].width for i in (before, after)))
    sigma, shares = gauss_nodes(features.width + _SPARE_POINTS)
    values, rates = line_jet(features, sigma)
    edges = background.edge(before, 1, sigma), background.edge(after, 0, sigma)
    jump = (edges[1].state - edges[0].state)[:, 0]
    if front.kind == WET_EDGE:
        wet = max(edges, key=lambda edge: np.abs(edge.series.terms[..., 1]).max())
        shift, sound = _shore(potentials, wet, np.sqrt(background.setting.tol))
        rows, wanted = values[:, None], shift[:, None]
    elif background.slides(j) and (front.gate or np.abs(jump).max() > np.sqrt(background.setting.tol)):
        left, right = (potentials.at(edge.subdomain, edge.xi, sigma)[:, 0] for edge in edges)
        rows, wanted = jump[:, :, None] * values[:, None], left - right - (j == 0) * potentials.gain(sigma)
        sound = certain
    else:
        # The step in the potential is too small to divide by, so follow the characteristic.
        free = [edge for edge in edges if len(background.branches[edge.subdomain]) == 1]  # No plateaus.
        sides = [_characteristic(potentials, edge, front.family) for edge in free or edges]
        origin = line_jet(features, ENDS[:1])[0]
        rows = np.stack([a * rates + b * (values - origin) for a, b, _ in sides], axis=1)
        wanted = np.stack([c - b * first for _, b, c in sides], axis=1)
        weights = np.vstack([0 * first, _fitted(rows[..., 1:], wanted, shares)])
        # A wave of no strength becomes a shock one way and a fan the other, and its two sides then disagree.
        misses = np.abs(np.tensordot(shares, rows @ weights - wanted, 1)).max(axis=(0, 1))
        noise = np.clip(_DISAGREEMENT * np.sqrt(background.setting.tol), *_DISAGREEMENT_RANGE)
        sound = sound & (misses <= noise * (np.abs(weights).max(axis=0) + potentials.sizes))
        weights[0] = first - (origin @ weights)[0]
        return Shift(Network((features,), weights), sound)
    return Shift(Network((features,), _fitted(rows, wanted, shares)), sound)


def _fitted(rows: Array, wanted: Array, shares: Array) -> Array:
    root = np.sqrt(shares)[:, None, None]
    rows, wanted = ((root * part).reshape(-1, part.shape[-1]) for part in (rows, wanted))
    return np.linalg.lstsq(rows, wanted)[0]


def _characteristic(potentials: Potentials, edge: Points, family: int) -> tuple[Array, Array, Array]:
    """a, b and c such that a δ_σ + b δ = c: the shift grows by the change of the wave speed on this side."""
    background = potentials.background
    unit, rate = background.scales.speed, background.rate(edge.sigma)[:, None]
    by_state = edge.by_state(speeds)[:, 0, family, None] / unit
    along = (by_state @ edge.slope[:, 0, :, None])[:, 0]
    if background.setting.law.varies:
        along = along + edge.stretch * edge.by_place(speeds)[..., family] / unit
    change = (by_state @ potentials.at(edge.subdomain, edge.xi, edge.sigma, slope=True)[:, 0])[:, 0]
    change = change + edge.stretch * edge.by_parameters(speeds)[:, 0, family] / unit
    size = np.abs(edge.stretch) + rate * (np.abs(along) + _THIN)
    return edge.stretch / size, -rate * along / size, rate * change / size


def _wet_edge(potentials: Potentials, edge: Points, terms: int, reach: float) -> Array:
    """Towards the edge, the potential of the depth tends to -δ times the depth. The ratio is extrapolated."""
    away = gauss_nodes(2 * terms)[0]
    xi = np.abs(edge.xi - reach * away)
    depth = edge.series.at(xi, edge.sigma)[1][..., :1]
    inside, at_edge = (potentials.at(edge.subdomain, where, edge.sigma)[:, :, 0] for where in (xi, edge.xi))
    ratio = np.linalg.pinv(depth * polynomials(away, terms)) @ (at_edge - inside)
    return np.asarray((polynomials(ENDS[:1], terms) @ ratio)[:, 0])


def _shore(potentials: Potentials, edge: Points, noise: float) -> tuple[Array, Array]:
    """The shift of a wet edge by the extrapolation that has settled best, and whether that is well enough."""
    tries = np.stack(
        [[_wet_edge(potentials, edge, n, reach) for n in _SHORE_TERMS] for reach in _SHORE_REACHES]
    )
    doubts = np.abs(np.diff(tries, axis=1)).max(axis=2) + np.abs(tries[0] - tries[1]).max(axis=1)[1:]
    best, columns = doubts.max(axis=0).argmin(axis=0), np.arange(tries.shape[-1])
    shift = tries[0, best + 1, :, columns].T
    return shift, doubts.max(axis=0).min(axis=0) <= noise * (np.abs(shift).max(axis=0) + potentials.sizes)
