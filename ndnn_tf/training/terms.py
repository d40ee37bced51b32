"""The terms of a stage's loss: which there are, and where each is sampled."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ndnn_tf.geometry.fronts import BOUNDARY, INTERFACE, KINK, WET_EDGE
from ndnn_tf.laws.fluid import FILM
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.training.branches import WHOLE
from ndnn_tf.training.layout import Layout, Start
from ndnn_tf.training.node_terms import node_terms
from ndnn_tf.training.specific import Span
from ndnn_tf.training.term import Ghost, Jets, Tap, Term
from ndnn_tf.waves import boundary

# The equations hold in any chart, so only this term keeps the points from sliding along the solution.
_CHART_WEIGHT = 10
_PIN_WEIGHT = 100  # The next stage must find a plateau still on its corner.
# With less, an interface bends a supercritical flow to fit it, which puts off its choking.
_UPSTREAM_WEIGHT = 100
# The speed of a wet edge is extrapolated from these ξ, as the state at the edge itself is 0/0.
_NEAR_EDGE = np.array([0.03, 0.06])
# In fit errors: far too little to bend a true profile, and enough to iron out noise that has no mass.
_STIFFNESS = 10
_INERTIA = 0.03  # A film's edge keeps its speed from one stage to the next as if it had so much mass.
_ENDS = np.array([0.0, 1.0])
_FIRST, _LAST = slice(0, 1), slice(-1, None)
_LEAST_WIDTH = 0.01  # Of its extent: the initial state of a thin subdomain still counts this much.
_SOURCE_POINTS = 5  # A source may vary faster than the state, so it is checked on so many times more points.


class TermBuilder:
    """Builds the terms on Gauss points of τ in [0, `until`], with `extra` more points than for training."""

    def __init__(self, layout: Layout, jets: Jets, until: float = 1.0, extra: int = 0) -> None:
        self.layout, self.jets, self.extra, self.xp = layout, jets, extra, jets.xp
        self.size, self.scales = layout.setting.law.size, layout.setting.scales
        self.state = slice(0, self.size)
        self.tau, self.tau_shares = (until * part for part in gauss_nodes(layout.times + extra))
        self.elapsed = np.asarray(self.scales.travel(layout.clock.elapsed(self.tau)))
        self.rate = np.asarray(self.scales.travel(layout.clock.rate(self.tau)))
        self.times = layout.clock.start + layout.clock.elapsed(self.tau)
        self.span = float(self.scales.travel(layout.clock.span))
        self.edges: dict[tuple[int, int], Tensor] = {}
        self.tended = [j for j in range(len(layout.fronts)) if not layout.is_idle(j)]
        self.paths = {j: jets.path(j, self.tau) for j in self.tended if layout.fronts[j].free}

    def terms(
        self, starts: Sequence[Start | None] = (), ghosts: Mapping[int, Ghost] | None = None
    ) -> list[Term]:
        """All terms. `starts` replace the layout's, and `ghosts` stand beyond a part of the domain."""
        layout = self.layout
        terms: list[Term] = []
        for i, region in enumerate(layout.regions):
            if region.rest:
                self._note_edges(i)
            elif not region.dry:
                terms += [*self._interior(i), *self._pins(i), *self._graded_edge(i)]
            if (start := starts[i] if starts else region.start) is not None:
                terms.append(self._initial(i, start))
        for j in (j for j in self.tended if j < len(layout.fronts) - layout.periodic):
            if layout.setting.places.has_node(layout.fronts[j]):
                continue
            if layout.fronts[j].kind == BOUNDARY:
                terms += self._boundary(j)
            else:
                terms += self._front(j, (ghosts or {}).get(j))
            if layout.may_slide(j):
                terms.append(self._first_speed(j, layout.amplitude**2 * self.span))
            if layout.fronts[j].chokes >= 0:
                terms += self._sonic(j)
        measures = self.span * self.tau_shares, self.rate * self.tau_shares
        for joint in layout.joints:
            terms += node_terms(joint, self.edges, self.times, *measures)
        specific = any(region.chart.specific for region in layout.regions)
        swept = len({region.upstream for region in layout.regions}) > 1
        for term in terms:
            precedence = _UPSTREAM_WEIGHT if swept and layout.is_upstream(term.block) else 1
            term.weights = term.weights * (precedence * layout.loss_weights.get(term.loss, 1.0))
            term.specific = [*self._specific_inputs(term)] if specific else []
        return terms

    def _specific_inputs(self, term: Term) -> Iterator[Span]:
        for tap in term.taps:
            if tap.block % 2 and tap.columns.start in (0, None):
                chart = self.layout.regions[tap.block // 2].chart
                # A guide that follows the mass keeps its sign, to stay smooth.
                if chart.specific and (term.kernel != "chart" or chart.rides):
                    first = sum(group.shape[1] for group in term.constants[: tap.group])
                    yield first, tap.matrix.shape[1], self.size

    def _stack(self, parts: Sequence[Tensor]) -> Tensor:
        """k arrays of (ξ, τ, features) as one of (points, k, features)."""
        stacked = self.xp.stack(parts, axis=2)
        return self.xp.reshape(stacked, (-1, *stacked.shape[2:]))

    def _medium(self, i: int) -> Array:
        """The data that `ScaledLaw.placed` needs for points of a subdomain, at each τ."""
        return np.column_stack([self.times, self._at_each_tau(np.array(self.layout.regions[i].zone))])

    def _span(self, i: int) -> Array:
        return self._at_each_tau(self.layout.regions[i].span)

    def _at_each_tau(self, row: Array) -> Array:
        return row[None].repeat(len(self.tau), axis=0)

    def _note_edges(self, i: int) -> None:
        """Note the edge values of a subdomain at rest, if a neighbour needs them."""
        if not (self.layout.is_idle(i) and self.layout.is_idle(i + 1)):
            values = self.jets.patch(i, _ENDS, self.tau)[0]
            self.edges[i, 0], self.edges[i, 1] = values[0][:, None], values[1][:, None]

    def _pins(self, i: int) -> Iterator[Term]:
        region, points = self.layout.regions[i], len(self.tau)
        for pin in region.pins:
            for end in (0, 1) if pin.end == WHOLE else (pin.end,):
                taps, data = (
                    [Tap(2 * i + 1, 0, self.edges[i, end], self.state)],
                    np.tile([*region.middle, *pin.spans], (points, 1)),
                )
                weights, measure = _PIN_WEIGHT * self.span * self.tau_shares, self.rate * self.tau_shares
                yield Term(
                    "corner", "boundary", 2 * i + 1, [np.zeros((points, 1))], taps, data, weights, measure
                )

    def _graded_edge(self, i: int) -> Iterator[Term]:
        """The law along the characteristic at a graded end, where the residual inside has no weight."""
        region, points = self.layout.regions[i], len(self.tau)
        j = i + (end := int(region.chart.grade < 0))
        if (
            region.chart.grade
            and region.start
            and (front := self.layout.fronts[j]).kind == KINK
            and front.free
        ):
            values, _, along_tau = self.jets.patch(i, np.array([float(end)]), self.tau)
            moved = (self.elapsed[:, None] * self.paths[j][0])[None]
            taps = [
                Tap(2 * i + 1, 0, self._stack([values, 0 * values, along_tau]), self.state),
                Tap(self.layout.front_block(j), 1, self._stack([moved, 0 * moved, 0 * moved]), _FIRST),
            ]
            constants = [np.zeros((points, 3)), np.tile([front.x / self.scales.length, 1, 0], (points, 1))]
            data, shares = np.column_stack([self.rate, self._medium(i), self._span(i)]), self.tau_shares
            yield Term(
                "interior", "residual", 2 * i + 1, constants, taps, data, region.extent * shares, 0 * shares
            )

    def _place(self, j: int, direction: int) -> Array:
        """The data that `ScaledLaw.fixed` needs on one side of a gate, at each τ."""
        x, t = self.layout.setting.places.at(self.layout.fronts[j].x, self.times, direction)
        return np.column_stack([np.full(len(t), x), t])

    def _interior(self, i: int) -> Iterator[Term]:
        layout, region, block = self.layout, self.layout.regions[i], 2 * i + 1
        forced = layout.setting.law.forced
        count = (layout.grid[0] if layout.grid else region.widths[0] + 3) + self.extra * (
            1 + _SOURCE_POINTS * forced
        )
        count = max(count, region.detail * bool(self.extra))
        xi, xi_shares = gauss_nodes(count)
        values, along_xi, along_tau = self.jets.patch(i, np.concatenate([xi, _ENDS]), self.tau)
        self.edges[i, 0], self.edges[i, 1] = values[-2][:, None], values[-1][:, None]
        if region.widths == (1, 1) and not forced and not layout.grid:
            return  # A network that can only be constant solves the law.
        share, spacing = region.chart.share(xi)[:, None, None], region.chart.share_slope(xi)[:, None, None]
        shares = np.outer(xi_shares, self.tau_shares).ravel()
        taps = [Tap(block, 0, self._stack([values[:-2], along_xi[:-2], along_tau[:-2]]), self.state)]
        geometry = np.zeros((len(shares), 3))  # x, dx/dξ and dx/dτ
        elapsed, rate = self.elapsed[:, None], self.rate[:, None]
        for j, blend, sign in ((i, 1 - share, -spacing), (i + 1, share, spacing)):
            front = layout.fronts[j]
            moved = 0 * elapsed if front.free else elapsed * front.speed / self.scales.speed
            pace = 0 * rate if front.free else rate * front.speed / self.scales.speed
            place = (front.x - layout.fronts[i].x) / self.scales.length + moved
            geometry += np.stack([blend * place, sign * place, blend * pace], axis=2).reshape(-1, 3)
            if front.free:
                mean, change = self.paths[j]
                moved, pace = elapsed * mean, rate * mean + elapsed * change
                matrix = self._stack([blend * moved, sign * moved, blend * pace])
                taps.append(Tap(layout.front_block(j), 1, matrix, _FIRST))
        geometry[:, 0] += layout.fronts[i].x / self.scales.length
        if region.chart.moves:
            shear = region.chart.shear(layout.clock.elapsed(self.tau))[:, None] / self.scales.length
            shear_rate = rate * region.chart.rate / self.scales.speed
            bend, bend_rate = (v[:-2] - (1 - share) * v[-2] - share * v[-1] for v in (values, along_tau))
            slope = along_xi[:-2] - spacing * (values[-1] - values[-2])
            parts = [shear * bend, shear * slope, shear_rate * bend + shear * bend_rate]
            taps.append(Tap(block, 1, self._stack(parts), _LAST))
            outputs = Tap(block, 0, self._stack([values[:-2]]), slice(None))
            data = np.tile(
                [region.chart.family, region.chart.variable, *region.middle, *region.span], (len(shares), 1)
            )
            zeros, weights = (
                np.zeros((len(shares), self.size + 1)),
                _CHART_WEIGHT * layout.amplitude**2 * region.extent * shares,
            )
            yield Term("chart", "residual", block, [zeros], [outputs], data, weights, 0 * shares)
        if region.thin and not self.extra:
            yield from self._film(i, along_xi[1:-2] - along_xi[:-3])
        data = np.tile(np.column_stack([self.rate, self._medium(i), self._span(i)]), (count, 1))
        constants = [np.zeros((len(shares), 3 * self.size)), geometry]
        kernel = "thin" if region.thin and not self.extra else "interior"
        yield Term(kernel, "residual", block, constants, taps, data, shares / region.extent, shares)

    def _film(self, i: int, turns: Tensor) -> Iterator[Term]:
        """Penalties that keep the velocity smooth where the depth is near zero, so that the edge is right.

        `turns` are the changes of the slope in ξ from each node to the next.
        """
        layout, region = self.layout, self.layout.regions[i]
        shares = np.tile(self.tau_shares, turns.shape[0]) / turns.shape[0]
        velocity, zeros = Tap(2 * i + 1, 0, self._stack([turns]), slice(1, 2)), np.zeros((len(shares), 1))
        weights = (_STIFFNESS * layout.setting.thresholds.fit_error) ** 2 * region.extent * shares
        yield Term("mismatch", "residual", 2 * i + 1, [zeros], [velocity], zeros, weights, 0 * shares)
        for j in (j for j in (i, i + 1) if region.start and j in self.paths):
            if layout.fronts[j].kind == WET_EDGE:
                yield self._first_speed(j, _INERTIA**2 * region.extent)

    def _first_speed(self, j: int, weight: float) -> Term:
        """The front starts at the speed that the decomposition gives it."""
        first = Tap(self.layout.front_block(j), 0, self.jets.path(j, 0 * self.tau)[0][:, None], _FIRST)
        zeros, weights = np.zeros((len(self.tau), 1)), weight * self.tau_shares
        speed = zeros + self.layout.fronts[j].speed / self.scales.speed
        return Term("mismatch", "initial", first.block, [zeros], [first], speed, weights, 0 * weights)

    def _initial(self, i: int, start: Start) -> Term:
        region, block = self.layout.regions[i], 2 * i + 1
        values = self.jets.patch(i, start.xi, np.zeros(1))[0]
        taps = [Tap(block, 0, values, self.state)]
        if region.chart.offset:
            share = region.chart.share(start.xi)[:, None, None]
            gain = start.gain[:, None, None] * region.chart.offset / self.scales.length
            taps.append(Tap(block, 1, gain * (values - (1 - share) * values[0] - share * values[-1]), _LAST))
        constants = [np.zeros((len(start.xi), self.size)), np.zeros((len(start.xi), 1))]
        weights = start.shares * max(region.width, _LEAST_WIDTH * region.extent)
        return Term(
            "initial", "initial", block, constants, taps, start.targets, weights, start.shares * region.width
        )

    def _front(self, j: int, ghost: Ghost | None) -> Iterator[Term]:
        layout, front, block = self.layout, self.layout.fronts[j], self.layout.front_block(j)
        count, points = len(layout.regions), len(self.tau)
        beside = [(j - 1) % count, j % count] if layout.periodic else [j - 1, j]
        wet = [side for side, i in enumerate(beside) if (i, 1 - side) in self.edges]
        if not wet:
            return
        constants = [np.zeros((points, self.size)), np.zeros((points, self.size)), np.zeros((points, 1))]
        taps = [
            Tap(2 * beside[side] + 1, side, self.edges[beside[side], 1 - side], self.state) for side in wet
        ]
        speed: list[Tap] = []
        if front.free:
            mean, change = self.paths[j]
            speed = [Tap(block, 2, (mean + layout.clock.lag(self.tau)[:, None] * change)[:, None], _FIRST)]
        else:
            constants[2] += front.speed / self.scales.speed
        weights, measure = self.span * self.tau_shares, self.rate * self.tau_shares
        if front.material or (front.free and any(layout.regions[i].dry for i in beside if 0 <= i < count)):
            yield self._wet_edge(block, beside[wet[0]], 1 - wet[0], speed, constants[2])
        if ghost is not None:
            constants[1 - wet[0]] = ghost.states
            if front.free:
                moved = Tap(block, 0, (self.elapsed[:, None] * self.paths[j][0])[:, None], _FIRST)
                gap = [np.zeros((points, 1))], [moved], ghost.positions
                yield Term("mismatch", "mismatch", block, *gap, self.tau_shares, 0 * measure)
        data = self._at_each_tau(layout.conditions[j])
        if front.kind == INTERFACE:
            data = np.column_stack([self._place(j, -1), self._place(j, 1), data])
            yield Term("interface", "rankine_hugoniot", block, constants[:2], taps, data, weights, measure)
            return
        if layout.setting.law.varies:
            steady = self.elapsed[:, None] * (0 if front.free else front.speed / self.scales.speed)
            origin = layout.fronts[beside[wet[-1]] + 1 - wet[-1]].x  # On a ring, that may be one turn on.
            constants.append(origin / self.scales.length + steady)
            speed += (
                [Tap(block, 3, (self.elapsed[:, None] * self.paths[j][0])[:, None], _FIRST)]
                if front.free
                else []
            )
            data = np.column_stack([data, self._medium(beside[wet[-1]])])
        yield Term("front", "rankine_hugoniot", block, constants, taps + speed, data, weights, measure)

    def _wet_edge(self, block: int, i: int, end: int, speed: list[Tap], held: Array) -> Term:
        """The front moves with the fluid at one `end` of subdomain i."""
        states = [np.zeros((len(self.tau), self.size)) for _ in _NEAR_EDGE]
        thinning = np.ones_like(held)
        if self.layout.fronts[i + end].kind != WET_EDGE:
            taps = [Tap(2 * i + 1, k, self.edges[i, end], self.state) for k in (0, 1)]
        elif self.layout.regions[i].chart.specific:
            thinning *= FILM
            # With a mass of one, the outputs at the edge itself make a state, which the kernel thins out.
            states = [np.ones((len(self.tau), 1)), np.zeros((len(self.tau), self.size - 1))] * 2
            taps = [Tap(2 * i + 1, k, self.edges[i, end], slice(1, self.size)) for k in (1, 3)]
        else:
            near = self.jets.patch(i, np.abs(end - _NEAR_EDGE), self.tau)[0]
            taps = [Tap(2 * i + 1, k, near[k][:, None], self.state) for k in (0, 1)]
        taps += [replace(tap, group=len(states)) for tap in speed]
        weights, measure = self.span * self.tau_shares, self.rate * self.tau_shares
        data = np.column_stack([thinning, self._place(i + end, 1 - 2 * end)])
        return Term("wet_edge", "rankine_hugoniot", block, [*states, held], taps, data, weights, measure)

    def _sonic(self, j: int) -> Iterator[Term]:
        front, (way, i) = self.layout.fronts[j], self.layout.sonic_side(j)
        if (edge := self.edges.get((i, int(way < 0)))) is not None:
            data = np.column_stack([np.full(len(self.tau), front.chokes), self._place(j, way), self._span(i)])
            taps, constants = [Tap(2 * i + 1, 0, edge, self.state)], [np.zeros((len(self.tau), self.size))]
            weights, measure = self.span * self.tau_shares, self.rate * self.tau_shares
            yield Term("sonic", "boundary", 2 * i + 1, constants, taps, data, weights, measure)

    def _boundary(self, j: int) -> Iterator[Term]:
        layout, setting = self.layout, self.layout.setting
        side = int(j > 0)
        i, first = j - side, layout.regions[j - side].edge_states[side]
        if layout.regions[i].dry or boundary.facing_dry_land(setting, side, layout.clock.start, first):
            return
        entering = boundary.entering_families(
            boundary.at_end(setting, side, layout.clock.start), side, layout.clock.start, first
        )
        entering &= np.arange(self.size) != layout.fronts[j].chokes
        if not entering.any() and not boundary.mirrors(setting, side):
            return
        times, points = self.times, len(self.tau)

        def refresh(inputs: Array) -> Array:
            inside = inputs * setting.scales.state
            if (
                not setting.law.carries_state
                and not boundary.at_end(setting, side, times).law.admissible(inside).all()
            ):
                return np.full((points, self.size * (self.size + 1)), np.nan)
            matrices, targets = boundary.imposed_condition(
                setting, side, entering, layout.clock.start, times, inside
            )
            return np.column_stack([targets / setting.scales.state, matrices.reshape(points, -1)])

        taps, constants = (
            [Tap(2 * i + 1, 0, self.edges[i, side], self.state)],
            [np.zeros((points, self.size))],
        )
        weights, measure = self.span * self.tau_shares, self.rate * self.tau_shares
        yield Term("boundary", "boundary", 2 * i + 1, constants, taps, np.zeros(0), weights, measure, refresh)
