"""The base of laws whose first variable can run out: water on a dry bed, or a gas beside a vacuum."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.laws.law import Law
from ndnn_tf.numerics.arrays import Array, Tensor

# Below this depth or density, its negative powers in a flux's or a friction's derivatives overflow.
EMPTY = 1e-60
FILM = 1e-30  # So little mass shows only the leading power of a term.


class Fluid(Law):
    """A law that, if it `can_dry`, has a mass as its first variable. With no mass, all its terms are zero."""

    can_dry = True

    @property
    def fan_power(self) -> float:
        """The k in the Riemann invariants u ± k c. Across a fan, the mass varies as c^k."""
        raise NotImplementedError

    def source(self, state: Array, x: Array | float, t: Array | float) -> Array:
        """The source. At an empty state it is zero, unless it adds mass there, as rain does."""
        values = super().source(state, x, t)
        if not (self.adds_mass and (empty := self._as_state(state)[..., :1] <= EMPTY).any()):
            return values
        thin, thinner = (
            self._evaluate(self.functions["source", False], film * (np.arange(self.size) != 1), x, t)
            for film in (FILM, FILM / 10)
        )
        rains = (thinner[..., :1] > 0) & np.isclose(thin, thinner, atol=0)
        return np.where(empty & rains & rains[..., :1], thinner, values)

    def _evaluate(self, function: Compiled, state: Array, *coordinates: Array | float) -> Array:
        if not self.can_dry:
            return super()._evaluate(function, state, *coordinates)
        state = self._as_state(state)
        values = function(state, *coordinates)
        empty = state[..., 0] <= EMPTY
        if empty.any():
            values[np.broadcast_arrays(empty, *coordinates)[0]] = 0.0
        return values

    def _evaluate_tensors(self, function: Compiled, state: Sequence[Tensor], *place: Tensor) -> list[Tensor]:
        from ndnn_tf.backend import tf

        if not self.can_dry:
            return super()._evaluate_tensors(function, state, *place)
        mass, *others = state
        empty, zeros = mass <= EMPTY, tf.zeros_like(mass)
        where = partial(tf.raw_ops.Select, condition=empty)  # It cannot broadcast, so it is quick to trace.
        # A harmless mass in its place keeps NaN out of the gradients.
        values = function.on_tensors([where(x=zeros + 1, y=mass), *others, *place])
        return [where(x=zeros, y=value) for value in values]
