"""Each kind of derivative against a closed form, which SymPy differentiates."""

import numpy as np
import pytest
import sympy
from solving import solve

import ndnn_tf as nd

X, T = sympy.symbols("x t")
ACOUSTICS = {"flux": ["c**2 * v", "p"], "variables": ["p", "v"], "mirror": [1, -1]}


def differentiated(problem, *names):
    return solve(problem, tol=1e-9, wrt=names or list(problem.parameters))


def slope(formula, name, solution, x=0.0, t=0.0):
    symbols = {key: sympy.Symbol(key) for key in solution.parameters}
    exact = sympy.sympify(formula, symbols).diff(symbols[name])
    exact = exact.subs({symbols[key]: value for key, value in solution.parameters.items()})
    return sympy.lambdify([X, T], exact)(np.asarray(x, float), t) + 0 * np.asarray(x)


def check(solution, t, values=(), fronts=(), events=(), primitive=False):
    """`values` are (x, formula for each variable); `events` are (t, x). Formulas are in x and t."""
    for name in solution.sensitivities:
        d = solution.derivative(name)
        assert d.fault is None and d.t_end == solution.t_end
        for x, *formulas in values:
            exact = np.stack([slope(f, name, solution, x, t) for f in formulas], axis=-1)
            assert d(x, t, primitive).reshape(exact.shape) == pytest.approx(exact, abs=1e-7), name
        if fronts:
            exact = [slope(f, name, solution, t=t) for f in fronts]
            assert d.fronts(t)["dx"].to_numpy() == pytest.approx(exact, abs=1e-7), name
        if events:
            exact = np.array([[slope(f, name, solution) for f in event] for event in events])
            assert d.events[["dt", "dx"]].to_numpy() == pytest.approx(exact, abs=1e-7), name


@pytest.fixture(scope="module")
def merge():
    initial = nd.Piecewise([0, 1], ["a", "4 * x", -4])
    return differentiated(nd.Problem(nd.Burgers(), (-1, 2), 0.6, initial, parameters={"a": 2}))


def test_curved_shocks_and_their_merge(merge):
    root = "sqrt(1 + 4*t)"
    left, right = f"a / 4 * (1 + 4*t - {root})", f"2 * {root} - 1 - 4*t"
    when = "(((8 + a) / (4 + a))**2 - 1) / 4"
    where = right.replace("*t", f"*({when})")
    check(merge, 0.3, [([-0.5, 0.1], "a"), ([0.55, 0.7], "0")], [left, right], [(when, where)])
    check(merge, 0.6, fronts=[f"{where} + (a - 4) / 2 * (t - {when})"])


def test_cell_averages_count_the_motion_of_a_jump(merge):
    d, place = merge.derivative("a"), merge.fronts(0.6).x[0]
    means = d.cell_averages(0.6, edges=[-1, 0, 1, 2])
    assert list(means) == ["t", "x", "u"]
    assert means.u.to_numpy() == pytest.approx([1, place + 6 * d.fronts(0.6).dx[0], 0], abs=1e-7)
    # The total grows by the first third of the domain, and by what flows in: a t.
    assert d.cell_averages(0.6, cells=3).u.sum() == pytest.approx(1 + 2 * 0.6, abs=1e-8)


def test_a_fan_by_the_flux_and_by_its_centre():
    initial = nd.Piecewise(["c"], ["a", 0.1])
    solution = differentiated(
        nd.Problem(nd.Traffic(1.2, 1.1), (-2, 2), 1, initial, parameters={"a": 0.9, "c": 0.2})
    )
    fan = "max_density / 2 * (1 - (x - c) / (max_speed * t))"
    edges = [f"c + t * max_speed * (1 - 2 * {u} / max_density)" for u in ("a", 0.1)]
    check(solution, 0.8, [([-0.3, 0.2, 0.9], fan)], edges)


