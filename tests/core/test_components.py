import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from smplcp.core.components import components
from smplcp.core.sparse import as_csr


@pytest.mark.parametrize("links", [0.5, 1.0, 1.5, 2.0, 4.0])
def test_they_are_scipys(links):
    for seed in range(20):
        graph = sp.random_array((80, 80), density=links / 80, rng=seed, format="csr")
        ours = components(*as_csr(graph)[:2])
        theirs = connected_components(graph, connection="strong")[1]
        assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)
