"""MacDonald's steady channels, in which the bed is the one that gives a chosen depth.

SWASHES sums the bed's slope by a first-order rule and prints seven digits, which would hide any error
below 1e-3. So the slope is derived here from the same depth, and a test compares the two beds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from numpy.polynomial import Chebyshev

import ndnn_tf as nd
from ndnn_tf.numerics.arrays import Array
from suites.printed import G, against
from suites.runner import STEADY, Case

X, H, A, Q = sympy.symbols("x h area q")
CRITICAL = (4 / G) ** (1 / 3)  # The critical depth of 2 m²/s.
_BED_DEGREE = 150  # Enough for round-off in the most intricate bed, which has five waves.


@dataclass(frozen=True)
class Channel:
    """`depths` are formulas in x, to each side of the `joint` if there are two.

    The bottom's `width` is a formula too, and without one the banks have no friction. They rise by 1 in
    `banks`. `inflow` says whether the depth is given at the left end, and `outflow` at the right.
    The water starts as a `pond`, level with the depth at the right end, or else the channel starts dry.
    """

    title: str
    code: str
    length: float
    t_end: float
    depths: tuple[str, ...]
    discharge: float = 2
    manning: float = 0
    darcy: float = 0
    joint: float | None = None
    rain: float = 0
    width: str | None = None
    banks: float = 0
    inflow: bool = False
    outflow: bool = False
    pond: bool = False

    @cached_property
    def _bottom(self) -> sympy.Expr:
        return sympy.sympify(self.width or 1)

    @cached_property
    def _area(self) -> sympy.Expr:
        return H * (self._bottom + self.banks * H)

    def _friction(self, area: sympy.Expr) -> sympy.Expr:
        """The force on a unit of length, for the whole discharge Q."""
        wetted = self._bottom + bool(self.width) * 2 * H * float(np.hypot(1, self.banks))
        by_manning = G * self.manning**2 * wetted ** sympy.Rational(4, 3) / area ** sympy.Rational(7, 3)
        return Q * abs(Q) * (by_manning + self.darcy / 8 * wetted / area**2)

    @cached_property
    def _falls(self) -> list[sympy.Expr]:
        """Minus the bed's slope, on each stretch."""
        flow, falls = self.discharge + self.rain * X, []
        for depth in map(sympy.sympify, self.depths):
            area = self._area.subs(H, depth)
            friction = self._friction(area).subs(abs(Q), Q).subs({Q: flow, H: depth})
            falls.append(depth.diff(X) + ((flow**2 / area).diff(X) + friction) / (G * area))
        return falls

    @property
    def _ends(self) -> list[float]:
        return [0, *([] if self.joint is None else [self.joint]), self.length]

    def depth(self, x: Array | float) -> Array:
        left, right = (sympy.lambdify(X, sympy.sympify(self.depths[end]))(x) for end in (0, -1))
        return np.where(np.asarray(x) < self._ends[1], left, right)

    @cached_property
    def _drops(self) -> list[Chebyshev]:
        return [
            Chebyshev.interpolate(sympy.lambdify(X, fall), _BED_DEGREE, ends).integ(lbnd=ends[1])
            for fall, ends in zip(self._falls, pairwise(self._ends), strict=True)
        ]

    def bed(self, x: Array) -> Array:
        """Its height above the right end."""
        return -sum(drop(np.clip(x, *drop.domain)) for drop in self._drops)  # type: ignore[return-value]

    def first_variable(self, depth: Array, x: Array) -> Array:
        """The depth, or the wetted area between sloping banks."""
        return depth * (sympy.lambdify(X, self._bottom)(x) + self.banks * depth) if self.banks else depth

    def depth_of(self, first: Array, x: Array) -> Array:
        bottom = sympy.lambdify(X, self._bottom)(x)
        return 2 * first / (bottom + np.sqrt(bottom**2 + 4 * self.banks * first)) if self.banks else first

    def _fall(self, x: Any) -> Any:
        left, right = (sympy.lambdify(X, self._falls[end], "numpy")(x) for end in (0, -1))
        return left if self.joint is None else np.where(x < self.joint, left, right)

    def law(self) -> nd.ShallowWater | nd.CustomLaw:
        bottom = self._bottom
        if self.banks:  # In the wetted area and the whole discharge.
            depth = 2 * A / (bottom + sympy.sqrt(bottom**2 + 4 * self.banks * A))
            flux, force = (
                sympy.lambdify([A, Q, X], term.subs(H, depth), "numpy")
                for term in (
                    Q**2 / A + G * H**2 * (bottom / 2 + self.banks * H / 3),
                    G * H**2 / 2 * bottom.diff(X) - self._friction(A),
                )
            )
            return nd.CustomLaw(
                lambda area, q, x: (q, flux(area, q, x)),
                ["area", "q"],
                lambda area, q, x, t: (0, force(area, q, x) + G * area * self._fall(x)),
                mirror=[1, -1],
            )
        # For a unit of width, over which the flow spreads where the channel widens.
        spread, friction = bottom.diff(X) / bottom, self._friction(self._area).subs(Q, bottom * Q) / bottom
        gain, force = (
            sympy.lambdify([H, Q, X], term, "numpy")
            for term in (self.rain - Q * spread, -(Q**2) / H * spread - friction)
        )
        return nd.ShallowWater(
            G, source=lambda h, hu, x, t: (gain(h, hu, x), force(h, hu, x) + G * h * self._fall(x))
        )

    def problem(self, steady: bool = False) -> nd.Problem:
        law, level = self.law(), float(self.depth(self.length))
        (mass, flow), unit = law.variables, sympy.lambdify(X, 1 if self.banks else self._bottom)

        def discharge(x: Array) -> Array:
            return np.asarray((self.discharge + self.rain * x) / unit(x))

        def settled(x: Array) -> Array:
            return self.first_variable(self.depth(x), x)

        def pond(x: Array) -> Array:
            return self.first_variable(np.maximum(level - self.bed(x), 0), x)

        initial = (settled, discharge) if steady else (pond if self.pond else 0, 0)
        start, end = np.array(0.0), np.array(float(self.length))
        left = {flow: float(discharge(start))} | ({mass: float(settled(start))} if self.inflow else {})
        # Beyond an open end a pond would stay, and hold the flow back. Dry land lets it out freely.
        right = {mass: float(settled(end))} if self.outflow else "open" if steady else {mass: 0, flow: 0}
        return nd.Problem(law, (0, self.length), self.t_end, initial, left, right)


