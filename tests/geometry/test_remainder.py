import numpy as np
import pytest

from ndnn_tf.geometry.features import Network, graded_basis
from ndnn_tf.geometry.remainder import Remainder, refit_error

XI, TAU = np.linspace(0, 1, 5), np.linspace(0, 1, 9)


@pytest.mark.parametrize("seed", range(5))
def test_a_remainder_of_a_network_gives_its_values_within_the_stated_error(seed):
    random = np.random.default_rng(seed)
    start = random.uniform(0.05, 0.7)
    remainder = Remainder(start, random.uniform(0.2, 1) * (1 - start))
    old_tau = start + remainder.length * TAU
    decay = 0.3 ** np.arange(8)[:, None]

    modes = random.normal(size=(4, 8, 2)) * decay
    patch = Network((graded_basis(4, seed), graded_basis(8, seed)), modes.reshape(32, 2))
    misfit = remainder.patch(patch).on_grid(XI, TAU)[0] - patch.on_grid(XI, old_tau)[0]
    assert np.abs(misfit).max() < 2 * refit_error(patch) < 1e-4

    path = Network((graded_basis(8, seed),), random.normal(size=(8, 1)) * decay)
    moved = np.append(start, old_tau) * path.along(np.append(start, old_tau))[0][:, 0]
    again = remainder.length * TAU * remainder.path(path).along(TAU)[0][:, 0]
    assert again == pytest.approx(moved[1:] - moved[0], abs=2 * refit_error(path))
