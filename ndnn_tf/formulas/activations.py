"""Keras's smooth activations, with their derivatives of any order."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from numpy.polynomial import Polynomial

# From a namespace of operations, the argument and an order, to the value and all derivatives up to it.
Activation = Callable[[Any, Any, int], list[Any]]


def _horner(terms: Sequence[float], argument: Any) -> Any:
    total = terms[-1]
    for term in terms[-2::-1]:
        total = total * argument + term if term else total * argument
    return total


def _terms(polynomial: Any) -> tuple[float, ...]:
    return tuple(polynomial.coef.tolist())


@cache
def _in_tanh(order: int) -> tuple[float, ...]:
    """A derivative of tanh as a polynomial in tanh, in rising powers."""
    if not order:
        return 0.0, 1.0
    return _terms(Polynomial(_in_tanh(order - 1)).deriv() * Polynomial([1, 0, -1]))


@cache
def _over_bell(order: int) -> tuple[float, ...]:
    """A derivative of exp(-z²/2), divided by that function, in rising powers of z."""
    if not order:
        return (1.0,)
    before = Polynomial(_over_bell(order - 1))
    return _terms(before.deriv() - before * Polynomial([0, 1]))


def _tanh(ops: Any, z: Any, order: int) -> list[Any]:
    value = ops.tanh(z)
    return [value, *(_horner(_in_tanh(k), value) for k in range(1, order + 1))]


def _sigmoid(ops: Any, z: Any, order: int) -> list[Any]:
    value, *slopes = _tanh(ops, 0.5 * z, order)
    return [0.5 + 0.5 * value, *(0.5 ** (k + 2) * slope for k, slope in enumerate(slopes))]


def _softplus(ops: Any, z: Any, order: int) -> list[Any]:
    return [ops.softplus(z), *(_sigmoid(ops, z, order - 1) if order else ())]


def _gated(z: Any, gate: Sequence[Any]) -> list[Any]:
    """Of z times the gate, by Leibniz's rule."""
    return [z * gate[0], *(z * gate[k] + k * gate[k - 1] for k in range(1, len(gate)))]


def _gelu(ops: Any, z: Any, order: int) -> list[Any]:
    bell = ops.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    slopes = (bell * _horner(_over_bell(k), z) for k in range(order))
    return _gated(z, [0.5 + 0.5 * ops.erf(z / math.sqrt(2)), *slopes])


LINEAR = "linear"
ACTIVATIONS: dict[str, Activation] = {
    LINEAR: lambda ops, z, order: [z, ops.ones_like(z), *[0 * z] * order][: order + 1],
    "tanh": _tanh,
    "sigmoid": _sigmoid,
    "softplus": _softplus,
    "exponential": lambda ops, z, order: [ops.exp(z)] * (order + 1),
    "silu": lambda ops, z, order: _gated(z, _sigmoid(ops, z, order)),
    "gelu": _gelu,
}


def chained(outer: Sequence[Any], inner: Sequence[Any]) -> list[Any]:
    """The value and derivatives of a composition, from those of its parts. Any that `inner` lacks are 0."""

    def derivative(of: int, order: int) -> Any:
        if not order:
            return outer[of]
        total = inner[1] * derivative(of + 1, order - 1)
        for k in range(1, min(order, len(inner) - 1)):
            total = total + math.comb(order - 1, k) * inner[k + 1] * derivative(of + 1, order - 1 - k)
        return total

    return [derivative(0, order) for order in range(len(outer))]
