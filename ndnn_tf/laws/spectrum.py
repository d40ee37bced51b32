"""The speeds and eigenvectors of flux Jacobians (..., m, m), whose speeds may be repeated.

LAPACK's eigenvectors of a repeated speed can be nearly parallel, so those come from the spectral projector.
"""

import numpy as np

from ndnn_tf.numerics.arrays import Array

# Round-off splits a double eigenvalue by up to the square root of the machine precision.
SMALLEST_SPEED_GAP = 1e-7
_CANCELLED = 1e-7  # Terms that cancel to this share of their size sum to zero.


def repeats(speeds: Array) -> Array:
    """Whether each of the sorted speeds equals the one before it."""
    close = np.diff(speeds) <= SMALLEST_SPEED_GAP * np.abs(speeds).max(axis=-1, keepdims=True)
    return np.concatenate([np.zeros((*close.shape[:-1], 1), bool), close], axis=-1)


def family_groups(speeds: Array) -> list[range]:
    """The ranges of families that share a speed, for one state's sorted speeds.

    A wave of such a group is numbered as its first family.
    """
    firsts = np.flatnonzero(~repeats(speeds)).tolist()
    return [range(first, end) for first, end in zip(firsts, [*firsts[1:], len(speeds)], strict=True)]


def real_speeds(jacobian: Array) -> Array:
    """The speeds in increasing order, NaN unless they are real and have a full set of eigenvectors."""
    speeds = np.sort(np.linalg.eigvals(jacobian).real, axis=-1)
    # A complex pair shares its real part, so it is looked at too.
    doubtful = repeats(speeds).any(axis=-1)
    if doubtful.any():
        speeds[doubtful] = _checked(jacobian[doubtful], speeds[doubtful])
    return speeds


def eigensystem(jacobian: Array) -> tuple[Array, Array, Array]:
    """`real_speeds`, the left eigenvectors as rows and the right ones as columns."""
    # LAPACK balances the matrix first, which takes the units out of it.
    speeds, right = np.linalg.eig(jacobian)
    order = np.argsort(speeds.real, axis=-1)
    speeds = np.take_along_axis(speeds.real, order, axis=-1)
    right = np.take_along_axis(right.real, order[..., None, :], axis=-1)
    doubtful = repeats(speeds).any(axis=-1)
    if doubtful.any():
        speeds[doubtful] = _checked(jacobian[doubtful], speeds[doubtful])
        right[doubtful] = _from_projectors(jacobian[doubtful], speeds[doubtful])
    good = np.isfinite(speeds).all(axis=-1)[..., None, None]
    right = np.where(good, right * np.where(right[..., :1, :] < 0, -1, 1), np.eye(speeds.shape[-1]))
    units = np.abs(right).max(axis=-1, keepdims=True)
    left = np.linalg.inv(right / units) / np.swapaxes(units, -1, -2)
    mask = np.where(good, 1.0, np.nan)
    return speeds, left * mask, right * mask


def _checked(jacobians: Array, speeds: Array) -> Array:
    """The speeds with repeated ones made exactly equal, or NaN where the matrix is not diagonalizable.

    It is diagonalizable if the product of A - λ over the distinct speeds is zero.
    """
    groups = np.cumsum(~repeats(speeds), axis=1)
    same = groups[:, :, None] == groups[:, None, :]
    speeds = (same * speeds[:, None, :]).sum(axis=2) / same.sum(axis=2)
    identity, fastest = np.eye(speeds.shape[1]), np.abs(speeds).max(axis=1)[:, None, None]
    product = terms = identity
    for speed, again in zip(speeds.T[:, :, None, None], repeats(speeds).T[:, :, None, None], strict=True):
        product = product @ np.where(again, identity, jacobians - speed * identity)
        terms = terms @ np.where(again, identity, np.abs(jacobians) + fastest * identity)
    vanishes = np.asarray((np.abs(product) <= _CANCELLED * terms).all(axis=(1, 2)))
    return np.where(vanishes[:, None], speeds, np.nan)


def _from_projectors(jacobians: Array, speeds: Array) -> Array:
    """Right eigenvectors: columns of each speed's projector, pivoted on its diagonal, which has no units."""
    count, size = speeds.shape
    identity, rows, again = np.eye(size), np.arange(count), repeats(speeds)
    right, rest = np.empty_like(jacobians), np.zeros_like(jacobians)
    with np.errstate(all="ignore"):
        for family in range(size):
            projector = np.broadcast_to(identity, jacobians.shape)
            for other in range(size):
                gap = (speeds[:, family] - speeds[:, other])[:, None, None]
                factor = (jacobians - speeds[:, other, None, None] * identity) / gap
                projector = projector @ np.where((gap == 0) | again[:, other, None, None], identity, factor)
            rest = np.where(again[:, family, None, None], rest, projector)
            pivot = np.abs(np.diagonal(rest, axis1=1, axis2=2)).argmax(axis=1)
            column = rest[rows, :, pivot]
            right[:, :, family] = column / np.linalg.norm(column, axis=1, keepdims=True)
            rest = rest - column[:, :, None] * (rest[rows, pivot] / column[rows, pivot, None])[:, None, :]
    return right
