"""The problems that PyClaw's 1D examples solve by default, as of Clawpack 5.14."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import ndnn_tf as nd
from ndnn_tf import Piecewise, Problem
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.reference import exact_riemann, lax_oleinik
from suites.fine_grids import FineGrid
from suites.runner import Case, relative_l1

_POINTS = 2000
_RING = {"left": "periodic", "right": "periodic"}
_NORMAL_FIELD = 1.5  # In one dimension, the magnetic field along x is a constant.

Truth = Callable[[Problem], Callable[[Array, float], Array]]


def advection(domain: tuple[float, float], centre: float) -> Problem:
    return Problem(nd.Advection(), domain, domain[1] - domain[0], f"exp(-100*(x - {centre})^2)", **_RING)


def colour() -> Problem:
    """The source takes the speed out of the derivative: u_t + speed u_x = 0."""
    law = nd.Advection("2 + sin(2*pi*x)", source="2*pi*cos(2*pi*x)*u")
    return Problem(law, (0, 1), 1, "exp(-100*(x - 0.3)^2) + where(abs(x - 0.8) < 0.1, 1, 0)", **_RING)


def acoustics() -> Problem:
    return Problem(nd.CustomLaw(["u", "p"], ["p", "u"]), (0, 1), 1, ("exp(-200*(x - 0.5)^2)", 0), **_RING)


def burgers() -> Problem:
    return Problem(nd.Burgers(), (0, 1), 0.5, "sin(2*pi*x) + 0.5", **_RING)


def cubic() -> Problem:
    return Problem(nd.CustomLaw("u^3"), (-1, 3), 0.2, Piecewise([-0.5], [4, -2]))


def traffic() -> Problem:
    return Problem(nd.Traffic(), (-1, 1), 2, Piecewise([0], [0.75, 0.1]))


def dam_break() -> Problem:
    return Problem(nd.ShallowWater(g=1), (-5, 5), 2, {"h": Piecewise([0], [3, 1]), "u": 0})


def sill() -> Problem:
    bed = "0.8*exp(-(x/0.2)^2) - 1"
    return Problem(nd.ShallowWater(9.8, bed), (-1, 1), 1, (f"0.1*exp(-((x + 0.4)/0.2)^2) - ({bed})", 0))


def shock_tube() -> Problem:
    initial = {"rho": Piecewise([0], [1, 0.125]), "u": 0, "p": Piecewise([0], [1, 0.1])}
    return Problem(nd.Euler(), (-1, 1), 0.4, initial)


def shu_osher() -> Problem:
    sides = {"rho": [3.857143, "1 + 0.2*sin(5*x)"], "u": [2.629369, 0], "p": [10.33333, 1]}
    return Problem(nd.Euler(), (-5, 5), 1.8, {name: Piecewise([-4], pair) for name, pair in sides.items()})


def blast_waves() -> Problem:
    initial = {"rho": 1, "u": 0, "p": Piecewise([0.1, 0.9], [1000, 0.01, 100])}
    return Problem(nd.Euler(), (0, 1), 0.038, initial, "wall", "wall")


def plasma() -> Problem:
    """Ideal magnetohydrodynamics."""
    bx, kinetic = _NORMAL_FIELD, "(mx^2 + my^2 + mz^2)/(2*rho)"
    magnetic = f"({bx**2} + by^2 + bz^2)/2"
    pressure = f"(0.4*(energy - {kinetic} - {magnetic}) + {magnetic})"
    fluxes = {
        "rho": "mx",
        "mx": f"mx^2/rho + {pressure}",
        "my": f"mx*my/rho - {bx}*by",
        "mz": f"mx*mz/rho - {bx}*bz",
        "energy": f"((energy + {pressure})*mx - {bx}*({bx}*mx + by*my + bz*mz))/rho",
        "by": f"(mx*by - {bx}*my)/rho",
        "bz": f"(mx*bz - {bx}*mz)/rho",
    }
    sides = [(1, 0, 0, 0, 2.5 + (bx**2 + by**2 + bz**2) / 2, by, bz) for by, bz in ((0.5, 0.6), (1.6, 0.2))]
    return Problem(nd.CustomLaw(list(fluxes.values()), list(fluxes)), (-4, 4), 1, Piecewise([0], sides))


def stegoton() -> Problem:
    """PyClaw joins the ends of 300 periods once the pulse is in. Here the rod is long enough instead."""
    layer = "where(sin(2*pi*x) > 0, 1, 4)"
    law = nd.CustomLaw([f"-m/{layer}", f"1 - exp({layer}*strain)"], ["strain", "m"], mirror=[1, -1])
    pull = {"m": Piecewise([20], ["-0.1*(1 - cos(pi*t/10))", 0])}
    return Problem(law, (0, 480), 500, (0, 0), pull, "wall")


def _after_a_lap(problem: Problem) -> Callable[[Array, float], Array]:
    return lambda x, t: problem.segments[0].values(x)


def _by_characteristics(problem: Problem) -> Callable[[Array, float], Array]:
    def colours(x: Array, t: float) -> Array:
        back = solve_ivp(lambda _, y: 2 + np.sin(2 * np.pi * y), (t, 0), x, "DOP853", rtol=1e-13, atol=1e-13)
        start = back.y[:, -1] % 1
        return np.asarray(np.exp(-100 * (start - 0.3) ** 2) + (np.abs(start - 0.8) < 0.1))

    return colours


def _exact_error(problem: Callable[[], Problem], truth: Truth, solution: nd.Solution) -> float:
    x = np.linspace(solution.domain[0], solution.domain[1], 2 * _POINTS + 1)[1::2]
    ours, exact = (values(x, solution.t_end).reshape(len(x), -1) for values in (solution, truth(problem())))
    return relative_l1(ours[:, 0], exact[:, 0])


def _layers(x: Array) -> Array:
    material = np.where(x % 1 < 0.5, 1.0, 4.0)
    return np.array([material, material, 0 * x])


GRIDS = {
    grid.name: grid
    for grid in (
        FineGrid(
            "sill",
            sill,
            "shallow_bathymetry_fwave_1D",
            8000,
            {"grav": 9.8, "dry_tolerance": 1e-3, "sea_level": 0},
            lambda x: np.array([0.8 * np.exp(-((x / 0.2) ** 2)) - 1]),
        ),
        FineGrid("shu-osher", shu_osher, "euler_with_efix_1D", 16000, {"gamma": 1.4}),
        FineGrid("blast-waves", blast_waves, "euler_with_efix_1D", 16000, {"gamma": 1.4}),
        FineGrid(
            "mhd",
            plasma,
            "mhd_roe_1D",
            8000,
            {"gamma": 1.4, "gamma1": 0.4},
            widen=lambda states: np.insert(states, 5, _NORMAL_FIELD, axis=1),
        ),
        FineGrid(
            "stegoton",
            stegoton,
            "nonlinear_elasticity_fwave_1D",
            480 * 40,
            medium=_layers,
            wall=lambda t: -0.1 * (1 - np.cos(np.pi * min(t, 20) / 10)),
        ),
    )
}


def cases() -> dict[str, Case]:
    exact: list[tuple[str, str, Callable[[], Problem], Truth]] = [
        ("advection", "A pulse on a ring", partial(advection, (0, 1), 0.75), _after_a_lap),
        (
            "advection-mapped",
            "The same, for an uneven grid",
            partial(advection, (-0.25, 0.25), 0),
            _after_a_lap,
        ),
        ("advection-variable", "A pulse and a step at a varying speed", colour, _by_characteristics),
        ("acoustics", "A pulse on a ring", acoustics, _after_a_lap),
        ("burgers", "A sine breaks", burgers, lax_oleinik),
        ("cubic", "A non-convex flux", cubic, exact_riemann),
        ("traffic", "A queue clears", traffic, exact_riemann),
        ("dam-break", "Onto water", dam_break, exact_riemann),
        ("shock-tube", "Sod's", shock_tube, exact_riemann),
    ]
    titles = {
        "sill": "A hump of water crosses a sill",
        "shu-osher": "A shock meets a wave of density",
        "blast-waves": "Woodward and Colella's",
        "mhd": "A shock tube with seven waves",
        "stegoton": "Solitary waves in 960 layers",
    }
    tols = {"stegoton": 5e-2}  # It is captured.
    return {
        name: Case(title, problem, partial(_exact_error, problem, truth), "exact", 1e-6)
        for name, title, problem, truth in exact
    } | {
        name: Case(
            titles[name],
            grid.problem,
            grid.error,
            f"{grid.cells:,} cells",
            tols.get(name, 1e-4),
            grid.uncertainty,
        )
        for name, grid in GRIDS.items()
    }
