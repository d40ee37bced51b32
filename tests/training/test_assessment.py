"""What a stage is charged for."""

from dataclasses import replace

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.planning.architecture import Architecture
from ndnn_tf.planning.first_guess import first_guess
from ndnn_tf.planning.plan import plan_stage
from ndnn_tf.training.assessment import _overturned_area
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting


def test_a_fold_is_paid_for_once_however_many_stages_carry_it():
    setting = Setting.of(nd.Problem(nd.Burgers(), (-1, 1), 1, "-sin(pi*x)", "periodic", "periodic"), 1e-6)
    plan = plan_stage(setting, Architecture(), first_decomposition(setting), 1)
    stage = first_guess(setting, plan.decomposition, plan.clock, plan.architecture)

    def charged(low, high):
        class Part(Stage):
            def on_grid(self, subdomain, xi, tau):
                return stage.on_grid(subdomain, xi, low + (high - low) * tau)

        part = Part(**vars(replace(stage)))
        return np.sum([_overturned_area(setting, part, i, 1) for i in range(len(stage.patches))])

    assert 0 < charged(0, 0.98) < charged(0, 1) == pytest.approx(charged(0, 0.98) + charged(0.98, 1))
