"""The model's loss and metrics, with all that Keras lets a user add to them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from ndnn_tf.backend import keras, tf
from ndnn_tf.models.networks import FrontNet, SubdomainNet
from ndnn_tf.models.own_terms import as_rows
from ndnn_tf.models.report import Request
from ndnn_tf.models.stage_loss import StageLoss
from ndnn_tf.models.stage_model import StageModel, customised
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.planning.architecture import LOSSES
from ndnn_tf.planning.plan import Plan

_PROBES = 8  # Points each way in a subdomain, for the forward pass of a step that has no data.


@dataclass(eq=False)
class _Own:
    """What the user has added, kept apart from the model so that Keras does not track it."""

    residuals: dict[str, Callable[[], Tensor]] = field(default_factory=dict)
    penalties: list[Callable[[], Tensor]] = field(default_factory=list)
    parts: dict[str, Tensor] = field(default_factory=dict)
    tested: list[tuple[float, int]] = field(default_factory=list)
    has_constant: bool = False
    stepping: bool = False


@cache
def _one_step() -> Any:
    return tf.data.Dataset.from_tensors(0)


class LossModel(StageModel):
    def __init__(self, *arguments: Any, **kwargs: Any) -> None:
        super().__init__(*arguments, **kwargs)
        self._own, self._testing_on_data = _Own(), True
        self._stage_loss: StageLoss | None = None

    def begin(self, plan: Plan, requests: Iterable[Request] | None = None) -> None:
        super().begin(plan, requests)
        self._stage_loss = None

    def add_residuals(self, function: Callable[[], Tensor], name: str = "data") -> None:
        """Add the sum of squares of `function()` to the loss, for any optimizer, and log it as `name`."""
        if not callable(function):
            raise ValueError(
                "add_residuals needs a function of no argument, such as lambda: model(points) - values, "
                f"but got {function!r}."
            )
        if name in ("loss", "mismatch", *LOSSES, *self._own.residuals):
            raise ValueError(
                f"The loss already has a part named {name!r}. Give these residuals another name."
            )
        self._own.residuals[name] = function

    def add_loss(self, loss: Any) -> None:
        """As in Keras, inside `call` or a step. Anywhere else, give a function of no argument."""
        if callable(loss):
            self._own.penalties.append(loss)
        else:
            self._own.has_constant |= tf.executing_eagerly() and not (self._own.stepping or self._overrides())
            super().add_loss(loss)

    def compute_loss(
        self,
        x: Any = None,
        y: Any = None,
        y_pred: Any = None,
        sample_weight: Any = None,
        training: bool = True,
    ) -> Tensor:
        """The law's losses, any compiled loss on data, `add_loss`, regularizers and `add_residuals`."""
        added = [*self.losses, *(penalty() for penalty in self._own.penalties)]
        parts = dict(self._physics()()) if self._held.report is not None else {}
        own = {name: tf.reduce_sum(tf.square(as_rows(f()))) for name, f in self._own.residuals.items()}
        if y is not None and self._compile_loss is not None:
            own["data"] = own.get("data", 0.0) + tf.cast(
                self._compile_loss(y, y_pred, sample_weight), tf.float64
            )
        total = parts.pop("loss", tf.zeros((), tf.float64))
        self._own.parts = {**parts, **own}
        return sum([*own.values(), *(tf.reduce_sum(as_rows(loss)) for loss in added)], total)

    @property
    def metrics(self) -> list[Any]:
        """Without Keras's tracker of the loss, which would round it to float32."""
        compiled = self._compile_metrics
        return [compiled] * (compiled is not None and compiled.built) + self._trackers()

    def reset_metrics(self) -> None:
        super().reset_metrics()
        self._own.tested.clear()

    def evaluate(self, x: Any = None, y: Any = None, batch_size: int | None = None, **kwargs: Any) -> Any:
        """The loss, then any metrics. It needs no data, and with `return_dict` has the loss's parts too."""
        as_dict, self._testing_on_data = kwargs.pop("return_dict", False), x is not None
        if self._held.report is not None:
            self._physics().refresh()
        data = (
            {"x": _one_step()}
            if x is None
            else {"x": x, "y": y, "batch_size": batch_size or self._one_batch(x)}
        )
        try:
            logs = super().evaluate(**data, return_dict=True, **kwargs)
        finally:
            self._testing_on_data = True
        logs = {name: float(value) if np.ndim(value) == 0 else value for name, value in logs.items()}
        listed = [value for name, value in logs.items() if name not in self._own.parts]
        return logs if as_dict else listed[0] if len(listed) == 1 else listed

    def test_step(self, data: Any) -> Mapping[str, Tensor]:
        logs = self._logs(data, training=False)
        rows = 1 if data is None else len(keras.utils.unpack_x_y_sample_weight(data)[0])
        self._own.tested.append((float(logs["loss"]), rows))
        losses, counts = zip(*self._own.tested, strict=True)
        return {**logs, "loss": float(np.average(losses, weights=counts))}

    def make_test_function(self, force: bool = False) -> None:
        """A few evaluations take less time than tracing one."""

        def test(batches: Any) -> Mapping[str, Tensor]:
            batch = next(batches)
            logs = self.test_step(batch if self._testing_on_data else None)
            for _, batch in zip(range(self.steps_per_execution - 1), batches, strict=False):
                logs = self.test_step(batch)
            return logs

        self.test_function = test

    def _logs(self, data: Any, training: bool) -> dict[str, Tensor]:
        """The loss, its parts and the metrics, on a batch of `data` or on none."""
        x, y, weights = (None, None, None) if data is None else keras.utils.unpack_x_y_sample_weight(data)
        if x is None and (self._overrides() or self.activity_regularizer):
            x = tf.constant(self._probes())
        self._own.stepping, self._own.parts = True, {}
        try:
            y_pred = None if x is None else self(x, training=training)
            loss = self._compute_loss(x, y, y_pred, weights, training)
        finally:
            self._own.stepping = False
            self._clear_losses()
        metrics = self._own_metrics() if y is None else self.compute_metrics(x, y, y_pred, weights)
        return {"loss": loss, **self._own.parts, **metrics}

    def _trackers(self) -> list[Any]:
        others = (layer for layer in self._layers if not isinstance(layer, FrontNet | SubdomainNet))
        return [*self._metrics, *(metric for layer in others for metric in layer.metrics)]

    def _own_metrics(self) -> dict[str, Tensor]:
        results = {metric.name: metric.result() for metric in self._trackers()}
        return {
            k: v for name, r in results.items() for k, v in (r if isinstance(r, dict) else {name: r}).items()
        }

    def _physics(self) -> StageLoss:
        if self._stage_loss is None:
            with tf.init_scope():
                self._stage_loss = StageLoss(self.report.layout, self._nets())
        return self._stage_loss

    def _probes(self) -> Array:
        stage, nodes = self._held.guess, gauss_nodes(_PROBES)[0]
        x = np.concatenate([stage.on_grid(i, nodes, nodes)[0] for i in range(len(stage.patches))])
        t = np.broadcast_to(stage.start + stage.clock.elapsed(nodes), x.shape)
        return np.column_stack([x.ravel(), t.ravel()])

    def _one_batch(self, x: Any) -> int | None:
        """Every step computes the law's losses in full, so small batches would save nothing."""
        return len(x) if hasattr(x, "shape") else None

    def _overrides(self, names: Iterable[str] = ("call", "compute_loss")) -> bool:
        return any(getattr(type(self), name) is not getattr(LossModel, name) for name in names)

    def _own_terms(self) -> tuple[Any, ...]:
        return *self._own.residuals, *self._own.penalties, self.activity_regularizer

    def _require_differentiable(self, fed: bool) -> None:
        """Refuse what gradient steps would pass over in silence."""
        if self._own.has_constant:
            self._own.has_constant = False
            raise ValueError(
                "add_loss got a tensor that was computed before fit, which no step can differentiate. "
                "Give it a function of no argument, or call it inside a subclass's call or compute_loss."
            )
        if fed and self._compile_loss is None and not self._overrides(["call", "compute_loss"]):
            raise ValueError(
                "fit got data, but no loss to judge them by. Compile with one, such as loss='mse'."
            )
        if any(net.activity_regularizer for net in self._nets()):
            raise ValueError(
                "The loss reads the networks' weights and does not call them, so it cannot honour their "
                "activity_regularizer. Set that on the model, or a regularizer on a network's kernel."
            )

    def _require_least_squares(self, fed: bool, schwarz: bool) -> None:
        """Refuse what a trainer that does not go through `compute_loss` would pass over in silence."""
        nets = self._nets()
        if self._overrides(["call"]):
            self(self._probes())
        penalized = [net for net in nets if customised(net) and net.kernel.trainable]
        if schwarz:
            penalized += [n for n in nets if any(v.regularizer or v.constraint for v in n.hidden[0].kernels)]
        found = {
            "data passed to fit": fed,
            "a subclass's compute_loss": self._overrides(["compute_loss"]),
            "add_loss": self._own.penalties or self._own.has_constant or (self._overrides() and self.losses),
            "a regularizer or a constraint": penalized or self.activity_regularizer,
            "trainable weights of a subclass": self._own.residuals and self._trainable_variables,
            "add_residuals": schwarz and self._own.residuals,
            "a frozen network": schwarz and not all(net.kernel.trainable for net in nets),
        }
        if what := next((name for name, present in found.items() if present), None):
            raise ValueError(
                f"With method='schwarz' each subdomain trains on its own loss, so {what} cannot be honoured. "
                "Use method='global'."
                if schwarz
                else f"GaussNewton minimizes only sums of squares, so it cannot honour {what}. "
                "State the term with model.add_residuals(function), or use a Keras optimizer such as Adam."
            )
