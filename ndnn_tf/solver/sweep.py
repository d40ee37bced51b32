"""`solve_many`: independent solves, one to a worker at a time."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from inspect import signature
from typing import Any

from ndnn_tf.cluster.workers import open_workers
from ndnn_tf.errors import ProblemError
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solver.driver import solve

Options = Mapping[str, Any]


def solve_many(
    problems: Iterable[Problem],
    *,
    workers: Any = None,
    options: Sequence[Options] | None = None,
    errors: str = "raise",
    **common: Any,
) -> list[Any]:
    """The `Solution` of each problem, in order, as `solve` gives it.

    Args:
        workers: a number of local Dask workers, a scheduler's address or a `Client`. Without it, the
            problems are solved in this process. On workers, callbacks run as copies.
        options: one dict of `solve`'s keywords for each problem. They override `common`.
        errors: "return" puts the exception of a failed solve in its place in the list. "raise" raises the
            first such exception once all solves have ended, with that list as its `results`.
        common: `solve`'s keywords for every problem. `verbose` is 0 unless given.
    """
    if errors not in ("raise", "return"):
        raise ProblemError(f"errors must be 'raise' or 'return', but it is {errors!r}.")
    jobs = _jobs(problems, options, {"verbose": 0, **common})
    with open_workers(workers) as pool:
        results = pool.run(_solve, [pool.pack(job) for job in jobs]) if jobs else []
    failed = [k for k, result in enumerate(results) if isinstance(result, Exception)]
    if failed and errors == "raise":
        error = results[failed[0]]
        error.results = results
        error.add_note(
            f"This is problems[{failed[0]}]; {len(failed)} of {len(results)} solves failed. "
            "The others' solutions are in this error's `results`."
        )
        raise error
    return results


def _solve(job: Callable[[], tuple[Problem, Options]]) -> Any:
    problem, options = job()
    return solve(problem, **options)


def _jobs(problems: Any, options: Any, common: Options) -> list[tuple[Problem, Options]]:
    """Each problem with its merged options. Bad ones raise now, before a long sweep starts."""
    problems = list(problems) if isinstance(problems, Iterable) else problems
    if not isinstance(problems, list) or not all(isinstance(problem, Problem) for problem in problems):
        raise ProblemError(f"solve_many needs a list of Problem objects, but got {problems!r}.")
    options = [{}] * len(problems) if options is None else options
    if not (
        isinstance(options, Sequence)
        and len(options) == len(problems)
        and all(isinstance(own, Mapping) for own in options)
    ):
        raise ProblemError(
            f"options must be a list of {len(problems)} dicts, one for each problem, but it is {options!r}. "
            "Pass what all problems share as keywords."
        )
    merged = [{**common, **own} for own in options]
    known = sorted(set(signature(solve).parameters) - {"problem", "workers"})
    for name in {name for own in merged for name in own}.difference(known):
        raise ProblemError(f"A solve in a sweep has no option {name!r}. It takes {', '.join(known)}.")
    folders = [os.path.abspath(own["log_dir"]) for own in merged if own.get("log_dir") is not None]
    if len(set(folders)) < len(folders):
        raise ProblemError(
            f"Several solves would write to {max(folders, key=folders.count)}. "
            "Give each its own log_dir in options."
        )
    return list(zip(problems, merged, strict=True))
