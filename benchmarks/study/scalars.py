"""Families of scalar problems."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from study.cases import Case
from study.drawing import ROUGH, Draw, rounded
from study.physics import Scalar
from study.setups import End
from study.truths import forced, transported

DATA = ("step", "step", "box", "hat", "bell", "wave", "ramp")


class Flux(NamedTuple):
    """A flux in v, the range of its data, the v of its maxima and minima, and its greatest speed there."""

    formula: str
    low: float
    high: float
    turns: tuple[float, ...]
    speed: float


CONVEX = {
    "Burgers": Flux("v^2/2", -1, 1.5, (0,), 1.5),
    "traffic": Flux("v*(1 - v)", 0.08, 0.8, (0.5,), 0.85),
    "runoff": Flux("v^(5/3)", 0.3, 1.2, (), 1.9),
    "exponential": Flux("exp(v) - v", -1, 1, (0,), 1.7),
}
NON_CONVEX = {
    "cubic": Flux("v*v*v/3", -1, 1.2, (), 1.4),
    "Buckley-Leverett": Flux("v^2/(v^2 + 0.5*(1 - v)^2)", 0.02, 0.98, (0, 1), 2.1),
    "gravity flood": Flux("v^2*(1 - 5*(1 - v)^2)/(v^2 + (1 - v)^2)", 0.02, 0.98, (0, 0.36962165, 1), 3.3),
    "double well": Flux("v^2*(v^2 - 2)/4", -1.5, 1.5, (-1, 0, 1), 1.9),
    "settling": Flux("v*(1 - v)^2", 0.05, 0.95, (1 / 3, 1), 1),
}
CORNERED = {
    "triangular": Flux("min(v, 0.25*(1 - v))", 0.02, 0.95, (0.2,), 1),
    "trapezoidal": Flux("min(min(v, 0.18), 0.3*(1 - v))", 0.02, 0.95, (0.3,), 1),
    "Smulders": Flux("min(v*(1 - v), 0.25*(1 - v))", 0.02, 0.95, (0.25,), 1),
    "capped": Flux("min(v*(1 - v), 0.2)", 0.05, 0.95, (0.5,), 1),
}
# These vanish at 0 and 1, so a wall can stop them.
CLOSED = {"traffic": CONVEX["traffic"], "settling": NON_CONVEX["settling"]}


class Units(NamedTuple):
    """The data's range, and the speed that goes with it."""

    low: float
    high: float
    speed: float


def _units(draw: Draw) -> tuple[float, float, float]:
    """A length, a speed and a density: plain, a road in km and hours or in SI, or anything."""
    anything = draw.size(1e-3, 1e3), draw.size(1e-3, 1e3), draw.size(1e-3, 1e3)
    return draw.pick((1, 1, 1), (draw.size(2, 40), 110, 150), (draw.size(2e3, 4e4), 30, 0.15), anything)


def _law(draw: Draw, fluxes: dict[str, Flux], convex: bool = True) -> tuple[Scalar, Units]:
    name = draw.pick(*fluxes)
    flux, (length, speed, unit) = fluxes[name], _units(draw)
    draw.notes.append(name)
    draw.frame(length, speed * flux.speed, (0.3, 1.2))
    formula = flux.formula.replace("v", "u" if unit == 1 else f"(u/{unit})")
    law = Scalar(
        formula if speed * unit == 1 else f"{rounded(speed * unit, 9)}*({formula})",
        tuple(str(turn * unit) for turn in flux.turns),
        convex=convex,
        built_in=("Traffic", {"max_speed": speed, "max_density": unit}) if name == "traffic" else None,
    )
    return law, Units(flux.low * unit, flux.high * unit, speed * flux.speed)


def _ends(draw: Draw, units: Units, kinds: Sequence[str]) -> list[End]:
    return [
        {"u": draw.profile("t", units.low, units.high, DATA, draw.pick(0, 1))} if kind == "all" else kind
        for kind in kinds
    ]


def _case(draw: Draw, law: Scalar, units: Units, shapes: int, kinds: Sequence[str] = ()) -> Case:
    kinds = kinds or draw.ends(("open", "open", "all"), ("open", "open", "all"), periodic=0.2)
    initial = draw.profile("x", units.low, units.high, DATA, shapes)
    return draw.case(law, {"u": initial}, _ends(draw, units, kinds))


def _damping(draw: Draw, low: float = 0.2, high: float = 1.5) -> float:
    draw.notes.append("damped")
    return rounded(draw.number(low, high) / draw.extent("t"))


def sources(draw: Draw) -> Case:
    """Steps, corners and narrow bells, in x and in t."""
    law, units = _law(draw, CONVEX)
    source = draw.supply(draw.number(0.03, 0.15) * (units.high - units.low), units.speed)
    if draw.chance(0.25):
        source += f" - {_damping(draw)}*u"
    return _case(draw, replace(law, source=(source,)), units, draw.pick(0, 0, 1))


