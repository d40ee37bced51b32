"""Everything that the losses of one stage need to know, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ndnn_tf.geometry.coordinates import Chart, Clock
from ndnn_tf.geometry.decomposition import JUMPS, WET_EDGE, Decomposition, Front, Subdomain
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import clustered_nodes
from ndnn_tf.planning.charts import labels
from ndnn_tf.waves.setting import Setting

_UNSEEN_NODES = clustered_nodes(56)
_USUAL_RANGE = 3  # Scaled states that range further than this outweigh the speeds, which then count more.
_LEAST_SHARE = 1e-12  # Keeps the slope finite where labels coincide.
_LEAST_EXTENT = 0.05  # Of the distance that waves travel: keeps a thin subdomain's weight finite.
_WEAK_JUMP = 0.15  # Across a weak jump, speeds change by less than this share of the gap between families.


@dataclass(frozen=True, eq=False)
class Start:
    """Samples of a subdomain's initial state.

    `targets` holds the scaled state, then the chart's bend of x times `gain`, which is the change of
    state that a misplaced point amounts to.
    """

    xi: Array
    shares: Array
    targets: Array
    gain: Array


@dataclass(frozen=True, eq=False)
class Cell:
    """One subdomain. Its `width` at the start and its `extent` over the stage are scaled.

    It is `kept` if no event has touched it, and the stage before trained it over all of this one.
    """

    chart: Chart
    dry: bool
    widths: tuple[int, int]
    width: float
    extent: float
    start: Start | None
    edge_states: Array
    kept: bool


@dataclass(frozen=True, eq=False)
class Layout:
    """`conditions[j]` says which equations hold on front j; see `residuals.front`.

    `grid` fixes the numbers of points in ξ and τ; without it they follow the networks' widths.
    `amplitude` is the change of scaled state that goes with a change of order one in scaled speed.
    """

    setting: Setting
    clock: Clock
    fronts: tuple[Front, ...]
    cells: tuple[Cell, ...]
    conditions: tuple[Array, ...]
    periodic: bool
    times: int
    grid: tuple[int, int] | None = None
    loss_weights: Mapping[str, float] = field(default_factory=dict)
    amplitude: float = 1.0

    def front_block(self, front: int) -> int:
        """Networks are numbered from left to right, fronts and subdomains in turn."""
        return 2 * (front % len(self.cells) if self.periodic else front)


def lay_out(
    setting: Setting,
    decomposition: Decomposition,
    clock: Clock,
    grid: tuple[int, int] | None = None,
    loss_weights: Mapping[str, float] | None = None,
) -> Layout:
    fronts, subdomains = decomposition.fronts, decomposition.subdomains
    before = decomposition.before
    covered = before is not None and before.start < clock.start and clock.horizon <= before.clock.horizon
    cells = tuple(
        _cell(setting, clock, s, fronts[i], fronts[i + 1], covered) for i, s in enumerate(subdomains)
    )
    states = np.concatenate([subdomain.profile.states for subdomain in subdomains])
    amplitude = max(setting.scales.size(np.ptp(states, axis=0)) / _USUAL_RANGE, 1)
    conditions = tuple(
        _conditions(
            setting, amplitude, front, cells[j - 1].edge_states[1], cells[j % len(cells)].edge_states[0]
        )
        for j, front in enumerate(fronts)
    )
    times = grid[1] if grid else max(cell.widths[1] for cell in cells) + 3
    periodic = decomposition.period is not None
    return Layout(
        setting, clock, fronts, cells, conditions, periodic, times, grid, loss_weights or {}, amplitude
    )


def sample_start(setting: Setting, subdomain: Subdomain, unseen: bool = False) -> Start | None:
    """The samples to train on, or `unseen` ones to check on."""
    if subdomain.opens or subdomain.dry:
        return None
    x, states = subdomain.profile.at(_UNSEEN_NODES) if unseen else subdomain.profile.samples
    xi, _ = labels(setting, subdomain, x, states)
    scaled, shares = states / setting.scales.state, np.abs(np.gradient(xi))
    gain = np.zeros(len(x))
    if subdomain.chart.offset:
        slope = np.abs(np.gradient(scaled, axis=0)).max(axis=1) / np.maximum(shares, _LEAST_SHARE)
        gain = slope * setting.scales.length / max(x[-1] - x[0], setting.narrowest)
    bend = (x - x[0] - xi * (x[-1] - x[0])) / setting.scales.length
    return Start(xi, shares / shares.sum(), np.column_stack([scaled, gain * bend]), gain)


def _cell(
    setting: Setting, clock: Clock, subdomain: Subdomain, left: Front, right: Front, covered: bool
) -> Cell:
    scales = setting.scales
    width = max(right.x - left.x, 0) / scales.length
    growth = max(right.speed - left.speed, 0) * clock.span / scales.length
    extent = width + growth + _LEAST_EXTENT * float(scales.travel(clock.span))
    start, edge_states = sample_start(setting, subdomain), subdomain.profile.states[[0, -1]]
    kept = covered and None not in (left.previous, subdomain.previous, right.previous)
    return Cell(subdomain.chart, subdomain.dry, subdomain.widths, width, extent, start, edge_states, kept)


def _conditions(setting: Setting, amplitude: float, front: Front, left: Array, right: Array) -> Array:
    jumps = front.kind in JUMPS
    follows = front.free and front.kind != WET_EDGE
    if jumps and not setting.law.carries_state:
        # Rankine-Hugoniot places a strong jump by itself, and its mean Jacobian may not be hyperbolic.
        both = np.stack([left, right])
        speeds = setting.law.speeds(both)
        follows = np.ptp(speeds, axis=0).max() < _WEAK_JUMP * np.diff(speeds, axis=1).min()
    slack = front.slack * (right - left)
    if front.slack and jumps:
        slack = (
            setting.law.flux(right) - setting.law.flux(left) - front.speed * slack
        ) / setting.scales.speed
    flags = [
        jumps,
        not jumps,
        amplitude * follows,
        front.family,
        amplitude * (front.emits < 0),
        amplitude * (front.emits > 0),
    ]
    return np.concatenate([flags, slack / setting.scales.state])
