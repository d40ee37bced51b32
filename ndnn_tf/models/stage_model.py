"""The Keras model that holds a stage's networks: evaluating, saving and loading them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ndnn_tf.backend import keras, tf
from ndnn_tf.geometry.features import Network
from ndnn_tf.geometry.fronts import SEAM
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.models.networks import FrontNet, NetPool, SubdomainNet
from ndnn_tf.models.report import Report, Request
from ndnn_tf.models.sampling import states_at
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.planning.first_guess import first_guess
from ndnn_tf.planning.plan import Plan, plan_stage
from ndnn_tf.solution.encoding import decode_stages, encode_stages


@dataclass(eq=False)
class _Held:
    """Kept apart from the model, so that Keras does not track it. A loaded model has no `report`.

    While the hidden layers are `as_drawn`, they are the guess's, and need not be read.
    """

    guess: Stage
    report: Report | None
    as_drawn: bool
    trained: bool = False


class StageModel(keras.Model):
    """One network for each subdomain and each front. Calling it on rows (x, t) gives the states."""

    _held: _Held

    def __init__(
        self, source: Plan | Stage, pool: NetPool | None = None, shared: bool = False, **kwargs: Any
    ) -> None:
        super().__init__(**{**kwargs, "dtype": "float64"})
        self.supports_jit = False  # A call finds each point's subdomain in NumPy, which XLA cannot compile.
        self.subdomain_nets: list[SubdomainNet] = []
        self.front_nets: list[FrontNet] = []
        self._pool = pool or NetPool()
        if isinstance(source, Plan):
            self.begin(source, requests=())
        else:
            # Keras saved each shared layer once. It fills the layers, so the stage's zeros must not be read.
            self._hold(_Held(source, None, as_drawn=shared))
            self._held.as_drawn = False
        self.built = True

    @property
    def report(self) -> Report:
        """What the callbacks have found of this stage, and what they ask of it."""
        if self._held.report is None:
            raise RuntimeError(
                "A loaded model has no problem, so it only evaluates. Build NDNN(problem) to train."
            )
        return self._held.report

    @property
    def interval(self) -> tuple[float, float]:
        """The times that this stage is trained over, which may run past its first event."""
        return self._held.guess.start, self._held.guess.clock.horizon

    def front_positions(self, t: Array | float) -> Array:
        """The x of each inner front, seams included, (fronts, *t.shape)."""
        stage, times = self.snapshot(), np.asarray(t, dtype=float)
        positions = [stage.position(j, stage.clock.tau(times.ravel())) for j in stage.inner_fronts()]
        return np.reshape(positions, (len(positions), *times.shape))

    def call(self, points: Tensor) -> Tensor:
        return states_at(tf.cast(points, tf.float64), self._held.guess, self._nets(), self.snapshot)

    def compute_output_shape(self, input_shape: tuple[Any, ...]) -> tuple[Any, ...]:
        return input_shape[0], len(self._held.guess.scales.state)

    def begin(self, plan: Plan, requests: Iterable[Request] | None = None) -> None:
        """Hold untrained networks for `plan`. The callbacks' requests carry over, unless others are given."""
        guess = first_guess(plan.setting, plan.decomposition, plan.clock, plan.architecture)
        report = Report(plan, guess, self.report.requests if requests is None else requests)
        self._hold(_Held(guess, report, plan.architecture.frozen))

    def snapshot(self) -> Stage:
        """The networks as they stand."""
        networks, guess = self._networks(), self._held.guess
        paths = networks[::2] + networks[:1] * (guess.period is not None)
        return replace(guess, paths=tuple(paths), patches=tuple(networks[1::2]))

    def get_config(self) -> dict[str, Any]:
        """The stage with shapes in place of its weights, which Keras saves itself."""
        stage = encode_stages([self._held.guess], np.shape)
        hidden = [id(layers) for net in self._nets() for layers in net.hidden]
        return {"name": self.name, "stage": stage, "shared": len(set(hidden)) < len(hidden)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        (stage,) = decode_stages(config["stage"], np.zeros)
        return cls(stage, name=config["name"], shared=config["shared"])

    def load_weights(self, filepath: Any, skip_mismatch: bool = False, **kwargs: Any) -> None:
        """The model first takes the kind of networks that the file holds, and `compile` then keeps them."""
        if self._held.report is not None and not skip_mismatch:
            # Layers that frozen networks share would take the first of a file's several without complaint.
            for frozen in (False, True):
                if _FitTest(self._plan_for(frozen)).takes(filepath, **kwargs):
                    self._switch(frozen)
                    break
        super().load_weights(filepath, skip_mismatch=skip_mismatch, **kwargs)
        self._weights_replaced()

    def set_weights(self, weights: Any) -> None:
        super().set_weights(weights)
        if self._held.as_drawn and not all(self._hidden_as_drawn()):
            self._weights_replaced()

    def _weights_replaced(self) -> None:
        self._held.as_drawn, self._held.trained = False, True

    def _hidden_as_drawn(self) -> Iterator[bool]:
        pairs = zip(self._nets(), self._first_networks(), strict=True)
        for layers, drawn in {
            id(p[0]): p for n, f in pairs for p in zip(n.hidden, f.bases, strict=True)
        }.values():
            now, then = ((*b.kernels, *b.biases, b.mixing) for b in (layers.basis(np.array), drawn))
            yield all(map(np.array_equal, now, then))

    def _untouched(self) -> bool:
        pairs = zip(self._nets(), self._first_networks(), strict=True)
        return not self._held.trained and all(np.array_equal(n.output_weights(), f.weights) for n, f in pairs)

    def _plan_for(self, frozen: bool) -> Plan:
        plan = self.report.plan
        if frozen == plan.architecture.frozen:
            return plan
        return plan_stage(plan.setting, replace(plan.architecture, frozen=frozen), plan.unmeshed, plan.step)

    def _switch(self, frozen: bool) -> None:
        """Take the networks that suit the other kind of optimizer, with what the user has set on these."""
        if frozen != self.report.plan.architecture.frozen:
            old = list(zip(_roles(self._held.guess), self._nets(), strict=False))
            self.begin(self._plan_for(frozen))
            for role, net in zip(_roles(self._held.guess), self._nets(), strict=False):
                for model in (model for its, model in old if its == role):
                    _copy_choices(model, net)

    def _hold(self, held: _Held) -> None:
        if self.front_nets and (not self._held.as_drawn or any(map(customised, self._nets()))):
            self._pool = NetPool()  # The old networks must not serve again.
        self._held, guess = held, held.guess
        paths = guess.paths if guess.period is None else guess.paths[:-1]
        for nets, kind, networks in (
            (self.subdomain_nets, SubdomainNet, guess.patches),
            (self.front_nets, FrontNet, paths),
        ):
            nets.clear()
            nets.extend(self._pool.take(kind, networks, held.as_drawn))

    def _nets(self) -> list[Any]:
        """Fronts and subdomains in turn, from left to right."""
        nets: list[Any] = [None] * (len(self.front_nets) + len(self.subdomain_nets))
        nets[::2], nets[1::2] = list(self.front_nets), list(self.subdomain_nets)
        return nets

    def _first_networks(self) -> list[Network]:
        firsts = self._held.guess.paths, self._held.guess.patches
        return [firsts[block % 2][block // 2] for block in range(len(self.front_nets) + len(firsts[1]))]

    def _networks(self) -> list[Network]:
        return [
            net.snapshot(first.bases if self._held.as_drawn else None)
            for net, first in zip(self._nets(), self._first_networks(), strict=True)
        ]


class _FitTest(StageModel):
    """Tries a file on networks that can be spoilt. A subclass's own weights in it do not matter here."""

    def takes(self, filepath: Any, **kwargs: Any) -> bool:
        try:
            keras.Model.load_weights(self, filepath, **kwargs)
        except ValueError:
            return False
        return True

    def load_own_variables(self, store: Any) -> None:
        pass


def customised(net: FrontNet | SubdomainNet) -> bool:
    """Whether its output layer is frozen, penalized or constrained."""
    kernel = net.kernel
    return bool(not kernel.trainable or kernel.regularizer or kernel.constraint or net.activity_regularizer)


def _roles(stage: Stage) -> Iterator[tuple[int, str]]:
    """What each network stands for, whatever seams there are."""
    count = 0
    for front in stage.fronts:
        seam = front.kind == SEAM and front.cut
        count += not seam
        yield from [(count, "seam" if seam else "front"), (count, "subdomain")]


def _copy_choices(old: Any, new: Any) -> None:
    pairs = [(old.kernel, new.kernel)]
    for layers in new.hidden:
        pairs += [(old.hidden[0].kernels[0], kernel) for kernel in layers.kernels]
        pairs += [(old.hidden[0].biases[0], bias) for bias in layers.biases]
    for source, target in pairs:
        target.regularizer = source.regularizer or target.regularizer
        target.constraint = source.constraint or target.constraint
    new.activity_regularizer = old.activity_regularizer or new.activity_regularizer
    if not old.trainable:
        new.trainable = False
    elif not old.kernel.trainable:
        new.kernel.trainable = False
