import numpy as np
import pytest

from ndnn_tf.backend import tf
from ndnn_tf.training.eigenvalues import eigenvalue
from ndnn_tf.training.scaled_law import unstacked


def value_and_slope(matrices, family):
    matrices, (count, size, _) = tf.constant(matrices), matrices.shape
    with tf.GradientTape() as tape:
        tape.watch(matrices)
        matrix = unstacked(tf.reshape(matrices, (count, -1)), axis=1).reshape(size, size)
        value = eigenvalue(matrix, tf.constant(np.full(count, float(family))))
    return value.numpy(), tape.gradient(value, matrices).numpy()


def with_speeds(speeds):
    """Matrices, and their right and left eigenvectors."""
    count, size = speeds.shape
    right = np.eye(size) + 0.3 * np.random.default_rng(0).uniform(-1, 1, (count, size, size))
    return right * speeds[:, None] @ np.linalg.inv(right), right, np.linalg.inv(right)


def test_two_complex_speeds_give_their_real_part():
    matrices = np.random.default_rng(0).normal(size=(50, 2, 2))
    for family, wanted in enumerate(np.sort(np.linalg.eigvals(matrices).real).T):
        assert value_and_slope(matrices, family)[0] == pytest.approx(wanted)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_a_speed_changes_by_the_product_of_its_eigenvectors(size):
    speeds = np.cumsum(np.random.default_rng(1).uniform(0.1, 2, (40, size)), axis=1) - 2
    speeds[0] = np.arange(size)  # Evenly spaced, as a gas's are.
    matrices, right, left = with_speeds(speeds)
    for k in range(size):
        value, slope = value_and_slope(matrices, k)
        np.testing.assert_allclose(value, speeds[:, k], atol=1e-12)
        np.testing.assert_allclose(slope, left[:, k, :, None] * right[:, None, :, k], atol=1e-9)


@pytest.mark.parametrize("speeds", [(1, 1, 3), (-2, 1, 1), (2, 2, 2), (0, 0, 0), (-1, 0, 0, 1)])
def test_a_repeated_speed_changes_as_the_mean_of_its_copies(speeds):
    matrices, right, left = with_speeds(np.tile(speeds, (10, 1)).astype(float))
    for k, speed in enumerate(speeds):
        same = np.equal(speeds, speed)
        projector = right[:, :, same] @ left[:, same] / same.sum()
        value, slope = value_and_slope(matrices, k)
        np.testing.assert_allclose(value, speed, atol=1e-12)
        np.testing.assert_allclose(slope, projector.swapaxes(1, 2), atol=1e-9)
