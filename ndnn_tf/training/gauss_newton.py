"""The Keras optimizer that asks for Gauss-Newton steps."""

from typing import Any

import numpy as np

from ndnn_tf.backend import keras

_FOR_GRADIENTS = (
    "weight_decay",
    "clipnorm",
    "clipvalue",
    "global_clipnorm",
    "use_ema",
    "loss_scale_factor",
    "gradient_accumulation_steps",
)


@keras.saving.register_keras_serializable(package="ndnn_tf")
class GaussNewton(keras.optimizers.Optimizer):
    """Trains only the output layer of each network; the hidden layers keep their first weights.

    One epoch is one damped step. `learning_rate` is the share of the step that is tried first, or a
    schedule of it, and `damping` is where the Levenberg-Marquardt damping starts. It needs the Jacobian of
    the residuals, so it works only with this package's models.
    """

    def __init__(self, learning_rate: Any = 1.0, damping: float = 1e-9, **kwargs: Any) -> None:
        if not damping > 0:
            raise ValueError(f"damping must be a positive number, such as 1e-9, but it is {damping!r}.")
        super().__init__(learning_rate=learning_rate, **{"name": "gauss_newton", **kwargs})
        self.damping = damping
        for name in _FOR_GRADIENTS:
            if getattr(self, name):
                raise ValueError(
                    f"GaussNewton takes no gradient steps, so it cannot honour {name}={kwargs[name]!r}. "
                    "Leave that out, or use a Keras optimizer such as Adam."
                )

    def next_rate(self) -> float:
        """The learning rate for a step that is about to be taken, which this counts."""
        rate = float(np.asarray(self.learning_rate))
        self.iterations.value.assign_add(1, read_value=False)
        return rate

    def update_step(self, gradient: Any, variable: Any, learning_rate: Any) -> None:
        raise TypeError("GaussNewton trains only ndnn_tf's NDNN model. Use a Keras optimizer such as Adam.")

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "damping": self.damping}
