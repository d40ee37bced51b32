"""How well the readings fix the functions, and any numbers that are fitted with them."""

import numpy as np
from scipy.linalg import block_diag

from ndnn_tf.derivatives.arguments import arguments_reached
from ndnn_tf.inverse.curves import Curve
from ndnn_tf.inverse.sketches import triangle_of
from ndnn_tf.inverse.smoothing import Smoothed
from ndnn_tf.inverse.trials import Trial
from ndnn_tf.inverse.uncertainty import INVOLVED, Uncertainty, noise_covariance
from ndnn_tf.numerics.arrays import Array

_FITTED = 0.5  # A pattern of the readings counts as fitted if the fit follows this share of it.
_NOT_CONSTANT = 0.05  # An unseen change of a function that is further from a constant leaves its shape open.


def assess_functions(trial: Trial, reach: float) -> tuple[Uncertainty, dict[str, Curve]]:
    """The uncertainty of the numbers, and each function with its own.

    It is that of the readings' noise, plus what the penalty leaves open: the posterior of a smoothing spline.
    Changes that neither the readings nor the penalty see are held fixed for it.
    """
    model, rows, count = Smoothed(trial, reach), trial.sound(reach), len(trial.unknowns.names)
    residuals, jacobian = rows[:, 0], rows[:, 1:]
    ranges = {name: _range_seen(trial, name) for name in trial.sketches}
    unseen = _unseen(model, jacobian)
    inside = np.concatenate(
        [np.ones(count), *(_near(each.points, *ranges[k]) for k, each in trial.sketches.items())]
    )
    held = np.linalg.norm(jacobian) * (unseen.T * inside) if jacobian.any() else unseen.T
    inverse = np.linalg.pinv(np.vstack([jacobian, model.penalty, held]))
    response, doubt = inverse[:, : len(rows)], inverse[:, len(rows) : len(rows) + len(model.penalty)]
    patterns = np.linalg.qr(jacobian)[0]
    shares, mixes = np.linalg.eigh(patterns.T @ jacobian @ response @ patterns)
    covariance = noise_covariance(trial.readings, residuals, patterns @ mixes[:, shares > _FITTED], response)
    covariance = covariance + model.noise * doubt @ doubt.T
    curves = {}
    for name, sketch in trial.sketches.items():
        own = trial.columns[name]
        errors = sketch.size * np.sqrt(np.diag(covariance)[own].clip(min=0))
        known = not (np.ptp(unseen[own], axis=0) > _NOT_CONSTANT).any()
        floats = known and bool((np.abs(unseen[own]) > _NOT_CONSTANT).any())
        curves[name] = Curve(
            sketch.function, sketch.points, errors if known else np.inf + errors, ranges[name], floats
        )
    free, covariance = np.linalg.norm(unseen[:count], axis=1) > INVOLVED, covariance[:count, :count]
    covariance[free], covariance[:, free] = np.nan, np.nan
    covariance[free, free] = np.inf
    return Uncertainty(covariance, free, np.zeros(count, dtype=bool), np.zeros(count)), curves


def _unseen(model: Smoothed, jacobian: Array) -> Array:
    """Columns: changes of length 1 that are smooth, and that no reading feels."""
    trial = model.trial
    smooth = block_diag(np.eye(len(trial.unknowns.names)), *(each.smooth for each in trial.sketches.values()))
    smooth = smooth @ np.linalg.inv(triangle_of(model.metric @ smooth))
    padded = np.vstack([jacobian @ smooth, np.zeros((smooth.shape[1],) * 2)])
    _, sizes, mixes = np.linalg.svd(padded, full_matrices=False)
    return np.asarray(smooth @ mixes[sizes < model.unseen].T)


def _near(points: Array, low: float, high: float) -> Array:
    """Which points lie in the range or next to it. All do if there is none."""
    gap = np.diff(points).max()
    return np.asarray(~((points < low - gap) | (points > high + gap)))


def _range_seen(trial: Trial, name: str) -> tuple[float, float]:
    """NaN if no formula calls the function."""
    found = [np.empty(0)]
    for misfit in trial.misfits:
        problem, readings = misfit.instruments.problem, misfit.readings
        if name in problem.parameters.tables:
            across = np.array([[-0.5], [0], [0.5]])  # Each window.
            x = (readings.x + across * readings.dx).ravel().clip(*problem.domain)
            t = (readings.t + across * readings.dt).ravel().clip(0, problem.t_end)
            found.append(arguments_reached(problem, misfit.solution, name, (x, t)))
    arguments = np.concatenate(found)
    return (float(arguments.min()), float(arguments.max())) if len(arguments) else (np.nan, np.nan)
