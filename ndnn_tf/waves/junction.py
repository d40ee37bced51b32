"""The fronts that leave a point: a jump in the data, a collision, or a corner at a boundary."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import (
    BOUNDARY,
    JUMPS,
    KINK,
    SEAM,
    THIN_FAN,
    WET_EDGE,
    Front,
    Subdomain,
)
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.jumps import Wave
from ndnn_tf.waves import strength
from ndnn_tf.waves.boundary import INWARD, inward_speed, outside_states
from ndnn_tf.waves.setting import FINEST_ROOT, Setting

_SLIVER = 10  # In tolerances: so weak a fan beside a shock hardly changes its speed.
_COUPLING = 3  # A collision adds to another family about the product of the waves' sizes over this.


@dataclass(frozen=True, eq=False)
class Junction:
    """A point between two subdomains, or with None for the one beyond a boundary.

    `incoming` are the fronts that met here. It is `fresh` if the data themselves break here.
    `slope` is how much the state changes nearby, on either side.
    """

    t: float
    x: float
    left: Subdomain | None
    right: Subdomain | None
    incoming: tuple[Front, ...] = ()
    fresh: bool = False
    strongest_jump: float = 0.0
    slope: float = 0.0

    @property
    def side(self) -> int | None:
        return 0 if self.left is None else 1 if self.right is None else None


def open_junction(setting: Setting, junction: Junction) -> tuple[list[Front], list[Subdomain]]:
    """The fronts that leave the junction from left to right, and the subdomains that open between them."""
    left, right = _states(setting, junction)
    try:
        waves = setting.riemann(setting.law, left, right)
    except ProblemError as error:
        raise ProblemError(
            f"At x = {setting.wrapped(junction.x):.6g}, t = {junction.t:.6g}: {error}"
        ) from error
    every, waves = waves, _worth_tracking(setting, junction, waves, left)
    left_out = any(
        w not in waves and setting.scales.size(w.right - w.left) > setting.weakest_wave for w in every
    )
    side = junction.side
    if side is not None:
        waves = [wave for wave in waves if inward_speed(wave, side) > setting.slowest]
    fronts: list[Front] = []
    subdomains: list[Subdomain] = []
    for wave in waves:
        edges, inside = _fronts_of(setting, junction, wave)
        gap = edges[0].speed - fronts[-1].speed if fronts else np.inf
        if setting.law.composite_waves and gap < setting.tol * setting.scales.speed:
            # A fan attached to a shock.
            edges[0] = max(fronts.pop(), edges[0], key=lambda front: front.kind in JUMPS)
        elif fronts:
            subdomains.append(_uniform(setting, wave.left, fronts[-1].speed, edges[0].speed))
        fronts += edges
        subdomains += inside
    if side is None:
        fronts = fronts or [Front(SEAM, junction.x)]
        if (
            setting.spare_error
            and junction.t > 0
            and (left_out or len({w.family for w in waves}) < setting.law.size)
        ):
            fronts = [replace(front, slack=front.kind != WET_EDGE) for front in fronts]
        return fronts, subdomains
    boundary = Front(BOUNDARY, junction.x)
    if fronts:
        outermost = -side
        if fronts[outermost].kind == BOUNDARY:  # A fan straddles the boundary.
            return fronts, subdomains
        state = waves[-1].right if side else waves[0].left
        cone = _uniform(setting, state, *sorted((0.0, fronts[outermost].speed)))
        subdomains.insert(len(subdomains) * side, cone)
    fronts.insert(len(fronts) * side, boundary)
    return fronts, subdomains


def _states(setting: Setting, junction: Junction) -> tuple[Array, Array]:
    left, right = (
        None if subdomain is None else subdomain.profile.states[end]
        for subdomain, end in ((junction.left, -1), (junction.right, 0))
    )
    if any(front.kind == WET_EDGE for front in junction.incoming):
        left, right = (None if state is None else _dried(setting, state) for state in (left, right))
        if not any(state is not None and state.any() for state in (left, right)):
            _require_open_ground(setting, junction)
    if junction.side is not None:
        inside = right if left is None else left
        assert inside is not None
        outside = outside_states(setting, junction.side, junction.t, np.array([junction.t]), inside[None])[0]
        left, right = (outside, inside) if left is None else (inside, outside)
    assert left is not None and right is not None
    return left, right


def _dried(setting: Setting, state: Array) -> Array:
    return state * (setting.scales.size(state) > setting.state_noise)


def _require_open_ground(setting: Setting, junction: Junction) -> None:
    side = junction.side
    if side is not None and setting.problem.boundaries[side].kind == "open":
        return
    raise ProblemError(
        f"At x = {setting.wrapped(junction.x):.6g}, t = {junction.t:.6g}: the wet edge runs into "
        f"{'other water' if side is None else 'a boundary that is not open'}, which is not supported. "
        "End the run before then, or cover the bed with a thin layer of water."
    )


def _worth_tracking(setting: Setting, junction: Junction, waves: list[Wave], state: Array) -> list[Wave]:
    """The waves strong enough to matter, and a kink in each other family that carries one away."""
    law, kept = setting.law, []
    kinked = _kinked_families(setting, junction)
    for family in range(law.size):
        own = [wave for wave in waves if wave.family == family]
        strong = [wave for wave in own if _matters(setting, junction, wave, waves)]
        if not strong and family in kinked and (state.any() or not law.can_dry):
            speed = float(law.speeds(state)[family])
            strong = [Wave(KINK, family, state, state, speed, speed, None)]  # type: ignore[arg-type]
        kept += strong
        state = own[-1].right if own else state
    return kept


def _matters(setting: Setting, junction: Junction, wave: Wave, waves: list[Wave]) -> bool:
    size = setting.scales.size(wave.right - wave.left)
    if setting.law.composite_waves and wave.kind == "fan" and len(waves) > 1:
        return size > _SLIVER * setting.tol
    collision = junction.side is None and junction.t > 0
    return size > (setting.spare_wave(junction.t) if collision else setting.weakest_wave)


def _kinked_families(setting: Setting, junction: Junction) -> set[int]:
    boundary = None if junction.side is None else setting.problem.boundaries[junction.side]
    driven = setting.law.has_source or (boundary is not None and boundary.kind == "given")
    slope = max(junction.slope, strength.REACH * driven)
    if slope <= setting.weakest_wave:
        return set()
    added = min(junction.strongest_jump, 1) * slope / _COUPLING
    reflects = boundary is not None and boundary.kind != "open"
    if junction.fresh or reflects or added > setting.spare_wave(junction.t):
        return set(range(setting.law.size))
    return {front.family for front in junction.incoming if front.physical}


def _stays_thin(setting: Setting, junction: Junction, wave: Wave) -> bool:
    """Whether a fan can travel as one front. Collisions shed many, each crossing every front twice."""
    size = setting.scales.size(wave.right - wave.left)
    width = (wave.right_speed - wave.left_speed) * (setting.problem.t_end - junction.t)
    return (
        junction.t > 0
        and size * width / setting.scales.length / 4 < setting.spare_error
        and size < strength.THIN
    )


def _fronts_of(setting: Setting, junction: Junction, wave: Wave) -> tuple[list[Front], list[Subdomain]]:
    thin = wave.kind == "fan" and _stays_thin(setting, junction, wave)
    if wave.kind != "fan" or thin:
        speed = (wave.left_speed + wave.right_speed) / 2
        return [Front(THIN_FAN if thin else wave.kind, junction.x, speed, wave.family)], []
    edges = [
        Front(WET_EDGE if setting.law.can_dry and not state.any() else KINK, junction.x, speed, wave.family)
        for state, speed in ((wave.left, wave.left_speed), (wave.right, wave.right_speed))
    ]
    if any(edge.kind == WET_EDGE for edge in edges) and setting.law.parameters["manning"]:
        raise ProblemError(
            f"At x = {setting.wrapped(junction.x):.6g}, t = {junction.t:.6g}: Manning friction on a dry "
            "bed is not supported, as it makes the depth rise vertically at the wet edge. Set manning = 0, "
            "or cover the bed with a thin layer of water."
        )
    profile, side = _fan_profile(setting, wave), junction.side
    if side is not None and INWARD[side] * edges[side].speed <= setting.slowest:
        if INWARD[side] * edges[side].speed < 0:
            sonic = brentq(lambda s: profile.at(np.array([s]))[0][0], 0, 1, xtol=FINEST_ROOT)
            profile = profile.part(0, sonic) if side else profile.part(sonic, 1)
        edges[side] = replace(edges[side], kind=BOUNDARY, speed=0.0, family=-1)
    return edges, [Subdomain(profile, opens=True)]


def _fan_profile(setting: Setting, wave: Wave) -> Profile:
    def at(s: Array) -> tuple[Array, Array]:
        assert wave.curve is not None
        states = wave.curve(s)
        inner = setting.law.speeds(states)[:, wave.family]
        return np.where(s <= 0, wave.left_speed, np.where(s >= 1, wave.right_speed, inner)), states

    return Profile(at)


def _uniform(setting: Setting, state: Array, left_speed: float, right_speed: float) -> Subdomain:
    dry = setting.law.can_dry and not state.any()
    return Subdomain(Profile.constant(state, left_speed, right_speed), opens=True, dry=dry)
