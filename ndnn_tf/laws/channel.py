"""The Saint-Venant equations in a channel of surveyed cross-sections."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import derivative
from ndnn_tf.formulas.lookup import ROUNDED_END, unbounded
from ndnn_tf.laws.definition import Definition, symbols_of
from ndnn_tf.laws.fluid import EMPTY, FILM, Fluid
from ndnn_tf.laws.functions import X
from ndnn_tf.laws.law import Law
from ndnn_tf.laws.recipe import Recipe
from ndnn_tf.laws.sections import read_survey
from ndnn_tf.laws.survey import Survey
from ndnn_tf.laws.surveyed import DEPTH, lowest_level, measure
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array

_A, _Q = symbols_of(["A", "Q"])
# These stand for the geometry until the links are known, as each may have a survey of its own.
_MOMENT, _WIDENING, _PERIMETER, _SLOPE = symbols_of(["the moment", "its slope", "the perimeter", "the slope"])


class Channel(Fluid):
    """Water of wetted area `A` and discharge `Q`: `f = (Q, Q² / A + g I)`, with I the area's moment about
    the surface. Banks and bed push on the water, and friction is `-g n² Q |Q| P^(4/3) / A^(7/3)`, with
    `manning` as n and the wetted perimeter P. Its quantities are the depth `h`, `u` and the `surface`.

    `sections` is a list such as `[{"x": 0, "points": [[offset, level], ...]}, ...]`, or an array or a
    DataFrame of x, offset and level. Between two sections the lowest level is linear in x, and so are A and P
    at each depth above it. Walls rise from a section's ends. With `divided`, a section conveys the sum of
    what the strips between its points do, as a flat flood plain needs.
    """

    name = "channel"
    has_head = True
    junction = "Q", "surface"
    untracked = "water in surveyed cross-sections"
    other_names = tuple((level, flow) for level in ("A", "h", "surface") for flow in ("Q", "u"))
    _own_survey: Survey | None
    _survey: Survey | None
    _divided: bool

    def __init__(
        self,
        sections: Any = None,
        manning: Definition = 0,
        g: float | str = 9.81,
        divided: bool = False,
        *,
        source: Definition | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(divided, bool):
            raise ProblemError(f"divided must be true or false, but is {shown(divided)}.")
        vars(self).update(_own_survey=None if sections is None else read_survey(sections), _divided=divided)
        recipe = Recipe(parameters)
        gravity = recipe.coefficient("g", g, above=0, axes=())
        roughness = recipe.coefficient("manning", manning, least=0)
        force = gravity * (_WIDENING - _A * _SLOPE - _A * _friction_slope(roughness, _PERIMETER))
        flux = [_Q, _Q**2 / _A + gravity * _MOMENT]
        super().__init__(["A", "Q"], flux, source, recipe, (1, -1), [sympy.S.Zero, force])

    def _filled(self, recipe: Recipe) -> dict[str, Any]:
        found, survey = super()._filled(recipe), self._own_survey
        if laying := recipe.laying:
            surveys = [own or survey for own in laying.surveys]
            for name, own, length in zip(laying.names, surveys, laying.lengths, strict=True):
                _require_covered(own, (0, length), f"the link {name!r}")
            survey = Survey.end_to_end(surveys, laying.starts, laying.lengths)  # type: ignore[arg-type]
        if survey is None:
            return found | {"_survey": None}
        survey = replace(survey, divided=self._divided)
        depth = measure(survey, DEPTH, _A, X)
        geometry = {
            _MOMENT: measure(survey, "moment", depth, X),
            _WIDENING: measure(survey, "moment", depth, X, along=True),
            _PERIMETER: measure(survey, "perimeter", depth, X),
            _SLOPE: derivative(lowest_level(survey, X), X),
        }
        terms = {key: tuple(term.xreplace(geometry) for term in found[key]) for key in ("_flux", "_source")}
        has_source = not all(term.is_zero for term in terms["_source"])
        return found | terms | {"has_source": has_source, "_survey": depth.args[0].survey}

    @property
    def survey(self) -> Survey:
        """On a graph, that of all its links."""
        assert self._survey is not None
        return self._survey

    def require_spans(self, domain: tuple[float, float], t_end: float) -> None:
        _require_covered(self._survey, domain, "the channel")
        super().require_spans(domain, t_end)

    @cached_property
    def coefficients(self) -> dict[str, sympy.Expr]:
        return self._recipe.coefficients | ({"bed": lowest_level(self._survey, X)} if self._survey else {})

    @cached_property
    def quantities(self) -> Mapping[str, sympy.Expr]:
        depth = measure(self._survey, DEPTH, _A, X) if self._survey else _A
        surface = depth + self.coefficients.get("bed", 0)
        return {**super().quantities, "h": depth, "u": _Q / _A, "surface": surface}

    @property
    def _perimeter(self) -> sympy.Expr:
        return measure(self.survey, "perimeter", self.quantities["h"], X)

    def uniform_flow(self, slope: float) -> sympy.Expr | None:
        roughness, area = self.coefficients["manning"], sympy.Max(_A, 0, evaluate=False)
        conveyance = area ** sympy.Rational(5, 3) / (self._perimeter + FILM) ** sympy.Rational(2, 3)
        return None if roughness.is_zero else slope**0.5 / roughness * conveyance

    @property
    def friction_slope(self) -> sympy.Expr:
        return _friction_slope(self.coefficients["manning"], self._perimeter)

    @cached_property
    def outline(self) -> Law:
        """Its source steps at each section. A search would take each surveyed point for a feature."""
        joints = self.survey.joints
        steps = unbounded(joints, np.zeros(len(joints) + 1), np.arange(len(joints) + 1) % 2.0, X)
        gain, push = self.added_source
        source = [gain, push + _Q * (self.coefficients["manning"] + steps)]
        return Law(self.variables, [_Q, _A], None, Recipe(), own_source=source)

    def bed(self, x: Array) -> Array:
        """The lowest level."""
        reach, (slopes, levels) = self.survey.reach_at(x), self.survey.lowest
        return np.asarray(levels[reach] + slopes[reach] * (x - self.survey.reaches[reach, 0]))

    def area(self, depth: Array, x: Array) -> Array:
        """The wetted area, which is zero at a depth below zero."""
        return np.asarray(self.survey.at_depth(self.survey.place(x), np.maximum(depth, 0))["area"])

    def depth(self, area: Array, x: Array) -> Array:
        return np.asarray(self.survey.with_area(self.survey.place(x), np.maximum(area, 0)).depth)

    def from_names(self, names: tuple[str, ...], values: Array, x: Array) -> Array:
        level, flow = np.moveaxis(values, -1, 0)
        if names[0] == "h" and (level < 0).any():
            raise ProblemError(f"the depth h is {level.min():.6g}; make it positive, or zero for a dry bed.")
        area = level if names[0] == "A" else self.area(level - self.bed(x) * (names[0] == "surface"), x)
        return np.stack([area, flow * (area if names[1] == "u" else area != 0)], axis=-1)

    @np.errstate(all="ignore")
    def speeds(self, state: Array) -> Array:
        state, x = self._as_state(state), np.asarray(self._here[0])
        area, discharge, *_ = np.broadcast_arrays(state[..., 0], state[..., 1], *self._here)
        width = self.survey.with_area(self.survey.place(x), np.maximum(area, 0))["width"]
        celerity = np.sqrt(self.constant("g") * area / width)
        speeds = (discharge / area)[..., None] + celerity[..., None] * (-1, 1)
        return np.where(((area <= EMPTY) & np.isfinite(discharge))[..., None], 0.0, speeds)

    def admissible(self, state: Array) -> Array:
        state = self._as_state(state)
        return np.isfinite(state).all(axis=-1) & (state[..., 0] >= 0)

    def fault(self, state: Array) -> str:
        return "the area is negative; A must be positive, or zero for a dry bed"


def _friction_slope(roughness: sympy.Expr, perimeter: sympy.Expr) -> sympy.Expr:
    return roughness**2 * _Q * abs(_Q) * perimeter ** sympy.Rational(4, 3) / _A ** sympy.Rational(10, 3)


def _require_covered(survey: Survey | None, ends: tuple[float, float], what: str) -> None:
    if survey is None:
        raise ProblemError(f"{what} has no sections. Give it one at each end at least.")
    (first, last), slack = survey.span, ROUNDED_END * (ends[1] - ends[0])
    if ends[0] < first - slack or ends[1] > last + slack:
        raise ProblemError(
            f"{what} runs from x = {ends[0]:.9g} to {ends[1]:.9g}, but its sections only from {first:.9g} to "
            f"{last:.9g}. Add a section at that end, or shorten it."
        )
