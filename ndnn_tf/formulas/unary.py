"""What a table and a Keras model have in common: a formula can call either, and a fit can change it."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, Self

import numpy as np
import sympy

from ndnn_tf.formulas.proxy import Proxy
from ndnn_tf.formulas.smooth import Applied, Smooth
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array


class Unary(ABC):
    """An immutable function of one argument, set by its `weights`."""

    name: str
    _added: Smooth | None = None

    def __call__(self, argument: Any) -> Any:
        added = self._added
        if isinstance(argument, Proxy):
            return Proxy(self(argument.expression))
        if isinstance(argument, sympy.Expr):
            return self._expression(argument) + (0 if added is None else Applied(added, argument))
        try:
            points = np.asarray(argument, dtype=float)
        except (TypeError, ValueError, NotImplementedError):
            raise TypeError(
                f"a {type(self).__name__} takes numbers, or a variable in a NumPy function, not "
                f"{shown(argument)}"
            ) from None
        values = self._values(points)
        return (values if added is None else values + added.on_arrays(points, added.numbers))[()]

    def plus(self, added: Smooth) -> Self:
        """The sum, for a neighbouring problem. All members but the call leave the `added` part out."""
        other = copy(self)
        vars(other).update(_added=added)
        return other

    @property
    @abstractmethod
    def weights(self) -> Array:
        """The numbers that a fit may change, as one list."""

    @abstractmethod
    def with_weights(self, weights: Array) -> Self: ...

    @abstractmethod
    def named(self, name: str) -> Self: ...

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The arguments that make it, as JSON data."""

    @abstractmethod
    def _expression(self, argument: sympy.Expr) -> sympy.Expr: ...

    @abstractmethod
    def _values(self, points: Array) -> Array: ...