def turning(draw: Draw) -> Case:
    """A source carries the state at an open end across the sonic point, and the flow turns round."""
    law, units = _law(draw, {name: CONVEX[name] for name in ("Burgers", "traffic", "exponential")})
    sonic, spread = float(law.turns[0]), units.high - units.low
    rate = _damping(draw, 0.7, 2)
    source = f"-{rate}*u" if sonic else f"-{rate}*(u + {rounded(0.3 * spread)})"
    initial = draw.profile("x", sonic - 0.05 * spread, sonic + 0.25 * spread, DATA)
    kinds = draw.pick(("open", "open"), ("open", "open"), ("open", "all"), ("all", "open"))
    return draw.case(replace(law, source=(source,)), {"u": initial}, _ends(draw, units, kinds))


def storms(draw: Draw) -> Case:
    """Shocks and fans on a ring under a source in t, with an exact truth."""
    length, speed, unit = _units(draw)
    draw.frame(length, speed, (0.3, 1.2))
    law = Scalar(
        f"{speed}*u*(1 - u/{unit})",
        (str(unit / 2),),
        built_in=("Traffic", {"max_speed": speed, "max_density": unit}),
    )
    shape, damping = draw.shape("t", role="source"), _damping(draw) if draw.chance(0.4) else 0
    supply = f"{rounded(draw.number(0.05, 0.25) * unit / shape.width)}*{shape.text}"
    initial = draw.profile("x", 0.05 * unit, 0.7 * unit, DATA, draw.pick(1, 2))
    method = partial(forced, drift=speed, curvature=-2 * speed / unit, supply=supply, damping=damping)
    source = f"{supply} - {damping}*u" if damping else supply
    return draw.case(replace(law, source=(source,)), {"u": initial}, ["periodic"] * 2, method)


def non_convex(draw: Draw) -> Case:
    law, units = _law(draw, NON_CONVEX, convex=False)
    if draw.chance(0.2):
        law = replace(law, source=(f"-{_damping(draw, 0.1, 0.6)}*u",))
    return _case(draw, law, units, draw.pick(1, 1, 2))


def _walled(draw: Draw, law: Scalar, full: float) -> tuple[Scalar, Sequence[str]]:
    kinds = draw.pick(("wall", "wall"), ("wall", "wall"), ("wall", "open"), ("open", "wall"), ("all", "wall"))
    return replace(law, span=(0, full)), kinds


def walls(draw: Draw) -> Case:
    """A closed road, or a column in which a suspension settles."""
    name = draw.pick(*CLOSED)
    law, units = _law(draw, {name: CLOSED[name]}, convex=name == "traffic")
    law, kinds = _walled(draw, law, units.high / CLOSED[name].high)
    if draw.chance(0.25):
        exit_ramp = draw.shape("x", role="sink")
        law = replace(law, source=(f"-{rounded(0.1 * units.speed / exit_ramp.width)}*{exit_ramp.text}*u",))
    return _case(draw, law, units, draw.pick(0, 1, 1), kinds)


def corners(draw: Draw) -> Case:
    """Fundamental diagrams with corners and straight stretches."""
    law, units = _law(draw, CORNERED)
    law, kinds = _walled(draw, law, units.high / 0.95) if draw.chance(0.2) else (law, ())
    if draw.chance(0.2):
        law = replace(law, source=(draw.supply(0.04 * units.high, units.speed),))
    return _case(draw, law, units, draw.pick(1, 2), kinds)


def _road(draw: Draw, kinds: Sequence[str]) -> Case:
    """A road whose speed limit or number of lanes changes, by a shape of one of these kinds."""
    length, speed, unit = _units(draw)
    draw.frame(length, speed, (0.3, 1.2))
    role, factor = draw.pick("speed limit", "lanes"), draw.pick(-0.5, -0.4, -0.33, -0.25, 0.5)
    profile = f"(1 {factor:+}*{draw.shape('x', kinds, role).text})"
    limit = f"{speed}*{profile}" if role == "speed limit" else str(speed)
    jam = f"{unit}*{profile}" if role == "lanes" else str(unit)
    least = unit * min(1, 1 + factor) if role == "lanes" else unit
    built_in = ("Traffic", {"max_speed": limit, "max_density": jam}) if draw.chance(0.5) else None
    law = Scalar(f"{limit}*u*(1 - u/({jam}))", (f"{jam}/2",), (0, least), built_in=built_in)
    ends = draw.ends(("open", "open", "all", "wall"), ("open", "open", "all", "wall"))
    return _case(draw, law, Units(0.1 * least, 0.85 * least, speed), draw.pick(0, 0, 1), ends)


def varying_roads(draw: Draw) -> Case:
    return _road(draw, ("bell", "tanh", "hat", "wave"))


def interfaces(draw: Draw) -> Case:
    return _road(draw, ("step", "step", "box"))


def transport(draw: Draw) -> Case:
    """Advection on a ring at a speed that varies or jumps, with an exact truth."""
    length, speed, unit = _units(draw)
    draw.frame(length, speed)
    shape = draw.shape("x", (*ROUGH, "wave"), "speed")
    speeds = f"{speed}*(1 {draw.signed(0.2, 0.6):+}*{shape.text})"
    law = Scalar(f"{speeds}*u", built_in=("Advection", {"speed": speeds}) if draw.chance(0.5) else None)
    initial = draw.profile("x", 0.2 * unit, unit, DATA)
    return draw.case(law, {"u": initial}, ["periodic"] * 2, partial(transported, speed=speeds))


def any_law(draw: Draw) -> tuple[Scalar, Units]:
    return _law(draw, CONVEX | NON_CONVEX, convex=False)
