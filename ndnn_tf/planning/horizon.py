"""How far ahead to train a stage."""

from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from ndnn_tf.geometry.coordinates import Clock
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.fronts import JUMPS
from ndnn_tf.numerics.quadrature import clustered_nodes
from ndnn_tf.planning.charts import compression, dominant_family
from ndnn_tf.planning.mesh import Widths
from ndnn_tf.planning.resting import CROWD
from ndnn_tf.problem.problem import Problem
from ndnn_tf.waves.boundary import INWARD, at_end, boundary_changes, boundary_values
from ndnn_tf.waves.landings import overlap
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import has_tip
from ndnn_tf.waves.strength import data_change
from ndnn_tf.waves.unrest import travelling

# Train this far past a predicted event, so that it falls inside the stage but little is wasted.
OVERSHOOT = 1.2
_FAR_AHEAD = 8  # In waits for the next collision, in a scalar crowd.
_NODES = clustered_nodes(513)
_SHOWS_FOLD = 0.03  # Of the step: a wave on the point of breaking is followed this far, to show its fold.
_SHORTEST = 4  # In instants: a stage must be long enough to tell its end from its start.
_STRETCH = 1.1  # A stage grows by up to this factor rather than leave a sliver of time.
_MARGIN = 1.05  # Networks serve again if they were trained this far past the next collision,
_TOO_FAR = 3  # and at most this many times as far as new ones would be.
_EDGE_NODES = 6  # What is steepest within so many nodes of a shock runs into it, and does not break.
_CAUTION = 3  # Where waves overlap, points do not ride, so a stage ends this much sooner than they break.
_SHORTENING = 0.6  # Gentle, so that the stage ends up nearly as long as the data allow.
_WELL_BELOW = 4  # An inflow ends this far below the slowest speed, so that the next stage sees none.


def plan_clock(setting: Setting, decomposition: Decomposition, step: float) -> Clock:
    """A clock of at most about `step` that stops soon after the next event in sight."""
    t = decomposition.t
    changes = [
        *boundary_changes(setting.problem, 0),
        *boundary_changes(setting.problem, 1),
        *setting.problem.medium.changes,
    ]
    limit = min(
        [
            setting.problem.t_end,
            *(change for change in changes if change > t),
            _next_feature(setting.problem, t),
        ]
    )
    breaking = max(_time_to_breaking(setting, decomposition), _SHOWS_FOLD * min(step, limit - t))
    if setting.law.forced and (before := decomposition.before) and before.end == before.clock.horizon:
        breaking = max(breaking, before.clock.span)  # A source may well put off a birth for ever.
    wait = min(
        _past_closure(setting, decomposition),
        OVERSHOOT * breaking,
    )
    span = min(step, max(wait, _SHORTEST * setting.thresholds.instant))
    horizon = limit if t + _STRETCH * span >= limit else t + span
    for side in (0, 1):
        horizon = _smooth_boundary_until(setting, side, t, horizon)
    return Clock.after_birth(t, horizon, decomposition.last_birth, decomposition.birth_power)


def _next_feature(problem: Problem, t: float) -> float:
    """The end of the stretch of time over which the medium and the boundaries' data keep their scale."""
    panels, segments = (
        problem.medium.in_time,
        [s for end in problem.boundaries for s in end.segments],
    )
    marks = np.unique(
        [
            0,
            *(() if panels is None else panels.edges),
            *(mark for s in segments for mark in s.marks),
            problem.t_end,
        ]
    )
    ahead = np.searchsorted(marks, t, side="right")
    gaps = np.diff(marks[ahead - 1 : ahead + 2])
    nearly_there = len(gaps) == 2 and marks[ahead] - t < (_STRETCH - 1) * gaps.min()
    return float(marks[min(ahead + nearly_there, len(marks) - 1)])


