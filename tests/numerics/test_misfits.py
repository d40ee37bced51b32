import numpy as np
import pytest

from ndnn_tf.numerics.misfits import misfits
from ndnn_tf.numerics.quadrature import gauss_nodes


def test_a_parabola_is_missed_by_its_legendre_parts_until_three_terms_fit_it():
    nodes, shares = gauss_nodes(20)
    # On [0, 1], x² has the variance 4/45, and its best line misses by the root of 1/180.
    assert misfits(nodes, shares, nodes[:, None] ** 2, 4) == pytest.approx(np.sqrt([4 / 45, 1 / 180, 0, 0]))
