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


@pytest.mark.parametrize(("storage", "build"), [STORAGE[k] for k in (0, 1, 4, 7)])
def test_the_tally_is_near_that_of_plain_elimination(storage, build):
    M, told = build(), []
    symmetric, n = Matrix(M).symmetric, M.shape[0]
    factorizer = Factorizer(M, symmetric, told.append)
    solve = factorizer.factor()
    order = np.arange(n) if factorizer.plan.order is None else factorizer.plan.order
    filled = sp.csr_array(M).toarray()[np.ix_(order, order)] != 0
    if storage != "sparse":  # LAPACK skips no zero inside its band
        width = n if storage == "dense" else np.ptp(filled.nonzero(), axis=0).max()
        filled = abs(np.subtract.outer(range(n), range(n))) <= width
    updates = 0
    for k in range(n):
        rows, columns = (k + 1 + line[k + 1 :].nonzero()[0] for line in (filled[:, k], filled[k]))
        filled[np.ix_(rows, columns)] = True
        updates += len(rows) * (len(columns) + 1)
    assert told[0] == pytest.approx(updates / (2 if symmetric else 1), rel=0.1)
    told.clear()
    solve(np.ones(n))
    assert sum(told) == pytest.approx(filled.sum() + n * (storage == "sparse"), rel=0.1)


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
