"""Whether a search is still far from the readings, and other first guesses for a function if it is.

A flux that bends the wrong way has shocks where the readings have fans. No derivative says so, as a shock
stays one under any small change.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ndnn_tf.formulas.tables import Table
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.inverse.shaping import shaped
from ndnn_tf.inverse.sketches import ORDER, Sketch
from ndnn_tf.inverse.trials import Trial

_BENDS = np.outer([1, -1], [0.15, 0.6, 2.4]).ravel()  # In sizes of the function.
_CLOSE = 1e-4  # The mean square miss with which a network need follow a guess.
# A misfit is far if it is above this share of the readings' spread, and above so many times their noise.
_FAR, _CLEAR_OF_NOISE = 0.05, 2
_MEDIAN_GAP = 0.954  # Between two draws of a normal noise of size 1.


def is_far(trial: Trial, reach: float) -> bool:
    """Whether the misfit is large and is not noise, with jumps counted as in `Misfit.matched`."""
    readings = trial.readings
    spread = np.sqrt(np.mean((readings.spread / readings.unit) ** 2))
    noise = _scatter(trial) if readings.sigma is None else 1
    return bool(np.sqrt(trial.cost(reach) / len(readings)) > max(_FAR * spread, _CLEAR_OF_NOISE * noise))


def _scatter(trial: Trial) -> float:
    """The noise that the residuals of neighbouring readings show, as they share most of a wrong fit."""
    readings, gaps = trial.readings, []
    residuals = np.concatenate([misfit.plain[:, 0] for misfit in trial.misfits])
    for column in np.unique(readings.column):
        if (own := readings.column == column).sum() > 1:
            places = np.column_stack(
                [each[own] / (np.ptp(each[own]) or 1) for each in (readings.x, readings.t)]
            )
            pairs = residuals[own][KDTree(places).query(places, 2)[1]]
            gaps += np.abs(np.diff(pairs)).ravel().tolist()
    return float(np.median(gaps or [0])) / _MEDIAN_GAP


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
