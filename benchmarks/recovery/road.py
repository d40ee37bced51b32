"""A road with a shock and a fan, whose speed limit and jam density are sought from scattered readings."""

import numpy as np
import pandas as pd

import ndnn_tf as nd
from ndnn_tf.reference import lax_oleinik

BREAKS, PIECES = [-1.0, 0.0], [0.3, 0.9, 0.05]
PROBLEM = nd.Problem(nd.Traffic(), (-2, 2), 3, nd.Piecewise(BREAKS, PIECES))
TRUTH = {"max_speed": 1.0, "max_density": 1.0}
START = {"max_speed": 0.6, "max_density": 1.4}


def readings(seed: int = 0, noise: float = 0.0) -> pd.DataFrame:
    """200 point values of the exact solution."""
    random, (start, end) = np.random.default_rng(seed), PROBLEM.domain
    t, x = random.uniform(0, PROBLEM.t_end, 200), random.uniform(start, end, 200)
    return pd.DataFrame({"t": t, "x": x, "u": lax_oleinik(PROBLEM)(x, t) + noise * random.normal(size=200)})
