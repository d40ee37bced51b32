"""Outputs per unit mass become conserved inputs, with the right derivatives."""

import numpy as np
import pytest

from ndnn_tf.training.specific import by_outputs, conserved

SPANS = [(1, 3, 3), (10, 1, 3)]


def test_slopes_follow_the_product_rule():
    mass, velocity, mass_slope, velocity_slope = -2.0, 3.0, 5.0, 7.0
    inputs = conserved(np.array([[mass, velocity, mass_slope, velocity_slope]]), [(0, 2, 2)])
    assert inputs.tolist() == [[2, 6, -5, -5 * 3 + 2 * 7]]


def test_the_chain_rule_agrees_with_differences():
    random = np.random.default_rng(0)
    outputs, direction = random.normal(size=(2, 20, 14))
    derivatives = random.normal(size=(20, 4, 14))
    change = (
        conserved(outputs + 1e-6 * direction, SPANS) - conserved(outputs - 1e-6 * direction, SPANS)
    ) / 2e-6
    chained = by_outputs(derivatives, outputs, SPANS) @ direction[..., None]
    assert chained == pytest.approx(derivatives @ change[..., None], abs=1e-7)
