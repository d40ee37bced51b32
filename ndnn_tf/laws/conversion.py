"""Primitive variables for a saved solution, which keeps only its law's description."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ndnn_tf.laws.euler import Euler
from ndnn_tf.laws.shallow_water import ShallowWater
from ndnn_tf.numerics.arrays import Array


def conversion_from(description: Mapping[str, Any]) -> Callable[[Array], Array]:
    """The map from conserved to primitive variables of the law that gave this `describe()`."""
    if description["name"] == Euler.name:
        return Euler((description["parameters"] | description.get("coefficients", {}))["gamma"]).to_primitive
    if description["name"] == ShallowWater.name:
        return ShallowWater().to_primitive
    return np.array
