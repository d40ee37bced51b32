import dataclasses
import math

import numpy as np
import pytest

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Burgers, CustomLaw, Euler, ShallowWater
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem


def make(initial, **changes):
    return Problem(**{"law": Burgers(), "domain": (-2, 3), "t_end": 1, "initial": initial} | changes)


def breaks(segments):
    return [segment.start for segment in segments[1:]]


def ends(segment):
    return segment.sample(2)[1]


@pytest.mark.parametrize(
    "initial",
    [
        Piecewise([0], [(2, 6), {"h": 1, "u": "x"}]),
        {"h": Piecewise([0], [2, 1]), "u": Piecewise([0], [3, lambda x: x])},
        ["where(x < 0, 2, 1)", lambda x: 6 if x < 0 else x],
        lambda x: (2, 6) if x < 0 else (1, x),
        lambda x: np.where(x[:, None] < 0, [2, 6], np.stack([np.ones_like(x), x], axis=1)),
    ],
)
def test_every_form_gives_the_same_segments(initial):
    left, right = make(initial, law=ShallowWater()).segments
    assert (left.start, left.end, right.start, right.end) == (-2, 0, 0, 3)
    np.testing.assert_allclose([ends(left), ends(right)], [[[2, 6], [2, 6]], [[1, 0], [1, 3]]], atol=1e-13)


@pytest.mark.parametrize(
    ("initial", "expected"),
    [
        ("max(0, 1 - abs(x))", [-1, 0, 1]),
        (lambda x: np.maximum(0, 1 - np.abs(x)), [-1, 0, 1]),
        (lambda x: np.maximum(0, 1 - x**2) ** 2, [-1, 1]),
        (lambda x: np.sqrt(np.abs(x - 0.3)), [0.3]),
        (lambda x: np.tanh(200 * x) + (x > 0.001), [0.001]),
        (np.floor, [-1, 0, 1, 2]),
        ("where((x - 0.3)^2 < 1e-12, 1, 0)", [0.299999, 0.300001]),
        ("where(x < 1, 0, abs(x))", [1]),
        ("tanh(200*x)", []),
        ("sin(100*x)", []),
        (math.sin, []),
        (lambda x: np.sin(x).astype(np.float32), []),
    ],
)
def test_hidden_edges(initial, expected):
    assert breaks(make(initial).segments) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("seed", range(10))
def test_random_edges_in_any_units(seed):
    random = np.random.default_rng(seed)
    jump, kink, steep = random.uniform(0, 1, 3)
    length, size = 10.0 ** random.uniform(-6, 6, 2)

    def initial(x):
        s = x / length - 3
        return size * (np.tanh(80 * (s - steep)) + 0.01 * (s > jump) + np.abs(s - kink) * np.exp(s))

    found = np.array(breaks(make(initial, domain=(3 * length, 4 * length)).segments))
    np.testing.assert_allclose(found / length - 3, sorted([jump, kink]), atol=1e-11, rtol=0)


def test_ends_hold_one_sided_limits():
    left, right = make(np.sign).segments
    assert (ends(left)[1, 0], ends(right)[0, 0]) == (-1, 1)
    assert ends(make("sin(x)/x", domain=(0, 1)).segments[0])[0, 0] == pytest.approx(1, abs=1e-15)


def test_boundaries():
    problem = make("x", left=" Open", right=Piecewise([0.25, 7], [1, "abs(t - 0.5)", 0]))
    left, right = problem.boundaries
    assert (left.kind, right.kind, problem.periodic) == ("open", "given", False)
    assert ends(left.segments[0]).tolist() == [[-2], [-2]]
    assert breaks(right.segments) == [0.25, 0.5]
    assert right.segments[-1].end == 1
    assert make(0, left="periodic", right="periodic").periodic


def test_a_tiny_depth_is_dry():
    problem = make({"h": "max(1e-33, 2 - x^2)", "u": 1}, law=ShallowWater())
    before, water, after = problem.segments
    assert not ends(before).any() and not ends(after).any()
    assert water.sample(101)[1][:, 0].min() >= 0
    assert water.end == pytest.approx(math.sqrt(2), abs=1e-14)


@pytest.mark.parametrize(
    ("initial", "changes", "message"),
    [
        ("sqrt(x)", {}, "x = -2 is nan"),
        ("tan(x)", {}, r"x = -?1\.5707"),
        (lambda x: math.log(x), {}, "failed at x = -2 with ValueError"),
        (lambda x: None, {}, "real number"),
        (lambda x: np.random.default_rng(0).random(x.shape), {}, "noisy"),
        ([1, 2], {}, "Piecewise"),
        (Piecewise([5], [1, 2]), {}, "x = 5 is not inside"),
        (0, {"domain": (1, 0)}, "left end"),
        (0, {"t_end": 0}, "positive"),
        (0, {"law": Burgers}, "law must be"),
        (0, {"left": "periodic"}, "both periodic"),
        (0, {"left": "perodic"}, "Did you mean 'periodic'"),
        ([1, 0], {"law": CustomLaw(["v", "u"], ["u", "v"]), "right": "wall"}, "right boundary.*mirror"),
        (0, {"left": "x"}, "left boundary.*unknown name 'x'"),
        ({"h": 1}, {"law": ShallowWater()}, r"\(h, hu\) or \(h, u\)"),
        ((0, 0), {"law": ShallowWater()}, "dry everywhere"),
        (("max(0, x)", 1), {"law": ShallowWater()}, "h is zero at x = -2"),
        ((1, 0), {"law": ShallowWater(), "left": ("0.5 - t", 0)}, r"t = 0\.5"),
        ({"rho": 1, "u": 0, "p": "1 - x"}, {"law": Euler()}, r"x = 1.*pressure"),
    ],
)
def test_bad_input(initial, changes, message):
    with pytest.raises(ProblemError, match=message):
        make(initial, **changes)


@pytest.mark.parametrize(
    ("points", "pieces", "message"),
    [([1, 0], [1, 2, 3], "increase"), ([0], [1], "one piece more"), (range(100_000), [], "limit")],
)
def test_bad_pieces(points, pieces, message):
    with pytest.raises(ProblemError, match=message):
        Piecewise(points, pieces)


def test_fingerprint_follows_the_values():
    problem = make("sin(x)")
    assert problem.fingerprint() == make(np.sin).fingerprint()
    changes = [{"t_end": 2}, {"initial": "sin(x)*1.000001"}, {"left": 0}, {"law": Burgers(source="-u")}]
    for change in changes:
        assert dataclasses.replace(problem, **change).fingerprint() != problem.fingerprint()


def test_immutable_and_picklable():
    problem = make(Piecewise([0], ["abs(x + 1)", lambda x: x**2]), left="t")
    with pytest.raises(AttributeError):
        problem.t_end = 2
    cloudpickle = pytest.importorskip("cloudpickle")
    assert cloudpickle.loads(cloudpickle.dumps(problem)).fingerprint() == problem.fingerprint()
