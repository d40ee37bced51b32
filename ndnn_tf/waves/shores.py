"""Wet edges: the fronts at which water ends on a dry bed, or a gas in a vacuum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.geometry.fronts import JUMPS, WET_EDGE, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.laws import Law
from ndnn_tf.laws.fluid import FILM
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.vacuum import trails
from ndnn_tf.waves.setting import Setting

_NEAR = np.array([1e-4, 2e-4])  # Shares of a profile, from its dry end, that show its velocity there.
_SHORE = 1e-9  # A depth below this share of the greatest is zero but for round-off.
_THIN = 0.02  # Of the mass's scale: a first guess may well be wrong by this much.
_ROOT = (0.01, 0.06)  # So far from the edge, a square root has risen by more than this, and a parabola less.
# The share of a fan that is not its tip. Friction soon holds the edge back, and so would close a shorter tip.
_KEPT = 0.5
_STEEPER = 1.1  # A force that is proportional to the mass does not grow by this factor as the mass falls.


def _ends_dry(subdomain: Subdomain, end: int) -> bool:
    mass = subdomain.profile.states[:, 0]
    return bool(mass[end] <= _SHORE * mass.max())


def runs_thin(setting: Setting, subdomain: Subdomain) -> bool:
    """Whether the mass comes so near to zero that the flux's pole there would mislead Gauss-Newton."""
    return setting.law.can_dry and subdomain.profile.states[:, 0].min() < _THIN * setting.scales.state[0]


def is_rough(setting: Setting, x: float, t: float) -> bool:
    """Whether friction grows faster than the mass falls, which makes a moving wet edge blunt."""
    law, scales = setting.law, setting.scales
    if not (law.can_dry and law.has_source):
        return False
    moving = np.ones(law.size) * scales.speed ** np.arange(law.size) * scales.state[0]
    thin, thinner = (
        abs(law.source(film * moving, *setting.places.at(x, t))[1]) / film for film in (FILM, FILM / 10)
    )
    return bool(thinner > _STEEPER * thin)


def is_film(setting: Setting, subdomain: Subdomain, edges: Sequence[Front], t: float) -> bool:
    """Whether it runs thin with no friction to hold it, so that nothing damps the noise in its velocity."""
    return runs_thin(setting, subdomain) and not is_rough(
        setting, *setting.places.between(edges[0], edges[1], t)
    )


def has_tip(setting: Setting, subdomain: Subdomain, edges: Sequence[Front]) -> bool:
    """Whether it ends in a wet edge, unless that is a platoon's tail, which steepens as any wave does."""
    wet = [side for side, edge in enumerate(edges) if edge.kind == WET_EDGE]
    states = subdomain.profile.states
    laws = {side: setting.at(edges[side].x, 0.0).law for side in wet}
    return bool(wet) and not any(trails(laws[side], states[len(states) // 2], 1 - side) for side in wet)


def is_steep(profile: Profile, edges: Sequence[Front]) -> bool:
    """Whether the mass rises from a wet edge as a root of the distance does."""
    x, mass = (part[:: 1 if edges[0].kind == WET_EDGE else -1] for part in (profile.x, profile.states[:, 0]))
    runs = np.abs(x - x[0])
    return bool(np.interp(_ROOT[0] * runs[-1], runs, mass) > _ROOT[1] * mass.max())


def blunted(fan: Profile, end: int) -> tuple[Profile, Profile]:
    """A first guess at what friction makes of a fan that runs dry at one `end`, 0 or 1: a bulk and a tip."""
    joint = abs(1 - end - _KEPT)
    (start,), (state,) = fan.at(np.array([joint]))

    def tip(s: Array) -> tuple[Array, Array]:
        depth = 1 - s if end else s
        return start + (1 - depth**2) * (state[1] / state[0] - start), np.outer(depth, state)

    return (fan.part(0, joint), Profile(tip)) if end else (Profile(tip), fan.part(joint, 1))


def _shore(setting: Setting, x: float, wet: Subdomain, end: int) -> Front:
    """The wet edge at one end, 0 or -1, of a subdomain of the initial data."""
    states = wet.profile.at(1 - _NEAR if end else _NEAR)[1]
    near, far = setting.at(x, 0.0, 1 + 2 * end).law.velocity(states)
    return Front(WET_EDGE, x, float(2 * near - far), (setting.law.size - 1) * bool(end))


def carried_on(
    setting: Setting,
    x: float,
    t: float,
    sides: tuple[Subdomain | None, Subdomain | None],
    incoming: Sequence[Front],
) -> tuple[list[Front], list[Subdomain]] | None:
    """The fronts and subdomains that leave a point where the mass fades out. None for a Riemann problem."""
    wet = [(side, end) for side, end in zip(sides, (-1, 0), strict=True) if side and not side.dry]
    edge, beside_land = (
        next((f for f in incoming if f.kind == WET_EDGE), None),
        any(s and s.dry for s in sides),
    )
    if not (setting.law.can_dry and wet):
        return None
    water, end = wet[0]
    gate = next((front for front in incoming if front.gate), None)
    if edge is not None:
        struck = any(front.gate or front.kind in JUMPS for front in incoming)
        depth = setting.scales.size(water.profile.states[end])
        if not beside_land or (struck and depth > setting.thresholds.state_noise):
            return None
        edge = replace(edge, x=x, previous=None)
    elif t > 0 or not any(_ends_dry(*side) for side in wet):
        return None
    elif beside_land:
        edge = _shore(setting, x, water, end)
    elif all(_ends_dry(*side) for side in wet):
        return _touching(setting, x, wet, gate)
    elif gate is None:
        raise ProblemError(
            f"At x = {x:.6g} the initial {setting.law.variables[0]} falls to zero and at once jumps up, "
            "which is not supported. Keep it positive there, or leave a stretch in which it is zero."
        )
    else:
        return None
    if gate is None:
        return [edge], []
    # The edge starts on the wet side of the post, and crosses it like any other if it advances.
    return [edge, replace(gate, chokes=-1, emits=0, previous=None)][:: 1 if end else -1], [_gap(setting.law)]


def _gap(law: Law) -> Subdomain:
    return Subdomain(Profile.constant(np.zeros(law.size), 0.0, 0.0), opens=True, dry=True)


def _touching(
    setting: Setting, x: float, wet: Sequence[tuple[Subdomain, int]], gate: Front | None
) -> tuple[list[Front], list[Subdomain]]:
    """Data that just touch zero have a wet edge on each side, which then part or run into each other."""
    before, after = ([_shore(setting, x, *side) for side in wet if side[1] == end] for end in (-1, 0))
    fronts = [*before, *([gate] if gate else []), *after]
    return fronts, [_gap(setting.law) for _ in fronts[1:]]
