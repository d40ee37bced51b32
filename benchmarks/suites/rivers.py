"""The cases of SWASHES other than MacDonald's channels."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import newton
from scipy.special import j0

import ndnn_tf as nd
from ndnn_tf import Piecewise, Problem
from ndnn_tf.numerics.arrays import Array
from suites.printed import CELLS, G, against, printed_inflow
from suites.runner import Case

_INFLOW_DEGREE = 24  # Follows a printed inflow to its six digits, and smooths their rounding.


def plane() -> Problem:
    return Problem(nd.ShallowWater(G, "2 - 0.15*x"), (0, 10), 30, (0, 0), {"h": 0.02, "hu": 0.01})


def beach(code: str, slope: float, t_end: float, surface: Callable[[Array], Array]) -> Problem:
    """Carrier and Greenspan's waves, from rest. `surface` is a function of the depth, both in their units."""
    length, shift = 20, 0.7

    def depth(x: Array) -> Array:
        offshore = np.maximum(shift - x / length + surface(np.zeros(1)), 0)
        place = offshore - surface(np.zeros(1))
        found = newton(lambda h: h - surface(np.abs(h)) - place, offshore / 2, tol=1e-14, maxiter=200)
        return np.asarray(slope * length * np.where(offshore > 0, np.abs(found), 0))

    t, *columns = printed_inflow(code).T
    h, hu = (Chebyshev.fit(t, column, _INFLOW_DEGREE) for column in columns)
    shore = length * (shift + float(surface(np.zeros(1))[0]))
    initial, law = {"h": Piecewise([shore], [depth, 0]), "hu": 0}, nd.ShallowWater(G, f"{slope}*x")
    inflow = {"h": lambda t: h(t), "hu": lambda t: hu(t)}
    return Problem(law, (length / CELLS / 2, length), t_end, initial, inflow)


def _single_wave(depth: Array, height: float = 0.1) -> Array:
    squared = 2.25 * (1 + 0.9 * height)
    ratio = squared / (squared + 16 * depth)
    return np.asarray(height * (1 - 2.5 * ratio**1.5 + 1.5 * ratio**2.5))


def _standing_wave(depth: Array) -> Array:
    return np.asarray(j0(4 * np.sqrt(depth)) / 4)


def bump(level: float, discharge: float, t_end: float) -> Problem:
    bed = "max(0, 0.2 - 0.05*(x - 10)^2)"
    initial = {"h": f"max(0, {level} - {bed})", "u": 0}
    return Problem(nd.ShallowWater(G, bed), (0, 25), t_end, initial, {"hu": discharge}, {"h": level})


def dam(
    length: float, t_end: float, breaks: list[float], depths: list[float], bed: object = None, force: str = ""
) -> Problem:
    law = nd.ShallowWater(G, bed, source=["0", force] if force else None)  # type: ignore[arg-type]
    return Problem(law, (0, length), t_end, {"h": Piecewise(breaks, depths), "u": 0})


def thacker() -> Problem:
    law = nd.ShallowWater(G, "0.5*((x - 2)^2 - 1)")
    return Problem(law, (0, 4), 10 * np.pi / G**0.5, {"h": "max(0, 0.5*(1 - (x - 1.5)^2))", "u": 0})


def sampson() -> Problem:
    depth, radius, speed, drag = 10, 3000, 5, 1e-3
    frequency = np.sqrt(8 * G * depth / radius**2 - drag**2) / 2
    level = (
        depth + (radius * speed / G) ** 2 / (8 * depth) * (drag**2 / 4 - frequency**2) - speed**2 / (4 * G)
    )
    bed = f"{depth}*((x - 5000)/{radius})^2"
    initial = {"h": f"max(0, {level} - {speed * frequency / G}*(x - 5000) - {bed})", "u": 0}
    return Problem(nd.ShallowWater(G, bed, source=["0", f"-{drag}*hu"]), (0, 10000), 6000, initial)


def bedload(rate: float, threshold: float) -> Problem:
    """Exner's bed under a load of `rate (u² - threshold)^1.5`. The flow is smooth, so u may be an unknown."""
    load = f"{rate}*(u^2 - {threshold})^1.5"
    law = nd.CustomLaw(["h*u", f"u^2/2 + {G}*(h + z)", load], ["h", "u", "z"])

    def state(x: str, t: str) -> list[str]:
        u = f"sqrt((0.005*({x} + 1)/{rate})^(2/3) + {threshold})"
        return [f"1/{u}", u, f"1 - 1/{u} - {u}^2/{2 * G} - 0.005*{t}"]

    return Problem(law, (0, 15), 7, state("x", "0"), state("0", "t"), state("15", "t"))


def meyer_peter_mueller() -> Problem:
    weight, friction = 1.6 * G * 5e-4, 0.25  # Of a grain in water, over the water's density and its area.
    return bedload(8 * 5e-4 * weight**0.5 * (friction / (8 * weight)) ** 1.5, 0.047 * 8 * weight / friction)


