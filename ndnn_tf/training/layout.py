"""Everything that the losses of one stage need to know, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ndnn_tf.geometry.coordinates import Chart, Clock
from ndnn_tf.geometry.decomposition import Decomposition, Rest
from ndnn_tf.geometry.fronts import KINK, Front, zone
from ndnn_tf.geometry.profile import NODES
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import clustered_nodes, spacings
from ndnn_tf.planning.charts import labels
from ndnn_tf.training.branches import Pin, on_branches
from ndnn_tf.training.conditions import conditions_on, no_conditions, sweeping_side
from ndnn_tf.waves.nodes import Joint, joints
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import is_film
from ndnn_tf.waves.singular_edges import opens_from_edge

_UNSEEN_NODES = clustered_nodes(56)
_SAME_NODE = 1e-13  # Labels this near the usual nodes are put on them, where the features are known.
_USUAL_RANGE = 3  # Scaled states that range further than this outweigh the speeds, which then count more.
_LEAST_SHARE = 1e-12  # Keeps the slope finite where labels coincide.
_OPENING_WEIGHT = 300  # Makes the start of a subdomain of no width count like one of its fronts.
_LEAST_EXTENT = 0.05  # Of the distance that waves travel: keeps a thin subdomain's weight finite.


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
class Region:
    """One subdomain. Its `width` at the start and its `extent` over the stage are scaled.

    It is `kept` if no event has touched it, and the stage before trained it over all of this one.
    The medium is smooth over its `zone`, and takes `detail` points in ξ to see. Its chart follows the law
    at the place and time `middle`. `span` and `pins` are as `on_branches` gives them. It is `thin`
    if its mass runs low with no friction to hold it.
    One at `rest` has no terms.
    One that is `upstream` lies before an interface that its flow cannot feel.
    """

    chart: Chart
    dry: bool
    widths: tuple[int, int]
    width: float
    extent: float
    start: Start | None
    edge_states: Array
    kept: bool
    zone: tuple[float, float]
    middle: tuple[float, float]
    detail: int
    span: Array = field(default_factory=lambda: np.zeros(0))
    pins: Sequence[Pin] = ()
    thin: bool = False
    rest: Rest | None = None
    upstream: bool = False


@dataclass(frozen=True, eq=False)
class Layout:
    """`conditions[j]` says which equations hold on front j; see `residuals.front`.

    `grid` fixes the numbers of points in ξ and τ; without it they follow the networks' widths.
    `amplitude` is the change of scaled state that goes with a change of order one in scaled speed.
    The `held` fronts keep their paths.
    """

    setting: Setting
    clock: Clock
    fronts: tuple[Front, ...]
    regions: tuple[Region, ...]
    conditions: tuple[Array, ...]
    periodic: bool
    times: int
    grid: tuple[int, int] | None = None
    loss_weights: Mapping[str, float] = field(default_factory=dict)
    amplitude: float = 1.0
    held: frozenset[int] = frozenset()
    joints: Sequence[Joint] = ()

    def front_block(self, front: int) -> int:
        """Networks are numbered from left to right, fronts and subdomains in turn."""
        return 2 * (front % len(self.regions) if self.periodic else front)

    def is_idle(self, j: int) -> bool:
        """Whether front j has a subdomain at rest on both sides, and so no terms."""
        return bool(self.regions[j - 1].rest and self.regions[j % len(self.regions)].rest)

    def is_upstream(self, block: int) -> bool:
        """Whether this network is that of an `upstream` subdomain, or of a front beside no other."""
        return all(region.upstream for region in self.regions[max(block - 1, 0) // 2 : block // 2 + 1])

    @property
    def unchanging(self) -> set[int]:
        """The networks that must stay as they are."""
        regions = {2 * i + 1 for i, region in enumerate(self.regions) if region.rest}
        return regions | {self.front_block(j) for j in self.held}

    def may_slide(self, j: int) -> bool:
        """Whether front j is a system's new kink, whose conditions any characteristic of a fan would meet."""
        front, beside = self.fronts[j], (self.regions[j - 1], self.regions[j % len(self.regions)])
        new = any(region.start is None and not (region.dry or region.rest) for region in beside)
        return new and front.kind == KINK and front.free and self.setting.law.breeds_waves

    def sonic_side(self, j: int) -> tuple[int, int]:
        """The side of a choking front where its family's speed vanishes, and the subdomain there, or -1."""
        front, count = self.fronts[j], len(self.regions)
        sides = [(way, i % count) for way, i in ((-1, j - 1), (1, j)) if self.periodic or 0 <= i < count]

        def speed(way: int, i: int) -> float:
            law = self.setting.at(front.x, self.clock.start, way).law
            return abs(law.speeds(self.regions[i].edge_states[int(way < 0)])[front.chokes]) * (
                not front.sheds_to(way)
            )

        if any(pin.end == int(way < 0) for way, i in sides for pin in self.regions[i].pins):
            return 0, -1
        return min(sides, key=lambda side: speed(*side), default=(0, -1))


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
    regions = tuple(_region(setting, clock, decomposition, i, covered) for i in range(len(subdomains)))
    states = np.concatenate([subdomain.profile.states for subdomain in subdomains])
    amplitude = max(setting.scales.size(np.ptp(states, axis=0)) / _USUAL_RANGE, 1)
    sides = [
        (front, regions[j - 1].edge_states[1], regions[j % len(regions)].edge_states[0])
        for j, front in enumerate(fronts)
    ]
    idle = [decomposition.is_idle(j) for j in range(len(fronts))]
    conditions = tuple(
        no_conditions(setting.law) if idle[j] else conditions_on(setting, clock.start, amplitude, *each)
        for j, each in enumerate(sides)
    )
    periodic = decomposition.period is not None
    spans, pins, conditions = on_branches(setting, decomposition, conditions)
    upstream = set() if periodic else _upstream([sweeping_side(setting, clock.start, *s) for s in sides])
    regions = tuple(
        replace(region, span=spans[i], pins=pins[i], upstream=i in upstream)
        for i, region in enumerate(regions)
    )
    times = grid[1] if grid else max(region.widths[1] for region in regions) + 3
    return Layout(
        setting,
        clock,
        fronts,
        regions,
        conditions,
        periodic,
        times,
        grid,
        loss_weights or {},
        amplitude,
        held=frozenset(filter(decomposition.is_held, range(len(fronts)))),
        joints=joints(setting, decomposition),
    )


