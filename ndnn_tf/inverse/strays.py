"""Refusing readings that are no measurements, whatever number stands for them.

One such reading outweighs all others in least squares. But a peak also stands apart, and noise takes a
depth near zero below it. Only a fitted solution tells these from faults, so most are judged after the fit.
"""

from collections.abc import Iterator

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.inverse.instruments import FLUX, PRIMITIVE, Instruments
from ndnn_tf.inverse.misfit import Misfit
from ndnn_tf.inverse.readings import Readings
from ndnn_tf.laws import BuckleyLeverett, Traffic
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem

_NOISE = 6  # In standard deviations: noise takes no reading further.
_ROUNDED = 0.01  # Of a variable's size: how far rounding may take exact readings out of its range.
# A reading stands apart at this many times the range of all others, and at this share of their size.
_APART, _APART_SHARE = 10, 0.5
_FEWEST_OTHERS = 5
_LOOKS = 101  # Points in x and in t at which the solution is searched for a value like a reading.
_SIGN_PROBES = (-1, -1e-3)  # Factors on a valid value. A law that refuses both needs it positive.


def require_possible(problem: Problem, readings: Readings, residuals: Array | None = None) -> None:
    """Refuse a reading outside its variable's range by more than noise.

    Without the `residuals` of a fit, the noise may be as large as the variable.
    """
    if readings.missing.trusted:
        return
    for rows in _variables(readings):
        low, high, size = _range(problem, int(readings.kind[rows[0]]), int(readings.variable[rows[0]]))
        values = readings.value[rows]
        excess = np.maximum(low - values, values - high)
        if (inside := excess <= 0).any():
            size = max(size, np.abs(values[inside]).max())
        allowed = np.full(len(rows), size or np.inf)
        if residuals is not None and inside.sum() >= _FEWEST_OTHERS:
            allowed[:] = max(_NOISE * np.sqrt(np.mean(residuals[rows[inside]] ** 2)), _ROUNDED * size)
        if readings.sigma is not None:
            allowed = np.maximum(allowed, _NOISE * readings.sigma[rows])
        for k in np.flatnonzero(excess > allowed):
            bound = f"below {low:g}" if values[k] < low else f"above {high:g}"
            raise _refusal(readings, rows[k], f"but in this law it cannot be {bound}.")


def require_explained(misfit: Misfit) -> None:
    """Refuse a reading far from all others, unless the fitted solution somewhere comes halfway to it."""
    readings = misfit.readings
    if readings.missing.trusted:
        return
    for rows in _variables(readings):
        for sign in (1, -1):
            values = sign * readings.value[rows]
            others, row = values[values < values.max()], rows[values.argmax()]
            if len(others) < max(_FEWEST_OTHERS, len(rows) / 2):
                continue
            noise = 0 if readings.sigma is None else _NOISE * readings.sigma[row]
            least = max(_APART * np.ptp(others), _APART_SHARE * np.abs(others).max(), noise)
            halfway = (values.max() + others.max()) / 2
            if 0 < least < values.max() - others.max() and (sign * _reached(misfit, rows)).max() < halfway:
                raise _refusal(
                    readings,
                    row,
                    "which is far from all other readings, and from every value of the best solution found.",
                )


def _variables(readings: Readings) -> Iterator[Array]:
    return (np.flatnonzero(readings.column == column) for column in np.unique(readings.column))


def _reached(misfit: Misfit, rows: Array) -> Array:
    """The solution's values of these readings' variable: at the readings, and on a grid."""
    readings, solution = misfit.readings, misfit.solution
    instruments = Instruments(misfit.instruments.problem, solution, [])
    x, t = np.meshgrid(np.linspace(*solution.domain, _LOOKS), np.linspace(0, solution.t_end, _LOOKS))
    grid = instruments.at_points(x.ravel(), t.ravel(), int(readings.kind[rows[0]]))
    return np.append(misfit.predicted[rows, 0], grid[:, readings.variable[rows[0]], 0])


def _range(problem: Problem, kind: int, variable: int) -> tuple[float, float, float]:
    """The least and greatest value that the law allows, and the variable's size in the initial data."""
    points, states = (
        np.concatenate(part) for part in zip(*(s.sample(3) for s in problem.segments), strict=True)
    )
    law = problem.law.at(points, 0.0)
    values = law.flux(states) if kind == FLUX else law.to_primitive(states) if kind == PRIMITIVE else states
    low, high, size = -np.inf, np.inf, float(np.abs(values[:, variable]).max())
    if values[:, variable].min() < 0:
        return low, high, size
    # The formulas of these two hold for any number, but cars and saturations do not.
    if isinstance(law, Traffic | BuckleyLeverett):
        return 0.0, 1.0 if isinstance(law, BuckleyLeverett) and size <= 1 else high, size
    if kind == FLUX:
        return low, high, size
    probes = np.stack([values] * len(_SIGN_PROBES))
    probes[..., variable] *= np.array(_SIGN_PROBES)[:, None]
    valid = law.admissible(law.to_conserved(probes) if kind == PRIMITIVE else probes)
    positive = size > 0 and not valid[:, values[:, variable] > 0].any()
    return 0.0 if positive or (law.can_dry and variable == 0) else low, high, size


def _refusal(readings: Readings, row: int, cause: str) -> ProblemError:
    name, value = readings.names[readings.column[row]], readings.value[row]
    return ProblemError(
        f"{readings.origins[row]}: {name} is {value:.10g}, {cause} {readings.missing.advice(value)}"
    )
