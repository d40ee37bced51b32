import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import PchipInterpolator, UnivariateSpline, interp1d, make_interp_spline

import ndnn_tf as nd

DAYS, AT = 864_000, 400_003  # A pulse of 10 s in 10 days.
KNOTS = AT + np.array([0, 5, 10])
RECORD = np.array([0, *KNOTS, DAYS]), np.array([0, 0, 2, 0, 0])
FRAME = pd.DataFrame({"t": RECORD[0], "q": RECORD[1], "site": "weir"})
LOGGED = np.arange(-2, DAYS + 5, 5)


def nested(t):
    if t < 1000:
        return 0
    elif t >= AT and not t > AT + 10:
        return 1 if t < AT + 4 else 2
    return 0


def after_math(t):
    wave = math.sin(math.pi * (t - AT) / 10)
    return wave if AT < t < AT + 10 else 0


def schedule(t):
    for start in range(3, DAYS, 40_000):
        if start <= t < start + 10:
            return 1
    return 0


def area(segments):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    total = 0
    for segment in segments:
        tails = np.add.outer(segment.marks, [-10, 0, 10]).clip(segment.start, segment.end)
        edges = np.union1d([segment.start, segment.end], tails)
        halves = np.diff(edges)[:, None] / 2
        total += (halves * weights * segment.values(edges[:-1, None] + halves * (nodes + 1))[..., 0]).sum()
    return total


@pytest.mark.parametrize(
    ("pulse", "mass"),
    [
        (lambda t: np.interp(t, [AT, AT + 5, AT + 10], [0, 2, 0]), 10),
        (lambda t: np.interp(t, [AT, AT + 10], [1, 1], left=0, right=0), 10),
        (lambda t: np.interp(t, [103, 108, 113], [0, 2, 0], period=86_400), 100),
        (lambda t: np.interp(float(t), KNOTS, [0, 2, 0]), 10),
        (lambda t: np.interp(np.asarray(t), [400_003, 400_008, 400_013], [0, 2, 0]), 10),
        (lambda t: np.interp(np.asarray(t), LOGGED, 2 * (LOGGED == AT)), 10),
        (lambda t: np.interp(np.asarray(t), FRAME.t, FRAME.q), 10),
        (interp1d(*RECORD), 10),
        (PchipInterpolator(*RECORD), 10),
        (make_interp_spline(*RECORD, k=1), 10),
        (UnivariateSpline(*RECORD, k=1, s=0), 10),
        (lambda t: np.select([t < AT, t < AT + 10], [0, 1], 0), 10),
        (lambda t: np.piecewise(t, [t > AT, t > AT + 10], [lambda t: t - AT, 0]), 50),
        (lambda t: 1.0 if AT < t < AT + 10 else 0.0, 10),
        (lambda t: 0 if t < AT or t > AT + 10 else 1, 10),
        (lambda t: 1 if 103 < t % 86_400 < 113 else 0, 100),
        (lambda t: np.where((t % 86_400 > 103) & (t % 86_400 < 113), 1, 0), 100),
        (lambda t: max(0, min(t - AT, AT + 10 - t)), 25),
        (lambda t: 1 if math.fabs(t - AT) < 5 else 0, 10),
        (lambda t: math.exp(-(((t - AT) / 2) ** 2)), 2 * math.sqrt(math.pi)),
        (nested, 16),
        (after_math, 20 / math.pi),
        (schedule, 220),
    ],
)
def test_a_short_pulse_is_found(pulse, mass):
    inflow = nd.Problem(nd.Advection(), (0, 1), DAYS, 0, pulse).boundaries[0]
    assert area(inflow.segments) == pytest.approx(mass, rel=1e-6)


def test_a_pulse_in_a_whole_initial_state_is_found():
    problem = nd.Problem(nd.ShallowWater(), (0, DAYS), 1, lambda x: (2, 1) if AT < x < AT + 10 else (1, 0))
    assert [segment.end for segment in problem.segments] == [AT, AT + 10, DAYS]


@pytest.mark.parametrize(
    "flux",
    [
        lambda u: np.interp(u, [0, 1, 3], [0, 2, 1]),
        lambda u: np.select([u < 0, u < 1, u < 3], [0, 2 * u, 2.5 - u / 2], default=1),
        lambda u: np.piecewise(u, [u < 3, u < 1, u < 0], [lambda u: 2.5 - u / 2, lambda u: 2 * u, 0, 1]),
    ],
)
def test_a_law_may_be_written_in_pieces(flux):
    law, u = nd.CustomLaw(flux), np.array([[-1], [0.5], [2], [4]])
    assert_allclose(law.flux(u), flux(u))
    assert_allclose(law.jacobian(u).ravel(), [0, 2, -0.5, 0])


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ({"hu": lambda H: H}, "argument 'H'. Did you mean 'h'"),
        ([1, lambda u: u], "only a value given by name"),
        (nd.Piecewise([0.5], [{"hu": 1}, {"hu": lambda h: h}]), "only a value given by name"),
        ({"outside": {"h": 1, "hu": "h"}}, "only a value given by name"),
    ],
)
def test_a_function_of_the_state_is_never_given_the_time(right, message):
    with pytest.raises(nd.ProblemError, match=f"right boundary: .*{message}"):
        nd.Problem(nd.ShallowWater(), (0, 1), 1, [1, 0], right=right)


def test_the_time_is_no_temperature():
    heat = nd.CustomLaw("T", variables=["T"])
    assert area(nd.Problem(heat, (0, 1), 2, 0, lambda t: t).boundaries[0].segments) == pytest.approx(2)
