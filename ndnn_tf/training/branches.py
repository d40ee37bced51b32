"""Training on one smooth branch of a scalar flux at a time, so that no residual has a corner in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.fronts import INTERFACE, JUMPS, KINK, Front
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.riemann.branches import Branches
from ndnn_tf.waves.branching import branch_of, branches_in, drift
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.thresholds import Thresholds

WHOLE = -1
_JOINS, _FOLLOWS = 1, 2  # Their places among a front's conditions.


@dataclass(frozen=True, eq=False)
class Pin:
    """A subdomain's state stays at a corner: at one `end`, 0 or 1, or as a WHOLE. `spans` place it."""

    end: int
    spans: Array


@dataclass(frozen=True, eq=False)
class _Side:
    """One end of a subdomain. A plateau between two branches has both as its `choices`."""

    branches: Branches
    choices: tuple[int, int]
    state: float
    corner: int | None
    forced: bool
    plateau: bool

    def facing(self, other: "_Side") -> int:
        return self.choices[sum(other.choices) >= sum(self.choices)]


def on_branches(
    setting: Setting, decomposition: Decomposition, conditions: Sequence[Array]
) -> tuple[list[Array], list[list[Pin]], tuple[Array, ...]]:
    """Each subdomain's span and pins, and each front's conditions with the spans of its two sides added.

    A span is the least and greatest state of a branch. For a flux of one piece there are none.
    """
    count = len(decomposition.subdomains)
    pins: list[list[Pin]] = [[] for _ in range(count)]
    if not setting.law.has_branches:
        return [np.zeros(0)] * count, pins, tuple(conditions)
    ends = [[_side(setting, decomposition, i, end) for end in (0, 1)] for i in range(count)]
    spans = [np.tile(first.branches.spans[first.choices[1]], 2) for first, _ in ends]
    for i, (first, _) in enumerate(ends):
        if first.plateau:
            pins[i].append(_pin(first, WHOLE))
            continue
        for end, side in enumerate(ends[i]):
            if _rests_on_edge(setting.thresholds, decomposition.fronts[i + end], side):
                pins[i].append(_pin(side, end))
    extended = []
    for j, front in enumerate(decomposition.fronts):
        beside = {1: (j - 1) % count, 0: j % count}
        left, right = (ends[i][end] for end, i in beside.items())
        if decomposition.period is None and j in (0, count):
            left = right = ends[0][0] if j == 0 else ends[-1][1]
        held = _held(front, left, right)
        extended.append(_conditions(front, conditions[j].copy(), left, right, held))
        for end, side in ((1, left), (0, right)):
            if held[1 - end] and not (j == count and end == 0) and not (j == 0 and end == 1):
                pins[beside[end]].append(_pin(side, end))
    return spans, pins, tuple(extended)


def off_branch(setting: Setting, stage: Stage, subdomain: int, span: Array) -> float:
    """The most that lies past the ends of the subdomain's branch, where it was trained on a made-up flux."""
    if not np.isfinite(span).any():
        return 0.0
    xi, shares = gauss_nodes(32)
    _, stretch, states = stage.on_grid(subdomain, xi, np.linspace(0, stage.last_tau, 9))
    past = np.maximum(span[0] - states, states - span[1])[..., 0] / setting.scales.state[0] - setting.tol
    return float((shares @ (np.maximum(past, 0) * np.abs(stretch))).max()) / setting.scales.length


def _side(setting: Setting, decomposition: Decomposition, i: int, end: int) -> _Side:
    branches, subdomain = branches_in(setting, decomposition, i), decomposition.subdomains[i]
    state, plateau = float(subdomain.profile.states[-end, 0]), branches.plateau(subdomain.profile.states)
    choices = (branch_of(branches, subdomain),) * 2 if plateau is None else _choices(branches, plateau)
    corner = branches.at(state, setting.thresholds.state_noise * setting.scales.state[0])
    edges, t = decomposition.fronts[i : i + 2], decomposition.t
    x, t = (
        setting.places.between(edges[0], edges[1], t)
        if subdomain.opens
        else setting.places.at(edges[end].x, t, 1 - 2 * end)
    )
    forced = corner is not None and bool(drift(setting, x, t, branches.states[corner]))
    return _Side(branches, choices, state, corner, forced, plateau is not None)


def _choices(branches: Branches, plateau: int) -> tuple[int, int]:
    below, above = branches.index(branches.states[plateau] + branches.insets[plateau] * np.array([-1, 1]))
    return int(below), int(above)


def _pin(side: _Side, end: int) -> Pin:
    assert side.corner is not None
    below, above = side.branches.spans[side.corner, 1], side.branches.spans[side.corner + 1, 0]
    if not side.branches.sharp[side.corner]:
        below = above = side.branches.spans[side.choices[0], int(side.choices[0] == side.corner)]
    return Pin(end, np.repeat([below, above], 2))


def _rests_on_edge(thresholds: Thresholds, front: Front, side: _Side) -> bool:
    """Whether a singular state stands at a gate, where no wave enters to keep it from wandering."""
    if not (front.gate and _is_singular(side)) or side.forced:
        return False
    return bool(np.nanmax(np.abs(side.branches.speeds[side.corner])) <= thresholds.slowest)


def _held(front: Front, left: _Side, right: _Side) -> tuple[bool, bool]:
    """Whether the state to each side stays at a corner, as rays that a forcing took off it leave."""
    if front.gate and front.chokes < 0:
        return False, False
    if not front.gate and (left.choices == right.choices or left.plateau or right.plateau):
        return False, False
    if front.kind == KINK and not front.gate:
        crosses = left.forced and right.forced
        return crosses, crosses

    def leaves(side: _Side, way: int) -> bool:
        if not side.forced or side.corner is None or side.plateau:
            return False
        speed = side.branches.speeds[side.corner, side.choices[0] - side.corner]
        return bool(way * (speed - front.speed) > 0) or front.sheds_to(way)

    return leaves(left, -1), leaves(right, 1)


def _conditions(front: Front, flags: Array, left: _Side, right: _Side, held: tuple[bool, bool]) -> Array:
    chosen = [left.facing(right), right.facing(left)]
    if front.kind == INTERFACE:
        return np.concatenate([flags, left.branches.spans[chosen[0]], right.branches.spans[chosen[1]]])
    if left.plateau and left.choices == right.choices:
        chosen[0] = chosen[1]
    spans = np.array([left.branches.spans[chosen[0]], right.branches.spans[chosen[1]]])
    if front.kind in JUMPS:
        # The mean speed has no simple quadrature across a corner, and Rankine-Hugoniot serves alone.
        flags[_FOLLOWS] *= chosen[0] == chosen[1] and not _is_singular(left) and not _is_singular(right)
    elif front.gate:
        pass
    elif all(held):
        flags[[_JOINS, _FOLLOWS]] = 0
    elif not (left.forced or right.forced) and (chosen[0] != chosen[1] or _is_singular(left)):
        # A speed that is a fractional power would magnify the noise in a state that never changes.
        side = left if left.corner is not None else right
        nearest = np.abs(spans[int(side is right)] - side.state).argmin()
        spans[:] = spans[int(side is right), nearest]
    return np.concatenate([flags, spans.ravel()])


def _is_singular(side: _Side) -> bool:
    return side.corner is not None and bool(side.branches.singular[side.corner])
