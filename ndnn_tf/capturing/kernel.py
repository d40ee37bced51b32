"""The compiled loop over time steps."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ndnn_tf.backend import tf
from ndnn_tf.capturing.scheme import Crossing, Scheme, Step
from ndnn_tf.capturing.stencils import TINY, Columns, after, before, chosen, number, picked, stored, xla
from ndnn_tf.capturing.timetable import TERMS
from ndnn_tf.numerics.arrays import Tensor

GHOSTS = 5  # Cells beyond each end: as far as one step's stencil reaches.
FRAMES = 64  # The most states that one call returns.
PIECES = 256  # Of the timetable, for one call.

COURANT = 0.88  # A step is taken again if the waves turn out to cross more than a whole cell.
_LENGTHENING, _SHORTENING = 1.5, 0.25  # The most by which a step grows, and shrinks after it has failed.
_MOST_KERNELS = 32
_ANY_LENGTH = ("state", "cells", "interfaces", "slots")

_kernels: dict[Any, Callable[..., Any]] = {}


class Clock(NamedTuple):
    """`piece` counts in the timetable. After a step that left the law's range, the next is `careful`."""

    t: Tensor
    earlier: Tensor
    dt: Tensor
    piece: Tensor
    steps: Tensor
    careful: Tensor


def kernel_for(scheme: Scheme, inputs: Mapping[str, Any], signal_counts: Mapping[str, int]) -> Any:
    """The function from such `inputs` to the states at their `times`. XLA compiles it for each length."""

    def specs(name: str) -> Any:
        def spec(value: Tensor) -> tf.TensorSpec:
            return tf.TensorSpec(
                [*value.shape[:-1], None] if name in _ANY_LENGTH else value.shape, value.dtype
            )

        return tf.nest.map_structure(spec, inputs[name])

    if (key := (*scheme.key, *signal_counts.items())) not in _kernels:
        if len(_kernels) == _MOST_KERNELS:
            del _kernels[next(iter(_kernels))]
        traced = tf.function(
            lambda given: _march(scheme, signal_counts, given), autograph=False, jit_compile=True
        )
        _kernels[key] = traced.get_concrete_function({name: specs(name) for name in inputs})
    return _kernels[key]


def _march(scheme: Scheme, signal_counts: Mapping[str, int], given: Mapping[str, Any]) -> dict[str, Tensor]:
    cells = {
        name: tf.unstack(rows) if rows.shape.rank == 2 else rows for name, rows in given["cells"].items()
    }
    numbers = {name: tf.unstack(values) for name, values in given["numbers"].items()}
    knots, times, longest = given["knots"], given["times"], given["longest"]

    def signals(piece: Tensor, t: Tensor) -> dict[str, Columns]:
        share, terms = (t - knots[piece]) / (knots[piece + 1] - knots[piece]), given["terms"][piece]
        values = iter(tf.unstack(sum(terms[k] * share**k for k in range(1, TERMS)) + terms[0]))
        return {name: [next(values) for _ in range(count)] for name, count in signal_counts.items()}

    first = scheme.prepared(Step(cells, numbers, signals(0, given["t"]), given["dt"]))

    def take_step(clock: Clock, state: Columns, _: Columns, gained: Columns) -> tuple[Any, ...]:
        stop = tf.minimum(knots[clock.piece + 1], times[-1])
        count = tf.math.ceil((stop - clock.t) / clock.dt)
        dt = (stop - clock.t) / count
        # Without slopes the scheme is of first order, and far less likely to leave the range.
        own = {**first.cells, "span": tf.where(clock.careful, number(0), cells["width"])}
        step = replace(first, cells=own, signals=signals(clock.piece, clock.t + dt / 2), dt=dt)
        new, gains, rate = _stepped(scheme, _wrapped(scheme, state, given["ends"]), step, given)
        passed, lost = dt * rate <= 1, ~tf.math.is_finite(rate)
        t = tf.where(passed, tf.where(count > 1, clock.t + dt, stop), clock.t)
        most = tf.minimum(tf.where(passed, _LENGTHENING * clock.dt, dt), longest)
        following = tf.where(lost, _SHORTENING * dt, tf.minimum(COURANT / tf.maximum(rate, TINY), most))
        piece = tf.minimum(clock.piece + tf.cast(t >= knots[clock.piece + 1], tf.int32), PIECES - 1)
        gained = chosen(passed, [total + gain for total, gain in zip(gained, gains, strict=True)], gained)
        return (
            Clock(t, clock.t, following, piece, clock.steps + 1, lost),
            chosen(passed, new, state),
            state,
            gained,
        )

    def to_frame(frame: Tensor, frames: Any, *loop: Any) -> tuple[Any, ...]:
        def unfinished(clock: Clock, *_: Any) -> Tensor:
            return (clock.t < times[frame]) & (clock.steps < given["most_steps"])

        clock, state, earlier, _ = loop = tf.while_loop(unfinished, take_step, loop)
        # No step need end on a frame: between two steps the state is linear in time.
        back = (clock.t - times[frame]) / tf.maximum(clock.t - clock.earlier, TINY)
        blend = tf.stack([new + back * (old - new) for new, old in zip(state, earlier, strict=True)])
        return frame + 1, xla.dynamic_update_slice(frames, blend[None], [frame, 0, 0]), *loop

    state, zero = tf.unstack(given["state"]), tf.constant(0)
    clock = Clock(given["t"], given["t"], given["dt"], zero, zero, tf.constant(False))
    empty = tf.zeros(tf.concat([[FRAMES], tf.shape(given["state"])], 0), tf.float64)
    loop = (
        zero,
        tf.ensure_shape(empty, [FRAMES, scheme.size, None]),
        clock,
        state,
        state,
        [tf.zeros_like(u) for u in state],
    )
    _, frames, clock, state, _, gained = tf.while_loop(
        lambda frame, *_: frame < given["count"], to_frame, loop
    )
    ended = tf.stack([clock.t, clock.dt, tf.cast(clock.steps, tf.float64)])
    return {
        "frames": frames,
        "state": tf.stack(state),
        "clock": ended,
        "gained": tf.reduce_sum(gained, axis=1),
    }


