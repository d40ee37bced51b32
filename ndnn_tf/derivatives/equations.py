"""The linearized equations of one stage.

With Q for the derivative of ∫S dx, the law becomes ψ_t + f'(U) ψ_x + f_p = Q, and across a front that
is shifted by δ, [ψ] = -[U] δ and [Q] = -[S] δ. Q is found from ψ within each subdomain, so that only
its value at the left edge is a further unknown.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.derivatives.background import Background, Points, Quantity, carried, flux, source, speeds
from ndnn_tf.derivatives.ends import end_condition
from ndnn_tf.derivatives.forms import Equation, Form, unknown
from ndnn_tf.derivatives.series import ENDS, integration
from ndnn_tf.geometry.features import Basis, graded_basis, line_jet
from ndnn_tf.geometry.fronts import INTERFACE
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes

START_NODES, START_SHARES = gauss_nodes(40)
TURN = "turn"
_SPARE_POINTS = 4  # More points than features, so that the residual shows what these cannot follow.
_MOST_POINTS = 120
_THIN = 0.05  # Of a subdomain's extent: a slope counts for less where the subdomain is narrower.
_SAME_FLUX = 1e-12
_ONE = np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class Start:
    """Each subdomain's potential at START_NODES when a stage begins, and on a ring its gain in one turn."""

    potentials: Sequence[Array]
    turn: Array


def basis(width: int) -> Basis:
    return graded_basis(width, 0)


