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

from ndnn_tf.cluster.workers import open_workers
from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.keras_models import to_keras
from ndnn_tf.formulas.perceptron import Perceptron
from ndnn_tf.inverse.bands import assess_functions
from ndnn_tf.inverse.experiments import read_experiments, read_problems
from ndnn_tf.inverse.journal import Journal, fit_folder
from ndnn_tf.inverse.leaps import is_far
from ndnn_tf.inverse.learning import Learning
from ndnn_tf.inverse.result import FitResult
from ndnn_tf.inverse.search import OutOfSolves, Search
from ndnn_tf.inverse.strays import require_explained, require_possible
from ndnn_tf.inverse.uncertainty import Uncertainty, assess
from ndnn_tf.inverse.unknowns import read_unknowns
from ndnn_tf.messages import unknown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.arguments import require_count
from ndnn_tf.solver.driver import solve
from ndnn_tf.solver.goal import read_goal

_OWN_OPTIONS = {"problem", "wrt", "verbose", "log_dir", "overwrite", "resume"}
_AT_BOUND = 1e-4  # In units of the parameter. The search nears a bound, but never reaches it.
_UNLIKELY = 1e-6  # The chance of so large a misfit, below which the model or sigma must be wrong.
_NO_WORSE = 1e-3  # Centring may raise the misfit by this share, as the solver's error does.


