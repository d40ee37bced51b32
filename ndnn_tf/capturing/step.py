"""One time step of one tile of cells."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ndnn_tf.backend import tf
from ndnn_tf.capturing.junctions import Inflow
from ndnn_tf.capturing.scheme import Crossing, Scheme, Sides, Step
from ndnn_tf.capturing.stencils import TINY, Columns, Cut, chosen, inner, number, picked, stored, window
from ndnn_tf.capturing.tiles import GHOSTS, TILE
from ndnn_tf.numerics.arrays import Tensor

# A tile has the faces of its own cells and of one more on each side, which may run dry.
FIRST_FACE, FACES = GHOSTS - 1, TILE + 3


class Stepped(NamedTuple):
    """By cell: the new `state`, what it `gains` from ends and sources, and the `rate` of steps it needs."""

    state: Columns
    gains: Columns
    rate: Tensor


def stepped(
    scheme: Scheme,
    state: Columns,
    step: Step,
    start: Tensor,
    places: Mapping[str, Tensor],
    inflow: Inflow | None,
) -> Stepped:
    """`state` is the tile's, with ghosts. It begins at `start` in the arrays of `step` and of `places`."""

    def cells(first: int) -> Cut:
        return step.cells.part(start + first, TILE + 2 * (GHOSTS - first))

    sides = scheme.sides(state, replace(step, cells=cells(FIRST_FACE - 1)))
    low, high = stored(sides.low, sides.high)
    sides = Sides(low, high, sides.middle)
    flux, speed, pushes = _crossings(scheme, state, sides, replace(step, cells=cells(0)), places)
    if scheme.centre is not None:
        area = step.cells.part(start + FIRST_FACE, FACES)["area"]
        flux, pushes = ([area * each for each in columns] for columns in (flux, pushes))
    mass = state[0][FIRST_FACE:-FIRST_FACE]
    if inflow is not None:
        ports = window(places["ports"], start + FIRST_FACE, FACES - 1)
        mass += step.dt * cells(FIRST_FACE)["per_volume"] * tf.minimum(tf.gather(inflow.flux[0], ports), 0)
        inflow = tf.nest.map_structure(lambda column: tf.gather(column, ports[1:-1]), inflow)
    if scheme.drains:
        flux = _drained(mass, flux, step.dt * cells(FIRST_FACE)["per_volume"])
    else:
        flux = [f[1:-1] for f in flux]

    wider, sides, step = inner(state), Sides(*map(inner, sides)), replace(step, cells=cells(GHOSTS))
    state = inner(wider)
    ratio, volume = step.dt * step.cells["per_volume"], step.cells["volume"]
    net, speed = [f[:-1] - f[1:] for f in flux], tf.maximum(speed[1:-2], speed[2:-1])
    pushes = [pushes[0][2:-1] + pushes[1][1:-2]] if pushes else []
    if inflow is not None:
        net, pushes = ([*map(tf.add, *pair)] for pair in ((net, inflow.flux), (pushes, inflow.pushes)))
        speed = tf.maximum(speed, inflow.speed)
    moved = plain = [u + ratio * f for u, f in zip(state, net, strict=True)]
    if scheme.drains:
        moved = [tf.maximum(moved[0], 0), *moved[1:]]  # It can be below by round-off only.
    if (force := scheme.forces(sides, step)) is not None:
        moved = [moved[0], moved[1] + ratio * pushes[0] + step.dt * step.cells["per_width"] * force]
    new = scheme.advanced(state, moved, sides.middle, step)
    gains = [
        volume * (u - v) + step.dt * (step.cells["first"] * f[:-1] - step.cells["last"] * f[1:])
        for u, v, f in zip(new, plain, flux, strict=True)
    ]
    (new,) = stored(chosen(volume > 0, scheme.settled(state, new, speed, step), state))
    rate = _rate(scheme, new, sides, speed, step)
    if (wrong := scheme.overshoots(wider, plain, step)) is not None:
        rate = tf.where(wrong, number(math.inf), rate)
    return Stepped(new, gains, tf.where(volume > 0, rate, number(0)))