def _wrapped(scheme: Scheme, state: Columns, ends: Tensor) -> Columns:
    """With the ghosts of a periodic domain filled. Any others are never felt."""
    if scheme.kinds[0] != "periodic":
        return state
    state = [xla.dynamic_update_slice(u, u[GHOSTS : 2 * GHOSTS], ends[1:]) for u in state]
    return [
        xla.dynamic_update_slice(u, xla.dynamic_slice(u, ends[1:] - GHOSTS, [GHOSTS]), [0]) for u in state
    ]


def _stepped(
    scheme: Scheme, state: Columns, step: Step, given: Mapping[str, Any]
) -> tuple[Columns, Columns, Tensor]:
    """The state after one step, what each cell gained from outside, and the most cells crossed a second."""
    cells, sides = step.cells, scheme.sides(state, step)
    crossing = _crossings(scheme, sides.low, sides.high, step, given)
    flux = crossing.flux if scheme.centre is None else [cells["area"] * f for f in crossing.flux]
    ratio = step.dt * cells["per_volume"]
    if scheme.drains:
        flux = _drained(state[0], flux, ratio)
    moved = plain = [u - ratio * (after(f) - f) for u, f in zip(state, flux, strict=True)]
    if scheme.drains:
        moved = [tf.maximum(moved[0], 0), *moved[1:]]  # It can be below by round-off only.
    if (force := scheme.forces(sides, step)) is not None:
        pushes = crossing.pushes if scheme.centre is None else [cells["area"] * p for p in crossing.pushes]
        moved = [
            moved[0],
            moved[1] + ratio * (after(pushes[0]) + pushes[1]) + step.dt * cells["per_width"] * force,
        ]
    new = scheme.advanced(state, moved, sides.middle, step)
    volume, edge = cells["volume"], step.dt * cells["inward"]
    gains = [volume * (u - v) + edge * f for u, v, f in zip(new, plain, flux, strict=True)]
    speed = tf.maximum(crossing.speed, after(crossing.speed))
    new, gains = stored(chosen(volume > 0, scheme.settled(state, new, speed, step), state), gains)
    if (own := scheme.speeds(new, step)) is not None:
        speed = tf.maximum(speed, own)
    rate = speed * cells["per_depth"]
    if (growth := scheme.growth(new, step)) is not None:
        rate = tf.maximum(rate, growth)
    rate = tf.where(tf.math.is_finite(tf.add_n([rate, *new])), rate, number(float("inf")))
    return new, gains, tf.reduce_max(tf.where(volume > 0, rate, number(0)))


def _crossings(scheme: Scheme, low: Columns, high: Columns, step: Step, given: Mapping[str, Any]) -> Crossing:
    low, high = stored(low, high)
    plain = scheme.crossing([before(column) for column in high], low, step)
    values, faces = tf.nest.flatten(plain), tf.range(tf.shape(low[0])[0])
    if scheme.has_interfaces:
        at, slots = given["interfaces"], given["slots"]
        left, right = stored(picked(high, at - 1), picked(low, at))
        own = scheme.at_interfaces(left, right, step)
        values = chosen(slots >= 0, picked(stored(tf.nest.flatten(own))[0], tf.maximum(slots, 0)), values)
    for side in () if scheme.kinds[0] == "periodic" else (0, 1):
        face = given["ends"][side : side + 1]
        own = scheme.at_end(side, stored(picked((low, high)[side], face - side))[0], step)
        values = chosen(tf.equal(faces, face), stored(tf.nest.flatten(own))[0], values)
    return tf.nest.pack_sequence_as(plain, stored(values)[0])


def _drained(mass: Tensor, flux: Columns, ratio: Tensor) -> Columns:
    """The fluxes, cut where a cell would give more than it has. What it does give, its neighbour gets."""
    outflow = ratio * (tf.maximum(after(flux[0]), 0) - tf.minimum(flux[0], 0))
    ((lasts,),) = stored(
        [tf.where(outflow > mass, tf.maximum(mass, 0) / tf.maximum(outflow, TINY), number(1))]
    )
    share = tf.where(flux[0] > 0, before(lasts), tf.where(flux[0] < 0, lasts, number(1)))
    return stored([share * f for f in flux])[0]
