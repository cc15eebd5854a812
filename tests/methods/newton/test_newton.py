"""`newton`, from contact problems to KKT systems."""

import numpy as np
import pytest
import scipy.io
import scipy.optimize
import scipy.sparse as sp

import smplcp
from smplcp import gallery
from tests import reference
from tests.methods.table import MATRICES


def solved(M, q, lower=0.0, upper=np.inf, **options):
    result = smplcp.solve(M, q, lower=lower, upper=upper, method="newton", **options)
    assert result.success, result.message
    assert reference.residual(M, q, result.z, lower, upper) <= 1.001e-8
    return result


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


def _program(seed):
    rng = np.random.default_rng(seed)
    G = sp.random_array((200, 300), density=0.01, rng=rng)
    M = sp.block_array([[sp.diags_array(rng.random(300)), -G.T], [G, None]], format="csr")
    return M, *reference.plant(M, rng, box=True)[:3]


@pytest.mark.parametrize("seed", range(4))
def test_compiled_and_interpreted_steps_follow_one_path(seed, monkeypatch):
    paths = []
    for is_thin in True, False:
        monkeypatch.setattr("smplcp.linalg.plans.is_thin", lambda *_, thin=is_thin: thin)
        paths.append([])
        solved(*_program(seed), callback=lambda progress: paths[-1].append(progress.z.copy()))
    np.testing.assert_allclose(paths[0][:4], paths[1][:4], rtol=1e-4, atol=1e-6)


def test_a_run_of_compiled_steps_keeps_to_callbacks_and_limits():
    M, q, lower, upper = _program(0)
    seen, plain = [], solved(M, q, lower, upper)
    watched = solved(M, q, lower, upper, callback=lambda progress: seen.append(progress.iteration))
    assert np.array_equal(watched.z, plain.z) and len(plain.history) < plain.iterations
    assert seen == list(range(1, plain.iterations + 1))
    assert smplcp.solve(M, q, lower=lower, upper=upper, method="newton", max_iter=3).iterations == 3


def test_entries_that_underflow_when_scaled_keep_their_places():
    M = 1e200 * gallery.obstacle(20).M.toarray()
    M[5, 300] = M[300, 5] = 1e-200
    solved(M, 1e200 * np.cos(np.arange(400)))


def singular_fit(seed, spread, rows=200, density=0.02, free=0.6):
    """B'B with fewer rows in B than columns, a planted solution, and its objective."""
    rng, n = np.random.default_rng(seed), 400
    B = sp.random_array((rows, n), density=density, rng=rng, data_sampler=rng.standard_normal)
    B = B @ sp.diags_array(10 ** rng.uniform(-spread, spread, n))
    M, is_free = sp.csr_array(B.T @ B), rng.random(n) < free
    z = rng.random(n) * is_free
    q = rng.random(n) * ~is_free * M.diagonal() - M @ z
    return M, q, z @ (M @ z) / 2 + q @ z


@pytest.mark.parametrize("seed", range(4))
def test_singular_problems_reach_the_planted_objective(seed):
    M, q, best = singular_fit(seed, 0)
    assert solved(M, q).objective == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("shape", [(2,), (4, 320, 3 / 400, 0.9)], ids=["mild", "uneven"])
@pytest.mark.parametrize("seed", range(4))
def test_a_callback_that_only_watches_changes_nothing(seed, shape):
    M, q, _ = singular_fit(seed, *shape)
    alone, watched = smplcp.solve(M, q), smplcp.solve(M, q, callback=lambda progress: None)
    assert alone.status == watched.status and np.array_equal(alone.z, watched.z)


def test_a_tolerance_of_zero_is_not_blamed_on_the_conditioning():
    result = smplcp.solve(*singular_fit(0, 0)[:2], method="newton", tol=0.0)
    assert not result.success and result.residual < 1e-10 and "condition" not in result.message