def test_a_birth_on_a_ring():
    parameters = {"a": 1, "b": 0.3, "c": 0.1}
    wave = "b + a * sin(2 * pi * (x - c))"
    problem = nd.Problem(nd.Burgers(), (0, 1), 0.25, wave, "periodic", "periodic", parameters)
    solution = differentiated(problem)
    check(solution, 0.25, fronts=["c + 1/2 + b*t"], events=[("1 / (2*pi*a)", "c + 1/2 + b / (2*pi*a)")])
    totals = [solution.derivative(name).cell_averages(0.25, 7).u.mean() for name in "abc"]
    assert totals == pytest.approx([0, 1, 0], abs=1e-8)
    # Along the characteristic from y, before and after the birth.
    y, d = np.array([0.05, 0.2, 0.3]), solution.derivative("a")
    angle = 2 * np.pi * (y - 0.1)
    for t in (0.1, 0.25):
        exact = np.sin(angle) / (1 + 2 * np.pi * t * np.cos(angle))
        assert d(y + t * (0.3 + np.sin(angle)), t) == pytest.approx(exact, abs=1e-7)


def test_a_birth_on_a_kink():
    initial = nd.Piecewise([0, "c"], ["a", "a * (1 - (x / c)**2)", 0])
    solution = differentiated(nd.Problem(nd.Burgers(), (-1, 2), 0.6, initial, parameters={"a": 1, "c": 1}))
    check(solution, 0.4, fronts=["a * t", "c"], events=[("c / (2*a)", "c")])


def test_a_source():
    law = nd.CustomLaw("u**2 / 2", source="-k * u", parameters={"k": 0.5})
    problem = nd.Problem(law, (-1, 3), 1, nd.Piecewise(["c"], ["a", 0]), parameters={"a": 1.5, "c": 0.3})
    fronts = ["-1 + a * (1 - exp(-k*t)) / k", "c + a * (1 - exp(-k*t)) / (2*k)"]  # A kink comes from the end.
    check(differentiated(problem), 1, [([-0.5, 0.6], "a * exp(-k*t)")], fronts)


def test_a_source_that_stops():
    law = nd.CustomLaw("u**2 / 2", source="where(t < s, r, 0)", parameters={"s": 0.4, "r": 1})
    solution = differentiated(nd.Problem(law, (-1, 3), 1, nd.Piecewise([0], [2, 1])))
    check(solution, 1, [([-0.5], "2 + r*s")])
    for name in "rs":
        exact = slope("3*t/2 + r * s * (t - s/2)", name, solution, t=1)
        assert solution.derivative(name).fronts(1).dx.iloc[-1] == pytest.approx(exact, abs=1e-7)


def test_a_plateau_at_a_moving_corner_of_the_flux():
    law = nd.CustomLaw("min(v * u, w * (J - u))", parameters={"v": 1, "w": 0.5, "J": 1.1})
    solution = differentiated(nd.Problem(law, (-1, 2), 1, nd.Piecewise([0], [1, 0])))
    check(solution, 1, [([-0.3, 0.6], "w * J / (v + w)"), ([-0.8, 1.5], "0")], ["-w * t", "v * t"])


def test_a_boundary_its_schedule_and_an_exit():
    inflow = nd.Piecewise(["s"], [1, "a"])
    problem = nd.Problem(nd.Burgers(), (0, 1), 1.5, 1, left=inflow, parameters={"a": 2, "s": 0.3})
    events = [("s", "0"), ("s + 2 / (1 + a)", "1")]
    check(differentiated(problem), 0.7, [([0.2], "a")], ["(1 + a) / 2 * (t - s)"], events)


def test_a_shock_that_touches_a_fan():
    solution = differentiated(nd.Problem(nd.BuckleyLeverett(), (0, 2), 1, nd.Piecewise([0.1], [1, 0])))
    check(solution, 1, fronts=["0.1", "0.1 + t * (1 + sqrt(1 + 1 / viscosity_ratio)) / 2"])