class Equations:
    """For potentials of these `widths`. Subdomains meet only through small networks on the fronts, which
    stand for the potential to the left of each, so the cost is that of the subdomains apart.
    """

    def __init__(self, background: Background, start: Start, widths: Sequence[tuple[int, int]]) -> None:
        self.background, self.start, self.widths = background, start, widths
        self.size, self.fronts = background.size, background.stage.fronts
        longest = max(in_time for _, in_time in widths)
        self.sigma, shares = gauss_nodes(longest + _SPARE_POINTS)
        self.shares, self.rate = shares[:, None], background.rate(self.sigma)[:, None]
        self.edges = [[background.edge(i, side, self.sigma) for side in (0, 1)] for i in range(len(widths))]
        inner = background.stage.inner_fronts()
        self.steps = {j for j in inner if self.fronts[j].kind == INTERFACE and not self._carries_flux(j)}
        self.sourced = bool(self.steps) or any(
            problem.law.has_source for variation in background.variations for _, problem in variation.stencil
        )
        self.totals = [[Form(), Form()] for _ in widths]  # Q at each subdomain's two edges.
        self.bases: dict[Hashable, Basis] = {i: basis(width) for i, (_, width) in enumerate(widths)}
        for j in inner:
            self.bases["trace", j] = basis(widths[j - 1][1])
            self.bases["total", j] = basis(longest)
        self.bases[TURN] = basis(longest)

    def __iter__(self) -> Iterator[Equation]:
        background = self.background
        for i in range(background.count):
            yield from (self._interior(i, number) for number in range(len(background.branches[i])))
            form = self._potential(i, START_NODES) - self.start.potentials[i].reshape(1, -1, self._columns)
            yield Equation(
                form, ENDS[:1], np.repeat(START_SHARES, self.size)[None], background.extents[i], (i,)
            )
        for j in background.stage.inner_fronts():
            for form in self._front(j):
                yield Equation(form, self.sigma, self.shares, background.span, background.beside(j))
        if background.periodic:
            yield Equation(unknown(TURN, _ONE, self.size) - self.start.turn[None], ENDS[:1], _ONE, 1.0, (0,))
        for side, i in () if background.periodic else enumerate((0, background.count - 1)):
            edge = self.edges[i][side]
            if (family := self.fronts[-side].chokes) >= 0:
                yield Equation(self._choking(edge, family), self.sigma, self.shares, background.span, (i,))
            if (condition := end_condition(background, side, edge)) is not None:
                matrices, constant = condition
                form = self._slope(edge).mixed(matrices) + constant * edge.stretch[..., None]
                yield Equation(
                    form * (self.rate / self._breadth(edge)),
                    self.sigma,
                    self.shares,
                    background.extents[i],
                    (i,),
                )

    @property
    def _columns(self) -> int:
        return len(self.background.variations)

    def _potential(self, i: int, xi: Array, slope: bool = False, rate: bool = False) -> Form:
        return unknown(i, line_jet(basis(self.widths[i][0]), xi)[slope], self.size, rate)

    def _slope(self, edge: Points) -> Form:
        return self._potential(edge.subdomain, edge.xi, slope=True)

    def _breadth(self, edge: Points) -> Array:
        """dx/dξ, kept clear of zero."""
        return np.asarray(np.abs(edge.stretch) + _THIN * self.background.extents[edge.subdomain])

    def _interior(self, i: int, flux_branch: int) -> Equation:
        background, size, times = self.background, self.size, len(self.sigma)
        low, high = background.places[i : i + 2] * background.scales.length
        detail = min(background.setting.places.points_to_see(low.min(), high.max()), _MOST_POINTS)
        count = max(self.widths[i][0] + _SPARE_POINTS, detail)
        xi, shares = gauss_nodes(count)
        points, slope = background.points(i, xi, self.sigma, flux_branch), self._potential(i, xi, slope=True)
        drift, stretch = (
            points.series.at(xi, self.sigma, in_sigma=1)[0],
            np.repeat(points.stretch, size, axis=1),
        )
        transport = self.rate[..., None, None] * points.jacobian - drift[..., None, None] * np.eye(size)
        lost = Form() + (points.by_parameters(flux) / background.flux_unit[:, None]).reshape(
            times, count * size, -1
        )
        if self.sourced:
            unit = background.source_unit[:, None]
            given = points.by_parameters(source) / unit * points.stretch[..., None, None]
            gain = slope.mixed(points.by_state(source) / unit) + given.reshape(times, count * size, -1)
            total = gain.mixed(np.kron(integration(count), np.eye(size))[None])
            if i:  # Only differences of Q matter, so it starts from zero.
                total += unknown(("total", i), np.ones((count + 1, 1)), size)
                self.totals[i][0] = unknown(("total", i), _ONE, size)
            self.totals[i][1], lost = total.rows(slice(-size, None)), lost - total.rows(slice(-size))
        form = (self._potential(i, xi, rate=True) + lost * self.rate) * stretch + slope.mixed(transport)
        extent = background.extents[i]
        return Equation(form * (1 / extent), self.sigma, self.shares * np.repeat(shares, size), extent, (i,))

    def _sides(self, j: int) -> tuple[Points, Points]:
        before, after = self.background.beside(j)
        return self.edges[before][1], self.edges[after][0]

    def _carries_flux(self, j: int) -> bool:
        return all(
            np.abs((edge.value(carried) - edge.value(flux)) / self.background.flux_unit).max() < _SAME_FLUX
            for edge in self._sides(j)
        )

    def _front(self, j: int) -> Iterator[Form]:
        background, front, size = self.background, self.fronts[j], self.size
        (left, right), trace = self._sides(j), unknown(("trace", j), _ONE, size)
        yield self._potential(left.subdomain, left.xi) - trace
        gap = self._potential(right.subdomain, right.xi) - trace
        if not j:
            gap += unknown(TURN, _ONE, size)
        jump = (right.state - left.state)[:, 0]
        if background.slides(j):
            # A jump that is lost in the networks' error has no direction, and must not free the potential.
            squares = np.sum(jump**2, axis=1, keepdims=True) + background.setting.thresholds.weakest_wave**2
            shift = gap.mixed(-(jump / squares)[:, None])
        else:
            shift = Form() + np.tile(background.post_shift(j), (len(jump), 1, 1))
        yield gap + shift.mixed(jump[:, :, None])
        totals = self.totals[right.subdomain][0] - self.totals[left.subdomain][1]
        if j in self.steps:
            yield self._carried_across(left, right, background.post_shift(j))
            totals = Form()
        elif self.sourced:
            change = (right.value(source) - left.value(source))[:, 0] / background.source_unit
            totals += shift.mixed(change[:, :, None])
        if not j and j not in self.steps:
            yield totals * self.rate + unknown(TURN, _ONE, size, rate=True)
        elif totals.parts:
            yield totals * self.rate
        if front.emits and front.free:
            yield self._shedding((left, right)[front.emits > 0], shift)
        if front.chokes >= 0:
            sonic = min((left, right), key=lambda edge: np.abs(edge.value(speeds)[..., front.chokes]).max())
            form = self._change(sonic, speeds, background.post_shift(j)) * (1 / background.scales.speed)
            yield form.rows(slice(front.chokes, front.chokes + 1)) * (self.rate / self._breadth(sonic))

    def _change(self, edge: Points, quantity: Quantity, shift: Array) -> Form:
        """The derivative of a quantity on an edge that moves by `shift`, times dx/dξ."""
        by_state = edge.by_state(quantity)[:, 0]
        along = by_state @ edge.slope[:, 0, :, None]
        direct = edge.by_parameters(quantity)[:, 0] + edge.by_place(quantity)[:, 0, :, None] * shift
        return self._slope(edge).mixed(by_state) + (along * shift + direct * edge.stretch[..., None])

    def _carried_across(self, left: Points, right: Points, shift: Array) -> Form:
        """Where it is not the flux that carries across, the step is a source of unknown strength."""
        sizes = sum(np.abs(edge.by_state(carried)[:, 0]).sum(axis=2) for edge in (left, right))
        form = (
            self._change(right, carried, shift) * left.stretch
            - self._change(left, carried, shift) * right.stretch
        )
        return form * (
            self.rate / (sizes * self._breadth(left) * self._breadth(right) + np.finfo(float).tiny)
        )

    def _shedding(self, edge: Points, shift: Form) -> Form:
        """The front moves with the characteristics on this side, so the state there drops out of its flux."""
        background, i = self.background, edge.subdomain
        forcing = edge.value(lambda law, *place: law.forcing(*place))[:, 0] / background.source_unit
        change = edge.series.at(edge.xi, self.sigma, in_sigma=1)[1][:, 0] - self.rate * forcing
        lost = (
            self.totals[i][int(edge.xi[0])] - edge.by_parameters(flux)[:, 0] / background.flux_unit[:, None]
        )
        return self._potential(i, edge.xi, rate=True) + shift.mixed(change[:, :, None]) - lost * self.rate

    def _choking(self, edge: Points, family: int) -> Form:
        """A sonic family carries no change of its state through the end.

        The law alone does not say so: beside a vertical profile, it admits a ψ_x that is infinite and leaks.
        """
        picks = edge.value(lambda law, states, x, t: law.at(x, t).eigensystem(states)[1][..., family, :])
        picks = picks * self.background.scales.state
        return self._shedding(edge, Form()).mixed(picks / np.abs(picks).max(axis=2, keepdims=True))
