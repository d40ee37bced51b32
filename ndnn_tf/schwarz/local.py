"""One subdomain's own problem in the Schwarz iteration: its network and its copies of its two fronts.

An answer depends on its request alone, so it is the same in any process, whatever ran there before.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ndnn_tf.backend import keras, single_threaded_blas, tf
from ndnn_tf.geometry.features import Basis, Network
from ndnn_tf.models.networks import FrontNet, NetPool, SubdomainNet
from ndnn_tf.models.optimizers import Recipe
from ndnn_tf.models.stage_loss import StageLoss
from ndnn_tf.models.trainers import descend, feature_jets, fix_untrained, traced_steps
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.schwarz.transmission import upwind_rows
from ndnn_tf.training.descent import Descent
from ndnn_tf.training.layout import Layout
from ndnn_tf.training.objective import named_losses
from ndnn_tf.training.term import Ghost
from ndnn_tf.training.terms import TermBuilder
from ndnn_tf.waves.setting import Setting

_GAUSS_NEWTON_STEPS = 4
# News that changes the loss at which training last settled by less than this share is not worth a step.
_HARDLY = 0.05
GRADIENT_STEPS = 50

# The trainable arrays of one network, the output layer last.
Weights = list[Array]


@dataclass(frozen=True, eq=False)
class Progress:
    """The `weights` of a left front, a subdomain and a right front, and the optimizer's state, `memory`."""

    weights: list[Weights]
    memory: Any = None
    losses: Mapping[str, float] | None = None
    settled: bool = False


@dataclass(frozen=True, eq=False)
class Request:
    """One iteration's input. `ghosts` are the neighbours' states and fronts on side 0 and side 1.

    Without a `learning_rate`, the optimizer's schedule sets it.
    """

    progress: Progress
    ghosts: Mapping[int, Ghost]
    learning_rate: float | None


@dataclass(frozen=True, eq=False)
class Part:
    """What a worker needs to build one subdomain's trainer. `layout` lacks only the shared setting.

    `leads` has a key for each side with a neighbour; see `upwind_rows`. Training stops at the loss `target`.
    """

    layout: Callable[[Setting], Layout]
    networks: tuple[Network, ...]
    leads: Mapping[int, bool]
    target: float
    optimizer: Recipe
    frozen: bool

    def __call__(self, setting: Setting) -> Callable[[Request], Progress]:
        with single_threaded_blas():
            return (_OutputLayers if self.frozen else _AllLayers)(self, self.layout(setting))


def weights_of(network: Network, frozen: bool) -> Weights:
    hidden = () if frozen else network.bases
    return [*(array for basis in hidden for array in (*basis.kernels, *basis.biases)), network.weights]


def with_weights(network: Network, weights: Weights) -> Network:
    if len(weights) == 1:
        return Network(network.bases, weights[0])
    arrays = iter(weights)
    bases = tuple(
        Basis(tuple(next(arrays) for _ in old.kernels), tuple(next(arrays) for _ in old.biases), old.mixing)
        for old in network.bases
    )
    return Network(bases, next(arrays))


def variables_of(net: FrontNet | SubdomainNet, frozen: bool) -> list[keras.Variable]:
    """The net's trainable Keras variables, in the order of `weights_of`."""
    hidden = [] if frozen else net.hidden
    return [*(variable for layers in hidden for variable in (*layers.kernels, *layers.biases)), net.kernel]


def _blank_ghosts(part: Part, layout: Layout, holder: Callable[[Array], Tensor]) -> dict[int, Ghost]:
    shapes = (layout.times, layout.setting.law.size), (layout.times, 1)
    return {side: Ghost(*(holder(np.zeros(shape)) for shape in shapes)) for side in part.leads}


class _OutputLayers:
    """Gauss-Newton steps. The hidden features are computed once, and only the ghosts change."""

    def __init__(self, part: Part, layout: Layout) -> None:
        self.part, self.layout = part, layout
        self.ghosts = _blank_ghosts(part, layout, np.asarray)
        self.terms = TermBuilder(layout, feature_jets(layout, part.networks)).terms(ghosts=self.ghosts)

    def __call__(self, request: Request) -> Progress:
        for side, ghost in request.ghosts.items():
            self.ghosts[side].states[:], self.ghosts[side].positions[:] = ghost.states, ghost.positions
        progress, setting = request.progress, self.layout.setting
        weights = {block: np.ascontiguousarray(arrays[0]) for block, arrays in enumerate(progress.weights)}
        damping, floor = progress.memory or (self.part.optimizer.config["damping"], np.nan)
        with single_threaded_blas():
            terms = [
                replace(term, blend=upwind_rows(self.layout, term, weights, self.part.leads[term.block // 2]))
                if term.kernel in ("front", "interface") and term.block // 2 in self.ghosts
                else replace(term)
                for term in self.terms
            ]
            descent = Descent(setting, terms, weights, damping, self.part.target)
            if abs(descent.evaluation.loss - floor) < _HARDLY * floor:
                descent.settled = True
            else:
                for _ in range(_GAUSS_NEWTON_STEPS):
                    if not descent.settled:
                        descent.step(request.learning_rate or 1.0)
                floor = descent.evaluation.loss if descent.settled else np.nan
        damping = min(damping, descent.damping) if descent.settled else descent.damping
        losses = {name: float(loss) for name, loss in named_losses(terms, descent.evaluation.losses).items()}
        trained = [[np.ascontiguousarray(descent.weights[block])] for block in weights]
        return Progress(trained, (damping, floor), losses, descent.settled)


class _AllLayers:
    """Steps of a Keras optimizer on the paper's local loss, traced once."""

    def __init__(self, part: Part, layout: Layout) -> None:
        pool = NetPool()
        left, inner, right = part.networks
        nets: list[FrontNet | SubdomainNet] = [
            *pool.take(FrontNet, [left], frozen=False),
            *pool.take(SubdomainNet, [inner], frozen=False),
            *pool.take(FrontNet, [right], frozen=False),
        ]
        self.variables = [variables_of(net, frozen=False) for net in nets]
        self.ghosts = _blank_ghosts(part, layout, lambda zeros: tf.Variable(zeros, trainable=False))
        self.optimizer, self.loss = part.optimizer(), StageLoss(layout, nets, self.ghosts)
        fix_untrained(layout, nets)
        self.trained = [variable for net in nets for variable in net.trainable_weights]
        self.optimizer.build(self.trained)
        self.first_memory = [variable.numpy() for variable in self.optimizer.variables]
        self.steps = traced_steps(self._step)

    def _step(self) -> Mapping[str, Tensor]:
        losses: dict[str, Tensor] = {}

        def total() -> Tensor:
            losses.update(self.loss())
            return losses["loss"]

        descend(self.optimizer, self.trained, total)
        return losses

    def __call__(self, request: Request) -> Progress:
        progress = request.progress
        for variables, arrays in zip(
            [*self.variables, self.optimizer.variables],
            [*progress.weights, progress.memory or self.first_memory],
            strict=True,
        ):
            for variable, array in zip(variables, arrays, strict=True):
                variable.assign(array)
        for side, ghost in request.ghosts.items():
            self.ghosts[side].states.assign(ghost.states)
            self.ghosts[side].positions.assign(ghost.positions)
        if request.learning_rate is not None:
            self.optimizer.learning_rate = request.learning_rate
        self.loss.refresh(forget=True)
        losses = self.steps(GRADIENT_STEPS)
        return Progress(
            [[variable.numpy() for variable in variables] for variables in self.variables],
            [variable.numpy() for variable in self.optimizer.variables],
            {name: float(loss) for name, loss in losses.items()},
        )
