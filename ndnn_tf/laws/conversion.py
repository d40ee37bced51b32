"""Primitive variables for a saved solution, which keeps only its law's description."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws.catalogue import built_in_laws, coefficient_names
from ndnn_tf.numerics.arrays import Array


def conversion_from(description: Mapping[str, Any]) -> Callable[[Array], Array]:
    """The map from conserved to primitive variables of the law that gave this `describe()`."""
    if description["primitives"] == description["variables"]:
        return np.array
    if (law := built_in_laws().get(description["name"])) is None:
        raise ProblemError(
            f"Primitive variables need the law {description['name']}, which is not known here. Import the "
            "module that defines it, or ask for the conserved variables."
        )
    values = {**description["parameters"], **description.get("coefficients", {})}
    constants = {
        key: values[key] for key in coefficient_names(law) if isinstance(values.get(key), float | int)
    }
    return law(**constants).to_primitive
