"""Named devices for water. Each is only formulas on the two ports of a node, which pass one discharge."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import sympy
from sympy import Expr

_most, _least, _size, _cases = (
    partial(kind, evaluate=False) for kind in (sympy.Max, sympy.Min, sympy.Abs, sympy.Piecewise)
)

_VILLEMONTE = 0.385
_FILM = 1e-30  # Keeps a dry port's quotients finite.
_SLIGHT = 1e-6  # Of the head: over a weir, the flow is linear in a smaller drop.
_GRIP = (
    2  # Water that rises past a gate's lip thins the jet by so many times as much, down to its contraction.
)


@dataclass(frozen=True)
class Reach:
    """The water at one port."""

    surface: Expr
    bed: Expr


# From the two reaches, the discharge per width from the first to the second, gravity and the settings, to a
# relation and the depth of any jet, should it run into the one reach or the other.
Formulas = Callable[[Reach, Reach, Expr, float, Mapping[str, Expr]], tuple[Expr, list[Expr]]]


@dataclass(frozen=True)
class Device:
    """`settings` have their defaults, or None if they must be given. One that `spills` may end a channel."""

    settings: Mapping[str, float | None]
    formulas: Formulas
    spills: bool


def _weir(
    first: Reach, second: Reach, q: Expr, g: float, given: Mapping[str, Expr]
) -> tuple[Expr, list[Expr]]:
    """`coefficient √g head^1.5` flows either way, reduced by Villemonte's factor when it is drowned."""
    heads = [_most(reach.surface - given["crest"], 0) ** 1.5 for reach in (first, second)]
    drop = (heads[0] - heads[1]) / (_most(*heads) + _FILM)
    factor = drop * ((_size(drop) + _SLIGHT) / (1 + _SLIGHT)) ** (_VILLEMONTE - 1)
    return given["coefficient"] * g**0.5 * _most(*heads) * factor - q, []


def _gate(
    first: Reach, second: Reach, q: Expr, g: float, given: Mapping[str, Expr]
) -> tuple[Expr, list[Expr]]:
    """The energy head carries to the contracted jet, and the momentum from there to the tailwater.

    That is Henry's theory. The flow is the less of the free and the drowned one, so it has no step.
    """
    opening, sill = _most(given["opening"], 0), _most(first.bed, second.bed)
    depths = [_most(reach.surface - sill, _FILM) for reach in (first, second)]
    high, low, forward = _most(*depths), _least(*depths), depths[0] >= depths[1]
    jet = _least(high, _most(given["contraction"] * opening, opening - _GRIP * (high - opening), _FILM))
    way = _cases((1, forward), (-1, True))
    head = way * q * _size(q) / (2 * g)  # The velocity head, times the square of the depth.
    over_jet = sympy.sqrt(_most(low**2 + 4 * head * (1 / low - 1 / jet), 0))
    free = (jet * high) ** 2 / (high + jet) - head
    drowned = jet**2 * (high - over_jet) - head * (1 - (jet / high) ** 2)
    return way * _least(free, drowned), [jet, jet]


DEVICES = {
    "weir": Device({"crest": None, "coefficient": (2 / 3) ** 1.5, "width": 1.0}, _weir, spills=True),
    "gate": Device({"opening": None, "contraction": 0.611, "width": 1.0}, _gate, spills=False),
}
