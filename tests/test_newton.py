"""`newton`, and the direct solves under it."""

import numpy as np
import pytest
import scipy.io
import scipy.optimize
import scipy.sparse as sp

import smplcp
from smplcp import gallery
from smplcp.matrix import Matrix
from smplcp.methods import direct, orderings
from tests import reference
from tests.method_table import MATRICES


def solved(M, q, lower=0.0, upper=np.inf, **options):
    result = smplcp.solve(M, q, lower=lower, upper=upper, method="newton", **options)
    assert result.success, result.message
    assert reference.residual(M, q, result.z, lower, upper) <= 1.001e-8
    return result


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
    factorizer, n = direct.Factorizer(M, Matrix(M).symmetric), M.shape[0]
    assert factorizer.plan.storage == storage
    b = rng.normal(size=n)
    for shift, keep in (np.zeros(n), np.ones(n, bool)), (rng.random(n), rng.random(n) < 0.7):
        x = factorizer.factor(shift, keep)(b)
        np.testing.assert_allclose((M @ x + shift * x)[keep], b[keep], atol=1e-9)
        assert not x[~keep].any()


@pytest.mark.parametrize("n", [5, 400])
def test_a_singular_matrix_has_no_factors(n):
    M = sp.csr_array(sp.diags_array(np.arange(n, dtype=float)))
    assert direct.Factorizer(M, symmetric=True).factor() is None


@pytest.mark.parametrize("name", ["obstacle:n=120", "obstacle3d:n=14", "plate:n=60", "gram:n=1500"])
def test_the_estimate_of_flops_is_near_the_count(name):
    M = gallery.shuffled(gallery.build(name)).M
    ratio = direct.factorization_flops(Matrix(M)) / direct.Factorizer(M, True).plan.flops
    assert 1 / 3 < ratio < 5


def test_the_count_of_fill_is_that_of_cholesky():
    graph = orderings.graph_of(_random_graph(200))
    plan = orderings.sparse_plan(graph)
    ordered = 200 * np.eye(200) - graph.toarray()[np.ix_(plan.order, plan.order)]
    assert plan.entries == 2 * np.count_nonzero(np.linalg.cholesky(ordered))


def test_factors_that_would_not_fit_are_refused(monkeypatch):
    for module in "smplcp.memory", "smplcp.methods.direct":
        monkeypatch.setattr(f"{module}.memory_bytes", lambda: 2**20)
    problem = gallery.obstacle3d(15)
    assert direct.factorization_flops(Matrix(problem.M)) == np.inf
    with pytest.raises(smplcp.InputError, match=r"3,375 rows .*multigrid"):
        smplcp.solve(problem, method="newton")


@pytest.mark.parametrize("seed", range(8))
def test_kkt_systems_of_linear_programs_in_any_units(seed):
    rng = np.random.default_rng(seed)
    c, A, b = gallery.random_lp(160, 100, 0.03, seed)
    lower = np.zeros(260)
    if seed % 2:  # equations, with free multipliers
        b, lower[160:] = A @ (rng.random(160) * (rng.random(160) < 0.3)), -np.inf
    best = scipy.optimize.linprog(c, *((None, None, A, b) if seed % 2 else (-A, -b))).fun
    rows, columns = 10 ** rng.uniform(-1, 1, (2, 260))
    rows *= 10 ** rng.uniform(-12, 12, 260)
    M = sp.diags_array(rows) @ sp.block_array([[None, -A.T], [A, None]]) @ sp.diags_array(columns)
    result = solved(M, rows * np.r_[c, -b], lower)
    assert c @ (columns * result.z)[:160] == pytest.approx(best, rel=1e-5)
    assert result.iterations < 50


@pytest.mark.parametrize("kind", MATRICES)
def test_the_scale_of_the_data_does_not_matter(kind):
    rng = np.random.default_rng(0)
    M = MATRICES[kind](rng)
    q, lower, upper, _ = reference.plant(M, rng, box=True)
    for a, b in (1e-12, 1e12), (1e12, 1e-12), (1e-12, 1e-12):
        assert solved(a * M, a * b * q, b * lower, b * upper).iterations < 25


@pytest.mark.parametrize("q", [1, -1])
@pytest.mark.parametrize("z0", [[-1, 0, 0], [1, 0, 0], [0, 5, 1]])
def test_the_p_matrix_on_which_plain_newton_cycles(q, z0):
    result = solved([[1, 0, 2], [2, 1, 0], [0, 2, 1]], np.full(3, q), z0=z0)
    np.testing.assert_allclose(result.z, max(-q, 0) / 3, atol=1e-8)


def test_p_matrices_that_are_not_monotone_agree_with_enumeration():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        M, q = np.eye(6) + 3 * np.triu(rng.normal(size=(6, 6)), 1), rng.normal(size=6)
        expected = reference.enumerate_solutions(M, q)[0]
        np.testing.assert_allclose(solved(M, q).z, expected, rtol=1e-5, atol=1e-6)


def test_huge_and_equal_bounds():
    problem = gallery.obstacle(15)
    expected = solved(problem.M, problem.q).z
    lower, upper = np.zeros(225), np.full(225, 1e30)
    lower[::7] = upper[::7] = expected[::7]
    np.testing.assert_allclose(solved(problem.M, problem.q, lower, upper).z, expected, atol=1e-8)


def test_a_warm_start_takes_few_factorisations():
    problem = gallery.plate(40)
    cold = solved(problem.M, problem.q)
    warm = solved(problem.M, problem.q * np.linspace(1, 1.02, problem.n), z0=cold.z)
    assert warm.iterations <= 4 < cold.iterations <= 25


def test_a_long_laplacian_is_solved_as_closely_as_float64_allows():
    n = 100_000
    M = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    result, i = smplcp.solve(M, np.full(n, -0.3), method="newton"), np.arange(1.0, n + 1)
    assert result.success
    np.testing.assert_allclose(result.z, 0.15 * i * (n + 1 - i), rtol=1e-12)


@pytest.mark.parametrize(
    ("M", "q"), [([[0]], [-1]), ([[1, -1], [-1, 1]], [-1, -1]), ([[0, 1], [-1, 0]], [1, -1e-4])]
)
def test_it_ends_promptly_without_a_solution(M, q):
    result = smplcp.solve(M, q, method="newton")
    assert result.status in ("stalled", "diverged")
    assert result.iterations < 150


def test_the_contact_problems(data):
    paths = sorted((data / "contact").glob("*.mat"))
    assert len(paths) == 145
    for problem in map(smplcp.load, paths):
        solved(problem.M, problem.q)


@pytest.mark.parametrize("name", ["1138_bus", "bcsstk13"])
def test_ill_conditioned_matrices(data, name):
    M = scipy.io.mmread(data / "matrices" / f"{name}.mtx")
    solved(M, np.random.default_rng(0).normal(size=M.shape[0]))