def _upstream(sides: Sequence[int]) -> set[int]:
    """The subdomains that lie on the sweeping side of some front."""
    last = max((j for j, side in enumerate(sides) if side < 0), default=0)
    first = min((j for j, side in enumerate(sides) if side > 0), default=len(sides))
    return {*range(last), *range(first, len(sides) - 1)}


def sample_start(
    setting: Setting, decomposition: Decomposition, i: int, unseen: bool = False
) -> Start | None:
    """The samples to train on, or `unseen` ones to check on."""
    subdomain, (left, right) = decomposition.subdomains[i], decomposition.fronts[i : i + 2]
    if subdomain.rest:
        return None
    if opens_from_edge(setting, decomposition, i):
        # Its residuals weigh nothing at first, and a state that strays there changes its speed without bound.
        shares = np.full(len(NODES), _OPENING_WEIGHT / len(NODES))
        return Start(
            NODES,
            shares,
            np.column_stack([subdomain.profile.states / setting.scales.state, 0 * shares]),
            0 * shares,
        )
    if subdomain.opens or subdomain.dry:
        return None
    x, states = subdomain.profile.at(_UNSEEN_NODES) if unseen else subdomain.profile.samples
    xi, _ = labels(setting.between(left, right, decomposition.t), subdomain, x, states)
    nodes = _UNSEEN_NODES if unseen else NODES
    xi = nodes if np.abs(xi - nodes).max() < _SAME_NODE else xi
    across = subdomain.chart.share(xi)
    scaled, shares = states / setting.scales.state, np.abs(spacings(across))
    gain = np.zeros(len(x))
    if subdomain.chart.offset:
        slope = np.abs(spacings(scaled)).max(axis=1) / np.maximum(shares, _LEAST_SHARE)
        gain = slope * setting.scales.length / max(x[-1] - x[0], setting.thresholds.narrowest)
    bend = (x - x[0] - across * (x[-1] - x[0])) / setting.scales.length
    return Start(xi, shares / shares.sum(), np.column_stack([scaled, gain * bend]), gain)


def _region(setting: Setting, clock: Clock, decomposition: Decomposition, i: int, covered: bool) -> Region:
    scales, subdomain, (left, right) = (
        setting.scales,
        decomposition.subdomains[i],
        decomposition.fronts[i : i + 2],
    )
    width = max(right.x - left.x, 0) / scales.length
    growth = max(right.speed - left.speed, 0) * clock.span / scales.length
    extent = width + growth + _LEAST_EXTENT * float(scales.travel(clock.span))
    start, edge_states = sample_start(setting, decomposition, i), subdomain.profile.states[[0, -1]]
    if subdomain.rest:  # Only its neighbours' terms look at it. Any medium has posts on both its sides.
        between = (left.x + setting.places.hair[0], right.x - setting.places.hair[0])
        whole, here = between if setting.law.forced else (-np.inf, np.inf), (left.x, clock.start)
        return Region(
            subdomain.chart,
            False,
            subdomain.widths,
            width,
            extent,
            None,
            edge_states,
            True,
            whole,
            here,
            0,
            rest=subdomain.rest,
        )
    kept = covered and None not in (left.previous, subdomain.previous, right.previous)
    low, high = (
        zone(decomposition.fronts, i, decomposition.period) if setting.law.forced else (-np.inf, np.inf)
    )
    medium = (
        (low + setting.places.hair[0], high - setting.places.hair[0]),
        setting.places.between(left, right, clock.start),
    )
    detail = setting.places.points_to_see(
        left.x + min(left.speed, 0) * clock.span, right.x + max(right.speed, 0) * clock.span, medium[0]
    )
    return Region(
        subdomain.chart,
        subdomain.dry,
        subdomain.widths,
        width,
        extent,
        start,
        edge_states,
        kept,
        *medium,
        detail,
        thin=subdomain.chart.specific and is_film(setting, subdomain, (left, right), clock.start),
    )