def _bell(height: float, sharpness: float, length: float, middle: str = "1/2") -> str:
    return f"{height}*exp(-{sharpness}*(x/{length} - {middle})**2)"


def _long_channels() -> Iterator[tuple[str, Channel]]:
    """Each of these comes with Darcy and Weisbach's friction and, as the next choice, with Manning's."""
    s, c = "(x/1000 - 1/2)", CRITICAL
    slow, fast = (f"{c}*(1 + {_bell(0.5, 16, 1000)})",), (f"{c}*(1 - {_bell(0.2, 36, 1000)})",)
    turning = f"{c}*(1 - tanh(3*{s})/3)", f"{c}*(1 - tanh(6*{s})/6)"
    ripples = f"- 0.348427*exp(-20*{s}) + 0.552264*exp(-40*{s}) - 0.55558*exp(-60*{s})"
    jumping = f"{c}*(0.9 - exp(-x/250)/6)", f"{c}*(1 {ripples} + 0.8*exp(x/1000 - 1))"
    long = partial(Channel, length=1000, t_end=6000)
    tranquil = partial(long, "Subcritical", depths=slow, outflow=True)
    shooting = partial(long, "Supercritical", depths=fast, discharge=2.5, inflow=True)
    jump = long("Jump", "1 7", depths=jumping, joint=500, inflow=True, outflow=True)
    for name, channel, darcy, manning in (
        ("long-sub", tranquil("1 1"), 0.093, 0.033),
        ("long-super", shooting("1 3"), 0.065, 0.04),
        ("long-trans", long("Transcritical", "1 5", depths=turning, joint=500), 0.042, 0.0218),
        ("long-jump", jump, 0.0425, 0.0218),
        ("rain-sub", tranquil("4 1", discharge=1, rain=1e-3), 0.093, 0.033),
        ("rain-super", shooting("4 3", rain=1e-3), 0.065, 0.04),
    ):
        domain, choice = map(int, channel.code.split())
        yield f"{name}-darcy", replace(channel, code=f"1 2 {domain} {choice}", darcy=darcy)
        yield f"{name}-manning", replace(channel, code=f"1 2 {domain} {choice + 1}", manning=manning)