def _rate(scheme: Scheme, state: Columns, sides: Sides, speed: Tensor, step: Step) -> Tensor:
    """Cells crossed a second, or what a source's growth needs. Infinite where the state is not finite."""
    if (own := scheme.speeds(state, sides, step)) is not None:
        speed = tf.maximum(speed, own)
    rate = speed * step.cells["per_depth"]
    if (growth := scheme.growth(state, step)) is not None:
        rate = tf.maximum(rate, growth)
    return tf.where(tf.math.is_finite(tf.add_n([rate, *state])), rate, number(math.inf))


def _crossings(
    scheme: Scheme, state: Columns, sides: Sides, step: Step, places: Mapping[str, Tensor]
) -> Crossing:
    """At the tile's faces. The `state` and the step's cells include its ghosts."""
    first = step.cells.start + FIRST_FACE
    left, right = [column[:-1] for column in sides.high], [column[1:] for column in sides.low]
    plain = _with_viscosity(scheme, scheme.crossing(left, right, step), state, step)
    values = tf.nest.flatten(plain)
    if scheme.has_interfaces:
        # `ranks` counts the interfaces before each face, and `slots` has room for all of one tile.
        ranks = window(places["ranks"], first, FACES + 1)
        at = tf.gather(places["interfaces"], ranks[0] + places["slots"]) - first
        at = tf.clip_by_value(at, 0, FACES - 1)
        left, right = stored(picked(left, at), picked(right, at))
        own = tf.nest.flatten(scheme.at_interfaces(left, right, step))
        values = chosen(ranks[1:] > ranks[:-1], picked(stored(own)[0], ranks[:-1] - ranks[0]), values)

    def at_end(side: int, face: Tensor) -> Tensor:
        inside = [window(column, face + 1 - side, 1) for column in (sides.low, sides.high)[side]]
        return tf.concat(tf.nest.flatten(scheme.at_end(side, inside, step)), 0)

    if scheme.ports.count:  # What crosses a port is the node's to say.
        closed = step.cells.part(FIRST_FACE, FACES)["closed"] > 0
        values = [tf.where(closed, number(0), value) for value in values]
    for side in (side for side, kind in enumerate(scheme.kinds) if kind not in ("periodic", "node")):
        face, nothing = places["ends"][side] - first, partial(tf.zeros, len(values), tf.float64)
        own = tf.cond((face >= 0) & (face < FACES), partial(at_end, side, face), nothing)
        values = chosen(tf.equal(tf.range(FACES), face), tf.unstack(own, len(values)), values)
    return tf.nest.pack_sequence_as(plain, stored(values)[0])  # type: ignore[no-any-return]


def _with_viscosity(scheme: Scheme, plain: Crossing, state: Columns, step: Step) -> Crossing:
    """With a viscosity that spreads a nearly standing shock over several cells, and is zero elsewhere.

    Within one or two cells, such a shock sheds a ripple for each that it crosses, however fine they are.
    The viscosity is the speed at which one family of waves runs into the face from both sides.
    """
    if not (speeds := scheme.outer_speeds(state, step.cells, step)):
        return plain
    slow, fast = (tf.minimum(each[:FACES], -each[-FACES:]) for each in speeds)
    clear = step.cells.part(FIRST_FACE, FACES)["clear"] > 0
    ((viscosity,),) = stored([tf.where(clear, tf.maximum(tf.maximum(slow, fast), 0), number(0))])
    jumps = inner(scheme.jumps(state, step.cells))
    flux = [f - viscosity * jump for f, jump in zip(plain.flux, jumps, strict=True)]
    return Crossing(flux, plain.speed + 2 * viscosity, plain.pushes)


def _drained(mass: Tensor, flux: Columns, ratio: Tensor) -> Columns:
    """The fluxes between these cells, cut where one would give more than it has."""
    outflow = ratio * (tf.maximum(flux[0][1:], 0) - tf.minimum(flux[0][:-1], 0))
    ((lasts,),) = stored(
        [tf.where(outflow > mass, tf.maximum(mass, 0) / tf.maximum(outflow, TINY), number(1))]
    )
    flux = [f[1:-1] for f in flux]
    share = tf.where(flux[0] > 0, lasts[:-1], tf.where(flux[0] < 0, lasts[1:], number(1)))
    return stored([share * f for f in flux])[0]
