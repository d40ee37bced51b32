import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.models.assignment import assign_matrices


def test_each_variable_gets_its_own_matrix_in_whole_batches_short_ones_and_alone():
    random = np.random.default_rng(0)
    shapes = random.permutation([(3, 2)] * 45 + [(2, 3)] * 34 + [(1, 1)] * 2)
    variables = [tf.Variable(np.zeros(shape)) for shape in shapes]
    matrices = [random.normal(size=shape) for shape in shapes]
    assign_matrices([variable.handle for variable in variables], matrices)
    assert all(np.array_equal(v.numpy(), matrix) for v, matrix in zip(variables, matrices, strict=True))
