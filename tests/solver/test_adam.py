"""The paper's trainer, on a problem that needs its slopes to be right. benchmarks/adam.py has the others."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf.backend import keras
from ndnn_tf.callbacks.stopping import KeepBestWeights
from ndnn_tf.reference import lax_oleinik

SINE = nd.Problem(nd.Burgers(), (-1, 1), 0.36, "-sin(pi*x)", "periodic", "periodic")


@pytest.mark.long
def test_adam_places_a_birth():
    solution, x = solve(SINE, optimizer="adam", tol=1e-2), np.linspace(-0.995, 0.995, 200)
    assert solution.events.t.tolist() == pytest.approx([1 / np.pi], rel=1e-2)
    exact = lax_oleinik(SINE)(x, 0.36)
    assert np.abs(solution(x, 0.36) - exact).sum() / np.abs(exact).sum() < solution.error_estimate < 1e-2


def test_a_fit_that_overflows_ends_on_its_first_guess_which_keras_would_not_restore():
    def finite_after(callback):
        model = nd.NDNN(SINE, width=4, points=16)
        model.compile(keras.optimizers.SGD(1e6), steps_per_execution=20)
        model.fit(callbacks=[callback], verbose=0)
        return all(np.isfinite(weights).all() for weights in model.get_weights())

    assert finite_after(KeepBestWeights())
    assert not finite_after(keras.callbacks.EarlyStopping("loss", restore_best_weights=True))
