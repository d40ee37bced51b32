"""The Keras model over all the networks of a stage."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from ndnn_tf.backend import keras, quiet_retracing, single_threaded_blas, tf
from ndnn_tf.geometry.features import Network
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.models.networks import FrontNet, NetPool, SubdomainNet
from ndnn_tf.models.report import Report, Request
from ndnn_tf.models.trainers import GradientTrainer, OutputLayerTrainer, Trainer
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.planning.architecture import Architecture
from ndnn_tf.planning.first_guess import first_guess
from ndnn_tf.planning.plan import Plan, plan_stage
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.encoding import decode_stages, encode_stages
from ndnn_tf.training.gauss_newton import GaussNewton
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting


@cache
def _endless_steps() -> Any:
    """The points belong to the model, so `fit` needs only something to count steps by."""
    return tf.data.Dataset.from_tensors(0).repeat()


def _in_turn(callbacks: Any) -> tuple[Any, list[Any]]:
    """Callbacks with a `turn` read the finished networks, and each builds on the turn before.

    So they swap places to run in turn. If another callback follows one, it may yet change the weights or
    make a request, and they are returned as `late` too, to look again.
    """
    if not isinstance(callbacks, list | tuple):
        return callbacks, []
    finders = sorted((c for c in callbacks if hasattr(c, "turn")), key=lambda callback: callback.turn)
    queue = iter(finders)
    ordered = [next(queue) if hasattr(callback, "turn") else callback for callback in callbacks]
    return ordered, [] if ordered[len(ordered) - len(finders) :] == finders else finders


@dataclass(eq=False)
class _State:
    """Kept apart from the model, so that Keras does not track it. A loaded model has no `report`."""

    guess: Stage
    report: Report | None
    frozen: bool
    trainer: Trainer | None = None
    trained: bool = False


@keras.saving.register_keras_serializable(package="ndnn_tf")
class NDNN(keras.Model):
    """One network for each subdomain and each front of a problem's first stage.

        model = NDNN(problem)
        model.compile()                  # Gauss-Newton; or any Keras optimizer
        model.fit(epochs=10, callbacks=[InteractionDetector(), Redecomposer()])
        model.advance()                  # on to the next stage

    Calling the model on rows (x, t) gives the conserved variables. Unlike `solve`, it neither checks
    nor refines its accuracy. `width`, `depth`, `points`, `loss_weights`, `lines` and `tol` are as there.
    """

    train_function: Callable[[Any], Mapping[str, Tensor]] | None

    def __init__(
        self,
        problem: Problem | Plan | Stage,
        *,
        width: int | None = None,
        depth: int | None = None,
        points: int | None = None,
        loss_weights: Mapping[str, float] | None = None,
        lines: Sequence[float] = (),
        tol: float = 1e-6,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        pool, make_trainer = kwargs.pop("pool", None), kwargs.pop("make_trainer", None)
        shared = kwargs.pop("shared", False)
        super().__init__(**{**kwargs, "dtype": "float64"})
        self.subdomain_nets: list[SubdomainNet] = []
        self.front_nets: list[FrontNet] = []
        self._pool = pool or NetPool()
        self._make_trainer: Callable[..., Trainer] | None = make_trainer
        if isinstance(problem, Problem):
            setting = Setting(problem, tol)
            architecture = Architecture(width, depth, points, loss_weights or {}, seed)
            problem = plan_stage(setting, architecture, first_decomposition(setting, lines), problem.t_end)
        if isinstance(problem, Plan):
            self.begin(problem, requests=())
        else:
            # Keras saved each shared layer once. It fills the layers, so the stage's zeros must not be read.
            self._hold(_State(problem, None, frozen=shared))
            self._state.frozen = False
        self.built = True

    @property
    def report(self) -> Report:
        """What the callbacks have found of this stage, and what they ask of it."""
        if self._state.report is None:
            raise RuntimeError(
                "A loaded model has no problem, so it only evaluates. Build NDNN(problem) to train."
            )
        return self._state.report

    @property
    def interval(self) -> tuple[float, float]:
        """The times that this stage is trained over, which may run past its first event."""
        return self._state.guess.start, self._state.guess.clock.horizon

    @property
    def settled(self) -> bool:
        """Whether more Gauss-Newton steps would gain nothing."""
        return self._state.trainer is not None and self._state.trainer.settled

    def front_positions(self, t: Array | float) -> Array:
        """The x of each inner front, seams included, (fronts, *t.shape)."""
        stage, times = self.snapshot(), np.asarray(t, dtype=float)
        positions = [stage.position(j, stage.clock.tau(times.ravel())) for j in stage.inner_fronts()]
        return np.reshape(positions, (len(positions), *times.shape))

    def call(self, points: Tensor) -> Tensor:
        """Finding each point's subdomain is a search, so gradients do not flow through this call."""

        def evaluate(rows: Array) -> Array:
            return self.snapshot().evaluate(rows[:, 0], rows[:, 1])

        states = tf.numpy_function(evaluate, [tf.cast(points, tf.float64)], tf.float64)
        return tf.ensure_shape(states, (None, len(self._state.guess.scales.state)))

    def compile(self, optimizer: Any = None, **kwargs: Any) -> None:
        """Before any training, the optimizer also picks the networks that suit it; see `Architecture`."""
        optimizer = GaussNewton() if optimizer is None else keras.optimizers.get(optimizer)
        state, frozen = self._state, isinstance(optimizer, GaussNewton)
        if state.report is not None and not state.trained and frozen != state.frozen:
            plan = state.report.plan
            self.begin(
                plan_stage(plan.setting, replace(plan.architecture, frozen=frozen), plan.unmeshed, plan.step)
            )
        self._state.trainer = None
        super().compile(optimizer=optimizer, **{"jit_compile": False, "auto_scale_loss": False, **kwargs})

    def fit(self, *, epochs: int = 1, steps_per_epoch: int | None = None, **kwargs: Any) -> Any:
        """Train on the model's own points. Takes Keras's other keywords, such as `callbacks`."""
        if not self.compiled:
            raise RuntimeError("Call compile() before fit(): with no argument, it chooses Gauss-Newton.")
        state = self._state
        self.report.clear()
        callbacks, late = _in_turn(kwargs.pop("callbacks", None))
        with single_threaded_blas(), quiet_retracing():
            if state.trainer is None:
                state.trainer = self._new_trainer()
                self.train_function = None
            state.trained = True
            steps = steps_per_epoch or self.steps_per_execution
            options = {"shuffle": False, "callbacks": callbacks, **kwargs}
            history = super().fit(_endless_steps(), epochs=epochs, steps_per_epoch=steps, **options)
            for callback in late:
                callback.on_train_end({name: values[-1] for name, values in history.history.items()})
        return history

    def train_step(self, data: Any) -> Mapping[str, Tensor]:
        """The residual, Rankine-Hugoniot, initial and boundary losses under a tape, and one update."""
        assert self._state.trainer is not None
        return self._state.trainer.step()

    def make_train_function(self, force: bool = False) -> None:
        assert self._state.trainer is not None
        if self._state.trainer.traceable:
            super().make_train_function(force)
        else:
            # The step calls kernels that are traced once for the law. Keras would trace it at every stage.
            self.train_function = self.train_step

    @property
    def metrics(self) -> list[Any]:
        """None, so that Keras logs the float64 losses of `train_step` as they are."""
        return []

    def advance(self) -> None:
        """Begin the stage that a `Redecomposer` asked for during the last `fit`."""
        plan, change = self.report.plan, self.report.change
        if self.report.dead_end is not None:
            raise self.report.dead_end
        if change is None:
            raise RuntimeError(
                "There is no next stage: t_end is reached, or the last fit() had no Redecomposer callback."
            )
        self.begin(plan_stage(plan.setting, plan.architecture, change.decomposition, plan.step))

    def get_config(self) -> dict[str, Any]:
        """The stage with shapes in place of its weights, which Keras saves itself."""
        stage = encode_stages([self._state.guess], np.shape)
        hidden = [id(layers) for net in self._nets() for layers in net.hidden]
        return {"name": self.name, "stage": stage, "shared": len(set(hidden)) < len(hidden)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        (stage,) = decode_stages(config["stage"], np.zeros)
        return cls(stage, name=config["name"], shared=config["shared"])

    def compile_from_config(self, config: Any) -> None:
        """A loaded model only evaluates, so it stays uncompiled."""

    def begin(self, plan: Plan, requests: Iterable[Request] | None = None) -> None:
        """Hold untrained networks for `plan`. The callbacks' requests carry over, unless others are given."""
        report = Report(plan, self.report.requests if requests is None else requests)
        guess = first_guess(plan.setting, plan.decomposition, plan.clock, plan.architecture)
        self._hold(_State(guess, report, plan.architecture.frozen))
        if self.compiled and not isinstance(self.optimizer, GaussNewton):
            # An optimizer's moments belong to the weights it was built for.
            fresh = type(self.optimizer).from_config(self.optimizer.get_config())
            super().compile(
                fresh, jit_compile=False, auto_scale_loss=False, steps_per_execution=self.steps_per_execution
            )

    def _hold(self, state: _State) -> None:
        self._state, guess = state, state.guess
        self._pool.recycle()
        paths = guess.paths if guess.period is None else guess.paths[:-1]
        for held, kind, networks in (
            (self.subdomain_nets, SubdomainNet, guess.patches),
            (self.front_nets, FrontNet, paths),
        ):
            held.clear()
            held.extend([self._pool.take(kind, network, state.frozen) for network in networks])

    def _nets(self) -> list[Any]:
        """Fronts and subdomains in turn, from left to right."""
        nets: list[Any] = [None] * (len(self.front_nets) + len(self.subdomain_nets))
        nets[::2], nets[1::2] = list(self.front_nets), list(self.subdomain_nets)
        return nets

    def _networks(self) -> list[Network]:
        state = self._state
        firsts = state.guess.paths, state.guess.patches
        return [
            net.snapshot(firsts[block % 2][block // 2].branches if state.frozen else None)
            for block, net in enumerate(self._nets())
        ]

    def snapshot(self) -> Stage:
        """The networks as they stand."""
        networks, guess = self._networks(), self._state.guess
        paths = networks[::2] + networks[:1] * (guess.period is not None)
        return replace(guess, paths=tuple(paths), patches=tuple(networks[1::2]))

    def _new_trainer(self) -> Trainer:
        usual = OutputLayerTrainer if isinstance(self.optimizer, GaussNewton) else GradientTrainer
        return (self._make_trainer or usual)(
            self.report.layout, self._nets(), self._networks(), self.optimizer
        )
