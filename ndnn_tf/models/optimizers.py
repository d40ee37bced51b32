"""Making an optimizer anew, as its moments belong to the weights that it was built for."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeAlias

from ndnn_tf.backend import keras
from ndnn_tf.errors import ProblemError

Optimizer: TypeAlias = keras.optimizers.Optimizer
Schedule = keras.optimizers.schedules.LearningRateSchedule

_TELLING_STEPS = (0, 1, 10, 100, 1000, 10000)  # A schedule that has no config is known by its rates at these.


@dataclass(frozen=True)
class Recipe:
    """Calling it gives an unused optimizer like the one that it was taken from.

    Keras's own way, `from_config(get_config())`, fails on a schedule or function that is not registered.
    Here those pass as they are, under `live`.
    """

    kind: type[Optimizer]
    config: dict[str, Any]
    live: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(optimizer: Optimizer) -> "Recipe":
        # Keras shows a schedule, or the rule that picks an inner optimizer, only in serialized form.
        held = vars(optimizer)
        if "inner_optimizer" in held:
            config = {name: held[name] for name in ("initial_scale", "dynamic_growth_steps", "name")}
            return Recipe(type(optimizer), config, {"inner_optimizer": Recipe.of(optimizer.inner_optimizer)})
        if "_optimizer_map" in held:
            config = {"loss_scale_factor": optimizer.loss_scale_factor, "name": optimizer.name}
            return Recipe(type(optimizer), config, {"optimizer_map": held["_optimizer_map"]})
        if not callable(rate := held["_learning_rate"]):
            return Recipe(type(optimizer), optimizer.get_config())
        steady = object.__new__(type(optimizer))
        vars(steady).update(held, _learning_rate=None)
        return Recipe(type(optimizer), steady.get_config(), {"learning_rate": rate})

    def __call__(self) -> Optimizer:
        if "inner_optimizer" in self.live:
            return self.kind(self.live["inner_optimizer"](), **self.config)
        if "optimizer_map" in self.live:
            return self.kind(_renewing(self.live["optimizer_map"]), **self.config)
        return self.kind.from_config({**self.config, **self.live})

    def describe(self) -> dict[str, Any]:
        """Plain data that tell this optimizer from another."""
        described = {**self.config, **{name: _described(value) for name, value in self.live.items()}}
        return {name: value for name, value in described.items() if name != "name"}


def _renewing(choose: Any) -> Callable[[keras.Variable], Optimizer]:
    """A MultiOptimizer's rule, with a new optimizer in the place of each that it chooses."""
    renewed = cache(lambda optimizer: Recipe.of(optimizer)())
    if hasattr(choose, "default_optimizer"):
        chosen = {pattern: renewed(optimizer) for pattern, optimizer in choose.items()}
        return keras.optimizers.OptimizerMap(renewed(choose.default_optimizer), chosen)  # type: ignore[no-any-return]
    return lambda variable: renewed(choose(variable))


def _described(value: Any) -> Any:
    if isinstance(value, Optimizer | Recipe):
        recipe = value if isinstance(value, Recipe) else Recipe.of(value)
        return {"class": recipe.kind.__name__, **recipe.describe()}
    if hasattr(value, "default_optimizer"):
        return {name: _described(each) for name, each in {"": value.default_optimizer, **value}.items()}
    if not isinstance(value, Schedule):
        return getattr(value, "__qualname__", type(value).__name__)
    with suppress(NotImplementedError):
        return keras.optimizers.schedules.serialize(value)
    rates = [float(value(keras.ops.convert_to_tensor(step, "int64"))) for step in _TELLING_STEPS]
    return {"class": type(value).__name__, "rates": rates}


def require_float64(optimizer: Optimizer) -> None:
    if any(isinstance(each, keras.optimizers.Muon) for each in workers_of(optimizer)):
        raise ProblemError(
            "Keras's Muon computes its step in float32, and fails on these networks' float64 weights. "
            "Use another optimizer, such as 'adam'."
        )


def workers_of(optimizer: Optimizer) -> list[Optimizer]:
    """The optimizers that take the steps: those that it wraps, or itself."""
    inner = getattr(optimizer, "inner_optimizer", optimizer)
    return list(getattr(inner, "optimizers", [inner]))


def settable_rates(optimizer: Optimizer) -> list[keras.Variable]:
    """The learning rates that are variables, and so not the work of a schedule."""
    rates = (each.learning_rate for each in workers_of(optimizer))
    return [rate for rate in rates if isinstance(rate, keras.Variable)]