def solute(decay: float, fed: bool) -> Problem:
    """Dissolved and adsorbed. The published cloud's tail lies upstream of x = 0, and is included."""
    adsorbed = "0.002*(2*phi - psi)"
    source = [f"-{adsorbed} - {decay}*phi", f"{adsorbed} - {decay}*psi"]
    law = nd.CustomLaw(["phi", "psi"], ["phi", "psi"], source)
    if fed:
        return Problem(law, (0, 1000), 500, (0, 0), left={"outside": (0.001, 0)})
    return Problem(law, (-100, 1000), 500, ("0.001*exp(-(x - 70)^2/800)", 0))


def moving_rain(speed: float) -> Problem:
    """The kinematic wave of a linear friction, which is what the published answer solves."""
    behind = f"(x - 2250 - {speed}*t)"
    rain = f"where(abs({behind} - 1800) < 1800, 5e-5*sin(pi*t/1000)*sin(pi*{behind}/3600)^2, 0)"
    return Problem(nd.Advection(8, source=rain), (0, 18000), 1000, 0.25)


def cases() -> dict[str, Case]:
    laminar, chezy, step = "-0.3*hu/h^2", f"-{G}*hu*abs(hu)/(40*h)^2", Piecewise([10], [0, 1])
    run_up = partial(beach, "1 0 2 1", 0.02, 15, _single_wave)
    standing = partial(beach, "1 0 2 2", 1 / 30, 12.28, _standing_wave)
    dressler = partial(dam, 2000, 40, [1000], [6, 0], force=chezy)
    spreading = partial(dam, 20, 30, [7.5, 12.5], [0, 0.4, 0], force=laminar)
    sliding = partial(dam, 20, 100, [2, 12], [0, 0.1, 0], "3 - 0.1*x", laminar)
    exact, rough = "exact", "approximate"
    rows: list[tuple[str, str, str, str, Callable[[], Problem]]] = [
        ("plane", "1 0 1 1", "Supercritical flow down a plane", exact, plane),
        ("beach-wave", "1 0 2 1", "A wave runs up a beach", exact, run_up),
        ("beach-periodic", "1 0 2 2", "A standing wave", exact, standing),
        ("bump-sub", "1 1 1 1", "Subcritical", exact, partial(bump, 2, 4.42, 500)),
        ("bump-trans", "1 1 1 2", "Transcritical", exact, partial(bump, 0.66, 1.53, 500)),
        ("bump-jump", "1 1 1 3", "Transcritical, jump", exact, partial(bump, 0.33, 0.18, 1000)),
        ("bump-lake", "1 1 1 4", "A lake at rest", exact, partial(bump, 0.5, 0, 100)),
        ("bump-island", "1 1 1 5", "A lake round an island", exact, partial(bump, 0.1, 0, 100)),
        ("dam-stoker", "1 3 1 1", "Onto water", exact, partial(dam, 10, 6, [5], [0.005, 0.001])),
        ("dam-ritter", "1 3 1 2", "Onto dry land", exact, partial(dam, 10, 6, [5], [0.005, 0])),
        ("dam-dressler", "1 3 1 3", "Chézy's friction", rough, dressler),
        ("dam-laminar", "1 3 2 1", "Laminar friction", rough, spreading),
        ("dam-laminar-slope", "1 3 2 2", "The same down a plane", rough, sliding),
        ("dam-step", "1 7 1 1", "Onto a step", "5 digits", partial(dam, 20, 1, [10], [4, 1], step)),
        ("bowl-thacker", "1 4 1 1", "Five periods", exact, thacker),
        ("bowl-sampson", "1 4 2 1", "Linear friction", exact, sampson),
        ("bedload-grass", "1 5 1 1", "Grass's law", exact, partial(bedload, 0.005, 0)),
        ("bedload-mpm", "1 5 1 2", "Meyer-Peter and Müller's law", exact, meyer_peter_mueller),
        ("solute-cloud", "1 8 1 1", "A cloud", exact, partial(solute, 0, False)),
        ("solute-inflow", "1 8 1 2", "An inflow", exact, partial(solute, 0, True)),
        ("solute-cloud-decay", "1 8 1 3", "A cloud that decays", exact, partial(solute, 0.003, False)),
        ("solute-inflow-decay", "1 8 1 4", "An inflow that decays", exact, partial(solute, 0.003, True)),
        ("storm-level", "1 9 1 1", "Rain as fast as the flow", exact, partial(moving_rain, 8)),
        ("storm-slow", "1 9 1 2", "Slower rain", exact, partial(moving_rain, 1.6)),
        ("storm-fast", "1 9 1 3", "Faster rain", exact, partial(moving_rain, 10.4)),
    ]
    return {
        name: Case(f"{title} ({code})", problem, against(code), truth, 1e-3 if truth == rough else 1e-4)
        for name, code, title, truth, problem in rows
    }
