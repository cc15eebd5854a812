"""Direct solves, and the orderings under them."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import smplcp
from smplcp import gallery
from smplcp.core.matrix import Matrix
from smplcp.linalg import lapack, superlu
from smplcp.linalg.factorizer import Factorizer
from smplcp.linalg.plans import choose_plan


def _random_graph(n):
    return sp.csr_array(sp.random_array((n, n), density=1 / n, rng=0) + 3 * sp.eye_array(n))


def _arrow(n):
    M = sp.lil_array(sp.eye_array(n))
    M[0, :], M[:, 0], M[0, 0] = 0.01, 0.01, n
    return M.tocsr()


def _saddle(n):
    A = _random_graph(n)
    return sp.block_array([[None, -A.T], [A, None]], format="csr")


def _quasidefinite(m):
    P, G = gallery.obstacle3d(m).M, _random_graph(m**3)[::3]
    return sp.block_array([[P, -G.T], [G, None]], format="csr")


def _one_way(n):
    """Its pattern is not symmetric, and it stores zeros."""
    M = sp.csr_array(sp.triu(_random_graph(n) @ _random_graph(n)))
    M.data[M.data < 0.5] = 0.0
    return M


STORAGE = [
    ("dense", lambda: gallery.survey4(30).M),
    ("dense", lambda: gallery.plate(6).M),
    ("band", lambda: gallery.american_put(300).M),
    ("sparse", lambda: gallery.shuffled(gallery.obstacle(20)).M),
    ("sparse", lambda: gallery.stopping(20).M),
    ("sparse", lambda: gallery.shuffled(gallery.infinite_bearing(300)).M),
    ("sparse", lambda: gallery.obstacle(20).M - 300 * sp.eye_array(400)),  # indefinite
    ("sparse", lambda: gallery.obstacle3d(17).M),  # wider than a panel
    ("sparse", lambda: gallery.obstacle3d(12).M + 9 * sp.eye_array(12**3, k=12)),
    ("sparse", lambda: _random_graph(900)),
    ("sparse", lambda: _one_way(700)),
    ("sparse", lambda: _arrow(1500)),
    ("sparse", lambda: _saddle(500)),
    ("sparse", lambda: _quasidefinite(9)),
    ("sparse", lambda: gallery.obstacle(20).M + 1e-20 * sp.eye_array(400, k=-7)),  # near enough
]


@pytest.fixture(params=["thin", "panels"])
def either_kind(request, monkeypatch):
    monkeypatch.setattr("smplcp.linalg.plans.is_thin", lambda *_: request.param == "thin")


@pytest.mark.parametrize(("storage", "build"), STORAGE)
def test_each_storage_solves_shifted_principal_submatrices(storage, build, either_kind):
    M, rng = build(), np.random.default_rng(0)
    factorizer, n = Factorizer(M, Matrix(M).symmetric), M.shape[0]
    assert factorizer.plan.storage == storage
    b = rng.normal(size=n)
    for shift, keep in (np.zeros(n), np.ones(n, bool)), (rng.random(n), rng.random(n) < 0.7):
        x = factorizer.factor(shift, keep)(b)
        np.testing.assert_allclose((M @ x + shift * x)[keep], b[keep], atol=1e-9)
        assert not x[~keep].any()


@pytest.mark.parametrize(("storage", "build"), [STORAGE[k] for k in (0, 1, 3, 4)])
def test_the_tally_is_near_that_of_plain_elimination(storage, build):
    M, told = build(), []
    symmetric, n = Matrix(M).symmetric, M.shape[0]
    factorizer = Factorizer(M, symmetric, told.append)
    solve = factorizer.factor()
    order = np.arange(n) if storage == "dense" else factorizer.plan.tree.order
    filled = (sp.csr_array(M).toarray()[np.ix_(order, order)] != 0) | (storage == "dense")
    updates = 0
    for k in range(n):
        rows, columns = (k + 1 + line[k + 1 :].nonzero()[0] for line in (filled[:, k], filled[k]))
        filled[np.ix_(rows, columns)] = True
        updates += len(rows) * (len(columns) + 1)
    assert told[0] == pytest.approx(updates / (2 if symmetric else 1), rel=0.12)
    told.clear()
    solve(np.ones(n))
    assert sum(told) == pytest.approx(filled.sum() + n * (storage == "sparse"), rel=0.1)


@pytest.mark.parametrize(("n", "corner"), [(5, 0), (400, 0), (400, 0.5)])
def test_a_singular_matrix_has_no_factors(n, corner, either_kind):
    M = np.diag(np.arange(n, dtype=float))
    M[1, -1] = M[-1, 1] = corner
    M = sp.csr_array(M)
    assert Factorizer(M, symmetric=True).factor() is None


def test_an_order_that_is_too_dear_is_given_up_and_can_be_asked_for_again():
    matrix = Matrix(gallery.obstacle3d(14).M)
    assert choose_plan(matrix, True, most=1e3).storage == "dense"
    assert choose_plan(matrix, True).storage == "sparse"


@pytest.mark.parametrize("k", [3, 4, 7])
def test_factors_are_right_after_changes_in_the_last_rows_alone(k, either_kind):
    M, rng = STORAGE[k][1](), np.random.default_rng(0)
    n, matrix = M.shape[0], Matrix(M)
    last, b = np.arange(n) < n // 20, rng.normal(size=n)
    factorizer = Factorizer(M, matrix.symmetric, plan=choose_plan(matrix, matrix.symmetric, last))
    for changing in (last, last, last & False, ~last, last):
        shift, keep = rng.random(n) * changing, ~changing | (rng.random(n) < 0.9)
        x = factorizer.factor(shift, keep)(b)
        np.testing.assert_allclose((M @ x + shift * x)[keep], b[keep], atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_counts_of_fill_are_those_of_cholesky(seed):
    rng = np.random.default_rng(seed)
    links = sp.random_array((300, 300), density=rng.uniform(0.001, 0.01), rng=rng)
    links = sp.kron(links, np.ones((1 + seed % 2,) * 2))  # twins
    M = sp.csr_array(20 * sp.eye_array(links.shape[0]) - links - links.T)
    tree = Factorizer(M, True).plan.tree
    factor = np.linalg.cholesky(M.toarray()[np.ix_(tree.order, tree.order)])
    assert np.array_equal(tree.counts, np.count_nonzero(factor, axis=0))


def test_the_order_fills_in_no_more_than_superlus_minimum_degree():
    M = gallery.shuffled(gallery.obstacle3d(12)).M
    theirs = splu(M.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).L.nnz
    assert Factorizer(M, True).plan.tree.counts.sum() < 1.05 * theirs


@pytest.mark.parametrize("k", [7, 8])
def test_any_number_of_workers_get_the_same_bits(k, monkeypatch):
    monkeypatch.setattr("smplcp.linalg.supernodal.factors.core_count", lambda: 5)
    monkeypatch.setattr("smplcp.linalg.supernodal.factors._FOR_A_WORKER", 1e5)
    M = STORAGE[k][1]()
    b = np.cos(np.arange(M.shape[0]))
    one, five = (Factorizer(M, k == 7, workers=lambda _, w=w: w).factor()(b) for w in (1, 5))
    assert np.array_equal(one, five)


def test_factors_stay_valid_while_later_ones_are_made(either_kind):
    M = gallery.obstacle(20).M
    factorizer, b = Factorizer(M, True), np.ones(400)
    solves = {shift: factorizer.factor(shift) for shift in (1.0, 50.0)}
    for shift, solve in solves.items():
        np.testing.assert_allclose(M @ solve(b) + shift * solve(b), b)


@pytest.mark.parametrize("factor", [lapack.cholesky, lapack.lu])
def test_a_dense_matrix_goes_by_blocks(factor, monkeypatch):
    monkeypatch.setattr(lapack, "_BLOCK_FLOPS", 0)
    A, x = np.split(np.random.default_rng(0).normal(size=(101, 100)), [100])
    A = A @ A.T if factor is lapack.cholesky else A
    np.testing.assert_allclose(factor(A.copy())(A @ x[0]), x[0], atol=1e-8)


@pytest.mark.parametrize("error", [RuntimeError("SUPERLU_MALLOC fails for buf"), MemoryError()])
def test_superlus_limits_are_not_taken_for_singularity(error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr("scipy.sparse.linalg.splu", fail)
    with pytest.raises(smplcp.InputError, match="size limits"):
        superlu.pivoted_lu(_saddle(50))


def test_factors_that_would_not_fit_are_refused(monkeypatch):
    for module in "smplcp.core.memory", "smplcp.linalg.plans":
        monkeypatch.setattr(f"{module}.memory_bytes", lambda: 2**20)
    problem = gallery.obstacle3d(15)
    assert not choose_plan(Matrix(problem.M), True).fits
    with pytest.raises(smplcp.InputError, match=r"3,375 rows .*multigrid"):
        smplcp.solve(problem, method="newton")
