"""The exact Riemann solution of a gas or of water, on the face at which its jump stood.

A jump between an end and the state beyond it never spreads over cells. So an approximate flux there would
leave an error that finer cells do not reduce. Water is the gas with gamma = 2 and p = g h²/2.
"""

from collections.abc import Callable

from ndnn_tf.backend import tf
from ndnn_tf.capturing.stencils import TINY, Columns, chosen, number, stored
from ndnn_tf.numerics.arrays import Tensor

# The density behind a shock, from the density and the pressure ahead of it and the pressure behind.
Compression = Callable[[Tensor, Tensor, Tensor], Tensor]

_CONVERGED, _MOST_STEPS = 1e-9, 40
_NUDGE = 1e-6  # Of the pressure, for a difference quotient.
_WEAK = 1e-7  # A shock with a smaller relative jump in pressure is lost in round-off, and counts as a fan.


def state_on_face(left: Columns, right: Columns, gamma: Tensor, compressed: Compression) -> Columns:
    """The density, velocity and pressure there. Each side has these, with a positive density and pressure."""
    # The right side is mirrored, so that both have a wave that runs to the left.
    rho, u, p = (tf.stack([a, sign * b]) for a, b, sign in zip(left, right, (1, -1, 1), strict=True))
    sound, power = tf.sqrt(gamma * p / rho), (gamma - 1) / (2 * gamma)
    escape = 2 * sound / (gamma - 1)

    def loss(star: Tensor) -> Tensor:
        """The velocity that each side loses in reaching this pressure."""
        shock = tf.sqrt(tf.abs((star - p) * (1 / rho - 1 / compressed(rho, p, star))))
        return tf.where(star > (1 + _WEAK) * p, shock, escape * ((star / p) ** power - 1))

    def newton(star: Tensor, _: Tensor) -> tuple[Tensor, Tensor]:
        miss, nudged = (tf.reduce_sum(loss(star * factor) - u, 0) for factor in (1, 1 + _NUDGE))
        change = tf.where(nudged > miss, -_NUDGE * miss / (nudged - miss), number(0))
        return star * tf.maximum(1 + change, 0.1), tf.abs(change)

    fans = (tf.maximum(tf.reduce_sum(u + escape, 0), 0) / tf.reduce_sum(escape / p**power, 0)) ** (1 / power)
    closing = tf.maximum(tf.reduce_sum(u, 0), 0)
    guess = tf.minimum(fans, tf.reduce_max(p, 0) + gamma * tf.reduce_max(rho, 0) * closing**2)
    unsure = tf.cast(guess > tf.reduce_min(p, 0), tf.float64)  # For two fans the guess is exact.
    star, _ = tf.while_loop(
        lambda _, change: tf.reduce_any(change > _CONVERGED),
        newton,
        (guess, unsure),
        maximum_iterations=_MOST_STEPS,
    )
    ((behind,),) = stored([u - loss(star)])
    density = tf.where(star > p, compressed(rho, p, star), rho * (star / p) ** (1 / gamma))
    shock = tf.where(star > (1 + _WEAK) * p, u - (star - p) / (rho * (u - behind) + TINY), u - sound)
    sonic = tf.maximum((gamma - 1) / (gamma + 1) * (u + escape), 0)
    thinning = (sonic / sound) ** (2 / (gamma - 1))
    in_fan = (star <= p) & (behind - sound * (star / p) ** power > 0)
    state = chosen(in_fan, [rho * thinning, sonic, p * thinning**gamma], [density, behind, 0 * p + star])
    state = chosen(shock >= 0, [rho, u, p], state)
    first, second = [v[0] for v in state], [sign * v[1] for v, sign in zip(state, (1, -1, 1), strict=True)]
    return chosen(behind[0] >= 0, first, second)
