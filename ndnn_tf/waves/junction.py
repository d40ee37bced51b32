"""The fronts that leave a point: a jump in the data, a collision, or a corner at a boundary."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.geometry.fronts import BOUNDARY, INTERFACE, JUMPS, KINK, SEAM, THIN_FAN, WET_EDGE, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.laws import Law
from ndnn_tf.laws.spectrum import family_groups
from ndnn_tf.numerics.arrays import FINEST_ROOT, Array
from ndnn_tf.riemann.jumps import Wave
from ndnn_tf.waves import shores, strength
from ndnn_tf.waves.boundary import require_met
from ndnn_tf.waves.choking import choking
from ndnn_tf.waves.corner_waves import has_no_speed, weak_wave
from ndnn_tf.waves.gates import SONIC, Outflow, outflows, resting_speed
from ndnn_tf.waves.setting import Setting

_SLIVER = 10  # In tolerances: so weak a fan beside a shock hardly changes its speed.
_GATE_NOISE = 0.3  # In tolerances: the two sides of a gate may differ by this much from training alone.
_CALM = 1e-3  # A side with less than this share of the other's unrest is at rest.
_CLEAR = 5  # A fan that is slower than so many times its own spread is near a sonic state.
_COUPLING = 3  # A collision adds to another family about the product of the waves' sizes over this.


@dataclass(frozen=True, eq=False)
class Junction:
    """A point between two subdomains, or with None for the one beyond a boundary.

    `incoming` are the fronts that met here. It is `fresh` if the data themselves break here.
    `slope` is how much the state changes nearby, on either side, and `unrest` how much a forced one
    is about to change on each. At a node, `ports` has each side that waves may leave into, and how much the
    states round that side's node are changing.
    """

    t: float
    x: float
    left: Subdomain | None
    right: Subdomain | None
    incoming: tuple[Front, ...] = ()
    fresh: bool = False
    strongest_jump: float = 0.0
    slope: float = 0.0
    unrest: tuple[float, float] = (0.0, 0.0)
    ports: tuple[tuple[Outflow, float], ...] = ()

    @property
    def side(self) -> int | None:
        return 0 if self.left is None else 1 if self.right is None else None

    @property
    def gate(self) -> Front | None:
        return next((front for front in self.incoming if front.gate), None)

    def spares(self, gate: Front, way: int) -> bool:
        """Whether the `gate` shed to this side before too, and all that has happened is on its other."""
        old, waves = self.gate, [front for front in self.incoming[::way] if not front.cut]
        same = old is not None and old.sheds_to(way) and old.chokes == gate.chokes
        return same and not self.fresh and waves[-1] is old

    @property
    def loses_waves(self) -> bool:
        """Whether weak waves may be left to ride on other fronts. A boundary's or interface's are exact."""
        return self.t > 0 and self.side is None and all(front.kind != INTERFACE for front in self.incoming)


Chain = tuple[list[Front], list[Subdomain]]


def open_junction(setting: Setting, junction: Junction) -> Chain:
    """The fronts that leave the junction from left to right, and the subdomains that open between them."""
    if junction.ports:
        return _round_node(junction)
    beside = junction.left, junction.right
    if (chain := shores.carried_on(setting, junction.x, junction.t, beside, junction.incoming)) is not None:
        return chain
    (left, right), gate = _states(junction), junction.gate
    try:
        if gate is not None:
            gate = as_posted(setting, gate)
            sides = outflows(setting, gate, junction.t, junction.t, left, right)
        else:
            local = setting.at(junction.x, junction.t)
            assert left is not None and right is not None
            waves = setting.riemann(local.law, left, right)
    except ProblemError as error:
        raise type(error)(
            f"At x = {setting.places.wrapped(junction.x):.6g}, t = {junction.t:.6g}: {error}"
        ) from error
    if gate is not None:
        return _round_gate(setting, junction, gate, sides)
    assert left is not None
    return _chain(local, junction, waves, left)


def as_posted(setting: Setting, gate: Front) -> Front:
    """The gate with nothing resting on it."""
    if not gate.pinned:
        return Front(BOUNDARY, gate.x)
    length = setting.scales.length * (1 if setting.problem.periodic else 3)
    post = min(
        setting.problem.medium.posts,
        key=lambda post: abs((post.x - gate.x + length / 2) % length - length / 2),
    )
    return Front(post.kind, gate.x, pinned=True)


def _chain(setting: Setting, junction: Junction, every: list[Wave], first: Array) -> Chain:
    waves = _worth_tracking(setting, junction, every, first)
    fronts: list[Front] = []
    subdomains: list[Subdomain] = []
    for wave in waves:
        edges, inside = _fronts_of(setting, junction, wave)
        gap = edges[0].speed - fronts[-1].speed if fronts else np.inf
        if setting.law.composite_waves and gap < setting.tol * setting.scales.speed:
            # A fan attached to a shock.
            edges[0] = max(fronts.pop(), edges[0], key=lambda front: front.kind in JUMPS)
        elif fronts:
            subdomains.append(_uniform(setting.law, wave.left, fronts[-1].speed, edges[0].speed))
        fronts += edges
        subdomains += inside
    fronts = fronts or [Front(SEAM, junction.x)]
    left_out = any(
        w not in waves and setting.scales.size(w.right - w.left) > setting.thresholds.weakest_wave
        for w in every
    )
    missing = len({wave.family for wave in waves}) < len(_families(setting.law, first))
    if (
        setting.thresholds.spare_error
        and junction.loses_waves
        and (left_out or (missing and junction.gate is None))
    ):
        fronts = [replace(front, slack=front.kind != WET_EDGE) for front in fronts]
    return fronts, subdomains


def _round_gate(setting: Setting, junction: Junction, gate: Front, sides: list[Outflow]) -> Chain:
    """The gate, with the part of each side's Riemann solution that leaves it."""
    if junction.side is not None:
        require_met(sides[0].setting, junction.side, junction.t, sides[0].trace)
    at_end = junction.side is not None and setting.law.breeds_waves
    family, sheds = choking(
        setting, gate, junction.t, sides, (junction.left or junction.right) if at_end else None
    )
    gate = replace(gate, chokes=family, emits=sheds)
    fronts = [gate]
    subdomains: list[Subdomain] = []
    slowest = resting_speed(setting, gate, junction.strongest_jump)
    if gate.kind == INTERFACE and setting.law.has_branches:
        # A queue starts from rest as the flow reaches a corner, and an interface cannot hold its shock.
        slowest = setting.thresholds.unseen_error * setting.scales.speed
    if gate.kind == INTERFACE and junction.t == 0 and not any(map(_sends_waves, sides)):
        junction = replace(junction, strongest_jump=0.0)  # A steady flow has its jump, and stirs nothing.
    for side in sides:
        chain = _chain(side.setting, junction, side.waves, side.first)
        leaving, opened = _leaving(side, chain, slowest)
        if gate.sheds_to(side.direction) and (leaving or not junction.spares(gate, side.direction)):
            leaving, opened = _with_shed(side, Front(KINK, gate.x, family=family), leaving, opened)
        fronts, subdomains = (
            ([*fronts, *leaving], [*subdomains, *opened])
            if side.direction > 0
            else (leaving[::-1] + fronts, opened[::-1])
        )
    if gate.pinned and gate.kind != INTERFACE:
        resting = [front for front in chain[0] if front.kind in JUMPS and abs(front.speed) <= slowest]
        slack = len(fronts) == 1 and chain[0][0].slack and not resting
        kind = resting[0].kind if resting else gate.kind
        fronts = [replace(front, kind=kind, slack=slack) if front.pinned else front for front in fronts]
    return fronts, subdomains


