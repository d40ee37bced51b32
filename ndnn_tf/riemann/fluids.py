"""Riemann problems of shallow water and of an ideal gas, whose wave curves have closed forms."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Euler, ShallowWater
from ndnn_tf.laws.fluid import Fluid
from ndnn_tf.laws.wave import NEGLIGIBLE, Wave, chain
from ndnn_tf.numerics.arrays import ROUND_OFF, Array

# From the middle depth or pressure to the velocity lost across one outer wave, and its derivative.
WaveCurve = Callable[[float], tuple[float, float]]


def _without_films(left: Array, right: Array) -> tuple[Array, Array]:
    """The two states, with a mass that is round-off beside the other made exactly zero."""
    film = ROUND_OFF * max(left[0], right[0])
    return (left if left[0] > film else 0 * left), (right if right[0] > film else 0 * right)


def has_dry_state(law: Fluid, left: Array, right: Array) -> bool:
    """Whether a side is empty, or the fluid parts faster than it can spread."""
    sides = np.array(_without_films(left, right))
    speeds = law.speeds(sides)
    velocities, sounds = speeds.mean(axis=1), np.ptp(speeds, axis=1) / 2
    return bool(sides[:, 0].min() == 0 or velocities[1] - velocities[0] >= law.fan_power * sounds.sum())


def solve_shallow_water(law: ShallowWater, left: Array, right: Array) -> list[Wave]:
    g = law.g
    sides = left, right = _without_films(left, right)
    depths = [float(state[0]) for state in sides]
    velocities = [float(state[1] / state[0]) if state[0] else 0.0 for state in sides]
    celerities = [math.sqrt(g * depth) for depth in depths]
    parting = velocities[1] - velocities[0]
    celerity = sum(celerities) / 2 - parting / 4
    dry = celerity <= 0 or min(depths) == 0
    if dry:
        depth = velocity = 0.0
    else:
        curves = [partial(_water_curve, g, depth) for depth in depths]
        depth = celerity**2 / g
        if depth > min(depths):
            depth = _climb(curves, parting, min(depths))
        velocity = _middle_velocity(curves, velocities, depth)
    middle = np.array([depth, depth * velocity])

    waves = []
    for family, sign in enumerate((-1, 1)):
        h, u, c = depths[family], velocities[family], celerities[family]
        if h == 0 or (not dry and abs(depth - h) <= NEGLIGIBLE * h * (1 + abs(u) / c)):
            continue
        states = (middle, right) if family else (left, middle)
        if depth > h:
            speed = u + sign * math.sqrt(g * depth * (depth + h) / (2 * h))
            waves.append(Wave("shock", family, *states, speed, speed))
            continue
        inner = (0.0, u - 2 * sign * c) if dry else (math.sqrt(g * depth), velocity)
        first, last = (inner, (c, u)) if family else ((c, u), inner)
        speeds = first[1] + sign * first[0], last[1] + sign * last[0]
        waves.append(Wave("fan", family, *states, *speeds, partial(_water_fan, g, first, last)))
    return chain(waves, left, right)


def _water_curve(g: float, outer: float, depth: float) -> tuple[float, float]:
    if depth <= outer:
        return 2 * (math.sqrt(g * depth) - math.sqrt(g * outer)), math.sqrt(g / depth)
    factor = math.sqrt(g * (1 / depth + 1 / outer) / 2)
    return (depth - outer) * factor, factor - g * (1 - outer / depth) / (4 * factor * depth)


def _water_fan(g: float, first: tuple[float, float], last: tuple[float, float], s: Array) -> Array:
    celerity, velocity = ((1 - s) * start + s * end for start, end in zip(first, last, strict=True))
    depth = celerity**2 / g
    return np.stack([depth, depth * velocity], axis=-1)


def solve_euler(law: Euler, left: Array, right: Array) -> list[Wave]:
    gamma = law.gamma
    exponent = (gamma - 1) / (2 * gamma)
    if has_dry_state(law, left, right):
        return _into_vacuum(law, left, right)
    densities, velocities, pressures = law.to_primitive(np.array([left, right])).T.tolist()
    sounds = [math.sqrt(gamma * p / rho) for rho, p in zip(densities, pressures, strict=True)]
    curves = [partial(_gas_curve, gamma, p, c) for p, c in zip(pressures, sounds, strict=True)]
    parting = velocities[1] - velocities[0]

    lowest = min(pressures)
    excess = parting + curves[0](lowest)[0] + curves[1](lowest)[0]
    if excess < 0:
        pressure = _climb(curves, parting, lowest)
    else:  # Two fans.
        reach = (
            2
            / (gamma - 1)
            * sum(c * (lowest / p) ** exponent for p, c in zip(pressures, sounds, strict=True))
        )
        pressure = lowest * math.exp(math.log1p(-excess / reach) / exponent) if excess < reach else 0.0
    if pressure == 0:
        raise _vacuum(parting, 2 * sum(sounds) / (gamma - 1))
    velocity = _middle_velocity(curves, velocities, pressure)
    # Pressure is the small difference of two energies in a fast flow, and so carries more round-off.
    noise = NEGLIGIBLE * (1 + max((u / c) ** 2 for u, c in zip(velocities, sounds, strict=True)) / 8)

    waves, middles = [], []
    for family, sign, rho, u, p, c in zip(
        (0, 2), (-1, 1), densities, velocities, pressures, sounds, strict=True
    ):
        ratio, limit = pressure / p, (gamma - 1) / (gamma + 1)
        density = rho * ((ratio + limit) / (limit * ratio + 1) if ratio > 1 else ratio ** (1 / gamma))
        kinetic = density * velocity**2 / 2
        if pressure <= 4 * ROUND_OFF * kinetic:
            raise _vacuum(parting, 2 * sum(sounds) / (gamma - 1))
        middles.append(np.array([density, density * velocity, pressure / (gamma - 1) + kinetic]))
        states = (middles[1], right) if family else (left, middles[0])
        if abs(ratio - 1) <= min(noise, 1e-10):
            continue
        if ratio > 1:
            speed = u + sign * c * math.sqrt((1 - exponent) * ratio + exponent)
            waves.append(Wave("shock", family, *states, speed, speed))
            continue
        inner = (ratio**exponent, velocity)
        first, last = (inner, (1.0, u)) if family else ((1.0, u), inner)
        speeds = first[1] + sign * c * first[0], last[1] + sign * c * last[0]
        waves.append(Wave("fan", family, *states, *speeds, partial(_gas_fan, law, rho, p, first, last)))
    if abs(middles[1][0] / middles[0][0] - 1) > min(noise, 1e-10):
        waves.append(Wave("contact", 1, middles[0], middles[1], velocity, velocity))
    return chain(sorted(waves, key=lambda wave: wave.family), left, right)


def _into_vacuum(law: Euler, left: Array, right: Array) -> list[Wave]:
    """A fan from each side that holds gas, to where the speed of sound vanishes."""
    waves, nothing = [], np.zeros(3)
    for family, sign, state in zip((0, 2), (-1, 1), _without_films(left, right), strict=True):
        if state.any():
            rho, u, p = map(float, law.to_primitive(state))
            c = math.sqrt(law.gamma * p / rho)
            first, last = ((1.0, u), (0.0, u - sign * law.fan_power * c))[::-sign]
            speeds = first[1] + sign * c * first[0], last[1] + sign * c * last[0]
            before, after = (nothing, state) if family else (state, nothing)
            curve = partial(_gas_fan, law, rho, p, first, last)
            waves.append(Wave("fan", family, before, after, speeds[0], speeds[1], curve))
    return waves


def _vacuum(parting: float, limit: float) -> ProblemError:
    return ProblemError(
        f"The jump all but opens a vacuum: its sides move apart at {parting:.6g}, the gas can follow at "
        f"{limit:.6g}, and the pressure between them is lost in round-off. Change the velocities a little."
    )


def _gas_curve(gamma: float, outer: float, sound: float, pressure: float) -> tuple[float, float]:
    ratio, exponent = pressure / outer, (gamma - 1) / (2 * gamma)
    if ratio <= 1:
        lost = 2 * sound / (gamma - 1) * math.expm1(exponent * math.log(ratio))
        return lost, sound / (gamma * pressure) * ratio**exponent
    mach_squared = (1 - exponent) * ratio + exponent
    factor = sound / (gamma * math.sqrt(mach_squared))
    return (ratio - 1) * factor, factor / outer * (1 - (1 - exponent) * (ratio - 1) / (2 * mach_squared))


def _gas_fan(
    law: Euler,
    density: float,
    pressure: float,
    first: tuple[float, float],
    last: tuple[float, float],
    s: Array,
) -> Array:
    """The states at s in [0, 1] along a fan. `first` and `last` are (c / outer c, velocity) at its edges."""
    sound, velocity = ((1 - s) * start + s * end for start, end in zip(first, last, strict=True))
    thinning = sound ** (2 / (law.gamma - 1))
    return law.to_conserved(np.stack([density * thinning, velocity, pressure * thinning * sound**2], axis=-1))


def _climb(curves: Sequence[WaveCurve], parting: float, value: float) -> float:
    """The middle depth or pressure, by Newton's method from a `value` below it.

    The sum of the two wave curves is concave, so the iterates rise monotonically.
    """
    while True:
        (left, left_slope), (right, right_slope) = curves[0](value), curves[1](value)
        step = -(left + right + parting) / (left_slope + right_slope)
        value += step
        if not step > 1e-10 * value:
            return value


def _middle_velocity(curves: Sequence[WaveCurve], velocities: list[float], value: float) -> float:
    (left, left_slope), (right, right_slope) = curves[0](value), curves[1](value)
    # The flatter curve gives the velocity with less round-off.
    from_left, from_right = velocities[0] - left, velocities[1] + right
    return from_left + (from_right - from_left) * left_slope / (left_slope + right_slope)
