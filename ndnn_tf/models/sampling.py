"""A stage's state at given (x, t), with its derivatives by the weights and by the points."""

from collections.abc import Callable, Sequence

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.geometry.coordinates import Chart, Clock
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.models.batched import Net, jets
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.training.specific import conserved

_TINY = 1e-100  # Keeps the slope of a root finite at zero.


def states_at(points: Tensor, outline: Stage, nets: Sequence[Net], snapshot: Callable[[], Stage]) -> Tensor:
    """`nets` are the fronts and subdomains in turn, and `outline` has their stage's geometry.

    The values, and each point's subdomain and ξ, come from a search in the `snapshot`. The derivatives are
    those of the smooth piece that a point lies in: ξ follows as the fronts move, but no jump passes it.
    """
    size = len(outline.scales.state)

    def search(rows: Array, *token: Array) -> tuple[Array, Array, Array]:
        stage = snapshot()
        index, xi, _ = stage.locate(rows[:, 0], rows[:, 1])
        return stage.evaluate(rows[:, 0], rows[:, 1]), index.astype(np.int32), xi

    if tf.executing_eagerly():
        found = search(points.numpy())
    else:  # Handing over a weight keeps TensorFlow from taking the search for a constant.
        kinds = tf.float64, tf.int32, tf.float64
        found = tf.numpy_function(search, [points, nets[0].kernel.value], kinds, stateful=False)
    shapes = (None, size), (None,), (None,)
    values, index, xi = (tf.ensure_shape(tf.stop_gradient(p), s) for p, s in zip(found, shapes, strict=True))
    members, pieces = [], []
    for i in range(len(outline.patches)):
        rows = tf.cast(tf.where(index == i)[:, 0], tf.int32)
        if rows.shape[0] != 0:
            members.append(rows)
            own = [nets[(2 * i + k) % len(nets)] for k in range(3)]
            outputs = _piece(outline, i, own, tf.gather(points, rows), tf.gather(xi, rows))[:, :size]
            pieces.append(conserved(outputs, [(0, 1, size)] * outline.charts[i].specific, tf))
    if not pieces:
        return values
    order = tf.math.invert_permutation(tf.concat(members, axis=0))
    return values + _slope_only(tf.gather(tf.concat(pieces, axis=0), order) * outline.scales.state)


def _slope_only(values: Tensor) -> Tensor:
    """Zero, with the derivatives of `values`."""
    return values - tf.stop_gradient(values)


def _piece(outline: Stage, i: int, nets: Sequence[Net], points: Tensor, xi: Tensor) -> Tensor:
    elapsed, chart = points[:, 1] - outline.start, outline.charts[i]
    tau = _tau(outline.clock, elapsed)
    left, right = (
        outline.fronts[i + side].x
        + elapsed * outline.scales.speed * jets([nets[2 * side]], tau[None, :, None])[0, 0, :, 0]
        for side in (0, 1)
    )

    def jet(xi: Tensor) -> Tensor:
        return jets([nets[1]], tf.stack([xi, tau], axis=1)[None])[0]

    x, stretch = _place(chart, jet, xi, elapsed, left, right)
    # Newton's step from the ξ that was found has no length, but has the derivatives of the root.
    return jet(xi - tf.math.divide_no_nan(_slope_only(x - points[:, 0]), stretch))[0]


def _place(
    chart: Chart, jet: Callable[[Tensor], Tensor], xi: Tensor, elapsed: Tensor, left: Tensor, right: Tensor
) -> tuple[Tensor, Tensor]:
    """x and dx/dξ, as in `Stage.on_grid`."""
    share, pace = xi, 1.0
    if power := abs(chart.grade):
        near = tf.maximum(xi if chart.grade > 0 else 1 - xi, _TINY)
        share, pace = near**power if chart.grade > 0 else 1 - near**power, power * near ** (power - 1)
    x, stretch = left + share * (right - left), pace * (right - left)
    if not chart.moves:
        return x, stretch
    shear, guide = chart.shear(elapsed), jet(xi)[..., -1]
    first, last = (jet(tf.zeros_like(xi) + end)[0, :, -1] for end in (0.0, 1.0))
    bend, slope = guide[0] - first - share * (last - first), guide[1] - pace * (last - first)
    return x + shear * bend, stretch + shear * slope


def _tau(clock: Clock, elapsed: Tensor) -> Tensor:
    share = tf.maximum(elapsed, 0.0) / clock.span + _TINY
    if clock.power != 2:
        return share ** (1 / clock.power)
    return 2 * share / (clock.linear + tf.sqrt(clock.linear**2 + 4 * (1 - clock.linear) * share))
