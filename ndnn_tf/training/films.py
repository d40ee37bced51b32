"""How much more the losses weigh where the mass runs low with no friction to hold it.

Such a layer weighs next to nothing in L1, and yet it moves a wet edge, or starts a shock that grows. So it is
trained as if it had some least mass, down to where its own is noise. All masses are scaled.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ndnn_tf.geometry.decomposition import SHOCK, WET_EDGE, Front
from ndnn_tf.numerics.arrays import Array

LEAST_MASS, NO_MASS = 0.03, 1e-5
# Far less for the initial state, so that a stage may forget detail that the growing mass has dwarfed.
LEAST_FIRST_MASS = 3e-3


def heaviness(mass: Array | float, least: float = LEAST_MASS) -> Array:
    """The factor on a squared residual in so light a layer."""
    return np.asarray(np.maximum(least / (np.abs(mass) + NO_MASS), 1) ** 2)


def struck_films(fronts: Sequence[Front], thin: Sequence[bool]) -> set[int]:
    """The `thin` subdomains of each stretch that has a shock, and no wet edge at which its mass vanishes."""
    struck: set[int] = set()
    for is_thin, group in groupby(range(len(thin)), key=thin.__getitem__):
        stretch = list(group)
        kinds = {front.kind for front in fronts[stretch[0] : stretch[-1] + 2]}
        if is_thin and SHOCK in kinds and WET_EDGE not in kinds:
            struck.update(stretch)
    return struck