def _round_node(junction: Junction) -> Chain:
    assert junction.gate is not None
    fronts = [Front(junction.gate.kind, junction.x, pinned=junction.gate.pinned)]
    subdomains: list[Subdomain] = []
    for side, stir in junction.ports:
        own = replace(junction, fresh=True, strongest_jump=0.0, slope=stir, unrest=(stir, stir))
        slowest = side.setting.thresholds.unseen_error * side.setting.scales.speed
        leaving, opened = _leaving(side, _chain(side.setting, own, side.waves, side.first), slowest)
        if side.direction > 0:
            fronts, subdomains = [*fronts, *leaving], [*subdomains, *opened]
        else:
            fronts, subdomains = [*leaving[::-1], *fronts], [*opened[::-1], *subdomains]
    return fronts, subdomains


def _sends_waves(side: Outflow) -> bool:
    setting = side.setting
    return any(
        setting.scales.size(wave.right - wave.left) > setting.thresholds.weakest_wave for wave in side.waves
    )


def _leaving(side: Outflow, chain: Chain, slowest: float) -> Chain:
    """The fronts that leave to one side and the subdomain before each, both from the gate outwards."""
    setting, way = side.setting, side.direction
    fronts, subdomains = chain[0][::way], chain[1][::way]
    first = next((k for k, front in enumerate(fronts) if way * front.speed > slowest), len(fronts))
    if first == len(fronts):
        return [], []
    speeds = sorted((0.0, fronts[first].speed))
    if first == 0:
        return fronts, [_uniform(setting.law, side.behind, *speeds), *subdomains]
    inner = subdomains[first - 1]
    if not np.ptp(inner.profile.states, axis=0).any():
        inner = _uniform(setting.law, inner.profile.states[0], *speeds)
    elif way * fronts[first - 1].speed < 0:  # A fan straddles the gate.
        profile = inner.profile
        sonic = brentq(lambda s: profile.at(np.array([s]))[0][0], 0, 1, xtol=FINEST_ROOT)
        inner = replace(inner, profile=profile.part(sonic, 1) if way > 0 else profile.part(0, sonic))
    return fronts[first:], [inner, *subdomains[first:]]


