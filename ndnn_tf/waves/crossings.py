"""Events at the corners of a scalar flux: a state reaches one, or a shock's chord does and it splits."""

from collections.abc import Callable, Iterator

import numpy as np

from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.fronts import SHOCK
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.branches import Branches
from ndnn_tf.waves.branching import branch_of, branches_beside, branches_in, drained_ends, is_driven
from ndnn_tf.waves.setting import Setting

# In tolerances: a state has crossed a corner when it is this far past, which noise does not take it.
OVERSHOOT = 0.5
_XI = np.linspace(0, 1, 65)
_PARTING = 3  # In tolerances: two jumps whose speeds differ by less would be taken for one.
_CLEAR = 1e-5  # Nearer to a corner than this, a chord to it is round-off.

# A function of τ that turns negative at the event, the event's kind, and its front or subdomain.
Watch = tuple[Callable[[Array], Array], str, int]


def watches(setting: Setting, decomposition: Decomposition, stage: Stage) -> Iterator[Watch]:
    if not setting.law.has_branches:
        return
    count = len(stage.patches)
    for i in range(count):
        if (found := own_branch(setting, decomposition, i)) is None:
            continue
        branches, branch = found
        # Only a forcing takes a state past the edge of the range, and all else there is noise.
        span = np.where(
            branches.ends[branch] & ~drained_ends(setting, decomposition, i),
            [-np.inf, np.inf],
            branches.spans[branch],
        )
        if np.isinf(span).all():
            continue

        def room(tau: Array, xi: Array = _XI, i: int = i, span: Array = span) -> Array:
            states = stage.on_grid(i, xi, tau)[2][..., 0]
            inside = np.minimum(states - span[0], span[1] - states).min(axis=0)
            return np.asarray(inside / setting.scales.state[0] + OVERSHOOT * setting.tol)

        driven = is_driven(setting, decomposition, i)
        for end, front in enumerate(stage.fronts[i : i + 2]):
            if driven or front.gate or front.emits:
                j = i + end if stage.period is None else (i + end) % count
                yield (lambda tau, end=end, room=room: room(tau, np.array([float(end)]))), "enter", j  # type: ignore[misc]
        if driven:
            yield room, "cross", i
    for j in stage.inner_fronts():
        if stage.fronts[j].kind == SHOCK and stage.fronts[j].free:
            yield (lambda tau, j=j: _cohesion(setting, stage, j, tau)), "enter", j  # type: ignore[misc]


def own_branch(setting: Setting, decomposition: Decomposition, i: int) -> tuple[Branches, int] | None:
    """The flux's branches in subdomain i and the one that it lies on, unless it has none or is a plateau."""
    if not setting.law.has_branches:
        return None
    branches, subdomain = branches_in(setting, decomposition, i), decomposition.subdomains[i]
    if branches.plateau(subdomain.profile.states) is not None:
        return None
    return branches, branch_of(branches, subdomain)


def held_on_branch(setting: Setting, branches: Branches, branch: int, states: Array) -> Array:
    """The states, put back on their branch where mere noise has taken them past a corner."""
    held = np.clip(states, *branches.spans[branch])
    return np.where(np.abs(held - states) < OVERSHOOT * setting.tol * setting.scales.state, held, states)


def _cohesion(setting: Setting, stage: Stage, front: int, tau: Array) -> Array:
    """How much faster the jump to a corner within the shock is than the jump from it, at the least."""
    corners = branches_beside(
        setting, stage.fronts[front].x, stage.start, int(np.sign(stage.fronts[front].speed))
    ).states[:, None, None]
    law, (left, right) = setting.along(stage, front, tau).law, stage.sides(front, tau)
    clear = np.minimum(np.abs(corners - left), np.abs(corners - right)) > _CLEAR * setting.scales.state[0]
    with np.errstate(all="ignore"):
        first, second = ((law.flux(corners) - law.flux(side)) / (corners - side) for side in (left, right))
    within = clear & ((corners - left) * (corners - right) < 0)
    lead = np.where(within, (first - second) / setting.scales.speed, 1.0)
    return np.asarray(np.nan_to_num(lead, nan=1.0).min(axis=(0, 2), initial=1.0) + _PARTING * setting.tol)


def facing(setting: Setting, stage: Stage, front: int, left: Array, right: Array) -> tuple[Array, Array]:
    """A shock's two states. One within noise of a corner is put on the branch inside the shock."""
    if not setting.law.has_branches:
        return left, right
    edge = stage.fronts[front]
    branches, noise = (
        branches_beside(setting, edge.x, stage.start, int(np.sign(edge.speed))),
        setting.thresholds.state_noise * setting.scales.state[0],
    )
    for corner, inset in zip(branches.states, branches.insets, strict=True):
        near = np.abs(left - corner) < noise, np.abs(right - corner) < noise
        way = np.where(near[0] & near[1], np.nan, np.sign(right - left))
        left, right = (
            np.where(near[0], corner + way * inset, left),
            np.where(near[1], corner - way * inset, right),
        )
    return left, right
