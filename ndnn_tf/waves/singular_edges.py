"""Waves at an edge of a scalar flux's range, where the speed is a fractional power of the state."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.coordinates import Chart
from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.fronts import BOUNDARY, KINK, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.branches import Branches
from ndnn_tf.waves.branching import branches_in, drift, zone_at
from ndnn_tf.waves.setting import Setting

_PUSHED = 1e-3  # In scaled units: far enough from an edge to show which way its speed goes.
_AT_EDGE = 1e-9  # Of a profile's range.
_CROWDING, _CROWDED = 3.0, 1e-6  # The power that crowds samples, unless the first step is this share already.
_TWO_SAMPLES = np.array([0.0, 0.03, 0.1])  # The edge itself, and two parameters near it.
_SEARCHED = np.linspace(0, 1, 1025) ** 2
_ALL_BUT_OVER = 1e-6  # Of a piece of the inflow: its last stage ends as the speed falls to zero.
_DREGS = 0.1  # Of tol: so small a content may be given another shape.
_RISES = np.geomspace(1e-20, 1, 100)
_UNDER_WAY = 5  # In slowest speeds: even a shock into still water then leaves its post.
_SOONER = 0.8  # If the nearer sample arrives in this share of the other's time, still nearer ones do at once.
# Each power of τ makes a fraction's tail this much smaller, and costs a network about so much accuracy.
_DECAY, _COST = 0.02, 1e-5


def singular_edge(setting: Setting, branches: Branches, states: Array) -> int | None:
    """The singular edge that noise cannot tell these states from."""
    edge = branches.at(states, setting.thresholds.state_noise * setting.scales.state[0])
    return edge if edge is not None and branches.singular[edge] else None


def opens_from_edge(setting: Setting, decomposition: Decomposition, i: int) -> bool:
    """Whether the subdomain opens with all its states at a singular edge."""
    subdomain = decomposition.subdomains[i]
    if not (subdomain.opens and setting.law.has_branches):
        return False
    return (
        singular_edge(setting, branches_in(setting, decomposition, i), subdomain.profile.states) is not None
    )


def spills(setting: Setting, gate: Front, t: float, way: int, trace: Array) -> bool:
    """Whether the state rests at a singular edge, and a forcing on this side alone sends it away."""
    place = setting.places.at(gate.x, t, way)
    branches, unit = zone_at(setting, *place).branches, setting.scales.state[0]
    if (edge := singular_edge(setting, branches, trace)) is None:
        return False
    state = branches.states[edge]
    tried = state + np.array([[0], [np.sign(drift(setting, *place, state)) * _PUSHED * unit]])
    resting, pushed = way * setting.at(gate.x, t, way).law.speeds(tried)[:, 0]
    if not (abs(resting) <= setting.thresholds.slowest and pushed > abs(resting)):
        return False
    if setting.places.has_node(gate):
        return False
    if gate.pinned:
        return not drift(setting, *setting.places.at(gate.x, t, -way), state)
    end = setting.problem.boundaries[int(way < 0)]
    return end.kind == "wall" or singular_edge(setting, branches, end.segment_at(t).sample(9)[1]) == edge


def stirred(setting: Setting, gate: Front, t: float, left: Array, right: Array) -> tuple[Array, Array]:
    """The states round a post. If they rest at a singular edge, those that the forcing is about to make.

    Their Riemann problem has the front that leaves the post, which starts from rest.
    """
    if gate.kind != KINK or not setting.law.has_branches:
        return left, right
    places = [setting.places.at(gate.x, t, way) for way in (-1, 1)]
    branches = zone_at(setting, *places[0]).branches
    if (edge := singular_edge(setting, branches, np.array([left, right]))) is None:
        return left, right
    pushes = np.array([drift(setting, *place, branches.states[edge]) for place in places])
    push = pushes[np.abs(pushes).argmax()]
    states = branches.states[edge] + np.sign(push) * setting.scales.state * _RISES[:, None]
    speeds = setting.at(gate.x, t, -1).law.speeds(states)[:, 0]
    first = int(np.argmax(np.abs(speeds) > _UNDER_WAY * setting.thresholds.slowest))
    upstream = int(speeds[first] < 0)
    if not (first and pushes[upstream]):
        return left, right
    ahead = min(pushes[1 - upstream] / pushes[upstream], 1)
    pair = states[first], branches.states[edge] + max(ahead, 0) * (states[first] - branches.states[edge])
    return pair[upstream], pair[1 - upstream]


def crowded(branches: Branches, subdomain: Subdomain) -> Subdomain:
    """The subdomain with its samples crowded towards an end at a singular edge, as a graded chart needs."""
    profile = subdomain.profile
    for end in (0, 1):
        edge = branches.at(profile.states[-end], _AT_EDGE * np.ptp(profile.states))
        first_step = abs(profile.x[[1, -2][end]] - profile.x[-end])
        if edge is not None and branches.singular[edge] and first_step > _CROWDED * profile.width > 0:
            profile = _reparametrized(profile, Chart(grade=_CROWDING * (1 - 2 * end)))
    return subdomain if profile is subdomain.profile else replace(subdomain, profile=profile)


def _reparametrized(profile: Profile, chart: Chart) -> Profile:
    return Profile(lambda s: profile.at(chart.share(s)), profile.raw)


def dried_up(
    setting: Setting, branches: Branches, front: Front, profile: Profile, end: int, t: float
) -> list[Profile]:
    """The profile, in two parts if the inflow at this `end` has just dwindled to a singular edge.

    No network follows the very last of it, which is too little to matter and makes way for a centred fan.
    """
    segments = setting.problem.boundaries[end].segments if front.kind == BOUNDARY else ()
    ended = [s.sample(2)[1] for s in segments if 0 <= s.end - t < _ALL_BUT_OVER * (s.end - s.start)]
    if not ended or singular_edge(setting, branches, ended[0][0]) is not None:
        return [profile]
    if (edge := singular_edge(setting, branches, ended[0][1])) is None:
        return [profile]
    nodes, state, order = np.abs(end - _SEARCHED), branches.states[edge], np.nanmin(branches.orders[edge])
    x, states = profile.at(nodes)
    runs, rises = (1 - 2 * end) * (x - x[0]), np.abs(states[:, 0] - state)
    slight = runs * rises < _DREGS * setting.tol * setting.scales.length * setting.scales.state[0]
    cut = int(np.argmin(slight))
    if not (cut and order > 0 and abs(states[0, 0] - state) < rises[cut]):
        return [profile]

    def fan(s: Array) -> tuple[Array, Array]:
        share = np.abs(end - s) ** _CROWDING
        return x[0] + (x[cut] - x[0]) * share**order, state + (states[cut] - state) * share[:, None]

    return [Profile(fan), profile.part(*sorted((nodes[cut], nodes[-1])))][:: 1 - 2 * end]


def touches(setting: Setting, branches: Branches, profile: Profile) -> list[float]:
    """The parameters at which smooth data come down to a singular edge and leave it again."""
    places, nodes = [], np.linspace(0, 1, len(_SEARCHED))
    for edge in branches.states[branches.singular & np.isnan(branches.speeds).any(axis=1)]:

        def height(s: Array | float, edge: float = edge) -> Array:
            return np.abs(profile.at(np.atleast_1d(s))[1][:, 0] - edge) / setting.scales.state[0]

        heights = height(nodes)
        # A flat stretch, or a tail, is no touch.
        lows = (heights[1:-1] < heights[:-2]) & (heights[1:-1] <= heights[2:]) & (heights[1:-1] < _PUSHED)
        for k in 1 + np.flatnonzero(lows & (heights[:-2] + heights[2:] > setting.thresholds.unseen_error)):
            lowest = minimize_scalar(
                lambda s: height(s)[0], bounds=nodes[[k - 1, k + 1]], options={"xatol": _AT_EDGE}
            )
            places += [float(lowest.x)] * bool(lowest.fun < setting.thresholds.state_noise)
    return places


def breaks_at_once(setting: Setting, branches: Branches, subdomain: Subdomain, end: int) -> bool:
    """Whether the characteristics beside a singular edge at this `end` run into it from the very start."""
    x, states = subdomain.profile.at(np.abs(end - _TWO_SAMPLES))
    if subdomain.opens or singular_edge(setting, branches, states[0]) is None:
        return False
    speeds = setting.law.speeds(states)[:, 0]
    with np.errstate(all="ignore"):
        near, far = (x[0] - x[1:]) / (speeds[1:] - speeds[0])
    return bool(0 < near < _SOONER * far and singular_edge(setting, branches, states[2]) is None)


def clock_power(order: float) -> int:
    """The power of τ in which a state that grows with time, and its speed too, are the smoothest."""
    powers = np.arange(2, 6)
    tails = np.abs(powers * order - np.rint(powers * order)) * _DECAY ** (powers * order)
    return int(powers[np.argmin(tails + _COST * powers)])


def require_finite_speed(
    setting: Setting, branches: Branches, subdomain: Subdomain, x: float, t: float
) -> None:
    """Raise if the profile reaches a state of infinite speed. Only a jump may border one."""
    states, name = subdomain.profile.states, setting.law.variables[0]
    for edge in branches.states[branches.unbounded]:
        if (
            branches.plateau(states) is None
            and np.abs(states - edge).min() < setting.thresholds.fit_error * setting.scales.state[0]
        ):
            raise ProblemError(
                f"Near x = {setting.places.wrapped(x):.6g}, t = {t:.6g} the solution runs smoothly into "
                f"{name} = {edge:.6g}, where the flux has an infinite slope, so that waves would be "
                "infinitely fast. Only a shock may border that state. Keep the data away from it, by "
                f"{_PUSHED * setting.scales.state[0]:.1g} or so."
            )