def test_a_fan_by_the_exponent_of_a_fractional_power():
    law = nd.CustomLaw("u**n / n", parameters={"n": 2.6})
    solution = differentiated(nd.Problem(law, (0, 2), 1, nd.Piecewise([0.2], [0, 1])))
    assert solution.derivative("n")([0.3, 0.7, 1.1], 1) == pytest.approx(
        slope("(x - 0.2)**(1 / (n - 1))", "n", solution, [0.3, 0.7, 1.1]), abs=1e-7
    )


def test_a_reflection_from_a_wall():
    law = nd.CustomLaw(**ACOUSTICS, parameters={"c": 1.3})
    initial = nd.Piecewise(["b"], [("c * a", "a"), (0, 0)])
    problem = nd.Problem(law, (0, 1), 0.8, initial, right="wall", parameters={"a": 0.7, "b": 0.4})
    values = [([0.1], "c * a", "a"), ([0.9], "2 * c * a", "0")]
    check(differentiated(problem), 0.8, values, ["2 - b - c*t"], [("(1 - b) / c", "1")])


def test_a_moving_interface():
    law = nd.Advection("where(x < c, 1, v)", parameters={"c": 0.5, "v": 0.4})
    problem = nd.Problem(law, (0, 1), 1, nd.Piecewise([0.2], ["a", 0]), parameters={"a": 2})
    fronts = ["c", "c + v * (t - c + 0.2)"]
    check(differentiated(problem), 1, [([0.3], "a"), ([0.6], "a / v")], fronts, [("c - 0.2", "c")])


@pytest.mark.parametrize(
    "bed", [pytest.param("z * sin(3 * x)", marks=pytest.mark.long), "where(x < 0.2, 0, z)"]
)
def test_a_lake_over_a_bed(bed):
    law = nd.ShallowWater(bed=bed, parameters={"z": 0.2})
    problem = nd.Problem(law, (-1, 1), 0.2, (f"level - {bed}", 0), "wall", "wall", {"level": 1})
    height = "z * sin(3*x)" if "sin" in bed else "z"
    check(differentiated(problem, "z", "level"), 0.2, [([0.4, 0.8], f"level - {height}", "0")])


def test_a_wet_edge():
    initial = nd.Piecewise(["c"], [("a", 0), (0, 0)])
    problem = nd.Problem(nd.ShallowWater(g=1.5), (-2, 3), 1, initial, parameters={"a": 1, "c": 0.1})
    solution = differentiated(problem, "a", "c", "g")
    fan = "(2 * sqrt(g*a) - (x - c) / t)**2 / (9*g)", "2 * (sqrt(g*a) + (x - c) / t) / 3"
    check(
        solution,
        1,
        [([-0.5, 0.5, 1.5], *fan)],
        ["c - t * sqrt(g*a)", "c + 2 * t * sqrt(g*a)"],
        primitive=True,
    )
    with pytest.raises(nd.ProblemError, match="wet edge"):
        solution.derivative("a").cell_averages(1, 10, primitive=True)


@pytest.mark.long
def test_shores_that_rock_in_a_bowl():
    """Thacker's solution, in which the water keeps its shape."""
    water = {"h": "max(0, (r**2 - (x - c)**2) / 2)", "u": 0}
    law = nd.ShallowWater(g=1.3, bed="x**2 / 2")
    solution = differentiated(
        nd.Problem(law, (-2, 2), 1, water, parameters={"r": 1, "c": 0.4}), "r", "c", "g"
    )
    centre = "c * cos(sqrt(g) * t)"
    depth = f"(r**2 - (x - {centre})**2) / 2"
    values = [([-0.3, 0.5], depth, f"-{depth} * c * sqrt(g) * sin(sqrt(g) * t)")]
    check(solution, 1, values, [f"{centre} - r", f"{centre} + r"])


