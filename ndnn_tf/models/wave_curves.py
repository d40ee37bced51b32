"""A Riemann problem solved with neural wave curves: integral curves for fans, Hugoniot loci for jumps."""

import threading
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from ndnn_tf.backend import keras, tf
from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Euler, Law, ShallowWater
from ndnn_tf.laws.spectrum import repeats
from ndnn_tf.laws.wave import NEGLIGIBLE
from ndnn_tf.models.wave_curve_nets import WaveCurve, WaveCurveSystem
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.fluids import has_dry_state
from ndnn_tf.riemann.jumps import Wave, checked_states, solve_riemann
from ndnn_tf.riemann.lax import build_waves, common_units, no_solution, steepening
from ndnn_tf.riemann.vacuum import into_vacuum

__all__ = ["TrainedCurves", "WaveCurve", "solve_riemann_neural", "train_wave_curves"]

_MOST_FITS_FROM_OUTSIDE, _MOST_FITS_FROM_INSIDE = 5, 40
_MOST_EPOCHS = 12
# One traced model serves every jump of a law.
_MODEL_LOCK = threading.Lock()


@dataclass(frozen=True)
class TrainedCurves:
    """What training found for one jump.

    Attributes:
        waves: The Riemann solution.
        curves: One model for each family, also for a wave too weak to be listed. The first starts (s = 0)
            at the left state, the last at the right state, and each ends (s = 1) at a middle state. For a
            very strong jump these two run the other way.
        history: One row an epoch: `epoch`, `share` (of the jump being trained on: a strong one is grown
            in steps), `loss`, its parts `curve_1`, ... and `mismatch`, and the curves' `change`.
    """

    waves: list[Wave]
    curves: list[WaveCurve]
    history: pd.DataFrame


def solve_riemann_neural(law: Law, left: Array, right: Array, seed: int = 0) -> list[Wave]:
    """`solve_riemann`, with the middle states found where trained wave curves meet.

    A scalar law and a dry bed have no such meeting point, and are solved classically.
    """
    left, right = checked_states(law, left, right)
    if np.array_equal(left, right):
        return []
    if not _has_middle_state(law, left, right) or repeats(law.speeds(left)).any():
        return solve_riemann(law, left, right)
    return train_wave_curves(law, left, right, seed).waves


def train_wave_curves(law: Law, left: Array, right: Array, seed: int = 0) -> TrainedCurves:
    """Train the wave curves of one jump of a system. `seed` draws their hidden layers."""
    left, right = checked_states(law, left, right)
    if not _has_middle_state(law, left, right):
        raise ProblemError("A scalar law or a jump with a dry state has no wave curves that meet.")
    if repeats(law.speeds(left)).any():
        raise ProblemError("Families that share a speed have no wave curves of their own.")
    with _MODEL_LOCK:
        model = _model_for(law)
        history = _train(model, left, right, np.random.default_rng(seed))
        curves = [WaveCurve(law.size) for _ in model.curves]
        for copy, curve in zip(curves, model.curves, strict=True):
            copy.set_weights(curve.get_weights())
        lengths = np.array([curve.length.numpy() for curve in curves])
        is_fan = model.fan_signs.numpy() * lengths > 0
        routes, middles = model.routes.numpy(), model.states.numpy()[1:-1] * curves[0].units.numpy()
    paths = [
        partial(_evaluate, curve, start > end) if fan else None
        for curve, fan, (start, end) in zip(curves, is_fan, routes, strict=True)
    ]
    noise = 8 * NEGLIGIBLE + 1e-9 * np.abs(lengths).max()
    return TrainedCurves(build_waves(law, [left, *middles, right], paths, noise), curves, history)


def _has_middle_state(law: Law, left: Array, right: Array) -> bool:
    if isinstance(law, ShallowWater | Euler):
        return not has_dry_state(law, left, right)
    return law.size > 1 and not (law.can_dry and into_vacuum(law, left, right))


def _evaluate(curve: WaveCurve, backwards: bool, s: Array) -> Array:
    return curve(tf.constant(1 - s if backwards else s, tf.float64)).numpy()


