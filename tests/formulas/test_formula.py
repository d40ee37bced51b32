import math

import numpy as np
import pytest
import sympy

import ndnn_tf as nd
from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.parsing import parse_formula, parse_number

X = sympy.Symbol("x", real=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 1", 0.75),
        ("2^3^2*x", 256),
        ("x² − π", 0.25 - math.pi),
        ("sin(pi*x) + ln(e)", 2),
        ("max(0, 1 - abs(x), 0.25) * sign(-x)", -0.5),
        ("where(0 < x <= 1, 3, 4)", 3),
        ("where(x < 0 or x > 1, 3, where((x > 0) & (x < 0.1), 4, 5))", 5),
        ("lambda*sech(x)", 3 / math.cosh(0.5)),
        ("+".join(["x"] * 200), 100),
    ],
)
def test_values(text, expected):
    assert float(parse_formula(text, ["x"], {"lambda": 3}).subs(X, 0.5)) == pytest.approx(expected, rel=1e-15)


def test_small_exponents_stay_integers():
    assert parse_formula("x^2.0/2", ["x"]) == X**2 / 2


def test_a_variable_hides_a_constant():
    assert parse_formula("e", ["e"]) == sympy.Symbol("e", real=True)


def test_numbers_keep_every_bit():
    assert parse_number("2*pi") == 2 * math.pi
    assert sympy.lambdify(X, parse_formula("x*(0.1 + 0.2)", ["x"]))(1.0) == 0.1 + 0.2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((text, "not a finite") for text in ("9^9^9", "1/0", "x/0", "sqrt(-1)", "((2*x)^999)^999")),
        *((text, "not allowed") for text in ("x.real", "[x]", "'x'", "x[0]", "1j", "sin(x=1)", "x % 2")),
        ("2x", r"2\*x"),
        ("0,5", "point"),
        ("sine(x)", "Did you mean 'sin'"),
        ("X", "Did you mean 'x'"),
        ("x < 1", "where"),
        ("where(x, 1, 0)", "not a condition"),
        ("-" * 1500 + "x", "nested"),
        ("x+" * 1500 + "x", "limit is 2000"),
        (True, "expected a number"),
        (math.nan, "finite"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ProblemError, match=message):
        parse_formula(text, ["x"])


def test_text_is_never_run(tmp_path):
    target = tmp_path / "written"
    with pytest.raises(ProblemError):
        parse_formula(f"open({str(target)!r}, 'w')", ["x"])
    assert not target.exists()


def test_a_long_recurrence_is_sampled_and_not_written_out():
    series = np.polynomial.Chebyshev.interpolate(np.exp, 60)
    problem = nd.Problem(nd.Burgers(), (-1, 1), 1, lambda x: series(x))
    assert problem.segments[0].values(np.array([0.5])) == pytest.approx(np.exp(0.5))
    with pytest.raises(nd.ProblemError, match="terms"):
        nd.CustomLaw(lambda u: series(u))
