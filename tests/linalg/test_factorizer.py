"""Direct solves, and the orderings under them."""

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp import gallery
from smplcp.core.matrix import Matrix
from smplcp.linalg import orderings
from smplcp.linalg.factorizer import Factorizer, factorization_flops


def _random_graph(n):
    return sp.csr_array(sp.random_array((n, n), density=1 / n, rng=0) + 3 * sp.eye_array(n))


def _arrow(n):
    M = sp.lil_array(sp.eye_array(n))
    M[0, :], M[:, 0], M[0, 0] = 0.01, 0.01, n
    return M.tocsr()


def _saddle(n):
    A = _random_graph(n)
    return sp.block_array([[None, -A.T], [A, None]], format="csr")


STORAGE = [
    ("dense", lambda: gallery.survey4(30).M),
    ("dense", lambda: gallery.plate(6).M),
    ("band", lambda: gallery.american_put(300).M),
    ("band", lambda: gallery.shuffled(gallery.infinite_bearing(300)).M),
    ("band", lambda: gallery.shuffled(gallery.obstacle(20)).M),
    ("band", lambda: gallery.obstacle(20).M - 300 * sp.eye_array(400)),  # indefinite
    ("band", lambda: gallery.stopping(20).M),
    ("sparse", lambda: _random_graph(900)),
    ("sparse", lambda: _arrow(1500)),
    ("sparse", lambda: _saddle(500)),
]


@pytest.mark.parametrize(("storage", "build"), STORAGE)
def test_each_storage_solves_shifted_principal_submatrices(storage, build):
    M, rng = build(), np.random.default_rng(0)
    factorizer, n = Factorizer(M, Matrix(M).symmetric), M.shape[0]
    assert factorizer.plan.storage == storage
    b = rng.normal(size=n)
    for shift, keep in (np.zeros(n), np.ones(n, bool)), (rng.random(n), rng.random(n) < 0.7):
        x = factorizer.factor(shift, keep)(b)
        np.testing.assert_allclose((M @ x + shift * x)[keep], b[keep], atol=1e-9)
        assert not x[~keep].any()


@pytest.mark.parametrize("n", [5, 400])
def test_a_singular_matrix_has_no_factors(n):
    M = sp.csr_array(sp.diags_array(np.arange(n, dtype=float)))
    assert Factorizer(M, symmetric=True).factor() is None


@pytest.mark.parametrize("name", ["obstacle:n=120", "obstacle3d:n=14", "plate:n=60", "gram:n=1500"])
def test_the_estimate_of_flops_is_near_the_count(name):
    M = gallery.shuffled(gallery.build(name)).M
    ratio = factorization_flops(Matrix(M)) / Factorizer(M, True).plan.flops
    assert 1 / 3 < ratio < 5


def test_the_count_of_fill_is_that_of_cholesky():
    graph = orderings.graph_of(_random_graph(200))
    plan = orderings.sparse_plan(graph)
    ordered = 200 * np.eye(200) - graph.toarray()[np.ix_(plan.order, plan.order)]
    assert plan.entries == 2 * np.count_nonzero(np.linalg.cholesky(ordered))


def test_factors_that_would_not_fit_are_refused(monkeypatch):
    for module in "smplcp.core.memory", "smplcp.linalg.factorizer":
        monkeypatch.setattr(f"{module}.memory_bytes", lambda: 2**20)
    problem = gallery.obstacle3d(15)
    assert factorization_flops(Matrix(problem.M)) == np.inf
    with pytest.raises(smplcp.InputError, match=r"3,375 rows .*multigrid"):
        smplcp.solve(problem, method="newton")
