"""The state from which cells carry a solution on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ndnn_tf.geometry.fronts import JUMPS, WET_EDGE
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.nodes.node import first_states
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.segments import values_at

_PARTS = 16  # Of a narrow feature or a subdomain, so that a low-order rule integrates each.


@dataclass(frozen=True, eq=False)
class Start:
    """`values` maps rising x to states at time `t`. They may jump at `breaks`, and are tame within `cuts`.

    `states` are the nodes' own.
    """

    t: float
    values: Callable[[Array], Array]
    breaks: Array
    cuts: Array
    states: Array


def initial_start(problem: Problem) -> Start:
    breaks = np.array([segment.start for segment in problem.segments[1:]])
    marks = [np.linspace(s.marks[:-1], s.marks[1:], _PARTS).ravel() for s in problem.segments if s.marks]
    cuts = np.unique(np.concatenate([breaks, *marks]))
    return Start(0.0, partial(values_at, problem.segments), breaks, cuts, first_states(problem.all_nodes))


def start_after(problem: Problem, stage: Stage) -> Start:
    """At the end of a tracked stage."""
    low, high = problem.domain

    def within(x: Array) -> Array:
        return np.unique(x.clip(low, high) if stage.period is None else low + (x - low) % stage.period)

    def values(x: Array) -> Array:
        batches = np.array_split(x, 1 + len(x) // 4096)
        states = np.concatenate([stage.evaluate(part, np.full(len(part), stage.end)) for part in batches])
        # At a wet edge, a network's error can take the mass just below zero.
        return np.where(states[:, :1] > 0, states, 0.0) if problem.law.can_dry else states

    fronts = np.concatenate([stage.position(j, np.array([stage.last_tau])) for j in range(len(stage.fronts))])
    jumps = fronts[[front.kind in (*JUMPS, WET_EDGE) for front in stage.fronts]]
    cuts = within(np.linspace(fronts[:-1], fronts[1:], _PARTS))
    return Start(stage.end, values, within(jumps), cuts, stage.states[-1, 1:])
