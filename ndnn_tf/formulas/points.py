"""Checks on the points of samples, tables and pieces."""

from itertools import pairwise
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array

MAX_ROWS = 100_000  # What a logger or a survey gives. A problem with so many takes seconds to state.
MAX_POINTS = 2 * MAX_ROWS  # A row that is held as a step takes two points.


def finite_array(name: str, given: Any) -> Array:
    if (index := _first_masked(given)) is not None:
        raise ProblemError(
            f"{name} is masked at sample {index}; leave the masked rows out, as in x[~y.mask] and"
            " y.compressed(), or give them values."
        )
    try:
        if np.iscomplexobj(given):
            raise TypeError
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ProblemError(f"{name} must be an array of real numbers, got {shown(given)}.") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0][0]
        raise ProblemError(f"{name} is not finite at sample {index}; remove that sample or give it a value.")
    return array


def _first_masked(given: Any) -> int | None:
    """The first row with a masked value, in a masked array or in a list of the rows of one."""
    if isinstance(given, list | tuple):
        return next((k for k, row in enumerate(given) if _has_masked(row)), None)
    return int(np.argwhere(np.atleast_1d(given.mask))[0][0]) if _has_masked(given) else None


def _has_masked(given: Any) -> bool:
    return isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given)


def require_increasing(breaks: list[float]) -> None:
    for before, after in pairwise(breaks):
        if after <= before:
            raise ProblemError(f"breaks must increase, but {after:.12g} follows {before:.12g}.")


def runs(x: Array) -> list[slice]:
    """Slices that split the samples at each repeated x. Raises ProblemError if x is out of order."""
    steps = np.diff(x)
    # Two grids joined end to end may repeat their common point only to round-off.
    repeated = np.abs(steps) <= 4 * np.spacing(np.abs(x).max())
    if (backward := np.flatnonzero((steps < 0) & ~repeated)).size:
        raise ProblemError(f"x is out of order near {x[backward[0] + 1]:.12g}; sort the samples by x.")
    found = [slice(*ends) for ends in pairwise([0, *(np.flatnonzero(repeated) + 1).tolist(), len(x)])]
    for run in found:
        if run.stop - run.start < 2:
            raise ProblemError(
                f"x = {x[run.start]:.12g} is repeated at an end or more than twice. A jump is two samples"
                " with the same x, and needs another sample on each side."
            )
    return found