def _with_shed(side: Outflow, kink: Front, fronts: list[Front], subdomains: list[Subdomain]) -> Chain:
    """The last characteristic that was at the sonic gate, and a subdomain for those that follow it."""
    slow = SONIC * side.setting.thresholds.slowest
    if fronts and fronts[0].family == kink.family and abs(fronts[0].speed) <= slow:
        return fronts, subdomains
    return [kink, *fronts], [_uniform(side.setting.law, side.trace, 0.0, 0.0), *subdomains]


def _states(junction: Junction) -> tuple[Array | None, Array | None]:
    left, right = (
        None if subdomain is None else subdomain.profile.states[end]
        for subdomain, end in ((junction.left, -1), (junction.right, 0))
    )
    return left, right


def _worth_tracking(setting: Setting, junction: Junction, waves: list[Wave], state: Array) -> list[Wave]:
    """The waves strong enough to matter, and a kink in each other family that carries one away."""
    law, kept = setting.law, []
    kinked = (
        set()
        if has_no_speed(setting, junction.x, junction.t, waves, state)
        else _kinked_families(setting, junction, state)
    )
    for family in _families(setting.law, state):
        own = [wave for wave in waves if wave.family == family]
        strong = []
        for wave in own:
            matters, sides = _matters(setting, junction, wave, waves), (junction.left, junction.right)
            strong += [wave] if matters else weak_wave(setting, junction.x, junction.t, sides, wave)
        if not strong and family in kinked and (state.any() or not law.can_dry):
            speed = float(law.speeds(state)[family])
            strong = [Wave(KINK, family, state, state, speed, speed, None)]  # type: ignore[arg-type]
        kept += strong
        state = own[-1].right if own else state
    return kept


def _families(law: Law, state: Array) -> list[int]:
    """One family for each wave speed. On dry land all are zero, and still count."""
    groups = family_groups(law.speeds(state))
    if law.can_dry and len(groups) == 1:
        return list(range(law.size))
    return [group[0] for group in groups]


def _runs_dry(law: Law, wave: Wave) -> bool:
    return law.can_dry and wave.left.any() != wave.right.any()


