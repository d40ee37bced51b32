"""The compiled loops: over frames, over the time steps to each, and over the tiles of each step."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ndnn_tf.backend import tf
from ndnn_tf.capturing.junctions import NEAR, Inflow, through_nodes
from ndnn_tf.capturing.scheme import Scheme, Step
from ndnn_tf.capturing.stencils import TINY, Columns, Cut, chosen, number, stored, window, written
from ndnn_tf.capturing.step import stepped
from ndnn_tf.capturing.tiles import GHOSTS, TILE
from ndnn_tf.capturing.timetable import TERMS
from ndnn_tf.numerics.arrays import Tensor

FRAMES = 64  # The most states that one call returns,
FULL_FRAMES = 8  # and the most if the cells fill their arrays.
PIECES = 256  # Of the timetable, for one call.

COURANT = 0.88  # A step is taken again if the waves turn out to cross more than a whole cell.
_LENGTHENING, _SHORTENING = 1.5, 0.25  # The most by which a step grows, and shrinks after it has failed.
_MOST_KERNELS = 32

_kernels: dict[Any, Callable[..., Any]] = {}


class Clock(NamedTuple):
    """`piece` counts in the timetable. After a step that left the law's range, the next is `careful`.

    Each variable's array has two halves. The state at `t` begins at `half`, and the other has the `earlier`.
    The nodes' `memories` are those at both times.
    """

    t: Tensor
    earlier: Tensor
    dt: Tensor
    piece: Tensor
    steps: Tensor
    careful: Tensor
    half: Tensor
    memories: tuple[Tensor, Tensor]


def kernel_for(
    scheme: Scheme, inputs: Mapping[str, Any], offsets: Mapping[str, Any], signal_counts: Mapping[str, int]
) -> Any:
    """The compiled function from such `inputs` to the states at their times. `offsets` are a `Cut`'s."""
    shapes = [tuple(each.shape) for each in tf.nest.flatten(inputs)]
    if (key := (*scheme.key, *signal_counts.items(), *shapes)) not in _kernels:
        if len(_kernels) == _MOST_KERNELS:
            del _kernels[next(iter(_kernels))]
        traced = tf.function(
            lambda given: _march(scheme, offsets, signal_counts, given), autograph=False, jit_compile=True
        )
        _kernels[key] = traced.get_concrete_function(inputs)
    return _kernels[key]


