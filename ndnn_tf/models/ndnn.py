"""The Keras model that trains a stage's networks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from ndnn_tf.backend import keras, quiet_retracing, single_threaded_blas, tf
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.models.losses import LossModel
from ndnn_tf.models.optimizers import Recipe, require_float64
from ndnn_tf.models.own_terms import OwnTermsTrainer
from ndnn_tf.models.report import Request
from ndnn_tf.models.trainers import OutputLayerTrainer, Trainer, descend, fix_untrained, traced_steps
from ndnn_tf.numerics.arrays import Tensor
from ndnn_tf.planning.architecture import Architecture
from ndnn_tf.planning.plan import Plan, plan_stage
from ndnn_tf.problem.problem import Problem
from ndnn_tf.training.gauss_newton import GaussNewton
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting

_REFRESH_STEPS = 200  # So many gradient steps change a boundary's state too little to linearize it anew.


@cache
def _endless_steps() -> Any:
    """The points belong to the model, so `fit` needs only something to count steps by."""
    return tf.data.Dataset.from_tensors(0).repeat()


def _endless_batch(*arrays: Any) -> Any:
    parts = [None if array is None else np.asarray(array, float) for array in arrays]
    return tf.data.Dataset.from_tensors(keras.utils.pack_x_y_sample_weight(*parts)).repeat()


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
class _Training:
    """How the networks now held are trained: by a `trainer`, or by a traced gradient `step`.

    Either serves as long as its `choices` stand, which is `checked` once in each fit.
    """

    trainer: Trainer | None = None
    step: Callable[[Any], Mapping[str, Tensor]] | None = None
    choices: Any = None
    checked: bool = False
    steps: int = 0
    optimized: list[int] = field(default_factory=list)


@keras.saving.register_keras_serializable(package="ndnn_tf")
class NDNN(LossModel):
    """One network for each subdomain and each front of a problem's first stage.

        model = NDNN(problem)
        model.compile()                  # Gauss-Newton; or any Keras optimizer
        model.fit(epochs=10, callbacks=[InteractionDetector(), Redecomposer()])
        model.advance()                  # on to the next stage

    Calling the model on rows (x, t) gives the conserved variables. Unlike `solve`, it neither checks
    nor refines its accuracy. `width`, `depth`, `points`, `loss_weights`, `lines` and `tol` are as there.
    """

    optimizer: keras.optimizers.Optimizer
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
        make_trainer = kwargs.pop("make_trainer", None)
        if isinstance(problem, Problem):
            setting = Setting.of(problem, tol)
            architecture = Architecture(width, depth, points, loss_weights or {}, seed)
            problem = plan_stage(setting, architecture, first_decomposition(setting, lines), problem.t_end)
        super().__init__(problem, **kwargs)
        self._make_trainer: Callable[..., Trainer] | None = make_trainer
        self._training, self._fed = _Training(), True

    @property
    def settled(self) -> bool:
        """Whether more Gauss-Newton steps would gain nothing."""
        return self._training.trainer is not None and self._training.trainer.settled

    def compile(self, optimizer: Any = None, **kwargs: Any) -> None:
        """While the weights are the first ones, the optimizer also picks the networks; see `Architecture`."""
        optimizer = GaussNewton() if optimizer is None else keras.optimizers.get(optimizer)
        require_float64(optimizer)
        if self._held.report is not None and self._untouched():
            self._switch(frozen=isinstance(optimizer, GaussNewton))
        self._training = _Training()
        super().compile(optimizer=optimizer, **{"auto_scale_loss": False, **kwargs})

    def fit(
        self,
        x: Any = None,
        y: Any = None,
        *,
        epochs: int = 1,
        steps_per_epoch: int | None = None,
        **kwargs: Any,
    ) -> Any:
        """Train on the model's own points, and on any data: rows (x, t) in `x`, with their states in `y`.

        Takes Keras's other keywords, such as `callbacks`. All the data make one batch, unless told otherwise.
        """
        if not self.compiled:
            raise RuntimeError("Call compile() before fit(): with no argument, it chooses Gauss-Newton.")
        self.report.clear()
        callbacks, late = _in_turn(kwargs.pop("callbacks", None))
        options = {"x": x, "y": y, "steps_per_epoch": steps_per_epoch, "callbacks": callbacks}
        if x is None or (hasattr(x, "shape") and not kwargs.keys() & {"batch_size", "validation_split"}):
            # Keras would round arrays to float32, and start a new iterator for each step.
            steps = _endless_steps() if x is None else _endless_batch(x, y, kwargs.pop("sample_weight", None))
            count = steps_per_epoch or self.steps_per_execution
            options |= {"x": steps, "y": None, "steps_per_epoch": count, "shuffle": False}
        if isinstance(validation := kwargs.get("validation_data"), tuple | list):
            options["validation_batch_size"] = self._one_batch(validation[0])
        self._fed, self._training.checked = x is not None, False
        try:
            with single_threaded_blas(), quiet_retracing():
                history = super().fit(epochs=epochs, **{**options, **kwargs})
                for callback in late:
                    callback.on_train_end({name: values[-1] for name, values in history.history.items()})
        finally:
            self._fed, self._training.checked = True, False
        return history

    def train_step(self, data: Any) -> Mapping[str, Tensor]:
        """One update of the weights. With a Keras optimizer, that is `compute_loss` under a tape."""
        if not self._training.checked:
            with tf.init_scope():
                self._prepare(fed=data is not None)
        if self._training.trainer is not None:
            return {**self._training.trainer.step(), **self._own_metrics()}
        logs: dict[str, Tensor] = {}

        def loss() -> Tensor:
            logs.update(self._logs(data, training=True))
            return logs["loss"]

        descend(self.optimizer, self.trainable_weights, loss)
        return logs

    def make_train_function(self, force: bool = False) -> None:
        if force:
            self._training.choices, self._training.checked = None, False
        self.train_function = self._train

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

    def begin(self, plan: Plan, requests: Iterable[Request] | None = None) -> None:
        """The optimizer starts afresh with the networks, and so does its schedule."""
        super().begin(plan, requests)
        self._training = _Training()
        if self.compiled and isinstance(self.optimizer, GaussNewton):
            self.optimizer.iterations.value.assign(0, read_value=False)
        elif self.compiled:
            self.optimizer = Recipe.of(self.optimizer)()

    def get_compile_config(self) -> None:
        """A loaded model only evaluates, and an optimizer with a schedule of the user's may not serialize."""

    def compile_from_config(self, config: Any) -> None:
        """A loaded model stays uncompiled."""

    def _weights_replaced(self) -> None:
        super()._weights_replaced()
        if self._training.trainer is not None:  # It holds the hidden layers' features.
            self._training = _Training()

    def _train(self, batches: Any) -> Mapping[str, Tensor]:
        if not self._training.checked:
            self._prepare(self._fed)
        training = self._training
        if training.step is None:
            # The step calls kernels that are traced once for the law. Keras would trace it at every stage.
            return self.train_step(None)
        if training.steps >= _REFRESH_STEPS:
            training.steps = 0
            self._physics().refresh()
        training.steps += self.steps_per_execution
        return training.step(batches)

    def _prepare(self, fed: bool) -> None:
        """At a fit's first step, so that what callbacks set when it begins is honoured."""
        training, by_gradient = (
            self._training,
            not (self._make_trainer or isinstance(self.optimizer, GaussNewton)),
        )
        if by_gradient:
            self._require_differentiable(fed)
            fix_untrained(self.report.layout, self._nets())
        else:
            self._require_least_squares(fed, schwarz=self._make_trainer is not None)
        variables = self.trainable_weights if by_gradient else [net.kernel for net in self._nets()]
        choices = (
            fed,
            self._own_terms(),
            [(id(v), v.trainable, v.regularizer, v.constraint) for v in variables],
        )
        training.checked = self._held.trained = True
        if choices != training.choices:
            if by_gradient:
                training.step = self._new_step(variables, fed)
            else:
                training.trainer = self._new_trainer()
        training.choices = choices

    def _new_step(
        self, variables: Sequence[keras.Variable], fed: bool
    ) -> Callable[[Any], Mapping[str, Tensor]]:
        if not variables:
            raise ValueError("Every network is frozen, so there is nothing to train.")
        training, wanted = self._training, [id(variable) for variable in variables]
        if training.optimized not in ([], wanted):  # Other networks are frozen now.
            self.optimizer = Recipe.of(self.optimizer)()
        if not self.optimizer.built:
            self.optimizer.build(variables)
        training.optimized, self._held.as_drawn = wanted, False
        self._physics().refresh()
        if fed:
            super().make_train_function(force=True)
            on_batches, self.train_function = self.train_function, self._train
            return on_batches  # type: ignore[return-value]
        if self.run_eagerly:
            return lambda _: [self.train_step(None) for _ in range(self.steps_per_execution)][-1]
        steps = traced_steps(lambda: self.train_step(None))
        return lambda _: steps(self.steps_per_execution)

    def _new_trainer(self) -> Trainer:
        usual = (
            partial(OwnTermsTrainer, residuals=self._own.residuals)
            if self._own.residuals
            else OutputLayerTrainer
        )
        # A user's residuals may want to move any network, and Schwarz has its own way to spare some.
        layout = (
            self.report.layout if self._make_trainer or self._own.residuals else self.report.active_layout
        )
        return (self._make_trainer or usual)(layout, self._nets(), self._networks(), self.optimizer)
