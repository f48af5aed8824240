import numpy as np
import pytest

from hejax.numerics.quadrature import gauss


@pytest.mark.parametrize("count", [399, 400, 401, 3000])
@pytest.mark.parametrize("embedded", [False, True])
def test_many_nodes_integrate_a_fast_wave(count, embedded):
    (nodes, weights), phase = gauss(count, embedded), 3.0 * count
    assert len(nodes) == count
    assert abs(weights @ np.cos(phase * nodes) - np.sin(phase) / phase) < 1e-11
