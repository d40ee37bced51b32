"""From the states of a system's Riemann solution to its waves, with Lax's conditions checked."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.laws.spectrum import family_groups
from ndnn_tf.laws.wave import Wave, chain
from ndnn_tf.numerics.arrays import ROUND_OFF, Array

LEAST_UNIT = 1e-8  # Of the outer states' units, for a state near a vacuum or a tracer that is only round-off.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SAMPLES = np.linspace(0, 1, 17)
_CANCELLED = 1e-9  # Terms that cancel to this share of their size sum to zero.
_INHERITED = 100  # A thin state between strong fans inherits up to this many times its own error.
_CONTACT_SLACK = 1e3  # A contact's two speeds may differ by so many times their noise.
_WEAK = 1e-2  # Across a smaller scaled jump, the quotient of differences loses digits.


def natural_units(law: Law, states: Array, speeds: Array) -> Array:
    """A scale for each variable of each state, such as rho c for a momentum, even one of zero."""
    coupling = np.abs(law.jacobian(states)) / np.abs(speeds).max(axis=-1)[..., None, None]
    units = np.abs(states)
    for _ in range(law.size - 1):
        units = np.maximum(units, (coupling * units[..., None, :]).max(axis=-1))
    return units


def common_units(law: Law, states: Array) -> Array:
    """One positive size for each variable of several states."""
    units = natural_units(law, states, law.speeds(states)).max(axis=0)
    # A variable that is zero and that nothing drives stays zero, so any size serves.
    return np.where(units > 0, units, units.max() or 1.0)


def steepening(law: Law, states: Array, family: int, jump: Array) -> Array:
    """The change in the family's speed across its part of `jump`; zero if it is linearly degenerate."""
    _, left, right = law.eigensystem(states)
    left, right = left[..., family, :], right[..., family]
    terms = np.einsum("...i,...ijk,...j,...k->...ijk", left, law.hessian(states), right, right)
    rate = terms.sum(axis=(-3, -2, -1))
    return np.where(np.abs(rate) <= _CANCELLED * np.abs(terms).sum(axis=(-3, -2, -1)), 0.0, rate) * (
        left @ jump
    )


def build_waves(
    law: Law, states: Sequence[Array], curves: Sequence[Callable[[Array], Array] | None], noise: float
) -> list[Wave]:
    """The checked waves between consecutive `states`, without those below the relative `noise`.

    `curves` has the path of each fan, and None for a jump.
    """
    waves = []
    outer_units = common_units(law, np.array([states[0], states[-1]]))
    for group, curve, (left, right) in zip(
        family_groups(law.speeds(states[0])), curves, pairwise(states), strict=False
    ):
        units = np.maximum(common_units(law, np.array([left, right])), LEAST_UNIT * outer_units)
        if (np.abs(right - left) > noise * np.clip(outer_units, units, _INHERITED * units)).any():
            waves.append(
                _build_wave(law, group[0], left, right, curve, units, noise)
                if len(group) == 1
                else _shared_contact(law, group[0], left, right, units, noise)
            )
    return chain(waves, states[0], states[-1])


def _build_wave(
    law: Law,
    family: int,
    left: Array,
    right: Array,
    curve: Callable[[Array], Array] | None,
    units: Array,
    noise: float,
) -> Wave:
    before, after = law.speeds(np.array([left, right]))
    slack = noise * max(np.abs(before).max(), np.abs(after).max())
    path = curve(_SAMPLES) if curve else left + _SAMPLES[:, None] * (right - left)
    rates = steepening(law, path, family, right - left)
    degenerate = not (np.abs(rates) > ROUND_OFF * np.abs(before).max()).any()
    if curve and not degenerate:
        if not (np.diff(law.speeds(path)[:, family]) >= -slack).all():
            raise _not_genuinely_nonlinear(law, family, left, right)
        return Wave("fan", family, left, right, before[family], max(before[family], after[family]), curve)

    speed = _jump_speed(law, family, left, right, units)
    if degenerate and abs(before[family] - after[family]) <= _CONTACT_SLACK * slack:
        return Wave("contact", family, left, right, speed, speed)
    if (rates > slack).any() or not before[family] + slack >= speed >= after[family] - slack:
        raise _not_genuinely_nonlinear(law, family, left, right)
    if (before[:family] >= speed).any() or (after[family + 1 :] <= speed).any():
        raise ProblemError(
            f"The shock of speed {speed:.6g} from ({law.format_state(left)}) to ({law.format_state(right)}) "
            "breaks Lax's conditions: it overtakes a neighbouring family. Try a weaker jump."
        )
    return Wave("shock", family, left, right, speed, speed)


def _shared_contact(law: Law, family: int, left: Array, right: Array, units: Array, noise: float) -> Wave:
    """The contact of a repeated speed. Raises ProblemError if that speed changes across it."""
    speeds, fluxes = law.speeds(np.array([left, right])), law.flux(np.array([left, right]))
    speed = speeds[0, family]
    misses = [speeds[1, family] - speed, *((fluxes[1] - fluxes[0] - speed * (right - left)) / units)]
    if not np.abs(misses).max() <= _CONTACT_SLACK * noise * np.abs(speeds).max():
        raise _speeds_meet(law, left, right)
    return Wave("contact", family, left, right, speed, speed)


def require_same_groups(law: Law, left: Array, right: Array) -> None:
    if family_groups(law.speeds(left)) != family_groups(law.speeds(right)):
        raise _speeds_meet(law, left, right)


def _speeds_meet(law: Law, left: Array, right: Array) -> ProblemError:
    return ProblemError(
        f"Two wave speeds meet and part again between ({law.format_state(left)}) and "
        f"({law.format_state(right)}). Speeds must be distinct for all states, or equal for all, as a "
        "tracer's is to a contact's. Keep the data away from where they meet."
    )


def _jump_speed(law: Law, family: int, left: Array, right: Array, units: Array) -> float:
    fluxes = law.flux(np.array([left, right])) / units
    jump, flux_jump = (right - left) / units, fluxes[1] - fluxes[0]
    if np.abs(jump).max() < _WEAK:
        # The quotient below would cancel, but the speed is also an eigenvalue of the mean Jacobian.
        jacobians = law.jacobian(left + (_NODES[:, None] + 1) / 2 * (right - left))
        return float(np.sort(np.linalg.eigvals(np.tensordot(_WEIGHTS / 2, jacobians, 1)).real)[family])
    return float(flux_jump @ jump / (jump @ jump))


def _not_genuinely_nonlinear(law: Law, family: int, left: Array, right: Array) -> ProblemError:
    return ProblemError(
        f"Wave family {family + 1} of {law.size} is neither genuinely nonlinear nor linearly degenerate "
        f"between ({law.format_state(left)}) and ({law.format_state(right)}): its speed rises and falls "
        "across the wave. Such composite waves are supported only for scalar laws."
    )


def no_solution(law: Law, left: Array, right: Array) -> ProblemError:
    """The error for a jump whose wave curves could not be made to meet."""
    law.require_admissible(left + _SAMPLES[:, None] * (right - left), lambda _: "between the jump's sides")
    return ProblemError(
        f"Found no solution for the jump from ({law.format_state(left)}) to ({law.format_state(right)}): "
        "its wave curves do not meet. The jump may open a vacuum, lead to complex or equal wave speeds, "
        "or cross states where a family is not genuinely nonlinear. Try a weaker jump."
    )
