"""Many small systems of equations, solved at once inside a compiled step."""

from collections.abc import Callable
from typing import NamedTuple

from ndnn_tf.backend import tf
from ndnn_tf.capturing.stencils import TINY, number
from ndnn_tf.numerics.arrays import Tensor

_NUDGE = 1e-7  # For difference quotients, which unlike derivatives stay finite where a root or a step begins.
_CONVERGED = 1e-7  # A step this small is taken along the quotients, which leaves about its square.
_MOST_STEPS = 40
_DAMPING = 1e-15  # Of the normal equations' trace, for a system in which an unknown has no effect.

# From unknowns (n, copies, systems) to as many residuals, and any outputs, both with those last axes.
Equations = Callable[[Tensor], tuple[Tensor, Tensor]]


class Root(NamedTuple):
    """The `unknowns`, the `outputs` there, the residuals' norm, and the `slope` of the first by the first."""

    unknowns: Tensor
    outputs: Tensor
    miss: Tensor
    slope: Tensor


def root_of(equations: Equations, first: Tensor, outputs: int) -> Root:
    """Newton's method from `first` (n, systems), halving any step that does not help. All are of order 1."""
    n, count = first.shape
    nudges = _NUDGE * tf.pad(tf.eye(n, dtype=tf.float64), [[0, 0], [1, 0]])[..., None]

    def improved(best: Root, base: Tensor, norm: Tensor, step: Tensor, steps: Tensor) -> tuple[Tensor, ...]:
        trial = base + step
        residuals, results = equations(trial[:, None] + nudges)
        slopes, changes = ((part[:, 1:] - part[:, :1]) / _NUDGE for part in (residuals, results))
        slopes, changes = (tf.where(tf.math.is_finite(part), part, number(0)) for part in (slopes, changes))
        own, new = _norm(residuals[:, 0]), _least_squares(slopes, -residuals[:, 0])
        size = _norm(new)
        # Beside a square root, steps swing to and fro and hardly shrink.
        swings = (tf.reduce_sum(new * step, 0) < 0) & (2 * size > _norm(step))
        new *= tf.where(swings, number(0.5), number(1)) / tf.maximum(size / tf.maximum(_norm(trial), 1), 1)
        last = tf.where(size <= _CONVERGED, new, number(0))
        found = Root(
            trial + last,
            results[:, 0] + tf.reduce_sum(changes * last, 1),
            _norm(residuals[:, 0] + tf.reduce_sum(slopes * last, 1)),
            slopes[0, 0],
        )
        better = own < norm
        found = Root(*(tf.where(better | (steps == 0), a, b) for a, b in zip(found, best, strict=True)))
        kept = (tf.where(better, a, b) for a, b in ((trial, base), (own, norm), (new, step / 2)))
        return found, *kept, steps + 1

    def unfinished(best: Root, base: Tensor, norm: Tensor, step: Tensor, steps: Tensor) -> Tensor:
        return (steps == 0) | ((steps < _MOST_STEPS) & (tf.reduce_max(tf.abs(step)) > _CONVERGED))

    zeros = tf.zeros(count, tf.float64)
    nothing = Root(first, tf.zeros([outputs, count], tf.float64), zeros, zeros)
    return tf.while_loop(unfinished, improved, (nothing, first, zeros + 1 / TINY, 0 * first, 0))[0]  # type: ignore[no-any-return]


def _norm(vectors: Tensor) -> Tensor:
    return tf.sqrt(tf.reduce_sum(tf.square(vectors), 0))


def _least_squares(matrix: Tensor, right: Tensor) -> Tensor:
    """For matrices (n, n, systems). The normal equations need no pivoting."""
    n = matrix.shape[0]
    rows = tf.reduce_sum(matrix[:, :, None] * tf.concat([matrix, right[:, None]], 1)[:, None], 0)
    identity = tf.eye(n, n + 1, dtype=tf.float64)[..., None]
    rows += identity * (_DAMPING * tf.reduce_sum(identity * rows, [0, 1]) + TINY)
    for k in range(n):
        pivot = rows[k] / rows[k, k]
        rows -= (rows[:, k] - identity[:, k])[:, None] * pivot
    return tf.where(tf.math.is_finite(rows[:, n]), rows[:, n], number(0))
