"""Random numbers, shapes and data, written as formulas with few digits, as people write them."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from study.cases import Case
from study.physics import Physics
from study.setups import End, Setup
from study.truths import Truth, from_volumes

T = TypeVar("T")

NARROWEST = 1e-3
ROUGH = ("step", "box", "hat", "bell")
LOCAL = ("box", "hat", "bell")


class Shape(NamedTuple):
    """A formula with values from 0 to 1, its slope where it has one, and its integral, roughly."""

    text: str
    slope: str
    width: float


def rounded(number: float, digits: int = 4) -> float:
    return float(f"{number:.{digits}g}")


class Draw:
    """Draws one problem. Set its `frame` first; the marks and the description gather as shapes are drawn."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random = random
        self.functions = self.chance(0.3)
        self.spans: dict[str, tuple[float, float]] = {}
        self.marks: dict[str, dict[float, float]] = {"x": {}, "t": {}}
        self.notes: list[str] = []

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def pick(self, *options: T) -> T:
        return options[self.random.integers(len(options))]

    def number(self, low: float, high: float) -> float:
        return rounded(self.random.uniform(low, high))

    def size(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return rounded(low * (high / low) ** self.random.random(), 3)

    def signed(self, low: float, high: float) -> float:
        return self.pick(-1, 1) * self.number(low, high)

    def frame(self, length: float, speed: float, crossings: tuple[float, float] = (0.3, 1.0)) -> None:
        """The domain, and a run in which `speed` crosses some share of it."""
        length = rounded(length, 2)
        start = rounded(length * self.pick(0, 0, 0, -0.5, 3))
        t_end = rounded(self.size(*crossings) * length / speed, 3)
        self.spans = {"x": (start, rounded(start + length, 8)), "t": (0.0, t_end)}

    def extent(self, axis: str) -> float:
        return self.spans[axis][1] - self.spans[axis][0]

    def place(self, axis: str, low: float = 0.15, high: float = 0.85) -> float:
        """On a lattice, so that two features never leave a sliver between them."""
        return rounded(self.spans[axis][0] + round(self.random.uniform(low, high), 3) * self.extent(axis), 9)

    def jump(self, axis: str, before: object, after: object, at: float | None = None) -> str:
        at = self.place(axis, 0.25, 0.75) if at is None else at
        self.marks[axis][at] = 0
        return f"where({axis} < {at}, {before}, {after})"

    def shape(
        self,
        axis: str,
        kinds: Sequence[str] = ROUGH,
        role: str = "",
        widths: tuple[float, float] | None = None,
    ) -> Shape:
        """A shape with a `role` is named in the description, and is as narrow as NARROWEST unless told."""
        kind, extent, start = self.pick(*kinds), self.extent(axis), self.spans[axis][0]
        low, high = widths or ((NARROWEST / 2, 0.2) if role else (0.05, 0.3))
        share = max(round(self.size(low, high), 3), NARROWEST)
        if kind == "bell":  # Its tails must vanish at the ends.
            share = min(share, 0.1)
        centre, half = self.place(axis, 0.3, 0.7), rounded(share * extent / 2, 9)
        offset = f"({axis} - {centre})".replace("- -", "+ ")
        if role:
            self.notes.append(f"{role} {kind}({axis}{f' {share:g}' if kind in LOCAL else ''})")
        if kind == "step":
            return Shape(self.jump(axis, *self.pick((0, 1), (1, 0))), "", extent / 2)
        if kind == "wave":
            phase = f"2*pi*{offset}/{rounded(extent, 8)}"
            return Shape(f"(1 + sin({phase}))/2", f"pi/{rounded(extent, 8)}*cos({phase})", extent / 2)
        if kind == "ramp":
            return Shape(f"({axis} - {start})/{rounded(extent, 8)}".replace("- -", "+ "), "", extent / 2)
        if kind == "bell":
            self.marks[axis].setdefault(centre, half)
            bell = f"exp(-({offset}/{half})^2)"
            return Shape(bell, f"(-2*{offset}/{half}^2*{bell})", 1.77 * half)
        if kind == "tanh":
            self.marks[axis].setdefault(centre, half)
            return Shape(f"(1 + tanh(2*{offset}/{half}))/2", "", extent / 2)
        first, last = rounded(centre - half, 12), rounded(centre + half, 12)
        self.marks[axis] |= {first: 0, last: 0}
        if kind == "box":
            return Shape(f"where({first} < {axis} < {last}, 1, 0)", "", 2 * half)
        self.marks[axis][centre] = 0
        slope = f"where(abs{offset} < {half}, -sign{offset}/{half}, 0)"
        return Shape(f"max(0, 1 - abs{offset}/{half})", slope, half)

    def profile(self, axis: str, low: float, high: float, kinds: Sequence[str], count: int = 1) -> str:
        """Data within [low, high]: a level and `count` shapes."""
        level = self.number(low, high)
        text, up, down = str(level), high - level, level - low
        for left in range(count, 0, -1):
            height = rounded(self.number(0.5, 1) * (up if up > down else -down) / left**0.5)
            up, down = up - max(height, 0), down + min(height, 0)
            text += f" + {height}*{self.shape(axis, kinds).text}"
        return text.replace("+ -", "- ")

    def near(self, axis: str, level: float, spread: float, kinds: Sequence[str]) -> str:
        """`level`, and one shape of up to `spread` in height."""
        shape = self.shape(axis, kinds).text
        return f"{rounded(level)} + {self.signed(spread / 3, spread)}*{shape}".replace("+ -", "- ")

    def supply(self, change: float, speed: float, role: str = "source") -> str:
        """A source in x, in t or in both that changes a state passing at `speed` by about `change`."""
        axes = self.pick("x", "x", "t", "xt")
        shapes = {axis: self.shape(axis, role=role) for axis in axes}
        exposures = [shape.width / (speed if axis == "x" else 1) for axis, shape in shapes.items()]
        rate = rounded(change / min(self.extent("t"), *exposures))
        return "*".join([str(rate), *(shape.text for shape in shapes.values())])

    def ends(self, left: Sequence[str], right: Sequence[str], periodic: float = 0.15) -> tuple[str, str]:
        """Kinds of end: "open", "wall", "all", or the names that are given, joined by commas."""
        return ("periodic", "periodic") if self.chance(periodic) else (self.pick(*left), self.pick(*right))

    def case(
        self,
        physics: Physics,
        initial: Mapping[str, str],
        ends: Sequence[End],
        method: Callable[[Setup], Truth] = from_volumes,
    ) -> Case:
        setup = Setup(
            physics,
            self.spans["x"],
            self.extent("t"),
            initial,
            ends[0],
            ends[1],
            self.marks["x"],
            self.marks["t"],
        )
        kinds = "|".join(end if isinstance(end, str) else f"{{{','.join(end)}}}" for end in ends)
        notes = [kinds, *self.notes, *(["functions"] if self.functions else [])]
        return Case(setup, ", ".join(notes), self.functions, method)
