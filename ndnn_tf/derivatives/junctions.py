"""How the points move from which a stage's fronts set out: breaks in the data, collisions and births."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ndnn_tf.derivatives import variation as varied
from ndnn_tf.derivatives.background import Background, flux, speeds
from ndnn_tf.derivatives.onsets import birth
from ndnn_tf.derivatives.potentials import Potentials
from ndnn_tf.derivatives.series import ENDS
from ndnn_tf.derivatives.shifts import Shift
from ndnn_tf.geometry.events import Event
from ndnn_tf.numerics.arrays import Array

_INNER = np.array([0.2, 0.5, 0.8])
_NEAR = 10  # In narrowest widths: what the solver has put at one point.
_GUESS = 0.1  # How far out a dt may be if it comes from a shift that is not sound.
_PARALLEL = 1e-3  # Fronts whose scaled speeds differ by less set out together, whenever they do.


@dataclass(frozen=True, eq=False)
class Past:
    """The stage before."""

    potentials: Potentials
    shifts: dict[int, Shift]


@dataclass(frozen=True, eq=False)
class Arrival:
    """A front that ends at a junction, which therefore moves so that dx - speed dt = shift."""

    speed: float
    shift: Array
    sound: Array
    strength: float


@dataclass(eq=False)
class Junction:
    """The `fronts` that begin at one point. On a ring their numbers run on past the last.

    dx and dt are always a best guess. The flags say for which parameters the arrivals `agree` on them, and
    whether anything fixes dt at all. `doubt` is how much the potential may be out on that account.
    """

    fronts: range
    x: float
    dx: Array
    dt: Array
    agree: Array
    timed: bool = False
    doubt: Array | float = 0.0
    arrivals: list[Arrival] = field(default_factory=list)
    events: list[int] = field(default_factory=list)

    def leaving(self, speed: float) -> tuple[Array, Array]:
        """The first shift of a front that leaves at this speed, and whether it is sound."""
        parallel = abs(speed - (self.arrivals[0].speed if self.arrivals else 0)) < _PARALLEL
        return self.dx - speed * self.dt, self.agree & (self.timed or parallel)


def find_junctions(background: Background, past: Past | None, events: dict[int, Event]) -> list[Junction]:
    """From left to right. `events` are those between the two stages, by their numbers."""
    count, fronts, columns = background.count, background.stage.fronts, len(background.variations)
    wide = [i for i, series in enumerate(background.subdomains) if not series.opens]
    bounds = [*wide, wide[0] + count] if background.periodic else [-1, *wide, count]
    junctions = [
        Junction(
            range(a + 1, b + 1),
            fronts[a + 1].x,
            np.zeros(columns),
            np.zeros(columns),
            np.ones(columns, dtype=bool),
        )
        for a, b in pairwise(bounds)
    ]
    places = np.array([junction.x for junction in junctions])

    def nearest(x: float) -> Junction:
        return junctions[int(np.argmin(_distance(background, places, x)))]

    dropped = np.array([event.x for event in events.values() if event.kind == "drop"])
    for x, arrival in _arrivals(past) if past else ():
        if not np.any(_distance(background, dropped, x) <= _NEAR * background.setting.thresholds.narrowest):
            nearest(x).arrivals.append(arrival)
    for number, event in events.items():
        if event.kind != "drop":
            nearest(event.x).events.append(number)
    for junction in junctions:
        kinds = {events[number].kind for number in junction.events}
        _place(background, past, junction, kinds)
    return junctions


def _distance(background: Background, places: Array, x: float) -> Array:
    period = background.stage.period
    return np.abs(places - x if period is None else (places - x + period / 2) % period - period / 2)


def _arrivals(past: Past) -> Iterator[tuple[float, Arrival]]:
    old, end = past.potentials.background, ENDS[1:]
    length, noise = old.scales.length, np.sqrt(old.setting.tol)
    states = [series.at(ENDS, end)[1][0] for series in old.subdomains]
    for j, shift in past.shifts.items():
        front, (before, after) = old.stage.fronts[j], old.beside(j)
        if not front.physical:
            continue
        x, jump = old.places[j, -1] * length, np.abs(states[after][0] - states[before][1]).max()
        yield x, Arrival(old.speed(j, 1), shift.last, shift.sound, jump)
        rise = np.abs(np.diff(states[after], axis=0)).max()
        if rise > noise and old.places[j + 1, -1] * length - x < _NEAR * old.setting.thresholds.narrowest:
            # A ramp has collapsed at once. Its characteristics must all keep meeting in one point.
            points = old.points(after, _INNER, end)
            slopes = past.potentials.at(after, _INNER, end, slope=True)[0]
            for speed, slope, change in zip(points.value(speeds)[0], points.slope[0], slopes, strict=True):
                moved = -slope @ change / (slope @ slope)
                yield x, Arrival(speed[front.family] / old.scales.speed, moved, shift.sound, 0.0)


def time_shift(background: Background, side: int | None = None) -> Array | None:
    """How the stage's start moves, if the medium or that end's data break then."""
    kinds = [varied.changes, *([] if side is None else [varied.boundary_breaks(side)])]
    setting, t = background.setting, background.stage.start
    for breaks in kinds:
        if any(abs(t - time) <= setting.places.hair[1] for time in breaks(setting.problem)):
            return np.asarray(
                background.scales.travel(np.array([v.shift(breaks, t) for v in background.variations]))
            )
    return None


def _place(background: Background, past: Past | None, junction: Junction, kinds: set[str]) -> None:
    setting, count = background.setting, background.count
    numbers = [j % count if background.periodic else j for j in junction.fronts]
    gate = next((j for j in numbers if background.stage.fronts[j].gate), None)
    dx = None if gate is None else background.post_shift(gate)
    if past is None:
        _place_first(background, junction, dx)
        return
    side = None if gate is None or background.stage.fronts[gate].pinned else int(gate > 0)
    dt, arrivals = time_shift(background, side), junction.arrivals
    if dt is not None and len(arrivals) + (gate is not None) > 1 and not dt.any() and len(numbers) == 1:
        dt = (
            None  # Fronts happen to meet as the data break, and nothing leaves that could tell the two apart.
        )
    if "birth" in kinds and gate is None and len(arrivals) <= 1:
        born = birth(past.potentials, background, numbers[0], arrivals[0].shift if arrivals else None)
        dx, dt = born or (dx, dt)
    _meet(junction, dx, dt, past.potentials.sizes, np.sqrt(setting.tol))
    guessed = ~np.all([np.ones_like(junction.agree), *(arrival.sound for arrival in arrivals)], axis=0)
    if len(numbers) > 1 and (not junction.timed or guessed.any()):
        speed = max(arrivals, key=lambda arrival: arrival.strength).speed if arrivals else 0.0
        delay = _GUESS * guessed * np.abs(junction.dt) / past.potentials.sizes if junction.timed else 1.0
        junction.doubt = junction.doubt + delay * _hurry(background, junction, speed)


def _hurry(background: Background, junction: Junction, speed: float) -> float:
    """How much the potential would change for each unit of dt, were the junction to slide at this speed."""
    count, fronts, worst = background.count, background.stage.fronts, 0.0

    def passing(i: int, xi: Array) -> Array:
        points = background.points(i % count, xi, ENDS[:1])
        return np.asarray(points.value(flux)[0] / background.flux_unit - speed * points.state[0])

    for j in junction.fronts:
        if not fronts[j % count if background.periodic else j].gate:
            worst = max(worst, np.abs(passing(j, ENDS[:1]) - passing(j - 1, ENDS[1:])).max())
        if j + 1 in junction.fronts:
            worst = max(worst, np.abs(np.diff(passing(j, ENDS), axis=0)).max())
    return worst


def _place_first(background: Background, junction: Junction, post: Array | None) -> None:
    setting, junction.timed = background.setting, True
    if post is not None:
        junction.dx = post
    breaks = varied.initial_breaks(setting.problem)
    if any(abs(setting.places.wrapped(junction.x) - x) <= setting.thresholds.narrowest for x in breaks):
        shifts = [
            v.shift(varied.initial_breaks, setting.places.wrapped(junction.x)) for v in background.variations
        ]
        junction.dx = np.array(shifts) / background.scales.length
        on_step = any(
            abs(setting.places.wrapped(junction.x) - x) <= setting.thresholds.narrowest
            for x in varied.posts(setting.problem)
        )
        if post is not None and on_step:
            # The break and the step of the medium part, and which is on the left then matters.
            junction.agree = np.isclose(junction.dx, post, rtol=np.sqrt(setting.tol), atol=0)
            junction.doubt = 1.0 * ~junction.agree


def _meet(junction: Junction, dx: Array | None, dt: Array | None, sizes: Array, noise: float) -> None:
    """Fit what is not given to the arrivals, of which the strong count for most."""
    arrivals: Sequence[Arrival] = junction.arrivals
    junction.timed = dt is not None or len(arrivals) > (dx is None)
    moves = np.stack([junction.dx if dx is None else dx, junction.dt if dt is None else dt])
    if arrivals:
        free = [dx is None, dt is None and junction.timed]
        rows, shifts = np.array([[1, -a.speed] for a in arrivals]), np.stack([a.shift for a in arrivals])
        strengths = np.array([[a.strength] for a in arrivals])
        if any(free):
            weights = strengths + noise
            moves[free] = np.linalg.lstsq(weights * rows[:, free], weights * (shifts - rows @ moves))[0]
        misses = np.abs(rows @ moves - shifts)
        sound = np.all([a.sound for a in arrivals], axis=0)
        junction.agree = sound & (misses.max(axis=0) <= noise * (np.abs(shifts).max(axis=0) + sizes))
        if len(junction.fronts) > 1:
            junction.doubt = (strengths * misses).max(axis=0) / sizes
    junction.dx, junction.dt = moves
