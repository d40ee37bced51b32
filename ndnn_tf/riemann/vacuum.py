"""Riemann problems of a user's own system in which the mass runs out, on one side or in the middle.

Each side that holds mass ends in the wave of its outermost family: a contact if that family moves with the
fluid, as the tail of a platoon of cars does, and else a fan.
"""

from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.laws.fluid import FILM
from ndnn_tf.laws.wave import Wave
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.numerics.quadrature import clustered_nodes

_PARTING = 0.1  # Of the spread of speeds: no gas with a power below 11 leaves a vacuum by parting slower.
_WITH_FLUID = 1e-9  # Of the spread of speeds: a family that is this close to the fluid's velocity has it.
# Round-off hides the eigenvectors where the spread over the speeds, to the power of their number, is less.
_BLURRED = 1e-6
_SLACK = 1e-4  # Of the fastest speed: by so much a fan's speed may seem to run backwards.
_NEARLY = 0.1  # A fan is followed at least until its spread of speeds has fallen to this share.
_NODES, _DEGREE = clustered_nodes(33), 10  # The rest is extrapolated, which a higher degree would spoil.
_ACCURACY = 1e-9  # Of a first guess, which training improves.


def into_vacuum(law: Law, left: Array, right: Array) -> list[Wave] | None:
    """The waves from left to right, or None if no vacuum lies between or beside them."""
    sides = np.array([left, right])
    wet = sides[:, 0] > ROUND_OFF * sides[:, 0].max()
    if wet.all() and np.diff(law.velocity(sides))[0] < _PARTING * np.ptp(law.speeds(sides), axis=1).min():
        return None
    found = [_outer_wave(law, sides[side], side) for side in np.flatnonzero(wet).tolist()]
    waves = [wave for wave in found if wave is not None]
    if wet.all():
        return waves if len(waves) == 2 and waves[0].right_speed <= waves[1].left_speed else None
    if not waves:
        raise ProblemError(
            f"No wave leads from ({law.format_state(sides[wet][0])}) to {law.variables[0]} = 0 at a finite "
            f"speed, as in an isothermal gas. Keep {law.variables[0]} positive."
        )
    return waves


def trails(law: Law, state: Array, side: int) -> bool:
    """Whether a state on this `side` of a vacuum, 0 or 1, sends no wave into it."""
    speeds = law.speeds(state)
    return bool(abs(speeds[-side] - law.velocity(state)) <= _WITH_FLUID * np.ptp(speeds))


def _outer_wave(law: Law, state: Array, side: int) -> Wave | None:
    """The wave between the vacuum and the state on this `side` of it, 0 or 1."""
    family, speeds, order = side * (law.size - 1), law.speeds(state), slice(None, None, 1 - 2 * side)
    left, right = (state, 0 * state)[order]
    if trails(law, state, side):
        return Wave("contact", family, left, right, float(speeds[family]), float(speeds[family]))
    if (fan := _follow(law, state, family)) is None:
        return None
    curve = partial(_fan_states, state, *fan, side)
    inner = law.speeds(curve(np.abs(side - _NODES[:-3])))[:, family]
    shares = np.asarray(chebyshev.chebval(-1, fan[0]))[1:]
    edge = float(law.velocity(FILM * state[0] * np.array([1, *shares])))
    if not np.all((1 - 2 * side) * np.diff([*inner, edge]) > -_SLACK * np.abs(speeds).max()):
        return None
    slow, fast = [float(speeds[family]), edge][order]
    return Wave("fan", family, left, right, slow, fast, curve)


def _follow(law: Law, state: Array, family: int) -> tuple[Array, float] | None:
    """The fan as a series in σ, the share of the spread of speeds that is left, and the mass's power of σ.

    The series gives the logarithm of the mass less that power, and the other variables per unit of mass.
    """
    speeds = law.speeds(state)
    least = min(_BLURRED ** (1 / law.size) * (1 + np.abs(speeds).max() / np.ptp(speeds)), _NEARLY)

    def at(log_mass: float, shares: Array) -> Array:
        return np.asarray(state[0] * np.exp(log_mass) * np.array([1, *shares]))

    def slope(log_mass: float, shares: Array) -> Array:
        vector = law.eigensystem(at(log_mass, shares))[2][:, family]
        return np.nan_to_num(vector[1:] / vector[0] - shares)

    def left_over(log_mass: float, shares: Array) -> float:
        return float(np.ptp(law.speeds(at(log_mass, shares))) / np.ptp(speeds) - least)

    left_over.terminal = True  # type: ignore[attr-defined]
    first = state[1:] / state[0]
    noise = _ACCURACY * (np.abs(first) + np.abs(slope(0, first))) + np.finfo(float).tiny
    with np.errstate(all="ignore"):
        path = solve_ivp(
            slope, (0, np.log(FILM)), first, "DOP853", None, True, left_over, rtol=_ACCURACY, atol=noise
        )
    if path.status != 1:
        return None
    end, sigma = path.t[-1], least + (1 - least) * _NODES

    def log_mass(share: float) -> float:
        return float(brentq(lambda z: left_over(z, path.sol(z)) + least - share, end, 0))

    logs = np.array([end, *map(log_mass, sigma[1:-1]), 0])
    power = float((logs[1] - logs[0]) / np.log(sigma[1] / sigma[0]))
    values = np.column_stack([logs - power * np.log(sigma), path.sol(logs).T])
    return chebyshev.chebfit(2 * sigma - 1, values, _DEGREE), power


def _fan_states(first: Array, series: Array, power: float, side: int, s: Array) -> Array:
    sigma = np.clip(s if side else 1 - s, 0, 1)
    values = chebyshev.chebval(2 * sigma - 1, series).T
    # The series may miss the first state slightly.
    values += sigma[..., None] * (np.array([0, *first[1:] / first[0]]) - chebyshev.chebval(1, series))
    mass = first[0] * sigma[..., None] ** power * np.exp(values[..., :1])
    return np.concatenate([mass, mass * values[..., 1:]], axis=-1)
