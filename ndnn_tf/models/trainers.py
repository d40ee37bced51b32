"""What one training step does to a stage's networks, for each kind of optimizer."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from ndnn_tf.backend import keras, tf
from ndnn_tf.geometry.features import Network, grid_features, line_jet
from ndnn_tf.models.networks import FrontNet, SubdomainNet
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.training.descent import Descent
from ndnn_tf.training.gauss_newton import GaussNewton
from ndnn_tf.training.layout import Layout
from ndnn_tf.training.objective import evaluate, named_losses, tensor_losses
from ndnn_tf.training.terms import Ghost, Jets, TermBuilder

# The networks from left to right, fronts and subdomains in turn, as `Layout.front_block` numbers them.
Nets = Sequence[FrontNet | SubdomainNet]


class Trainer(Protocol):
    """`traceable` says that `step` can run inside one `tf.function`."""

    traceable: bool

    @property
    def settled(self) -> bool: ...

    def step(self) -> Mapping[str, Tensor]: ...


def feature_jets(layout: Layout, networks: Sequence[Network]) -> Jets:
    return Jets(
        lambda i, xi, tau: grid_features(networks[2 * i + 1].branches, xi, tau),
        lambda j, tau: line_jet(networks[layout.front_block(j)].branches[0], tau),
    )


def output_jets(layout: Layout, networks: Sequence[Network]) -> Jets:
    return Jets(
        lambda i, xi, tau: networks[2 * i + 1].on_grid(xi, tau),
        lambda j, tau: networks[layout.front_block(j)].along(tau),
    )


def target_loss(layout: Layout) -> float:
    """A loss small enough for the tolerance. A very short stage adds little error whatever its residuals."""
    setting, travel = layout.setting, layout.setting.scales.travel
    span, whole = float(travel(layout.clock.span)), float(travel(setting.problem.t_end))
    residual = setting.fit_error * (1 / max(whole, 1) + min(0.1 / span, 8))
    return residual**2 * span


class OutputLayerTrainer:
    """Gauss-Newton. The traced tape gives pointwise derivatives, and LAPACK solves for the step."""

    traceable = False

    def __init__(
        self, layout: Layout, nets: Nets, networks: Sequence[Network], optimizer: GaussNewton
    ) -> None:
        self.nets, self.optimizer = nets, optimizer
        self.terms = TermBuilder(layout, feature_jets(layout, networks)).terms()
        weights = {block: network.weights for block, network in enumerate(networks)}
        self.descent = Descent(layout.setting, self.terms, weights, optimizer.damping, target_loss(layout))

    @property
    def settled(self) -> bool:
        return self.descent.settled

    def step(self) -> Mapping[str, Tensor]:
        descent = self.descent
        held: dict[int, Array] = {block: net.output_weights() for block, net in enumerate(self.nets)}
        if not all(np.array_equal(held[block], descent.weights[block]) for block in held):
            descent.restart(held)  # A callback has changed the weights.
        descent.step(float(self.optimizer.learning_rate.numpy()))
        for block in descent.active:
            self.nets[block].set_output_weights(descent.weights[block])
        return named_losses(self.terms, descent.evaluation.losses)


class GradientTrainer:
    """Any Keras optimizer, on every trainable weight."""

    traceable = True
    settled = False

    def __init__(
        self,
        layout: Layout,
        nets: Nets,
        networks: Sequence[Network],
        optimizer: keras.optimizers.Optimizer,
        ghosts: Mapping[int, Ghost] | None = None,
    ) -> None:
        self.layout, self.nets, self.optimizer, self.ghosts = layout, nets, optimizer, ghosts
        # Boundary conditions are linearized once, about the first state.
        boundaries = [
            term for term in TermBuilder(layout, output_jets(layout, networks)).terms() if term.refresh
        ]
        evaluate(layout.setting, boundaries)
        self.boundary_data = [term.data for term in boundaries]
        trained = [2 * i + 1 for i, cell in enumerate(layout.cells) if not cell.dry]
        trained += {layout.front_block(j) for j, front in enumerate(layout.fronts) if front.free}
        self.variables = [variable for block in sorted(trained) for variable in nets[block].trainable_weights]
        if not optimizer.built:
            optimizer.build(self.variables)

    def step(self) -> Mapping[str, Tensor]:
        layout, nets = self.layout, self.nets
        jets = Jets(
            lambda i, xi, tau: nets[2 * i + 1].jet(xi, tau),  # type: ignore[call-arg]
            lambda j, tau: nets[layout.front_block(j)].jet(tau),  # type: ignore[call-arg]
            tf,
        )
        with tf.GradientTape() as tape:
            terms = TermBuilder(layout, jets).terms(ghosts=self.ghosts)
            for term, data in zip((term for term in terms if term.refresh), self.boundary_data, strict=True):
                term.data = data
            losses = tensor_losses(layout.setting, terms)
        gradients = tape.gradient(losses["loss"], self.variables, unconnected_gradients="zero")
        self.optimizer.apply(gradients, self.variables)
        return losses