def _past_closure(setting: Setting, decomposition: Decomposition) -> float:
    """How long to train so that the next collision falls inside the stage."""
    wait, before = _time_to_closure(setting, decomposition), decomposition.before
    if setting.law.breeds_waves or len(decomposition.subdomains) < CROWD:
        return OVERSHOOT * wait
    # A scalar collision leaves distant subdomains alone. Trained far ahead, they serve many stages.
    trained = before.clock.horizon - decomposition.t if before else 0.0
    return trained if _MARGIN * wait < trained < _TOO_FAR * _FAR_AHEAD * wait else _FAR_AHEAD * wait


def _time_to_closure(setting: Setting, decomposition: Decomposition) -> float:
    widths, subdomains = np.diff([front.x for front in decomposition.fronts]), decomposition.subdomains
    for i in (i for i, subdomain in enumerate(subdomains) if subdomain.dry):
        beside = [subdomains[k % len(subdomains)] for k in (i - 1, i + 1)]
        if not any(subdomain.opens for subdomain in beside):
            widths[i] += overlap(setting, decomposition.fronts[i : i + 2], [s.profile for s in beside])
    closing = -np.diff([front.speed for front in decomposition.fronts])
    shrinks = (closing > 0) & (widths > 0)
    return float(np.min(widths[shrinks] / closing[shrinks], initial=np.inf))


def _time_to_breaking(setting: Setting, decomposition: Decomposition) -> float:
    fastest = 0.0
    for i, subdomain in enumerate(decomposition.subdomains):
        if subdomain.rest:
            continue
        edges = decomposition.fronts[i : i + 2]
        flat = (
            setting.scales.size(subdomain.profile.states - subdomain.profile.states[0])
            < setting.thresholds.weakest_wave
        )
        if subdomain.opens or flat or any(edge.emits for edge in edges) or has_tip(setting, subdomain, edges):
            continue
        rates = compression(setting.between(edges[0], edges[1], decomposition.t), subdomain.profile)
        if not rates.max() > 0:
            continue
        walls = [np.full((1, rates.shape[1]), np.inf if edge.kind in JUMPS else -np.inf) for edge in edges]
        padded = np.vstack([walls[0], rates, walls[1]])
        peaks = (rates >= padded[:-2]) & (rates >= padded[2:])
        peaks[:_EDGE_NODES] &= edges[0].kind not in JUMPS
        peaks[-_EDGE_NODES:] &= edges[1].kind not in JUMPS
        caution: float = 1 if dominant_family(rates) >= 0 else _CAUTION
        caution *= travelling(setting, subdomain, (edges[0], edges[1]), decomposition.t)
        fastest = max(fastest, caution * float(rates[peaks].max(initial=0)))
    return 1 / fastest if fastest else np.inf


def _smooth_boundary_until(setting: Setting, side: int, t: float, horizon: float) -> float:
    """Shorten the stage until its networks can follow the boundary's data, which are sampled densely."""
    boundary = setting.problem.boundaries[side]
    if not data_change(boundary, t):
        return horizon
    values = partial(boundary_values, setting.problem, side, t)
    units = setting.scales.state
    if boundary.names:
        units = np.abs(boundary.segment_at(t).sample(len(_NODES))[1]).max(axis=0) + np.finfo(float).tiny
    degree = Widths.suiting(setting).most_in_time - 1
    for _ in range(20):
        data = values(t + (horizon - t) * _NODES) / units
        fitted = chebyshev.chebval(2 * _NODES - 1, chebyshev.chebfit(2 * _NODES - 1, data, degree)).T
        if np.abs(fitted - data).mean() <= setting.thresholds.fit_error:
            break
        horizon = t + _SHORTENING * (horizon - t)
    if setting.law.carries_state and boundary.kind == "given":
        # Where an inflow turns to outflow, the state at the boundary has a kink in time.
        times, still = t + (horizon - t) * _NODES, setting.thresholds.slowest / _WELL_BELOW
        for _ in range(4):
            inward = INWARD[side] * at_end(setting, side, times).law.speeds(values(times))[:, 0]
            turns = np.flatnonzero((inward[:-1] > still) & (inward[1:] <= still))
            if not len(turns):
                break
            horizon = float(times[turns[0] + 1])
            times = np.linspace(times[turns[0]], horizon, 65)
    return horizon
