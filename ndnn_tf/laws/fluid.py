"""The base of laws whose first variable can run out: water on a dry bed, or a gas beside a vacuum."""

import numpy as np

from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.laws.law import Law
from ndnn_tf.numerics.arrays import Array, Tensor

# Below this depth or density, its negative powers in a flux's or a friction's derivatives overflow.
EMPTY = 1e-60


class Fluid(Law):
    """The variables are a mass, its momentum, and any others. Where there is no mass, all terms are zero."""

    can_dry = True

    @property
    def fan_power(self) -> float:
        """A fan into nothing gains this many sound speeds in velocity, and its mass falls with this power."""
        raise NotImplementedError

    def _evaluate(self, function: Compiled, state: Array, *coordinates: Array | float) -> Array:
        state = self._as_state(state)
        values = function(state, *coordinates)
        empty = state[..., 0] <= EMPTY
        if empty.any():
            values[np.broadcast_arrays(empty, *coordinates)[0]] = 0.0
        return values

    def _evaluate_tensor(self, function: Compiled, state: Tensor, *coordinates: Tensor) -> Tensor:
        from ndnn_tf.backend import tf

        mass, *others = tf.unstack(state, self.size, axis=1)
        empty = mass <= EMPTY
        # A harmless mass in its place keeps NaN out of the gradients.
        columns = [tf.where(empty, tf.constant(1, tf.float64), mass), *others]
        values = function.on_tensors([*columns, *coordinates])
        empty = tf.reshape(empty, [-1] + [1] * (len(values.shape) - 1))
        return tf.where(empty, tf.constant(0, tf.float64), values)
