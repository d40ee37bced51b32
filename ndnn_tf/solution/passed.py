"""What has passed a place since t = 0: the flux there, integrated between the fronts that pass."""

import numpy as np
from numpy.polynomial import legendre

from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.solution.base import SolutionBase
from ndnn_tf.solution.panels import PLACES_AT_ONCE, Panels, cuts
from ndnn_tf.solution.slices import AnyStage

_TRACKED_NODES, _CAPTURED_NODES = 12, 4  # Between two snapshots, the state is nearly linear in time.
# A panel is halved until its last Legendre terms are this share of the solution's error, but no less than
# round-off in the networks allows.
_SHARE, _FINEST = 0.1, 1e-10
_FAINT = 1e-3  # Of the scale of a flux: a smaller one is not resolved for its own sake.
_MOST_HALVINGS, _MOST_GROWTH = 30, 16  # Noise would otherwise double the panels without end.


def passed(solution: SolutionBase, x: Array, t: Array) -> Array:
    """(n, m), for places (n,) on the line and times (n,)."""
    places, which = np.unique(x, return_inverse=True)
    found = np.zeros((len(x), len(solution.variables)))
    for first in range(0, len(places), PLACES_AT_ONCE):
        rows = np.flatnonzero(which // PLACES_AT_ONCE == first // PLACES_AT_ONCE)
        some, own, wanted = places[first : first + PLACES_AT_ONCE], which[rows] - first, t[rows]
        for stage in (stage for stage in solution.stages if stage.start < wanted.max()):
            ends, (place, times) = wanted.clip(stage.start, stage.end), cuts(stage, some)
            panels = Panels.between(np.append(place, own), np.append(times, ends))
            panels = panels[panels.low < ends.max()]
            sums = np.cumsum(_integrals(solution, stage, some, panels), axis=0)
            sums = np.vstack([0 * sums[:1], sums])
            # Complex numbers sort by their real parts first.
            last = np.searchsorted(panels.place + 1j * panels.high, own + 1j * ends, side="right")
            found[rows] += sums[last] - sums[np.searchsorted(panels.place, own)]
    return found


def _integrals(solution: SolutionBase, stage: AnyStage, x: Array, panels: Panels) -> Array:
    count = _TRACKED_NODES if isinstance(stage, Stage) else _CAPTURED_NODES
    nodes, shares = gauss_nodes(count)
    last_terms = np.linalg.inv(legendre.legvander(2 * nodes - 1, count - 1))[-2:]
    totals, whole = np.zeros((len(panels), len(solution.variables))), np.arange(len(panels))
    scale = _FAINT * stage.scales.state * stage.scales.speed
    allowed = (
        max(_SHARE * solution.error_estimate, _FINEST)
        * (stage.end - stage.start)
        / np.bincount(panels.place).max()
    )
    for halvings in range(_MOST_HALVINGS, -1, -1):
        times, widths = panels.times(nodes), (panels.high - panels.low)[:, None]
        places = np.broadcast_to(x[panels.place, None], times.shape)
        fluxes = solution.observables.flux(solution.states_on_line(places, times), places, times)
        scale = np.maximum(scale, np.abs(fluxes).max(axis=(0, 1)))
        rough = (widths * np.abs(last_terms @ fluxes).max(axis=1) > allowed * scale).any(axis=1)
        rough &= bool(halvings) and rough.sum() < _MOST_GROWTH * len(totals)
        np.add.at(totals, whole[~rough], (widths * (shares @ fluxes))[~rough])
        if not rough.any():
            break
        edges = panels[rough].times(np.array([0, 0.5, 1]))
        panels = Panels(np.repeat(panels.place[rough], 2), edges[:, :2].ravel(), edges[:, 1:].ravel())
        whole = np.repeat(whole[rough], 2)
    return totals
