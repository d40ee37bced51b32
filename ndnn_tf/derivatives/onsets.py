"""How the birth of a shock moves."""

import numpy as np

from ndnn_tf.derivatives.background import Background, speeds
from ndnn_tf.derivatives.potentials import Potentials
from ndnn_tf.derivatives.series import ENDS, polynomials, to_series
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes

_FOLDED = 1e-2  # dx/dξ is below this share of the subdomain's width at a fold.
_POLISH = 3  # Newton steps to the minimum of dx/dξ, which the solver has placed to about 1e-6.
_NEAR = 0.01  # In ξ: the solver puts a birth that is nearer than this to a seam on the seam.


def birth(past: Potentials, new: Background, front: int, kink: Array | None) -> tuple[Array, Array] | None:
    """dx and dt of the point where `front` is born, on a `kink` with that shift if there is one.

    Characteristics are shifted by δ(ξ), where ψ_ξ = δU x_ξ - U_ξ δ. The fold is where x_ξ vanishes, and so
    it comes sooner by δ_ξ / λ_ξ. None if the profile has no single fold there.
    """
    old, end = past.background, ENDS[1:]
    x, state = (part[0] for part in new.subdomains[front % new.count].at(ENDS[:1], ENDS[:1]))
    if old.periodic:
        x = old.places[0, -1] + (x - old.places[0, -1]) % 1
    found = []
    for i, series in enumerate(old.subdomains):
        xi, miss = min(
            (series.nearest(x + turn, state) for turn in (0, *[-1, 1] * old.periodic)), key=lambda f: f[1][0]
        )
        if miss[0] < np.sqrt(old.setting.tol):
            found.append((series.at(xi, end, in_xi=1)[0].item() / old.extents[i], i, xi))
    found.sort(key=lambda side: side[0])
    if not found or found[0][0] > _FOLDED or (kink is not None and found[-1][0] < _FOLDED):
        return None
    _, i, xi = found[0]
    series = old.subdomains[i]
    if kink is not None:
        xi = np.round(xi)
    for _ in range(_POLISH if kink is None else 0):
        with np.errstate(all="ignore"):
            step = series.at(xi, end, in_xi=2)[0][0] / series.at(xi, end, in_xi=3)[0][0]
        if not abs(step[0]) < _NEAR:
            return None
        xi = np.clip(xi - step, 0, 1)
    count = past.networks[i].bases[0].width + 2
    terms = np.tensordot(to_series(count), past.at(i, gauss_nodes(count)[0], end)[0], 1)
    slope, bend = (np.tensordot(polynomials(xi, count, order)[0], terms, 1) for order in (1, 2))
    points, (curvature, state_bend) = old.points(i, xi, end), series.at(xi, end, in_xi=2)
    along = points.slope[0, 0] / np.sum(points.slope**2)
    shift = -along @ slope if kink is None else kink
    if kink is not None:
        _, other, edge = found[-1]
        calm = old.points(other, np.round(edge), end)
        change = past.at(other, calm.xi, end, slope=True)[0, 0] + calm.slope[0, 0, :, None] * kink
        bend = bend - change / calm.stretch.item() * curvature.item()
    family, unit = new.stage.fronts[front].family, old.scales.speed
    steepening = points.by_state(speeds)[0, 0, family] @ points.slope[0, 0] / unit
    dt = along @ (bend + state_bend[0, 0, :, None] * shift) / steepening
    return shift + points.value(speeds)[0, 0, family] / unit * dt, dt
