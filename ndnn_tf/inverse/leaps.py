"""Other first guesses for a function, for a search that makes no headway from its own.

A flux that bends the wrong way has shocks where the readings have fans. No derivative says so, as a shock
stays one under any small change.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ndnn_tf.formulas.tables import Table
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.inverse.shaping import shaped
from ndnn_tf.inverse.sketches import ORDER, Sketch

_BENDS = np.outer([1, -1], [0.15, 0.6, 2.4]).ravel()  # In sizes of the function.
_CLOSE = 1e-4  # The mean square miss with which a network need follow a guess.


def parabolas(sketch: Sketch, limits: tuple[float, float]) -> Iterator[Unary]:
    """With the function's own mean: level or as tilted as it is, and bent either way by several amounts."""
    if len(sketch.points) < ORDER:
        return
    mean, tilt, _ = np.linalg.lstsq(sketch.smooth, sketch.values(sketch.function))[0]
    for share, bend in product((0, 1), _BENDS):
        values = sketch.smooth @ [mean, share * tilt, bend]
        if isinstance(sketch.function, Table):
            yield sketch.function.with_weights(np.clip(sketch.size * values, *limits))
        else:
            yield shaped(sketch, values, sketch.metric, _CLOSE)
