"""`nnls` and `least_norm_lp`, against SciPy."""

import numpy as np
import pytest
import scipy.io
import scipy.optimize
import scipy.sparse as sp

import smplcp
from smplcp.forms import least_norm_problem


@pytest.mark.parametrize(("name", "norm"), [("well1033", 1419.976874), ("illc1033", 1939.596184)])
def test_the_published_norms(data, name, norm):
    A, b = (scipy.io.mmread(data / "nnls" / f"{name}{end}.mtx.gz") for end in ("", "_rhs1"))
    for matrix in (A, A.toarray()):
        found = smplcp.nnls(matrix, b)
        assert found.success
        assert found.norm == pytest.approx(norm, abs=1e-6)


@pytest.mark.parametrize("shape", [(30, 12), (12, 30), (20, 20)])
@pytest.mark.parametrize("seed", range(3))
def test_nnls_agrees_with_scipy_in_any_units(shape, seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=shape), rng.normal(size=shape[0])
    A[:, 0], A[:, 1] = 0, A[:, 2]
    units, scale = 10 ** rng.uniform(-8, 8, shape[1]), 10.0 ** rng.integers(-12, 12)
    x, norm = smplcp.nnls(sp.csc_array(A * units) if seed else A * units, scale * b)
    assert x.min() >= 0
    assert norm == pytest.approx(np.linalg.norm(A * units @ x - scale * b), abs=1e-10 * scale)
    assert norm / scale == pytest.approx(scipy.optimize.nnls(A, b)[1], abs=1e-9)


def test_nnls_takes_bounds_and_a_start():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(40, 15)) * 7, rng.normal(size=40) * 7
    lower = np.r_[-np.inf, np.full(14, -0.1)]
    expected = scipy.optimize.lsq_linear(A, b, (lower, 0.15), method="bvls").x
    found = smplcp.nnls(A, b, lower, 0.15)
    np.testing.assert_allclose(found.z, expected, atol=1e-9)
    np.testing.assert_array_equal(found.result.z, found.x)
    assert smplcp.nnls(A, b, lower, 0.15, z0=expected).result.iterations == 0
    cut_short = smplcp.nnls(A, b, lower, 0.15, method="sor", max_iter=1)
    assert (cut_short.success, cut_short.status) == (False, "iteration_limit")


def test_nnls_recovers_what_the_normal_equations_lose():
    A = np.vander(np.linspace(0, 1, 60), 9)  # the condition number of A'A is near 4e11
    x = np.arange(1.0, 10)
    np.testing.assert_allclose(smplcp.nnls(A, A @ x).x, x, atol=1e-7)


def test_nnls_keeps_a_full_row_out_of_the_normal_equations():
    n, rng = 50_000, np.random.default_rng(0)  # A'A would take 20 GB
    b = np.r_[rng.normal(size=n), 1.0]
    found = smplcp.nnls(sp.vstack([sp.eye_array(n), np.ones((1, n))]), b, method="newton")
    level = scipy.optimize.brentq(lambda t: np.maximum(b[:n] - t, 0).sum() - 1 - t, 0, 9)
    assert found.success
    np.testing.assert_allclose(found.x, np.maximum(b[:n] - level, 0), atol=1e-6)


@pytest.mark.parametrize("shape", [(0, 0), (3, 0), (0, 3)])
def test_nnls_of_an_empty_matrix(shape):
    x, norm = smplcp.nnls(np.zeros(shape), np.ones(shape[0]))
    assert (x.tolist(), norm) == ([0] * shape[1], pytest.approx(shape[0] ** 0.5))


def test_bad_input_is_named():
    with pytest.raises(smplcp.InputError, match="b must have 2 entries"):
        smplcp.nnls(np.eye(2), [1, 2, 3])
    with pytest.raises(smplcp.InputError, match=r"A\[0, 1\] is NaN"):
        smplcp.least_norm_lp([1, 1], [[1, np.nan]], [1])
    with pytest.raises(smplcp.InputError, match="epsilon"):
        least_norm_problem([1], [[1]], [1], 0)


@pytest.mark.parametrize("seed", range(6))
def test_least_norm_lp_agrees_with_highs_in_any_units(seed):
    c, A, b = smplcp.gallery.random_lp(60, [15, 80][seed % 2], 0.15, seed)
    best = scipy.optimize.linprog(c, -A, -b)
    cost, size = 10.0 ** np.random.default_rng(seed).integers(-10, 10, 2)
    found = smplcp.least_norm_lp(cost * c, A, size * b)
    assert found.success, found.message
    assert found.objective == pytest.approx(cost * size * best.fun, rel=1e-7, abs=0)
    assert b @ found.dual == pytest.approx(cost * best.fun, rel=1e-7, abs=0)
    assert (A @ found.x / size - b).min() > -1e-7
    assert np.linalg.norm(found.x / size) <= np.linalg.norm(best.x) + 1e-7


def test_too_large_an_epsilon_is_no_success():
    program = [-1.0], [[-1.0]], [-10.0]  # the largest x up to 10
    found = smplcp.least_norm_lp(*program, epsilon=1)
    assert (found.success, found.result.success) == (False, True)
    assert found.x == pytest.approx([1])
    assert smplcp.least_norm_lp(*program, epsilon=0.05).x == pytest.approx([10])


def test_a_vertex_that_holds_for_many_epsilons_is_not_taken_for_the_optimum():
    found = smplcp.least_norm_lp([1, 0], [[1, 1e-3], [0, 1], [1, 0]], [1, 1, 0.5])
    assert found.success
    assert found.x == pytest.approx([0.5, 500], rel=1e-6)


def test_programs_without_a_solution():
    assert smplcp.least_norm_lp([-1, 1], [[1, 1]], [1]).status == "ray"
    assert not smplcp.least_norm_lp([1, 1], [[1, 1], [-1, -1]], [2, -1]).success


def test_small_programs_end_as_highs_says():
    for seed in range(100, 130):
        rng = np.random.default_rng(seed)
        m, n = rng.integers(1, 7, 2)
        A, b, c = rng.integers(-3, 4, (m, n)), rng.integers(-3, 3, m), rng.integers(-1, 4, n)
        best, found = scipy.optimize.linprog(c, -A, -b), smplcp.least_norm_lp(c, A, b)
        assert found.status == {0: "solved", 2: "infeasible", 3: "ray"}[best.status]
        assert best.status or found.objective == pytest.approx(best.fun, abs=1e-7)
