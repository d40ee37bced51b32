"""Gauss-Newton with least-squares terms that the user adds."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.geometry.features import Network
from ndnn_tf.models.trainers import Nets, OutputLayerTrainer
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.training.descent import Descent
from ndnn_tf.training.gauss_newton import GaussNewton
from ndnn_tf.training.layout import Layout
from ndnn_tf.training.objective import evaluate, named_losses
from ndnn_tf.training.term import Tap, Term

# Functions of no argument, by the name that the sum of their squares is logged under.
Residuals = Mapping[str, Callable[[], Tensor]]

_MOST_HALVINGS = 8  # A step that is still too long after so many leads nowhere.
_NO_GAIN = 1e-6  # A step that gains less than this share of the loss is the last.


def as_rows(values: Tensor) -> Tensor:
    return tf.reshape(tf.cast(values, tf.float64), [-1])


class OwnTermsTrainer(OutputLayerTrainer):
    """Each step linearizes the user's `residuals`, and is shortened until the true loss falls."""

    def __init__(
        self,
        layout: Layout,
        nets: Nets,
        networks: Sequence[Network],
        optimizer: GaussNewton,
        residuals: Residuals,
    ) -> None:
        super().__init__(layout, nets, networks, optimizer)
        self.setting, self.residuals, self.damping = layout.setting, dict(residuals), optimizer.damping
        fixed = {layout.front_block(j) for j, front in enumerate(layout.fronts) if not front.free}
        self.frozen |= fixed | {2 * i + 1 for i, region in enumerate(layout.regions) if region.dry}
        self.moving = [block for block in range(len(nets)) if block not in self.frozen]
        self._linearize = tf.function(self._with_jacobians, autograph=False)
        self._settled = False

    @property
    def settled(self) -> bool:
        return self._settled

    def step(self) -> Mapping[str, Tensor]:
        start = self.held()
        before = self._losses(start)
        terms = [*self.terms, *self._linear_terms(start)]
        descent = Descent(self.setting, terms, start, self.damping, self.descent.target, self.frozen)
        descent.step(self.optimizer.next_rate())
        self.damping = descent.damping
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            losses = self._losses({b: old + share * (descent.weights[b] - old) for b, old in start.items()})
            if losses["loss"] < before["loss"]:
                self._settled = losses["loss"] > (1 - _NO_GAIN) * before["loss"]
                return losses
        self._settled = True
        return self._losses(start)

    def _losses(self, weights: Mapping[int, Array]) -> dict[str, float]:
        """Also leaves the networks with these weights."""
        for block in self.moving:
            self.nets[block].set_output_weights(weights[block])
        losses = named_losses(self.terms, evaluate(self.setting, self.terms, weights).losses)
        own = {name: float(np.square(as_rows(f())).sum()) for name, f in self.residuals.items()}
        return {**losses, **own, "loss": losses["loss"] + sum(own.values())}

    def _with_jacobians(self) -> tuple[Tensor, list[Tensor]]:
        kernels = [self.nets[block].kernel.value for block in self.moving]
        with tf.GradientTape() as tape:
            rows = tf.concat([as_rows(function()) for function in self.residuals.values()], axis=0)
        return rows, tape.jacobian(rows, kernels, unconnected_gradients="zero", experimental_use_pfor=False)

    def _linear_terms(self, weights: Mapping[int, Array]) -> list[Term]:
        """One term for each set of networks that some rows depend on, so that the equations stay sparse."""
        if not self.moving:
            return []
        rows, jacobians = tf.nest.map_structure(np.asarray, self._linearize())
        if not all(np.isfinite(part).all() for part in (rows, *jacobians)):
            raise ValueError(f"The residuals {list(self.residuals)} or their derivatives are not finite.")
        touches = np.column_stack([jacobian.any(axis=(1, 2)) for jacobian in jacobians])
        if not touches.any():
            raise ValueError(
                f"The residuals {list(self.residuals)} do not depend on the trained weights. Call the model "
                "inside the function, and keep to TensorFlow's operations there."
            )
        terms = []
        for pattern in np.unique(touches[touches.any(axis=1)], axis=0):
            members = (touches == pattern).all(axis=1)
            parts = {self.moving[k]: jacobians[k][members] for k in np.flatnonzero(pattern)}
            taps = [
                Tap(block, 0, part[:, None, :, column], slice(column, column + 1))
                for block, part in parts.items()
                for column in range(part.shape[2])
            ]
            aim = sum(np.tensordot(part, weights[block]) for block, part in parts.items()) - rows[members]
            ones, zeros = np.ones(len(aim)), np.zeros((len(aim), 1))
            terms.append(Term("mismatch", "own", max(parts), [zeros], taps, aim[:, None], ones, 0 * ones))
        return terms