def test_a_gas_shock_and_its_primitive_averages():
    """A piston drives a shock into gas at rest."""
    problem = nd.Problem(
        nd.Euler(), (0, 1), 0.3, {"rho": 1, "u": "-w", "p": 1}, "wall", parameters={"w": 0.8}
    )
    solution = differentiated(problem)
    speed = "((gamma + 1) * w / 4 + sqrt(((gamma + 1) * w / 4)**2 + gamma))"
    behind, place = (f"{speed} / ({speed} - w)", "0", f"1 + {speed} * w"), f"(({speed} - w) * t)"
    check(solution, 0.3, [([0.1], *behind), ([0.8], "1", "-w", "1")], [place], primitive=True)
    for name in ("w", "gamma"):
        means = solution.derivative(name).cell_averages(0.3, 1, primitive=True)[["rho", "u", "p"]]
        exact = [
            f"{place} * ({b}) + (1 - {place}) * ({a})" for b, a in zip(behind, ("1", "-w", "1"), strict=True)
        ]
        assert means.iloc[0].to_numpy() == pytest.approx(
            [slope(f, name, solution, t=0.3) for f in exact], abs=1e-7
        )


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_a_wave_of_no_strength(tol):
    """A steady river, whose inflow could change."""
    ends = {"left": {"hu": "q"}, "right": {"h": 1}}
    problem = nd.Problem(nd.ShallowWater(g=1), (0, 1), 0.5, (1, 0.2), **ends, parameters={"q": 0.2})
    d = solve(problem, tol=tol, wrt=["q"]).derivative("q")
    assert d([0.599, 0.601], 0.5) == pytest.approx(np.array([[1 / 1.2, 1], [0, 0]]), abs=1e-7)
    with pytest.warns(UserWarning, match="wave of no strength"):
        assert d.fronts(0.5).dx.isna().all()


@pytest.mark.parametrize("initial", [nd.Piecewise([0.3], ["a", 1]), "where(x < 0.3, a, 1)"])
def test_a_break_between_equal_states(initial):
    problem = nd.Problem(nd.Burgers(), (0, 1), 0.4, initial, parameters={"a": 1})
    assert differentiated(problem).derivative("a")([0.699, 0.701], 0.4) == pytest.approx([1, 0], abs=1e-7)


def test_units_do_not_matter():
    initial = nd.Piecewise(["c"], ["a", 0.12])
    problem = nd.Problem(nd.Traffic(30, 0.15), (5e4, 6e4), 200, initial, parameters={"a": 0.05, "c": 5.5e4})
    solution = differentiated(problem)
    for name in problem.parameters:
        exact = slope("c + t * max_speed * (1 - (a + 0.12) / max_density)", name, solution, t=200)
        assert solution.derivative(name).fronts(200).dx[0] == pytest.approx(exact, rel=1e-7)


def test_a_value_on_a_post_that_chokes_the_flow_has_its_derivative():
    parting = nd.Problem(nd.Burgers(source="a*sign(x)", parameters={"a": 2}), (-3, 3), 1, 0)
    x = np.array([0, 1e-8, 0.01, 0.25])  # Near the post the flow is steady: u = √(2 a x).
    found = nd.solve(parting, wrt=["a"], verbose=0).derivative("a")(x, 1)
    assert found == pytest.approx(np.sqrt(x / 4), abs=1e-3)


@pytest.mark.long
def test_gas_beside_a_vacuum_by_gamma():
    air = [{"rho": 1.2, "u": u, "p": 1e5} for u in (-2000, 2000)]
    solution = solve(nd.Problem(nd.Euler(), (-3, 3), 1e-3, nd.Piecewise([0], air)), tol=1e-6, wrt=["gamma"])
    sound, edges = "sqrt(gamma * 1e5 / 1.2)", np.array([0.35, 0.45, 0.6, 1, 2])
    share = f"(2 + (gamma - 1) * (x / t - 2000) / {sound}) / (gamma + 1)"
    mass = slope(
        f"1.2 * t * {sound} * ({share})**((gamma + 1) / (gamma - 1))", "gamma", solution, edges, 1e-3
    )
    means = solution.derivative("gamma").cell_averages(1e-3, edges=edges).rho
    assert means.to_numpy() == pytest.approx(np.diff(mass) / np.diff(edges), abs=1e-6)
