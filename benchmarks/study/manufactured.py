"""Families whose solution is chosen first, with corners and narrow bells, and whose source then follows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import sqrt

import sympy

from study.cases import Case
from study.drawing import Draw, Shape, rounded
from study.fluids import Gas, Water
from study.physics import Physics
from study.scalars import any_law
from study.setups import End
from study.systems import channel, tube
from study.truths import manufactured

_ONE = Shape("1", "0", 0)


def scalar(draw: Draw) -> Case:
    law, units = any_law(draw)
    spread = units.high - units.low
    level = draw.number(units.low + 0.3 * spread, units.high - 0.3 * spread)
    kinds = draw.ends(("open", "u"), ("open", "u"), periodic=0.25)
    return _case(draw, law, [law.formula], [level], [0.12 * spread], kinds, {})


def water(draw: Draw) -> Case:
    options = ("open", "wall", "h,hu", "hu", "h", "u")
    kinds = draw.ends(options, options)
    g, depth, u = channel(draw, 0 if "wall" in kinds else draw.signed(0.1, 0.4))
    spreads = [0.1 * depth, 0.1 * depth * sqrt(g * depth)]
    flux = ["hu", f"hu^2/h + {g}*h^2/2"]
    return _case(draw, Water(g), flux, [depth, rounded(depth * u)], spreads, kinds, {"u": "hu/h"})


def gas(draw: Draw) -> Case:
    kinds = draw.ends(("open", "rho,u,p", "rho,u", "rho,p"), ("open", "rho,u,p", "p", "u"))
    if draw.chance(0.15):
        kinds = draw.pick(("wall", "wall"), ("wall", "open"))
    gamma, rho, u, p = tube(draw, 0 if "wall" in kinds else draw.number(0.3, 0.5))
    state = [rho, rounded(rho * u), rounded(p / (gamma - 1) + rho * u * u / 2)]
    spreads = [0.08 * rho, 0.06 * sqrt(gamma * p * rho), 0.08 * state[2]]
    pressure = f"({gamma} - 1)*(energy - momentum^2/(2*rho))"
    flux = ["momentum", f"momentum^2/rho + {pressure}", f"(energy + {pressure})*momentum/rho"]
    return _case(draw, Gas(gamma), flux, state, spreads, kinds, {"u": "momentum/rho", "p": pressure})


def _case(
    draw: Draw,
    law: Physics,
    flux: Sequence[str],
    levels: Sequence[float],
    spreads: Sequence[float],
    kinds: Sequence[str],
    derived: Mapping[str, str],
) -> Case:
    """The solution U* is `levels` and two products of shapes, and the source is U*_t + f'(U) U*_x."""
    names = law.variables
    symbols = {name: sympy.Symbol(name) for name in names}
    jacobian = sympy.Matrix([sympy.sympify(text, symbols) for text in flux]).jacobian(list(symbols.values()))
    sharp = ("hat", "bell")
    # An open end keeps to the chosen solution only if that is level there.
    broad = _ONE if {"open", "wall"} & set(kinds) else draw.shape("x", ("wave",))
    terms = [
        (draw.shape("x", sharp, "feature"), draw.pick(_ONE, draw.shape("t", ("wave",)))),
        (broad, draw.shape("t", sharp, "feature") if draw.chance(0.6) else draw.shape("t", ("wave",))),
    ]
    solution, source = [str(level) for level in levels], [""] * len(names)
    for in_x, in_t in terms:
        heights = [draw.signed(spread / 3, spread) for spread in spreads]
        if in_x is _ONE and "wall" in kinds:
            heights[1] = 0
        for row, carried in enumerate(jacobian @ sympy.Matrix(heights)):
            solution[row] += f" {heights[row]:+}*{in_x.text}*{in_t.text}"
            if in_t is not _ONE:
                source[row] += f" {heights[row]:+}*{in_x.text}*{in_t.slope}"
            if in_x is not _ONE:
                source[row] += f" + ({carried})*{in_x.slope}*{in_t.text}"

    named = dict(zip(names, solution, strict=True))
    initial = {name: _put(text, {"t": "0"}) for name, text in named.items()}
    named |= {name: _put(text, named) for name, text in derived.items()}
    ends: list[End] = [
        kind
        if kind in ("open", "wall", "periodic")
        else {name: _put(named[name], {"x": str(x)}) for name in kind.split(",")}
        for kind, x in zip(kinds, draw.spans["x"], strict=True)
    ]
    law = replace(law, source=tuple(text.lstrip(" +") for text in source))
    return draw.case(law, initial, ends, partial(manufactured, solution=tuple(solution)))


def _put(formula: str, replacements: Mapping[str, str]) -> str:
    return re.sub(rf"\b({'|'.join(replacements)})\b", lambda name: f"({replacements[name[0]]})", formula)