def fit(
    problem: Problem | Sequence[Problem],
    data: Any,
    start: Mapping[str, Any] | Sequence[str],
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
        problem: or a list of experiments, with a list of `data`. They share the parameters that are fitted.
        data: a DataFrame or a CSV path with t, x and any of the variables, conserved or primitive, or their
            fluxes; a cell may be empty. `dt` or `dx` makes a reading a mean over a window centred there, and
            `sigma` weighs it.
        start: the first guess of each parameter to fit, or only their names, to start from the problem's.
            Naming a `Table` or a Keras model fits all its values or trainable weights, and keeps it smooth.
        bounds: (low, high) for any number, or for all of a table's values. None is no bound.
        missing: what stands for no reading, such as -999, or a list of such. [] says that all are real.
        max_solves: ends a fit that does not converge, with a warning.
        log_dir: a folder for the history, the result and its figure. `overwrite` replaces a run there.
        verbose: 0 is silent; 1 prints each solve and a summary.
        options: for `solve`, such as `tol`. With a list of problems, `workers` solve them side by side.

    Raises:
        ProblemError: for bad input. SolveError: if the problem cannot be solved at the start.
        KeyboardInterrupt: once the best values so far are printed, and written to `log_dir`.
    """
    problems, options = read_problems(problem), solve_options(options, "fit")
    unknowns = read_unknowns(problems, start, bounds)
    experiments, listed = read_experiments(problem, data, missing), not isinstance(problem, Problem)
    for each in experiments:
        require_possible(each.problem, each.readings)
    folder = None if log_dir is None else fit_folder(log_dir, overwrite)
    most_solves = max(require_count("max_solves", max_solves), 2)
    # Schwarz's method has its own use for workers.
    workers = options.pop("workers", None) if listed and options.get("method") != "schwarz" else None
    with closing(Journal(unknowns.names, folder, verbose)) as journal, open_workers(workers) as pool:
        kind = Learning if unknowns.functions else Search
        search = kind(experiments, unknowns, options, pool, most_solves, journal.add)
        try:
            search.run()
            if not unknowns.functions:
                _centre(search, search.last_reach)
            status = "stopped" if search.blocked or search.best.rests_on_noise else "converged"
        except OutOfSolves:
            status = "stopped"
        except KeyboardInterrupt:
            journal.conclude(_result(search, journal.history, "stopped", listed))
            raise
        for each, misfit in zip(experiments, search.best.misfits, strict=True):
            require_possible(each.problem, each.readings, each.readings.value - misfit.predicted[:, 0])
            if status == "converged":
                require_explained(misfit)
        result = _result(search, journal.history, status, listed)
        journal.conclude(result)
    for remark in result.remarks:
        warnings.warn(remark, stacklevel=2)
    return result


def _result(search: Search, history: pd.DataFrame, status: str, listed: bool) -> FitResult:
    """If the problems were `listed`, so are those of the result, and its solutions."""
    unknowns, best, reach = search.unknowns, search.best, search.last_reach
    uncertainty, curves = assess_functions(best, reach) if unknowns.functions else (assess(best, reach), {})
    covariance = uncertainty.covariance * np.outer(unknowns.units, unknowns.units)
    held = (_on_bounds(search) | np.isin(unknowns.names, best.rests_on_noise)) & ~uncertainty.free
    covariance[held], covariance[:, held] = np.nan, np.nan
    problems = [misfit.instruments.problem for misfit in best.misfits]
    solutions = [misfit.instruments.whole for misfit in best.misfits]
    tables = [misfit.readings.table(misfit.predicted[:, 0]) for misfit in best.misfits]
    numbered = pd.concat(dict(enumerate(tables)), names=["experiment"]).reset_index(0).reset_index(drop=True)
    unidentified = [name for name, free in zip(unknowns.names, uncertainty.free, strict=True) if free]
    unidentified += [name for name, curve in curves.items() if not curve.identified]
    remarks = [remark for solution in solutions for remark in solution.remarks]
    return FitResult(
        {
            name: to_keras(each) if isinstance(each, Perceptron) else each
            for name, each in best.values.items()
        },
        pd.DataFrame(covariance, unknowns.names, unknowns.names),
        tuple(unidentified),
        problems if listed else problems[0],
        solutions if listed else solutions[0],
        history,
        numbered if listed else tables[0],
        status,
        tuple(dict.fromkeys([*remarks, *_remarks(search, uncertainty, unidentified, status)])),
        curves,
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


def _centre(search: Search, reach: float) -> None:
    """Move to the middle of the range in which each jump stays between the same two readings."""
    uncertainty, readings = assess(search.best, reach), search.best.readings
    if uncertainty.bracketed.any():
        trial = search.attempt(search.unknowns.values(search.point + uncertainty.centring))
        floor = np.sum((search.last_step * readings.spread / readings.unit) ** 2)
        if trial and trial.cost(reach) <= (1 + _NO_WORSE) * search.best.cost(reach) + floor:
            search.improve(trial)


def _remarks(search: Search, uncertainty: Uncertainty, free: Sequence[str], status: str) -> Iterator[str]:
    names, best, readings = np.array(search.unknowns.names), search.best, search.best.readings
    if status == "stopped" and not best.rests_on_noise:
        cause = (
            f"Its last step failed: {search.failure}"
            if search.blocked
            else "Raise max_solves, or start nearer."
        )
        yield f"The fit has not converged after {search.solves} solves. {cause}"
    if len(free) == 1 and free[0] in search.unknowns.functions:
        yield (
            f"The data do not fix {free[0]}: it can tilt or bend with no effect on the readings. Call it by "
            "that name in a formula, and add readings that see more of its arguments."
        )
    elif len(free) == 1:
        yield f"The data do not fix {free[0]}: no reading changes with it. Start it elsewhere, or drop it."
    elif len(free):
        yield (
            f"The data cannot tell {' and '.join(free)} apart: they can change with no effect on the "
            "readings. Fit fewer of them, or add other readings."
        )
    for name in names[_on_bounds(search)]:
        yield f"{name} has ended on one of its bounds, so it has no standard error."
    for name in best.rests_on_noise:
        yield (
            f"The fit has not converged: most of what the readings say of {name} comes from points where "
            'the networks give mostly noise for its derivative. Use capture="always", and leave tol unset.'
        )
    if readings.sigma is not None and len(readings) > len(names):
        if chdtrc(len(readings) - len(names), best.cost(search.last_reach)) < _UNLIKELY:
            yield (
                f"The misfit is {best.size:.3g} times sigma, so the standard errors go by the "
                "residuals. The model or sigma is wrong, or this is a local minimum: try another start."
            )
    elif readings.sigma is None and np.isnan(np.diag(uncertainty.covariance)).any():
        yield "There are too few readings to show their noise. For standard errors, give a column sigma."
    elif search.unknowns.functions and status == "converged" and is_far(best, search.last_reach):
        yield (
            "The misfit is large, and is a pattern rather than noise. The model is wrong, or this is a local "
            "minimum: start the function nearer to the shape that you expect."
        )
