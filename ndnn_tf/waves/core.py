"""Clearing the fronts and ripples round a centre, where waves focus and breed in next to no volume."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ndnn_tf.geometry.decomposition import ARTIFICIAL, BOUNDARY, SHOCK, Decomposition, Event, Front, Subdomain
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.setting import Setting

_TERMS = (4, 2, 0)  # Of a smooth core. Fewer may stay admissible where more do not.
_RIPPLED = 12  # A core whose networks needed more features than this is worth clearing for that alone.
_LEAST_AREA = 0.05  # Of the rim's: the weight that keeps a fit tame at the centre itself.
_RUSHING = 0.3  # A Mach number: so fast an inflow must be stopped by a shock.
_CHECKED = np.linspace(0, 1, 33)  # Shares of a core's radius at which it must be admissible.


def clear_core(setting: Setting, decomposition: Decomposition) -> Change:
    """One smooth subdomain for as many of the innermost as it can replace at a negligible error."""
    centre, law = setting.problem.medium.centre, setting.law
    if centre is None or law.mirror is None or not setting.spare_error:
        return Change(decomposition)
    if decomposition.last_birth == decomposition.t:  # A newborn shock would come straight back.
        return Change(decomposition)
    way = centre.way
    fronts, subdomains = decomposition.fronts[::way], decomposition.subdomains[::way]
    gate = next(j for j, front in enumerate(fronts[1:], 1) if front.gate or front.kind == ARTIFICIAL)
    land = next((i for i, subdomain in enumerate(subdomains) if subdomain.dry), gate)
    for count in range(min(gate, land), 0, -1):
        wall, rim, inside = fronts[0].x, fronts[count].x, subdomains[count - 1]
        gone = [front for front in fronts[1:count] if front.physical]
        rippled = sum(map(decomposition.features_before, subdomains[:count])) > _RIPPLED
        if not (gone or rippled) or inside.opens or abs(rim - wall) < setting.narrowest:
            continue
        outermost = inside.profile.states[::way][-1]
        if any(front.kind == SHOCK for front in gone) and _rushes_in(law, outermost, way):
            continue
        last = law.to_primitive(outermost)
        cores = _cores(setting, subdomains[:count], wall, rim, last)
        error, profile = min(cores, key=lambda core: core[0], default=(np.inf, None))
        if profile is not None and error < setting.spare_error:
            kept = (Front(BOUNDARY, wall), replace(fronts[count], previous=None), *fronts[count + 1 :])
            parts = (Subdomain(profile), *subdomains[count:])
            cleared = replace(decomposition, fronts=kept[::way], subdomains=parts[::way])
            dropped = (Event(decomposition.t, f.x, "drop") for f in gone if f.previous is not None)
            return Change(cleared, tuple(dropped), error)
    return Change(decomposition)


def _rushes_in(law: Law, state: Array, way: int) -> bool:
    speeds = law.speeds(state)
    return bool(-way * (speeds[0] + speeds[-1]) > _RUSHING * (speeds[-1] - speeds[0]))


@dataclass(frozen=True, eq=False)
class _Core:
    """Primitive variables with the symmetry of the `wall`, which take the values `last` at the `rim`."""

    law: Law
    wall: float
    rim: float
    last: Array
    series: Array

    def states(self, radii: Array) -> Array:
        shape = self.last + _basis(radii, len(self.series)) @ self.series
        return self.law.to_conserved(_parity(self.law, radii) * shape)

    def at(self, s: Array) -> tuple[Array, Array]:
        radii = s if self.rim > self.wall else 1 - s
        return self.wall + radii * (self.rim - self.wall), self.states(radii)


def _parity(law: Law, radii: Array) -> Array:
    return np.where(np.asarray(law.mirror) < 0, radii[:, None], 1.0)


def _basis(radii: Array, terms: int) -> Array:
    """Even polynomials that vanish at the rim."""
    return np.asarray(chebvander(2 * radii**2 - 1, terms)[:, 1:] - 1)


def _cores(
    setting: Setting, parts: Sequence[Subdomain], wall: float, rim: float, last: Array
) -> Iterator[tuple[float, Profile]]:
    """Admissible fits to the `parts`, each after its scaled L1 error."""
    law, scales = setting.law, setting.scales
    samples = [part.profile.samples for part in parts if not part.opens]
    x, states = (np.concatenate(columns) for columns in zip(*samples, strict=True))
    lengths = np.concatenate([np.abs(np.gradient(places)) for places, _ in samples]) / scales.length
    areas, values, radii = setting.area(x), law.to_primitive(states), (x - wall) / (rim - wall)
    weights = np.sqrt(lengths * (areas + _LEAST_AREA * areas.max()))[:, None]
    parity = _parity(law, radii)
    for terms in _TERMS:
        columns = zip((weights * parity).T, (weights * (values - parity * last)).T, strict=True)
        series = [
            np.linalg.lstsq(factor[:, None] * _basis(radii, terms), rest)[0] for factor, rest in columns
        ]
        core = _Core(law, wall, rim, last, np.column_stack(series))
        if law.admissible(core.states(_CHECKED)).all():
            misfit = np.abs((core.states(radii) - states) / scales.state).max(axis=1)
            yield float((lengths * areas) @ misfit), Profile(core.at)
