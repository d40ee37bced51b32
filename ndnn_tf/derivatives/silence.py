"""Waves of no strength, which a solve would leave out though their derivatives are of order one."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ndnn_tf.derivatives.directions import every_parameter
from ndnn_tf.derivatives.variation import Variation, initial_breaks
from ndnn_tf.errors import ProblemError
from ndnn_tf.problem.problem import Problem
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting

# In steps of the differences: about a percent, which wakes a wave at any tol; less if that is invalid.
_NUDGES = (1000, -1000, 10, -10)
_UNEVEN = 0.6180339887  # Parameters move by unequal shares, so that their effects cannot cancel.
_SAME = 1e-6  # A boundary's data that jump by less than this share of the nudge's effect do not jump.


def silent_places(setting: Setting, variations: Sequence[Variation]) -> tuple[float, ...]:
    """Where a front must leave in every family, as the slightest change of the problem would send one."""
    if not variations:
        return ()
    for nudge in _NUDGES:
        changes = {v.direction.of: every_parameter(v.problem)[v.direction.of] for v in variations}
        for k, v in enumerate(variations):
            name = v.direction.of
            changes[name] = v.direction.moved(changes[name], nudge * v.step * (0.5 + k * _UNEVEN % 1))
        try:
            nudged = setting.problem.with_parameters(**changes)
            return tuple(sorted({*_in_space(setting, nudged), *_in_time(setting.problem, nudged)}))
        except ProblemError:
            continue
    return ()


def _families(setting: Setting) -> dict[float, set[int]]:
    """The families that leave each break of the data, each post and each end."""
    problem = setting.problem
    places = [*problem.domain, *initial_breaks(problem), *(post.x for post in problem.medium.posts)]
    found: dict[float, set[int]] = {x: set() for x in places}
    for front in first_decomposition(setting).fronts:
        if front.physical:
            x = setting.places.wrapped(front.x)
            found[min(places, key=lambda place: abs(place - x))].add(front.family)
    return found


def _in_space(setting: Setting, nudged: Problem) -> Iterator[float]:
    own, theirs = _families(setting), _families(Setting.of(nudged, setting.tol, scales=setting.scales))
    same = len(own) == len(theirs)
    for k, (x, families) in enumerate(sorted(theirs.items())):
        place = sorted(own)[k] if same else min(own, key=lambda place: abs(place - x))
        if not same and min(theirs, key=lambda other: abs(other - place)) != x:
            if families:  # A formula's break that the present values hide.
                yield x
        elif families - own[place]:
            yield place


def _in_time(problem: Problem, nudged: Problem) -> Iterator[float]:
    """The ends whose data have a break at which they do not jump, but would."""
    for side, x in enumerate(problem.domain):
        own, theirs = (
            [
                np.abs(after.values(np.array([after.start])) - before.values(np.array([before.end]))).max()
                for before, after in pairwise(one.boundaries[side].segments)
            ]
            for one in (problem, nudged)
        )
        if problem.boundaries[side].kind != "open" and any(
            a < _SAME * b for a, b in zip(own, theirs, strict=False)
        ):
            yield x
