"""A queue that dissolves and a shock that meets its fan. The flux is sought from scattered readings."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import ndnn_tf as nd
from ndnn_tf.backend import keras
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.reference import lax_oleinik

BREAKS, PIECES = [-1.0, 0.0], [0.3, 0.9, 0.05]
DOMAIN, T_END = (-2, 2), 4
TRUTH = nd.CustomLaw("u*(1 - u)*exp(-0.8*u)")
DENSITIES = np.linspace(min(PIECES), max(PIECES), 200)[:, None]

Note = Callable[[Array], None]  # Takes a method's present flux at the DENSITIES.


def road(flux: str, function: Any) -> nd.Problem:
    return nd.Problem(
        nd.CustomLaw(flux, parameters={"v": function}), DOMAIN, T_END, nd.Piecewise(BREAKS, PIECES)
    )


def network(*hidden: int, last: str | None = "softplus", seed: int = 0) -> keras.Model:
    """Untrained, with Keras's usual first weights."""
    keras.utils.set_random_seed(seed)
    layers = [keras.layers.Dense(units, "tanh") for units in hidden]
    return keras.Sequential([keras.Input((1,)), *layers, keras.layers.Dense(1, last)])


def readings(noise: float = 0.0, seed: int = 0) -> pd.DataFrame:
    """400 point values of the exact solution."""
    random, exact = (
        np.random.default_rng(seed),
        nd.Problem(TRUTH, DOMAIN, T_END, nd.Piecewise(BREAKS, PIECES)),
    )
    t, x = random.uniform(0, T_END, 400), random.uniform(*DOMAIN, 400)
    return pd.DataFrame({"t": t, "x": x, "u": lax_oleinik(exact)(x, t) + noise * random.normal(size=400)})


def error(flux: Array) -> float:
    """The largest at the DENSITIES, as a share of the peak. No density shows a constant, so it is free."""
    return float(np.ptp(flux - TRUTH.flux(DENSITIES)) / 2 / TRUTH.flux(DENSITIES).max())