def _matters(setting: Setting, junction: Junction, wave: Wave, waves: list[Wave]) -> bool:
    size = setting.scales.size(wave.right - wave.left)
    if _runs_dry(setting.law, wave):
        return True
    if setting.law.composite_waves and wave.kind == "fan" and len(waves) > 1:
        return size > _SLIVER * setting.tol
    if junction.gate is not None and junction.t > 0:
        sonic = max(abs(wave.left_speed), abs(wave.right_speed)) <= SONIC * setting.thresholds.slowest
        if size < _GATE_NOISE * setting.tol or (sonic and wave.kind == "fan"):
            return False
    return size > (
        setting.thresholds.spare_wave(junction.t) if junction.loses_waves else setting.thresholds.weakest_wave
    )


def _kinked_families(setting: Setting, junction: Junction, state: Array) -> set[int]:
    boundary = None if junction.side is None else setting.problem.boundaries[junction.side]
    gate, law = junction.gate, setting.law
    arrived = {front.family for front in junction.incoming if front.physical}
    changing = boundary is not None and strength.data_change(boundary, junction.t)
    if law.forced and not (changing or junction.strongest_jump > setting.thresholds.weakest_wave):
        # A flow in balance with its source has slopes, and yet sends nothing out.
        slope = max(junction.unrest)
    else:
        slope = max(junction.slope, strength.REACH * (law.forced or changing))
    if setting.silent and (junction.t > 0 or junction.x in setting.silent):
        slope = max(slope, strength.REACH)
    if slope <= setting.thresholds.weakest_wave:
        return set()
    if junction.fresh and gate is not None and gate.kind == SEAM:
        # What a narrow feature stirs up must have a subdomain of its own in the calm beside it.
        calm = np.array(junction.unrest) < _CALM * max(junction.unrest)
        return arrived | {
            k
            for k, speed in enumerate(law.speeds(state))
            if calm[int(speed > 0)] or abs(speed) <= SONIC * setting.thresholds.slowest
        }
    collided = sum(not front.cut for front in junction.incoming) > 1  # A swallowed cut bends no wave.
    added = collided * min(junction.strongest_jump, 1) * slope / _COUPLING
    reflects = (boundary is not None and boundary.kind != "open") or (
        gate is not None and gate.kind == INTERFACE
    )
    if junction.fresh or reflects or added > setting.thresholds.spare_wave(junction.t):
        return set(range(law.size))
    return arrived


def _stays_thin(setting: Setting, junction: Junction, wave: Wave) -> bool:
    """Whether a fan can travel as one front. Collisions shed many, each crossing every front twice."""
    size = setting.scales.size(wave.right - wave.left)
    spread = wave.right_speed - wave.left_speed
    # Where it all but stands still, a source makes a jump grow that should have spread.
    held = setting.law.forced and min(abs(wave.left_speed), abs(wave.right_speed)) < _CLEAR * spread
    return (
        junction.t > 0
        and not held
        and not _runs_dry(setting.law, wave)
        and float(strength.fan_error(setting, junction.t, size, spread)) < setting.thresholds.spare_error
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
    profile = _fan_profile(setting.law, wave)
    for end, edge in enumerate(edges):
        if edge.kind == WET_EDGE and shores.is_rough(setting, junction.x, junction.t):
            parts = shores.blunted(profile, end)
            edges[end] = replace(edge, speed=float(parts[end].x[-end]))
            seam = Front(SEAM, junction.x, float(parts[1].x[0]), wave.family)
            return [edges[0], seam, edges[1]], [Subdomain(part, opens=True) for part in parts]
    return edges, [Subdomain(profile, opens=True)]


def _fan_profile(law: Law, wave: Wave) -> Profile:
    def at(s: Array) -> tuple[Array, Array]:
        assert wave.curve is not None
        states = wave.curve(s)
        inner = law.speeds(states)[:, wave.family]
        return np.where(s <= 0, wave.left_speed, np.where(s >= 1, wave.right_speed, inner)), states

    return Profile(at)


def _uniform(law: Law, state: Array, left_speed: float, right_speed: float) -> Subdomain:
    dry = law.can_dry and not state.any()
    return Subdomain(Profile.constant(state, left_speed, right_speed), opens=True, dry=dry)
