"""A value's derivative is the slope of a network, which magnifies that network's error."""

from dataclasses import replace

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf.geometry.features import Network, graded_basis


def fan(length=1.0):
    initial = nd.Piecewise([0], [1, "a"])
    return nd.Problem(nd.Burgers(), (-length, 4 * length), length, initial, parameters={"a": 2})


def rippled(d, error):
    """The derivative with a ripple in each potential, as large as a residual of `error` allows."""
    (tangent,) = d.sensitivity.tangents
    height = error * np.ptp([net.on_grid(np.array([0.0, 1]), np.ones(1))[0] for net in tangent.potentials])
    potentials = []
    for net in tangent.potentials:
        modes = np.zeros((8, *net.modes.shape[1:]))
        modes[: len(net.modes)], modes[-1, 0] = net.modes, height
        potentials.append(Network((graded_basis(8, 0), net.bases[1]), modes.reshape(-1, 1)))
    tangents = (replace(tangent, potentials=tuple(potentials)),)
    return replace(d, sensitivity=replace(d.sensitivity, tangents=tangents, error=error))


@pytest.mark.parametrize("length", [1.0, 5e3])
def test_every_value_that_a_ripple_spoils_is_refused_and_few_others(length):
    d = rippled(solve(fan(length), wrt=["a"]).derivative("a"), 1e-3)
    x, t = np.random.default_rng(0).uniform((-0.2, 0.01), (1, 0.4), (4000, 2)).T * length
    with pytest.raises(nd.ProblemError, match=r"of 4000 points.*may be mostly error.*cell_averages"):
        d(x, t)
    wrong = np.abs(d.values(x, t, False) - (x > 2 * t)) > 0.55
    doubtful = d.doubtful(x, t)
    assert wrong.any() and doubtful[wrong].all() and doubtful.mean() < 0.1
    means = d.cell_averages(0.1 * length, edges=np.array([0, 0.5]) * length).u
    assert means[0] == pytest.approx(0.6, abs=0.02)


def test_accurate_values_are_given_even_on_fronts_and_at_the_start():
    d = solve(fan(), wrt=["a"]).derivative("a")
    assert np.isfinite(d(np.linspace(-1, 4, 501), np.array([[0], [1e-3], [0.5], [1]]))).all()
