import random

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ndnn_tf.backend import keras
from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Burgers, Euler, ShallowWater
from ndnn_tf.models.wave_curves import solve_riemann_neural, train_wave_curves
from ndnn_tf.riemann.jumps import sample_waves, solve_riemann

WATER, GAS = ShallowWater(), Euler()


@pytest.mark.parametrize(
    ("law", "left", "right"),
    [
        (WATER, [2, 0], [1, 0]),
        (WATER, [1, -2], [2, 1]),
        (WATER, [1, 0], [1e-3, 0]),
        (WATER, [1, 0], [1 + 1e-10, 0]),
        (WATER, [1, 0], [0, 0]),
        (GAS, [1, 0, 1], [0.125, 0, 0.1]),
        (GAS, [1, 10, 1e6], [0.1, -300, 1e5]),
        (GAS, [1, 1, 1], [2, 1, 1]),
        (Burgers(), [-1], [1]),
    ],
)
def test_neural_waves_match_the_classical_ones(law, left, right):
    left, right = law.to_conserved([left, right])
    waves, expected = solve_riemann_neural(law, left, right), solve_riemann(law, left, right)
    assert [wave.kind for wave in waves] == [wave.kind for wave in expected]
    for wave, truth in zip(waves, expected, strict=True):
        assert_allclose(wave.right, truth.right, rtol=1e-8, atol=1e-10)
        assert_allclose([wave.left_speed, wave.right_speed], [truth.left_speed, truth.right_speed], rtol=1e-7)
        if wave.kind == "fan":
            speed = (truth.left_speed + truth.right_speed) / 2
            states = [sample_waves(law, solution, left, speed, 1) for solution in (waves, expected)]
            assert_allclose(*states, rtol=1e-7, atol=1e-10)


def test_shock_curves_are_hugoniot_loci_and_survive_saving(tmp_path):
    trained = train_wave_curves(WATER, [3, 15], [3, -15])
    s = np.linspace(0, 1, 30)
    depth, discharge = trained.curves[0](s).numpy().T
    assert_allclose(discharge / depth, 5 - (depth - 3) * np.sqrt(9.81 * (1 / depth + 1 / 3) / 2), atol=1e-8)
    assert list(trained.history) == ["epoch", "share", "change", "curve_1", "curve_2", "loss", "mismatch"]
    assert trained.history.loss.iloc[-1] < 1e-12 < trained.history.loss.iloc[0]
    trained.curves[0].save(tmp_path / "curve.keras")
    assert_array_equal(keras.saving.load_model(tmp_path / "curve.keras")(s), trained.curves[0](s))


def test_the_seed_alone_decides_and_no_global_state_changes():
    before = random.getstate(), np.random.get_state()[1].tolist()
    first, other, again = (solve_riemann_neural(WATER, [2, 0], [1, 0], seed)[0].right for seed in (1, 2, 1))
    assert_array_equal(first, again)
    assert (first != other).any()
    assert before == (random.getstate(), np.random.get_state()[1].tolist())


def test_a_dry_bed_has_no_curves_to_train():
    with pytest.raises(ProblemError, match="dry"):
        train_wave_curves(WATER, [1, -9], [1, 9])
