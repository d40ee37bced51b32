"""What one training step does to a stage's networks, for each kind of optimizer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from ndnn_tf.backend import keras, tf
from ndnn_tf.geometry.features import Network, grid_features, line_jet
from ndnn_tf.models.networks import FrontNet, SubdomainNet, set_output_weights
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.training.descent import Descent
from ndnn_tf.training.gauss_newton import GaussNewton
from ndnn_tf.training.layout import Layout
from ndnn_tf.training.objective import named_losses
from ndnn_tf.training.term import Jets
from ndnn_tf.training.terms import TermBuilder

# The networks from left to right, fronts and subdomains in turn, as `Layout.front_block` numbers them.
Nets = Sequence[FrontNet | SubdomainNet]
Logs = Mapping[str, Tensor]

# How the names of TensorFlow's operations end if they run other functions.
_CALLING = ("If", "While", "Case", "Call", "PyFunc", "PyFuncStateless", "Dataset", "For")


class Trainer(Protocol):
    """A step that needs more than the gradient, and so is not traced as a whole."""

    @property
    def settled(self) -> bool: ...

    def step(self) -> Mapping[str, Tensor]: ...


def feature_jets(layout: Layout, networks: Sequence[Network]) -> Jets:
    return Jets(
        lambda i, xi, tau: grid_features(networks[2 * i + 1].bases, xi, tau),
        lambda j, tau: line_jet(networks[layout.front_block(j)].bases[0], tau),
    )


def fix_untrained(layout: Layout, nets: Nets) -> None:
    """Mark the networks of dry land and of fronts whose speed is given, which no optimizer may move."""
    fixed = [2 * i + 1 for i, region in enumerate(layout.regions) if region.dry]
    for block in fixed + [layout.front_block(j) for j, front in enumerate(layout.fronts) if not front.free]:
        nets[block].trainable = False


def target_loss(layout: Layout) -> float:
    """A loss small enough for the tolerance. A very short stage adds little error whatever its residuals."""
    setting, travel = layout.setting, layout.setting.scales.travel
    span, whole = float(travel(layout.clock.span)), float(travel(setting.problem.t_end))
    residual = setting.thresholds.fit_error * (1 / max(whole, 1) + min(0.1 / span, 8))
    return residual**2 * span


class OutputLayerTrainer:
    """Gauss-Newton. The traced tape gives pointwise derivatives, and LAPACK solves for the step."""

    def __init__(
        self, layout: Layout, nets: Nets, networks: Sequence[Network], optimizer: GaussNewton
    ) -> None:
        self.nets, self.optimizer = nets, optimizer
        self.terms = TermBuilder(layout, feature_jets(layout, networks)).terms()
        weights = {block: network.weights for block, network in enumerate(networks)}
        self.frozen = {block for block, net in enumerate(nets) if not net.kernel.trainable}
        self.frozen |= layout.unchanging
        self.descent = Descent(
            layout.setting, self.terms, weights, optimizer.damping, target_loss(layout), self.frozen
        )

    @property
    def settled(self) -> bool:
        return self.descent.settled

    def held(self) -> dict[int, Array]:
        return {block: net.output_weights() for block, net in enumerate(self.nets)}

    def step(self) -> Mapping[str, Tensor]:
        descent, held = self.descent, self.held()
        if not all(
            held[b] is descent.weights[b] or np.array_equal(held[b], descent.weights[b]) for b in held
        ):
            descent.restart(held)  # A callback has changed the weights.
        descent.step(self.optimizer.next_rate())
        set_output_weights(
            [self.nets[b] for b in descent.active], [descent.weights[b] for b in descent.active]
        )
        return named_losses(self.terms, descent.evaluation.losses)


def descend(
    optimizer: keras.optimizers.Optimizer, variables: Sequence[keras.Variable], loss: Callable[[], Tensor]
) -> Tensor:
    """One step of any Keras optimizer. Returns the `loss` before it."""
    with tf.GradientTape() as tape:
        value = loss()
        scaled = optimizer.scale_loss(value)
    gradients = tape.gradient(scaled, [each.value for each in variables], unconnected_gradients="zero")
    optimizer.apply(gradients, variables)
    return value


def traced_steps(step: Callable[[], Logs]) -> Callable[[int], Logs]:
    """A function that takes so many of these steps, which are traced now."""
    graph = tf.function(step, autograph=False).get_concrete_function()
    # A step is many small operations, which cost less than handing them to other threads. But on one
    # thread, a branch, a loop or a call of Python would wait for ever.
    kinds = {operation.type for operation in graph.graph.get_operations()}
    plain = not any(kind.endswith(_CALLING) for kind in kinds)

    def steps(count: int) -> Logs:
        with tf.experimental.function_executor_type("SINGLE_THREADED_EXECUTOR" if plain else ""):
            return [graph() for _ in range(count)][-1]  # type: ignore[no-any-return]

    return steps
