"""A nonlinear layered rod, against finite volumes that share nothing with the solver."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest
from solving import example, solve

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))

from study.cases import true_error
from study.materials import Layers
from study.setups import Setup
from study.truths import from_volumes


@pytest.mark.long
def test_the_first_layers_of_the_example_agree_with_finite_volumes():
    material, interfaces = "where(sin(2*pi*x) > 0, 1, 4)", dict.fromkeys([0.5, 1, 1.5, 2, 2.5], 0)
    pull = {"m": "-0.2*exp(-((t - 9.5)/2)^2)"}
    setup = Setup(Layers(material, material), (0, 3), 12, {"strain": "0", "m": "0"}, pull, "wall", interfaces)
    truth = from_volumes(setup, cells=200)
    solution = solve(replace(example("layered-medium"), domain=(0, 3), t_end=12), tol=1e-4)
    assert truth.uncertainty.max() < 1e-3
    assert true_error(truth, solution) <= solution.error_estimate
