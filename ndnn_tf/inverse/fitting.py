"""`fit`: from a problem, measurements and first guesses to the parameters that explain them."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ndnn_tf.derivatives.variation import read_names, vary
from ndnn_tf.errors import ProblemError
from ndnn_tf.inverse.journal import Journal, fit_folder
from ndnn_tf.inverse.readings import read_readings
from ndnn_tf.inverse.result import FitResult
from ndnn_tf.inverse.search import OutOfSolves, Search, Unknowns
from ndnn_tf.inverse.strays import require_explained, require_possible
from ndnn_tf.inverse.uncertainty import Uncertainty, assess
from ndnn_tf.messages import shown, unknown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.arguments import require_count
from ndnn_tf.solver.driver import solve
from ndnn_tf.solver.goal import read_goal

_OWN_OPTIONS = {"problem", "wrt", "verbose", "log_dir", "overwrite", "resume"}
_COLUMNS = ("solve", "misfit", "note")
_AT_BOUND = 1e-4  # In units of the parameter. The search nears a bound, but never reaches it.
_UNLIKELY = 1e-6  # The chance of so large a misfit, below which the model or sigma must be wrong.
_NO_WORSE = 1e-3  # Centring may raise the misfit by this share, as the solver's error does.


def fit(
    problem: Problem,
    data: Any,
    start: Mapping[str, float] | Sequence[str],
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    *,
    missing: Any = None,
    max_solves: int = 100,
    log_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    verbose: int = 1,
    **options: Any,
) -> FitResult:
    """The values of some of the problem's parameters that fit `data` best, by least squares.

    Args:
        data: a DataFrame or a CSV path with t, x and any of the variables, conserved or primitive, or their
            fluxes; a cell may be empty. `dt` or `dx` makes a reading a mean over a window centred there, and
            `sigma` weighs it.
        start: the first guess of each parameter to fit, or only their names, to start from the problem's.
        bounds: (low, high) for any of them. None is no bound.
        missing: what stands for no reading, such as -999, or a list of such. [] says that all are real.
        max_solves: ends a fit that does not converge, with a warning.
        log_dir: a folder for the history, the result and its figure. `overwrite` replaces a run there.
        verbose: 0 is silent; 1 prints each solve and a summary.
        options: for `solve`, such as `tol`.

    Raises:
        ProblemError: for bad input. SolveError: if the problem cannot be solved at the start.
        KeyboardInterrupt: once the best values so far are printed, and written to `log_dir`.
    """
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"fit needs a Problem, but got {shown(problem)}. For a file, call load_problem(path) first."
        )
    options = solve_options(options, "fit")
    unknowns = _unknowns(problem, start, bounds)
    readings = read_readings(data, problem, missing)
    require_possible(problem, readings)
    folder = None if log_dir is None else fit_folder(log_dir, overwrite)
    most_solves = max(require_count("max_solves", max_solves), 2)
    with closing(Journal(unknowns.names, folder, verbose)) as journal:
        search = Search(problem, readings, unknowns, options, most_solves, journal.add)
        try:
            search.run()
            _centre(search, search.last_reach)
            status = "stopped" if search.blocked or search.misfit.rests_on_noise.any() else "converged"
        except OutOfSolves:
            status = "stopped"
        except KeyboardInterrupt:
            journal.conclude(_result(search, journal.history, "stopped"))
            raise
        require_possible(problem, readings, readings.value - search.misfit.predicted[:, 0])
        if status == "converged":
            require_explained(search.misfit)
        result = _result(search, journal.history, status)
        journal.conclude(result)
    for remark in result.remarks:
        warnings.warn(remark, stacklevel=2)
    return result


def _result(search: Search, history: pd.DataFrame, status: str) -> FitResult:
    unknowns, misfit = search.unknowns, search.misfit
    uncertainty, values = assess(misfit, unknowns.units, search.last_reach), unknowns.values(search.point)
    covariance = uncertainty.covariance * np.outer(unknowns.units, unknowns.units)
    held = (_on_bounds(search) | misfit.rests_on_noise) & ~uncertainty.free
    covariance[held], covariance[:, held] = np.nan, np.nan
    return FitResult(
        values,
        pd.DataFrame(covariance, unknowns.names, unknowns.names),
        tuple(np.array(unknowns.names)[uncertainty.free].tolist()),
        search.problem.with_parameters(**values),
        misfit.instruments.whole,
        history,
        search.readings.table(misfit.predicted[:, 0]),
        status,
        (*misfit.solution.remarks, *_remarks(search, uncertainty, status)),
    )


def _on_bounds(search: Search) -> Array:
    return np.asarray(np.abs(np.array(search.unknowns.limits) - search.point).min(axis=0) < _AT_BOUND)


def solve_options(options: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """The options to pass on to each solve, once checked."""
    known = signature(solve).parameters
    for name in options:
        if name not in known or name in _OWN_OPTIONS:
            raise ProblemError(
                f"{owner}: {unknown('option', name, [k for k in known if k not in _OWN_OPTIONS])}"
            )
    read_goal(options.get("tol"), options.get("capture", True), options.get("max_seconds"), ())
    return dict(options)


def _unknowns(problem: Problem, start: Any, bounds: Any) -> Unknowns:
    names = read_names(problem, start, "start")
    if not names:
        raise ProblemError("start names no parameter. Give those to fit, as in start={'max_speed': 80}.")
    for name in set(names) & set(_COLUMNS):
        raise ProblemError(f"The fit's history has a column {name} of its own. Rename that parameter.")
    if not isinstance(bounds, Mapping | None):
        raise ProblemError(
            f"bounds must be a dict such as {{'{names[0]}': (0, 10)}}, but it is {shown(bounds)}."
        )
    for name in (bounds or {}).keys() - set(names):
        raise ProblemError(f"bounds: {unknown('parameter to fit', name, names)}")
    first = problem.with_parameters(**start) if isinstance(start, Mapping) else problem
    limits = np.array([_limits(name, first.parameters[name], (bounds or {}).get(name)) for name in names])
    variations, values = [vary(first, name) for name in names], [first.parameters[name] for name in names]
    units, sizes = np.array([(each.scale, each.size) for each in variations]).T
    return Unknowns(names, np.array(values), limits[:, 0], limits[:, 1], units, sizes)


def _limits(name: str, value: float, given: Any) -> tuple[float, float]:
    try:
        low, high = (None, None) if given is None else given
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise ProblemError(f"The bounds of {name} must be a low and a higher number, but are {shown(given)}.")
    if not low <= value <= high:
        raise ProblemError(
            f"{name} starts at {value:g}, outside its bounds ({low:g}, {high:g}). Start within them."
        )
    return low, high


def _centre(search: Search, reach: float) -> None:
    """Move to the middle of the range in which each jump stays between the same two readings."""
    uncertainty = assess(search.misfit, search.unknowns.units, reach)
    if uncertainty.bracketed.any():
        point = np.clip(search.point + uncertainty.centring, *search.unknowns.limits)
        misfit, floor = (
            search.attempt(point),
            np.sum((search.last_step * search.readings.spread / search.readings.unit) ** 2),
        )
        if (
            misfit
            and search.cost(misfit, reach) <= (1 + _NO_WORSE) * search.cost(search.misfit, reach) + floor
        ):
            search.improve(point, misfit)


def _remarks(search: Search, uncertainty: Uncertainty, status: str) -> Iterator[str]:
    names, readings = np.array(search.unknowns.names), search.readings
    if status == "stopped" and not search.misfit.rests_on_noise.any():
        cause = (
            f"Its last step failed: {search.failure}"
            if search.blocked
            else "Raise max_solves, or start nearer."
        )
        yield f"The fit has not converged after {search.solves} solves. {cause}"
    if len(free := names[uncertainty.free]) == 1:
        yield f"The data do not fix {free[0]}: no reading changes with it. Start it elsewhere, or drop it."
    elif len(free):
        yield (
            f"The data cannot tell {' and '.join(free)} apart: they can change with no effect on the "
            "readings. Fit fewer of them, or add other readings."
        )
    for name in names[_on_bounds(search)]:
        yield f"{name} has ended on one of its bounds, so it has no standard error."
    for name in names[search.misfit.rests_on_noise]:
        yield (
            f"The fit has not converged: most of what the readings say of {name} comes from points where "
            'the networks give mostly noise for its derivative. Use capture="always", and leave tol unset.'
        )
    if readings.sigma is not None and len(readings) > len(names):
        if chdtrc(len(readings) - len(names), search.cost(search.misfit, search.last_reach)) < _UNLIKELY:
            yield (
                f"The misfit is {search.misfit.size:.3g} times sigma, so the standard errors go by the "
                "residuals. The model or sigma is wrong, or this is a local minimum: try another start."
            )
    elif readings.sigma is None and np.isnan(np.diag(uncertainty.covariance)).any():
        yield "There are too few readings to show their noise. For standard errors, give a column sigma."
