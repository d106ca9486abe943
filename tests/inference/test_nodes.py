import numpy as np
import pytest

from app.inference.nodes import Nodes


def test_nodes_give_a_lognormal_mean():
    nodes = Nodes(0.5, 8)
    weights = nodes.weights(np.array([0.31]), np.ones(1)) @ np.linalg.matrix_power(nodes.transition(0.99), 50)
    mean = 0.31 * 0.99**50
    variance = 0.25 * (1 - 0.99**100)
    assert weights @ np.exp(2 * nodes.points) == pytest.approx(np.exp(2 * mean + 2 * variance), rel=1e-6)