@lru_cache(maxsize=8)
def _model_for(law: Law) -> WaveCurveSystem:
    model = WaveCurveSystem(law)
    model.compile(optimizer=None, jit_compile=False)
    return model


def _train(model: WaveCurveSystem, left: Array, right: Array, generator: np.random.Generator) -> pd.DataFrame:
    law, ends = model.law, np.array([left, right])
    origin = ends.mean(axis=0) if law.admissible(ends.mean(axis=0)) else left
    rows: list[dict[str, float]] = []
    # A strong shock's locus bends sharply near the state ahead of it, but is gentle when drawn from behind.
    for backwards, most_fits in ((-1, _MOST_FITS_FROM_OUTSIDE), (0, _MOST_FITS_FROM_INSIDE)):
        _restart(model, origin, ends, backwards, generator)
        if _grow(model, origin, ends, most_fits, rows):
            return pd.DataFrame(rows).rename_axis("epoch").reset_index()
    raise ProblemError(
        f"Neural wave curves: {no_solution(law, left, right)} "
        "The classical Riemann solver reaches stronger jumps."
    )


def _grow(
    model: WaveCurveSystem, origin: Array, ends: Array, most_fits: int, rows: list[dict[str, float]]
) -> bool:
    """Fit the whole jump if that converges, and otherwise grow it from `origin`. The logs go to `rows`."""
    weights = model.get_weights()
    reached, step = 0.0, 1.0
    for _ in range(most_fits):
        share = min(reached + step, 1.0)
        watch = _Convergence(final=share == 1)
        data = tf.data.Dataset.from_tensors(share * ends + (1 - share) * origin).repeat()
        model.fit(data, epochs=_MOST_EPOCHS, steps_per_epoch=1, shuffle=False, verbose=0, callbacks=[watch])
        rows += [{"share": share, **logs} for logs in watch.rows]
        if not watch.converged:
            model.set_weights(weights)
            step = (share - reached) / 2
        elif share < 1:
            weights = model.get_weights()
            reached, step = share, 1.5 * (share - reached)
        else:
            return True
    return False


def _restart(
    model: WaveCurveSystem, origin: Array, ends: Array, backwards: int, generator: np.random.Generator
) -> None:
    """Shrink each curve to a point on its eigenvector. That of family `backwards` runs from right to left."""
    law = model.law
    units, speed_unit = common_units(law, ends), np.abs(law.speeds(ends)).max()
    speeds, _, vectors = law.eigensystem(origin)
    signs = np.array([np.sign(steepening(law, origin, k, vectors[:, k])) for k in range(law.size)])
    routes = np.arange(law.size)[:, None] + np.array([0, 1])
    signs[backwards], routes[backwards] = -signs[backwards], routes[backwards, ::-1]
    model.routes.assign(routes)
    model.states.assign(np.tile(origin / units, (law.size + 1, 1)))
    model.fan_signs.assign(signs)
    model.speed_unit.assign(np.asarray(speed_unit))
    for curve, speed, direction in zip(model.curves, speeds, vectors.T / units, strict=True):
        outputs = np.append(direction / np.linalg.norm(direction), speed / speed_unit)
        curve.restart(origin, outputs, units, generator)


class _Convergence(keras.callbacks.Callback):
    """Stops a fit as soon as it has converged or gone astray."""

    def __init__(self, final: bool) -> None:
        super().__init__()
        self.tolerance, self.loss_limit = (1e-8, 1e-12) if final else (1e-2, np.inf)
        self.rows: list[dict[str, float]] = []
        self.converged = False

    def on_epoch_end(self, epoch: int, logs: dict[str, float]) -> None:
        self.rows.append(dict(logs))
        s = tf.constant(np.linspace(0, 1, 9))
        states = np.array([curve.call(s) for curve in self.model.curves])
        shrinking = epoch < 3 or logs["change"] < self.rows[-2]["change"]
        healthy = self.model.law.admissible(states).all()
        self.converged = healthy and logs["change"] < self.tolerance and logs["loss"] < self.loss_limit
        self.model.stop_training = self.converged or not (healthy and shrinking)
