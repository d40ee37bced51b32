"""A trained subdomain as the linearized equations see it: x and the state over ξ and σ.

σ is τ stretched so that it reaches 1 where the stage ends, and not where its training did.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import clustered_nodes, gauss_nodes

ENDS = np.array([0.0, 1.0])
_DENSE_NODES = 16  # A network of the paper's kind has no degree to go by, and few digits.
_MOST_NODES = 40
_GUESS_NODES = clustered_nodes(65)
_MOST_STEPS, _LAST_STEP = 8, 1e-9  # Newton's method, from a guess within one cell.


def polynomials(points: Array, count: int, order: int = 0) -> Array:
    """The first Chebyshev polynomials on [0, 1], or a derivative of them, (points, count)."""
    values = np.cos(np.arccos(np.clip(2 * points - 1, -1, 1))[:, None] * np.arange(count))
    return values @ _derivative(count, order) if order else values


@cache
def _derivative(count: int, order: int) -> Array:
    series = chebyshev.chebder(np.eye(count + order, count), order, scl=2)
    return np.asarray(series[:count])


@cache
def to_series(count: int) -> Array:
    """From values at Gauss nodes to Chebyshev coefficients."""
    return np.linalg.inv(polynomials(gauss_nodes(count)[0], count))


@cache
def integration(count: int) -> Array:
    """From values at Gauss nodes to their integral from 0 to each node, and then to 1."""
    limits = 2 * np.append(gauss_nodes(count)[0], 1) - 1
    return np.asarray(chebyshev.chebval(limits, chebyshev.chebint(to_series(count), lbnd=-1, scl=0.5)).T)


def needed(sizes: Array, negligible: float) -> int:
    """How many of a series' terms, of these sizes, matter."""
    return int(np.flatnonzero(sizes > negligible).max(initial=0)) + 1


class SubdomainSeries:
    """The networks' x and state, resampled as one series so that any derivative of them is at hand."""

    def __init__(self, stage: Stage, index: int, negligible: float) -> None:
        patch, (left, right) = stage.patches[index], stage.fronts[index : index + 2]
        self.origin, self.opens = left.x / stage.scales.length, left.x == right.x
        widths = [basis.width for basis in patch.bases] if patch.separable else [_DENSE_NODES] * 2
        paths = min(max(path.bases[0].width for path in stage.paths[index : index + 2]), _DENSE_NODES * 2)
        counts = np.array([widths[0] + 2, max(widths[1], paths) + 4])
        while True:  # A chart may make x and the state of higher degree than the networks' outputs.
            self.terms = _series(stage, index, *counts.tolist())
            tails = np.array([np.abs(self.terms[-1]).max(), np.abs(self.terms[:, -1]).max()])
            if not (short := (tails > negligible) & (counts < _MOST_NODES)).any():
                break
            counts = np.where(short, counts + np.maximum(counts // 2, 4), counts)

    def at(self, xi: Array, sigma: Array, in_xi: int = 0, in_sigma: int = 0) -> tuple[Array, Array]:
        """x by (σ, ξ) and the state by (σ, ξ, m), or their derivatives of these orders."""
        in_time = polynomials(sigma, self.terms.shape[1], in_sigma) @ self.terms
        values = polynomials(xi, len(self.terms), in_xi) @ in_time.swapaxes(0, 1)
        return values[..., 0] + self.origin * (not (in_xi or in_sigma)), values[..., 1:]

    def widths(self, negligible: float) -> tuple[int, int]:
        sizes = np.abs(self.terms).max(axis=2)
        return needed(sizes.max(axis=1), negligible), needed(sizes.max(axis=0), negligible)

    def nearest(self, x: Array, states: Array) -> tuple[Array, Array]:
        """The ξ at which the last profile comes nearest to these points, and how near.

        The state counts as well as x, which alone says little where the profile is vertical.
        """
        series, wanted = self.terms.sum(axis=1), np.column_stack([x - self.origin, states])
        places = np.maximum.accumulate(polynomials(_GUESS_NODES, len(series)) @ series[:, 0])
        xi, slopes = np.interp(wanted[:, 0], places, _GUESS_NODES), _derivative(len(series), 1) @ series
        for _ in range(_MOST_STEPS):
            basis = polynomials(xi, len(series))
            miss, tangent = wanted - basis @ series, basis @ slopes
            step = np.sum(miss * tangent, axis=1) / (np.sum(tangent**2, axis=1) + np.finfo(float).tiny)
            before, xi = xi, np.clip(xi + step, 0, 1)
            if np.abs(xi - before).max() < _LAST_STEP:
                break
        return xi, np.abs(miss).max(axis=1)


def _series(stage: Stage, index: int, in_space: int, in_time: int) -> Array:
    x, _, states = stage.on_grid(index, gauss_nodes(in_space)[0], stage.last_tau * gauss_nodes(in_time)[0])
    places = (x[..., None] - stage.fronts[index].x) / stage.scales.length
    values = np.concatenate([places, states / stage.scales.state], axis=2)
    return np.asarray(to_series(in_time) @ np.tensordot(to_series(in_space), values, 1))
