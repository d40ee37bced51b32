"""The Schwarz method: each subdomain trains on its own loss, and neighbours exchange their edges."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from ndnn_tf.backend import keras
from ndnn_tf.cluster.residents import Residents
from ndnn_tf.cluster.workers import open_workers
from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.features import Network
from ndnn_tf.geometry.fronts import BOUNDARY, Front
from ndnn_tf.models.optimizers import Recipe, settable_rates, workers_of
from ndnn_tf.models.trainers import Nets, Trainer, target_loss
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.planning.architecture import LOSSES
from ndnn_tf.schwarz.local import (
    GRADIENT_STEPS,
    Part,
    Progress,
    Request,
    Weights,
    variables_of,
    weights_of,
    with_weights,
)
from ndnn_tf.schwarz.transmission import firmness
from ndnn_tf.training.gauss_newton import GaussNewton
from ndnn_tf.training.layout import Layout
from ndnn_tf.training.term import Ghost

# Rankine-Hugoniot brings the copies of a front together by itself; a strong pull to the old copy delays that.
_MISMATCH_WEIGHT = 1e-3
# News from a neighbour that is below this share of a subdomain's own residual is not worth training on.
_NEGLIGIBLE = 0.1
# The iteration has stalled when neither the loss nor the mismatch has fallen over this many steps.
_PATIENCE = 4

# A subdomain's index, and 0 for its left side or 1 for its right.
Edge = tuple[int, int]


@contextmanager
def schwarz_trainers(workers: Any, optimizer: keras.optimizers.Optimizer) -> Iterator[Callable[..., Trainer]]:
    """A context that gives a factory of Schwarz trainers, which share one set of workers."""
    if hasattr(optimizer, "optimizers") or any(each.use_ema for each in workers_of(optimizer)):
        raise ProblemError(
            "With method='schwarz' each subdomain has its own optimizer on its own copies of the weights, so "
            "neither use_ema nor a MultiOptimizer can act on the model's. Omit it, or use method='global'."
        )
    with open_workers(workers) as pool, closing(Residents(pool)) as residents:
        yield partial(SchwarzTrainer, residents)


class SchwarzTrainer:
    """One step is one iteration: every subdomain trains against what its neighbours were before it.

    All weights and optimizer states are kept here, so a lost worker loses nothing. The model's `nets`
    show the subdomains' networks and, for each front, one network made from its two copies.
    """

    def __init__(
        self,
        residents: Residents,
        layout: Layout,
        nets: Nets,
        networks: Sequence[Network],
        optimizer: keras.optimizers.Optimizer,
    ) -> None:
        self.residents, self.layout, self.optimizer = residents, layout, optimizer
        self.frozen, self.settled = isinstance(optimizer, GaussNewton), False
        self.recipe = Recipe.of(optimizer)
        self.variables = [[variable.value for variable in variables_of(net, self.frozen)] for net in nets]
        wet = [i for i, region in enumerate(layout.regions) if not region.dry]
        self.blocks = {i: (layout.front_block(i), 2 * i + 1, layout.front_block(i + 1)) for i in wet}
        self.facing = _facing(layout)
        self.target = target_loss(layout) / max(len(wet), 1)
        self.parts = {i: self._part(i, networks) for i in wet}
        residents.share(layout.setting)
        residents.replace(self.parts, {i: 1e4 + networks[2 * i + 1].weights.size ** 2 for i in wet})
        self.tau, self.shares = gauss_nodes(layout.times)
        self.span = float(layout.setting.scales.travel(layout.clock.span))
        self.elapsed = np.asarray(layout.setting.scales.travel(layout.clock.elapsed(self.tau)))
        self.shown = [weights_of(network, self.frozen) for network in networks]
        self.progress: dict[int, Progress] = {}
        self.record: list[tuple[float, float]] = []
        self.edges: dict[Edge, Ghost] = {}
        self.heard: dict[int, Mapping[int, Ghost]] = {}
        for i, blocks in self.blocks.items():
            self._accept(i, Progress([self.shown[block] for block in blocks]))

    def step(self) -> Mapping[str, float]:
        self._adopt_changed_weights()
        rate = self._next_rate()
        requests = {
            i: Request(self.progress[i], self._ghosts(i), rate) for i in self.parts if self._has_work(i)
        }
        for i, progress in self.residents.call(requests).items():
            self.heard[i] = requests[i].ghosts
            self._accept(i, progress)
        self._show()
        losses = {i: progress.losses or {} for i, progress in self.progress.items()}
        mismatch = self._mismatch()
        self.record.append((sum(own["loss"] for own in losses.values()), mismatch))
        self.settled = self.frozen and (self._converged(mismatch) or self._stalled())
        return {
            **{name: sum(own[name] for own in losses.values()) for name in ("loss", *LOSSES)},
            "mismatch": mismatch,
            **{f"subdomain_{i}": own["loss"] for i, own in losses.items()},
        }

    def _next_rate(self) -> float | None:
        """The learning rate for this iteration, or None if the local optimizers follow a schedule."""
        if isinstance(self.optimizer, GaussNewton):
            return self.optimizer.next_rate()
        if isinstance(self.optimizer.iterations, keras.Variable):  # So that a logged rate follows a schedule.
            self.optimizer.iterations.assign_add(GRADIENT_STEPS)
        return next((float(rate.numpy()) for rate in settable_rates(self.optimizer)), None)

    def _part(self, i: int, networks: Sequence[Network]) -> Part:
        layout = self.layout
        own = replace(
            layout,
            fronts=(_seen_from(layout, i, 1), _seen_from(layout, i + 1, -1)),
            regions=layout.regions[i : i + 1],
            conditions=layout.conditions[i : i + 2],
            periodic=False,
            loss_weights={"mismatch": _MISMATCH_WEIGHT, **layout.loss_weights},
        )

        def rank(edge: Edge) -> tuple[Any, ...]:
            return firmness(layout.regions[edge[0]], *layout.fronts[edge[0] : edge[0] + 2]), edge[1]

        return Part(
            partial(Layout, **{f.name: getattr(own, f.name) for f in fields(own) if f.name != "setting"}),
            tuple(networks[block] for block in self.blocks[i]),
            {
                side: rank((i, side)) > rank(self.facing[i, side])
                for side in (0, 1)
                if (i, side) in self.facing
            },
            # Averaging a front's two copies left a little residual, which has already passed the check.
            self.target * (100 if layout.regions[i].kept and layout.setting.law.size == 1 else 1),
            self.recipe,
            self.frozen,
        )

    def _accept(self, i: int, progress: Progress) -> None:
        self.progress[i] = progress
        left, inner, right = map(with_weights, self.parts[i].networks, progress.weights)
        states = self.layout.regions[i].chart.scaled_states(inner.on_grid(np.array([0.0, 1.0]), self.tau)[0])
        for side, path in enumerate((left, right)):
            self.edges[i, side] = Ghost(states[side], self.elapsed[:, None] * path.along(self.tau)[0])

    def _ghosts(self, i: int) -> dict[int, Ghost]:
        return {side: self.edges[self.facing[i, side]] for side in self.parts[i].leads}

    def _square(self, values: Array) -> float:
        return float(self.shares @ np.square(values).sum(axis=1))

    def _news(self, i: int) -> float:
        """The mean square by which the neighbours' edges have moved since a subdomain last trained."""
        return sum(
            self.span * self._square(ghost.states - self.heard[i][side].states)
            + self._square(ghost.positions - self.heard[i][side].positions)
            for side, ghost in self._ghosts(i).items()
        )

    def _has_work(self, i: int) -> bool:
        own = self.progress[i]
        if not own.settled or own.losses is None:
            return True
        return self._news(i) > max(self.target, _NEGLIGIBLE**2 * own.losses["loss"])

    def _converged(self, mismatch: float) -> bool:
        """Whether the two copies of each front agree, and the states on the fronts have stopped changing."""
        delta = self.layout.setting.thresholds.fit_error
        return (
            mismatch <= delta
            and all(own.settled for own in self.progress.values())
            and sum(map(self._news, self.parts)) <= delta**2 * min(self.span, 1)
        )

    def _stalled(self) -> bool:
        """Whether no subdomain has work left, or both the loss and the mismatch have levelled off."""
        if not any(map(self._has_work, self.parts)):
            return True
        earlier, lately = self.record[:-_PATIENCE], self.record[-_PATIENCE:]
        return bool(earlier) and bool(np.all(np.min(lately, axis=0) >= 0.7 * np.min(earlier, axis=0)))

    def _mismatch(self) -> float:
        """The sum over fronts of the scaled root-mean-square gap between the two copies."""
        gaps = (self.edges[a].positions - self.edges[b].positions for a, b in self.facing.items() if a[1])
        return float(sum(np.sqrt(self._square(gap)) for gap in gaps))

    def _show(self) -> None:
        """Copy the subdomains' weights into the Keras model, merging the two copies of each front."""
        copies: dict[int, list[Weights]] = {}
        for i, blocks in self.blocks.items():
            for block, weights in zip(blocks, self.progress[i].weights, strict=True):
                copies.setdefault(block, []).append(weights)
        for block, found in copies.items():
            # The mean of two networks is a network only if they have the same hidden layers.
            weights = [(found[0][0] + found[-1][0]) / 2] if self.frozen else found[0]
            for variable, old, new in zip(self.variables[block], self.shown[block], weights, strict=True):
                if not np.array_equal(old, new):
                    variable.assign(new, read_value=False)
            self.shown[block] = weights

    def _adopt_changed_weights(self) -> None:
        """Take over any weights that a callback has set on the Keras model."""
        held = [[variable.numpy() for variable in variables] for variables in self.variables]
        changed = {
            block
            for block, shown in enumerate(self.shown)
            if not all(map(np.array_equal, held[block], shown))
        }
        self.shown = held
        for i, blocks in self.blocks.items():
            if changed.intersection(blocks):
                old, self.record = self.progress[i], []
                weights = [
                    held[b] if b in changed else own for b, own in zip(blocks, old.weights, strict=True)
                ]
                self._accept(i, Progress(weights, old.memory))


def _seen_from(layout: Layout, j: int, way: int) -> Front:
    """Front j as the subdomain on side `way` sees it: choked only if the flow is sonic on that side."""
    front = layout.fronts[j]
    if front.chokes >= 0 and front.kind != BOUNDARY and layout.sonic_side(j)[0] != way:
        return replace(front, chokes=-1)
    return front


def _facing(layout: Layout) -> dict[Edge, Edge]:
    """For each (subdomain, side), the neighbour's (subdomain, side) across that front, if both are wet."""
    count, facing = len(layout.regions), {}
    for i in range(count if layout.periodic else count - 1):
        following = (i + 1) % count
        if not (layout.regions[i].dry or layout.regions[following].dry):
            facing[i, 1], facing[following, 0] = (following, 0), (i, 1)
    return facing