def _march(
    scheme: Scheme, offsets: Mapping[str, Any], signal_counts: Mapping[str, int], given: Mapping[str, Any]
) -> dict[str, Any]:
    flat = iter(tf.unstack(given["numbers"]))
    numbers = {name: [next(flat) for _ in values] for name, values in scheme.numbers().items()}
    first_t, first_dt, longest, most_steps, frame_count = tf.unstack(given["clock"])
    knots, times, places = given["knots"], given["times"], given["places"]
    zero, length, count = tf.constant(0), given["state"].shape[1], places["ends"][1] - GHOSTS
    cells = Cut(given["cells"], offsets, zero, length)

    def signals(piece: Tensor, t: Tensor) -> dict[str, Columns]:
        share, terms = (t - knots[piece]) / (knots[piece + 1] - knots[piece]), given["terms"][piece]
        values = terms[TERMS - 1]
        for power in reversed(range(TERMS - 1)):
            values = values * share + terms[power]
        parts = dict(
            zip(signal_counts, tf.split(stored([values])[0][0], [*signal_counts.values()]), strict=True)
        )
        return {name: [part] if name == "nodes" else tf.unstack(part) for name, part in parts.items()}

    def at_nodes(clock: Clock, halves: Columns, step: Step) -> tuple[Inflow | None, Tensor, Columns]:
        if not scheme.ports.count:
            return None, clock.memories[0], [number(0)] * scheme.size
        near, nodes = NEAR * scheme.ports.count, given["nodes"]
        own = Cut(nodes["cells"], tf.nest.map_structure(lambda k: k // length * near, offsets), zero, near)
        (state,) = stored([tf.gather(u, clock.half + nodes["near"]) for u in halves])
        return through_nodes(scheme, state, replace(step, cells=own), nodes, clock.memories[0], clock.t)

    def take_step(clock: Clock, halves: Columns, gained: Columns) -> tuple[Any, ...]:
        stop = tf.minimum(knots[clock.piece + 1], times[-1])
        steps_left = tf.math.ceil((stop - clock.t) / clock.dt)
        dt = (stop - clock.t) / steps_left
        # Without slopes the scheme is of first order, and far less likely to leave the range.
        slopes = tf.where(clock.careful, number(0), number(1))
        step = Step(cells, numbers, signals(clock.piece, clock.t + dt / 2), dt, slopes)
        if scheme.kinds[0] == "periodic":
            halves = [_wrapped(u, clock.half, count) for u in halves]
        inflow, memory, added = at_nodes(clock, halves, step)
        summed = (
            gained
            if inflow is None
            else [total + gain / TILE for total, gain in zip(gained, added, strict=True)]
        )
        halves, summed, rate = _swept(scheme, halves, summed, clock.half, step, places, inflow)
        passed, lost = dt * rate <= 1, ~tf.math.is_finite(rate)
        t = tf.where(passed, tf.where(steps_left > 1, clock.t + dt, stop), clock.t)
        most = tf.minimum(tf.where(passed, _LENGTHENING * clock.dt, dt), longest)
        following = tf.where(lost, _SHORTENING * dt, tf.minimum(COURANT / tf.maximum(rate, TINY), most))
        piece = tf.minimum(clock.piece + tf.cast(t >= knots[clock.piece + 1], tf.int32), PIECES - 1)
        half = tf.where(passed, length - clock.half, clock.half)
        memories = tf.where(passed, memory, clock.memories[0]), clock.memories[0]
        clock = Clock(t, clock.t, following, piece, clock.steps + 1, lost, half, memories)
        return clock, halves, chosen(passed, summed, gained)

    def cells_in(halves: Columns, half: Tensor) -> Columns:
        return [window(u, half + GHOSTS, length - 2 * GHOSTS) for u in halves]

    def to_frame(frame: Tensor, frames: Columns, kept: Tensor, *loop: Any) -> tuple[Any, ...]:
        def unfinished(clock: Clock, *_: Any) -> Tensor:
            return (clock.t < times[frame]) & (clock.steps < most_steps)

        clock, halves, _ = loop = tf.while_loop(unfinished, take_step, loop)
        # No step need end on a frame: between two steps the state is linear in time.
        back = (clock.t - times[frame]) / tf.maximum(clock.t - clock.earlier, TINY)
        states = zip(frames, cells_in(halves, clock.half), cells_in(halves, length - clock.half), strict=True)
        # The next frame overwrites what lies past this one's cells.
        frames = [written(own, new + back * (old - new), frame * count) for own, new, old in states]
        new, old = (memory[: scheme.ports.states] for memory in clock.memories)
        return frame + 1, frames, written(kept, new + back * (old - new), frame * scheme.ports.states), *loop

    loop = (
        zero,
        [tf.zeros((FULL_FRAMES + 1) * length, tf.float64)] * scheme.size,
        tf.zeros(FRAMES * scheme.ports.states, tf.float64),
        Clock(first_t, first_t, first_dt, zero, number(0), tf.constant(False), zero, (given["memory"],) * 2),
        [tf.concat([u, u], 0) for u in tf.unstack(given["state"])],
        [tf.zeros(TILE, tf.float64)] * scheme.size,
    )
    _, frames, kept, clock, halves, gained = tf.while_loop(
        lambda frame, *_: frame < tf.cast(frame_count, tf.int32), to_frame, loop
    )
    ended = tf.stack([clock.t, clock.dt, clock.steps])
    nodes = {"states": kept, "memory": clock.memories[0]}
    return {"frames": frames, "halves": halves, "half": clock.half, "clock": ended, "gained": gained, **nodes}


def _swept(
    scheme: Scheme,
    halves: Columns,
    gained: Columns,
    half: Tensor,
    step: Step,
    places: Mapping[str, Tensor],
    inflow: Inflow | None,
) -> tuple[Columns, Columns, Tensor]:
    """The `halves` with the next state in the other one, all that is `gained`, and the highest rate."""
    other = halves[0].shape[0] // 2 - half

    def step_tile(start: Tensor, halves: Columns, gained: Columns, rates: Tensor) -> tuple[Any, ...]:
        (state,) = stored([window(u, half + start, TILE + 2 * GHOSTS) for u in halves])
        new, gains, rate = stepped(scheme, state, step, start, places, inflow)
        return (
            start + TILE,
            [written(u, own, other + start + GHOSTS) for u, own in zip(halves, new, strict=True)],
            [total + gain for total, gain in zip(gained, gains, strict=True)],
            tf.maximum(rates, rate),
        )

    first = tf.constant(0), halves, gained, tf.zeros(TILE, tf.float64)
    _, halves, gained, rates = tf.while_loop(
        lambda start, *_: start + GHOSTS < places["ends"][1], step_tile, first
    )
    return halves, gained, tf.reduce_max(rates)


def _wrapped(halves: Tensor, half: Tensor, count: Tensor) -> Tensor:
    """With the ghosts of a periodic domain filled. Any others are never felt."""
    ((first, last),) = stored([window(halves, half + start, GHOSTS) for start in (GHOSTS, count)])
    return written(written(halves, first, half + GHOSTS + count), last, half)