def _other_channels() -> dict[str, Channel]:
    c, s, past = CRITICAL, "(x/100 - 2/3)", "(x - 120)"
    short = partial(Channel, length=100, t_end=1000, manning=0.0328)
    narrows = partial(
        Channel, length=200, t_end=2000, discharge=20, manning=0.03, width=f"10 - {_bell(5, 10, 200)}"
    )
    necks = f"10 - {_bell(5, 50, 400, '1/3')} - {_bell(5, 50, 400, '2/3')}"
    trapezoid = partial(narrows, length=400, t_end=3000, width=necks, banks=2, outflow=True, pond=True)
    short_jump = (
        f"{c}*(4/3 - x/100) - 9*x*{s}/1000",
        f"{c}*(0.674202*({s}**4 + {s}**3) - 21.7112*{s}**2 + 14.492*{s} + 1.4305)",
    )
    narrow_jump = (
        "0.4 + 0.3*exp(x/200)",
        "1.5*exp(0.1*(x/200 - 1))"
        f" - exp(-0.1*{past})*(0.154375 + 0.108189*{past}/80 + 2.01431*({past}/80)**2)",
    )
    trapezoid_jump = (
        "0.65 + 0.25*exp(-x/40) + 0.25*exp(15*(x/400 - 0.3))",
        "1.5*exp(0.16*(x/400 - 1)) - 0.3*exp(2*(x/400 - 1))"
        f" - exp(-0.09*{past})*(0.183691 - 1.519577*{past}/280 + 18.234429*({past}/280)**2)",
    )
    humps = f"0.9 + {_bell(0.3, 40, 400, '1/3')} + {_bell(0.2, 35, 400, '2/3')}"
    ponded: dict[str, Any] = {"outflow": True, "pond": True}
    return {
        "short-jump": short("Transcritical, jump", "1 2 2 2", depths=short_jump, joint=200 / 3, **ponded),
        "short-super": short(
            "Supercritical",
            "1 2 2 4",
            depths=(f"{c}*(1 - {_bell(0.25, 4, 100)})",),
            manning=0.03,
            inflow=True,
        ),
        "short-trans": short(
            "Transcritical", "1 2 2 6", depths=(f"{c}*(1 - (x - 50)/200 + (x - 50)**2/30000)",), pond=True
        ),
        "undulating": Channel(
            "Subcritical", "1 2 3 2", 5000, 20000, ("9/8 + sin(pi*x/500)/4",), manning=0.03, **ponded
        ),
        "narrows-sub": narrows(
            "Subcritical", "1.5 1 1 1", depths=(f"0.9 + {_bell(0.3, 20, 200)}",), **ponded
        ),
        "narrows-super": narrows(
            "Supercritical", "1.5 1 1 2", depths=(f"0.5 + {_bell(0.5, 20, 200)}",), inflow=True
        ),
        "narrows-trans": narrows("Transcritical", "1.5 1 1 3", depths=("1 - 0.3*tanh(4*(x/200 - 1/3))",)),
        "narrows-jump": narrows("Jump", "1.5 1 1 4", depths=narrow_jump, joint=120, inflow=True, **ponded),
        "trapezoid-sub": trapezoid("Subcritical", "1.5 1 2 1", depths=(humps,)),
        "trapezoid-jump": trapezoid("Transcritical, jump", "1.5 1 2 2", depths=trapezoid_jump, joint=120),
    }


CHANNELS = dict(_long_channels()) | _other_channels()


def cases() -> dict[str, Case]:
    return {
        name + STEADY * steady: Case(
            f"{channel.title} ({channel.code})",
            partial(channel.problem, steady),
            against(channel.code, channel.depth_of),
            "exact",
        )
        for name, channel in CHANNELS.items()
        for steady in (False, True)
    }
