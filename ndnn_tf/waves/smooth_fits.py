"""Smooth stand-ins for a stretch of a system's profile, with each number of terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.misfits import pinned_fits
from ndnn_tf.numerics.quadrature import spacings
from ndnn_tf.waves.setting import Setting

_POWERS = (1, 2)  # The mass rises from a shore with the distance, and from a flood's tip with its square.
_DIP = 1e-7  # A root of the mass may fall so far below zero, as a pinned end is not met exactly.


@dataclass(frozen=True, eq=False)
class SmoothFits:
    """The mean scaled `misfits` with 1, 2, … terms, and the `profile` with so many. Each keeps both ends."""

    misfits: Array
    profile: Callable[[int], Profile]


def fit_states(setting: Setting, x: Array, states: Array, most: int) -> SmoothFits:
    nodes, scaled = (x - x[0]) / (x[-1] - x[0]), states / setting.scales.state
    fits, fit = pinned_fits(nodes, scaled, most)
    return _judged(setting, x, np.abs(fits - scaled), fit)


def fit_films(
    setting: Setting, x: Array, states: Array, most: int, dry_ends: Sequence[bool]
) -> list[SmoothFits]:
    return [_fit_film(setting, x, states, most, power, dry_ends) for power in _POWERS]


def _fit_film(
    setting: Setting, x: Array, states: Array, most: int, power: int, dry_ends: Sequence[bool]
) -> SmoothFits:
    """The mass as a `power` of a polynomial, and the rest per unit of it.

    Each sample of those counts by its mass, so noise in an empty stretch gives way to the trend beside it.
    """
    nodes, scaled = (x - x[0]) / (x[-1] - x[0]), states / setting.scales.state
    mass, kept = scaled[:, :1], ~np.array(dry_ends)
    root = mass ** (1 / power)
    root[[0, -1], 0] *= kept
    roots, fit_root = pinned_fits(nodes, root, most)
    specific = scaled[:, 1:] / np.where(mass == 0, 1, mass)
    specifics, fit_specific = pinned_fits(nodes, specific, most, mass[:, 0] / mass.max(), kept)

    def conserved(root: Array, specific: Array) -> Array:
        return np.abs(root) ** power * np.concatenate([np.ones_like(root), specific], axis=-1)

    misses = np.abs(conserved(roots, specifics) - scaled)
    misses[roots.min(axis=(1, 2)) < -_DIP] = np.finfo(np.float32).max
    return _judged(setting, x, misses, lambda terms, s: conserved(fit_root(terms, s), fit_specific(terms, s)))


def _judged(setting: Setting, x: Array, misses: Array, fit: Callable[[int, Array], Array]) -> SmoothFits:
    start, width, units = x[0], x[-1] - x[0], setting.scales.state
    return SmoothFits(
        (np.abs(spacings(x) / width) @ misses).max(axis=1),
        lambda terms: Profile(lambda s: (start + s * width, fit(terms, s) * units)),
    )
