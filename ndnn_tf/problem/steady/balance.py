"""A law without time: what it keeps along x, and the critical states at which that turns.

One entry of what is kept is the *pivot*, such as the flux of momentum. The others, such as the discharge, are
*carried* with the flow. They leave one variable *free*, and for each value of the pivot that has at most two
*branches*, which meet in a critical state.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import sympy

from ndnn_tf.formulas.compiled import Compiled, derivative
from ndnn_tf.laws import Law
from ndnn_tf.laws.definition import symbols_of
from ndnn_tf.laws.functions import T, X
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.steady.faults import none_found

_LADDER = 1.1 * 2.0 ** np.arange(-40, 41)  # In sizes of a scalar state.
_LOG_RANGE = 40.0  # A critical mass is within so many e-folds of any other, even under a trickle.
_BRACKET = 1e-5  # In e-folds. A straight line across it errs by its square.
_HALVINGS, _NEWTON_STEPS = 53, 12


class Local(NamedTuple):
    """By point: the states, the pivot's value and its rate along x, and their slopes by the free variable."""

    states: Array
    value: Array
    slope: Array
    rate: Array
    rate_slope: Array
    carried_rates: Array


class Balance:
    """For flows near this `state`, at `places` all over the line.

    The pivot is least at the critical states if the `sense` is 1, greatest if it is -1, and has none if it is
    0. A branch lies on one `side` of them, and its waves run `along` the flow or against it.
    """

    def __init__(self, law: Law, state: Array, places: Array) -> None:
        self.law, symbols = law, symbols_of(law.variables)
        kept, rates = _terms(law)
        self._kept, self._rates = (
            Compiled(
                [entry for term in terms for entry in (term, *(derivative(term, u) for u in symbols))],
                [*symbols, X, T],
                (law.size, law.size + 1),
            )
            for terms in (kept, rates)
        )
        self.pivot, self.free = _parting(self._kept(state, places[0], 0.0)[:, 1:])
        self.carried, self._bound = (np.delete(np.arange(law.size), k) for k in (self.pivot, self.free))
        self.gains = not all(rates[k].is_zero for k in self.carried)
        self.lies_level = law.has_head and all(term.is_zero for term in law.added_source)  # At rest.
        self.size = float(np.abs(state[self.free])) or 1.0
        self.sense, self.positive, self.two_branches = int(law.can_dry), law.can_dry, law.can_dry
        self.way = -1 if law.size > 1 and (law.at(places[0]).speeds(state) < 0).all() else 1
        self.side_along = -1
        if law.size == 1:
            self._inspect_scalar(places)

    def kept(self, states: Array, x: Array) -> Array:
        return self._kept(states, x, 0.0)[..., 0]

    def _on_curve(self, free: Array, carried: Array, states: Array, x: Array) -> tuple[Array, Array, Array]:
        """The states, their derivatives by the free variable, and the pivot's value and slope there."""
        states, tangents = states.copy(), np.ones_like(states)
        states[:, self.free] = free
        terms = self._kept(states, x, 0.0)
        for _ in range(_NEWTON_STEPS if len(self.carried) else 0):
            rows = terms[:, self.carried]
            right = np.stack([carried - rows[..., 0], -rows[..., 1 + self.free]], axis=-1)
            change, tangents[:, self._bound] = np.moveaxis(_solved(rows[..., 1 + self._bound], right), -1, 0)
            if not (np.abs(change) > 1e-14 * np.abs(states[:, self._bound])).any():
                break
            states[:, self._bound] += change
            terms = self._kept(states, x, 0.0)
        return states, tangents, _along(terms[:, self.pivot], tangents)

    def local(self, free: Array, carried: Array, states: Array, x: Array) -> Local:
        """The search for the other variables begins at the `states`."""
        states, tangents, pivot = self._on_curve(free, carried, states, x)
        rates = self._rates(states, x, 0.0)
        own = np.nan_to_num(_along(rates[:, self.pivot], tangents), posinf=0, neginf=0)
        return Local(states, pivot[0], pivot[1], own[0], own[1], rates[:, self.carried, 0])

    def moved(self, free: Array, carried: Array, states: Array, x: Array) -> Array:
        """The states of `local`."""
        return self._on_curve(free, carried, states, x)[0]

    def critical(self, carried: Array, near: Array, spread: float, x: Array) -> Local:
        """The critical states, which may lie within so many e-folds of those `near`."""
        if self.law.size == 1:
            free = self._scalar_critical(x)
            found = self.local(free, carried, near, x)
            return found._replace(value=self.law.at(x).flux(found.states)[:, 0])
        states = self.moved(near[:, self.free], carried, near, x)

        def slope(logarithm: Array) -> Array:
            return np.asarray(self._on_curve(np.exp(logarithm), carried, states, x)[2][1])

        for width in (min(spread + _BRACKET / 2, _LOG_RANGE), _LOG_RANGE):
            low, high = np.log(near[:, self.free]) + np.array([[-width], [width]])
            below, above = slope(low), slope(high)
            if ((below < 0) & (above > 0)).all():
                break
        for _ in range(int(np.ceil(np.log2(2 * width / _BRACKET)))):
            rises = (own := slope(middle := (low + high) / 2)) > 0
            low, below = np.where(rises, [low, below], [middle, own])
            high, above = np.where(rises, [middle, own], [high, above])
        share = np.nan_to_num(below / (below - above)).clip(0, 1)
        return self.local(np.exp(low + share * (high - low)), carried, states, x)

    def _speeds(self, values: Array, x: Array) -> Array:
        return self._kept(values[..., None], x, 0.0)[..., 0, 1]

    def _inspect_scalar(self, x: Array) -> None:
        """The critical state is the first turn of the flux above zero, or else the last one below."""
        ladder = self.size * np.concatenate([-_LADDER[::-1], _LADDER])
        speeds, zero = self._speeds(ladder[:, None], x), len(_LADDER)
        turns = np.asarray((speeds[1:] * speeds[:-1] < 0).any(axis=1))
        above = turns[zero:].any()
        self.positive = not np.isfinite(speeds[zero - 1]).all() or bool(above and turns[zero - 1])
        self.two_branches = bool(turns.any())
        self._ladder = ladder[zero:] if above else ladder[zero::-1]
        signs = np.sign(speeds[zero])
        if np.ptp(signs) or not signs.all():
            raise none_found(
                "the waves of a light flow must run one way, and here they stop or turn near "
                f"{self.law.place_name(x[(signs != signs[0]).argmax()])}. Give the start itself."
            )
        if self.two_branches:
            self.sense = int(signs[0]) * (-1 if above else 1)
        else:
            self.way = int(signs[0])
            self.sense = self.way * self.positive
        self.side_along = self.sense * self.way

    def _scalar_critical(self, x: Array) -> Array:
        if not self.two_branches:
            return np.zeros(len(x))
        ladder = self._ladder
        first = np.sign(self._speeds(ladder[:1], x))
        turned = self._speeds(ladder[:, None], x) * first < 0
        if not turned.any(axis=0).all():
            place = self.law.place_name(x[turned.any(axis=0).argmin()])
            raise none_found(f"the flux turns in some places, but not at {place}. Give the start itself.")
        before, past = ladder[turned.argmax(axis=0) - 1], ladder[turned.argmax(axis=0)]
        for _ in range(_HALVINGS):
            onward = self._speeds(middle := (before + past) / 2, x) * first > 0
            before, past = np.where(onward, [middle, past], [before, middle])
        return np.asarray(before)


