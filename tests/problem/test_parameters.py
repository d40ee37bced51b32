import dataclasses

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import solve

import ndnn_tf as nd

ROAD = """
[parameters]
limit = 2
inflow = 0.1
length = 4
middle = "length/2"

[law]
name = "traffic"
max_speed = "3*limit"
source = "-inflow*u"

[domain]
x = [0, "length"]
t_end = "1/limit"

[initial]
breaks = ["middle"]
u = ["inflow", "max_density/2"]

[boundary]
left = "inflow"
"""


def load(tmp_path, text):
    (tmp_path / "road.toml").write_text(text)
    return nd.load_problem(tmp_path / "road.toml")


def start(problem):
    return [(part.end, *part.sample(2)[1][-1]) for part in problem.segments]


def test_parameters_reach_every_formula_of_a_file(tmp_path):
    road = load(tmp_path, ROAD)
    assert road.parameters == {"limit": 2, "inflow": 0.1, "length": 4, "middle": 2, "max_density": 1}
    other = cloudpickle.loads(cloudpickle.dumps(road)).with_parameters(
        limit=5, inflow=0.2, length=6, max_density=2
    )
    assert (other.domain, other.t_end, start(other)) == ((0, 6), 0.2, [(3, 0.2), (6, 1)])
    assert other.boundaries[0].segments[0].sample(2)[1][0] == 0.2
    assert_allclose([other.law.flux([1]), other.law.source([1], 0, 0)], [[7.5], [-0.2]])
    assert (road.domain, road.law.flux([0.5])) == ((0, 4), 1.5)
    back = other.with_parameters(limit=2, inflow=0.1, length=4, max_density=1)
    assert back.fingerprint() == road.fingerprint()


def test_a_parameter_sets_the_coefficient_of_its_name(tmp_path):
    text = ROAD.replace("limit = 2", "limit = 2\nmax_density = 4")
    assert_allclose(load(tmp_path, text).law.flux([2]), [6])
    with pytest.raises(nd.ProblemError, match="max_density is given as 3 and as the parameter 4"):
        load(tmp_path, text.replace("source =", "max_density = 3\nsource ="))


def test_functions_take_parameters_as_keywords():
    law = nd.CustomLaw(lambda u, c, n: c * u**n, parameters={"c": 1, "n": 1.5})
    problem = nd.Problem(law, (0, 1), 1, lambda x, a, c, n=7: a * c * n * x, parameters={"a": 1, "c": 2})
    assert problem.parameters == {"a": 1, "c": 2, "n": 1.5}
    other = problem.with_parameters(a=-1, c=3, n=2)
    assert start(other) == [(1, -21)]
    assert other.law.jacobian([[-1], [0]]).ravel().tolist() == [-6, 0]


def test_a_copy_with_another_law_takes_that_law_as_it_is():
    problem = nd.Problem(nd.Traffic(), (0, 1), "2*a", "a", parameters={"a": 0.5, "max_speed": 2})
    other = dataclasses.replace(problem, law=nd.Traffic(3, 4), t_end=9).with_parameters(a=1)
    assert (other.parameters, other.t_end) == ({"a": 1, "max_speed": 3, "max_density": 4}, 9)


def test_a_term_comes_and_goes_with_its_parameter():
    rough = nd.ShallowWater().with_parameters(manning=0.03, g=10)
    assert rough == nd.ShallowWater(10, manning=0.03) and rough.forced and rough.g == 10
    assert not rough.with_parameters(manning=0).forced


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inflw": 1}, "Did you mean 'inflow'"),
        ({"limit": -1}, "max_speed must be greater than 0, but is -3"),
        ({"max_density": float("nan")}, "finite"),
        ({"max_speed": 3}, r"given by a formula, '3\*limit'"),
        ({"middle": 5}, "break at x = 5 is not inside"),
    ],
)
def test_bad_values_are_refused(tmp_path, change, message):
    with pytest.raises(nd.ProblemError, match=message):
        load(tmp_path, ROAD).with_parameters(**change)


@pytest.mark.parametrize(("flux", "c"), [("u/c", 0), ("sqrt(c)*u", -1), ("c^c^c^c*u", 9)])
def test_a_value_that_spoils_a_formula_is_named(flux, c):
    with pytest.raises(nd.ProblemError, match=f"not finite and real with c = {c}"):
        nd.CustomLaw(flux, parameters={"c": c})


def test_a_parameter_cannot_take_a_variables_name():
    with pytest.raises(nd.ProblemError, match="'h' is used twice"):
        nd.ShallowWater(parameters={"h": 1})


def test_parameters_cannot_be_changed_in_place():
    with pytest.raises(TypeError, match="with_parameters"):
        nd.Problem(nd.Advection(), (0, 1), 1, 0).parameters["speed"] = 2


def test_a_solution_keeps_its_parameters(tmp_path):
    law = nd.Euler("1 + 2/freedom", parameters={"freedom": 5})
    gas = nd.Problem(law, (0, 1), 0.1, {"rho": 1, "u": 0, "p": "p0"}, parameters={"p0": 2})
    solve(gas.with_parameters(freedom=2), tol=1e-4).save(tmp_path / "gas.ndnn")
    saved = nd.load(tmp_path / "gas.ndnn")
    assert saved.parameters == {"freedom": 2, "p0": 2}
    assert_allclose(np.array([saved(0.5, 0.1), saved(0.5, 0.1, primitive=True)])[:, 2], 2, rtol=1e-4)


@pytest.mark.parametrize("initial", ["φ + 10*ϕ", lambda x, φ: φ + 0 * x], ids=["formula", "function"])
def test_two_names_that_python_reads_alike_are_refused(initial):
    with pytest.raises(nd.ProblemError, match=r"[Rr]ename"):
        nd.Problem(nd.Burgers(), (0, 1), 1, initial, parameters={"φ": 1, "ϕ": 2})
