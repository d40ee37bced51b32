import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.geometry.fronts import INTERFACE, Front
from ndnn_tf.waves.gates import outflows
from ndnn_tf.waves.setting import Setting

G = 9.81


def traces(rise, left, right):
    law = nd.ShallowWater(g=G, bed=f"where(x > 0, {rise}, 0)")
    setting = Setting.of(nd.Problem(law, (-1, 1), 1, (1, 0)), 1e-6)
    return [side.trace for side in outflows(setting, Front(INTERFACE, 0, pinned=True), 0, 0, left, right)]


@pytest.mark.parametrize("rise", [0.05, 0.6, 2.5])
def test_any_two_states_meet_at_a_step_keeping_their_water_and_gaining_no_head(rise):
    random = np.random.default_rng(0)
    for _ in range(40):
        depths = 10 ** random.uniform(-2, 0.5, 2)
        left, right = np.column_stack([depths, depths * np.sqrt(G * depths) * random.uniform(-3, 3, 2)])
        before, after = traces(rise, left, right)
        assert before[1] == pytest.approx(after[1], abs=1e-7)
        if abs(before[1]) > 1e-7:
            low, high = (h + (hu / h) ** 2 / (2 * G) for h, hu in (before, after))
            assert np.sign(before[1]) * (low - high - rise) > -1e-7
        mirrored = traces(-rise, right * (1, -1), left * (1, -1))
        assert np.multiply(mirrored[::-1], (1, -1)) == pytest.approx(np.array([before, after]), abs=1e-7)