def _terms(law: Law) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
    """What is kept, and its rates. Water keeps its head, which no bed or bank changes: so a lake is exact."""
    if not law.has_head:
        return [*law.functions.flux], [*law.functions.source]
    (mass, flow), (gain, push), g = symbols_of(law.variables), law.added_source, law.coefficients["g"]
    head = flow**2 / (2 * mass**2) + g * law.quantities["surface"]
    return [flow, head], [gain, (push - gain * flow / mass) / mass - g * law.friction_slope]


def _parting(jacobian: Array) -> tuple[int, int]:
    """The pivot and the free variable: if they can be, the second flux and the first variable."""
    size = len(jacobian)
    for row, column in product(np.roll(np.arange(size), -1).tolist(), range(size)):
        if abs(np.linalg.det(np.delete(np.delete(jacobian, row, 0), column, 1))) > 0:
            return row, column
    raise none_found("waves stand still in the first guess. Give one that flows, beside steady.")


def _along(terms: Array, tangents: Array) -> Array:
    """From values and their gradients, to values and their slopes along the `tangents`."""
    return np.array([terms[:, 0], (terms[:, 1:] * tangents).sum(axis=1)])


def _solved(matrices: Array, right: Array) -> Array:
    if matrices.shape[-1] == 1:
        return np.asarray(right / matrices)
    if matrices.shape[-1] == 2:  # LAPACK takes ten times as long.
        (a, b), (c, d), (first, second) = *matrices.transpose(1, 2, 0)[..., None], right.swapaxes(0, 1)
        return np.asarray(
            np.stack([d * first - b * second, a * second - c * first], 1) / (a * d - b * c)[:, None]
        )
    sound = np.abs(np.linalg.det(matrices))[:, None, None] > 0
    return np.where(
        sound, np.linalg.solve(np.where(sound, matrices, np.eye(matrices.shape[-1])), right), np.nan
    )
