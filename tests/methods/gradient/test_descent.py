"""Symmetric indefinite problems through "auto", judged by eigenvalues and by L-BFGS-B."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize

import smplcp
from tests import reference


def symmetric(rng, n, shift=0.0):
    A = rng.standard_normal((n, n))
    return (A + A.T) / np.sqrt(2 * n) + shift * np.eye(n)


def local_minimum(M, q, lower, upper, **options):
    result = smplcp.solve(M, q, lower=lower, upper=upper, **options)
    assert result.success and reference.residual(M, q, result.z, lower, upper) <= 1.001e-8
    assert sum(attempt.iterations for attempt in result.attempts) == result.iterations
    free = (lower < result.z) & (result.z < upper)
    assert np.linalg.eigvalsh(reference.dense(M)[np.ix_(free, free)]).min(initial=0) > -1e-8
    return result


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("n", [2, 12, 100, 200])
def test_any_diagonal_ends_at_a_minimum_about_as_low_as_that_of_lbfgsb(n, storage):
    rng, ours, theirs = np.random.default_rng(n), 0.0, 0.0
    for shift in -1.0, 0.0, 1.0, None:
        M, q = symmetric(rng, n, shift or 0.0), rng.standard_normal(n) / 10
        if shift is None:
            np.fill_diagonal(M, 0.0)
        ours += local_minimum(storage(M), q, -1.0, 1.0).objective

        def objective(z, M=M, q=q):
            return z @ M @ z / 2 + q @ z, M @ z + q

        theirs += minimize(objective, 0 * q, jac=True, bounds=[(-1, 1)] * n).fun
    assert ours < 0.97 * theirs < 0


@pytest.mark.parametrize("n", [30, 180])
def test_a_partly_finite_box(n):
    rng, k = np.random.default_rng(0), n // 3
    M = symmetric(rng, n)
    M[:k, :k] += 2 * np.eye(k)
    lower, upper = np.full(n, -1.0), np.ones(n)
    lower[: k // 2], upper[:k] = -np.inf, np.inf
    assert local_minimum(M, rng.standard_normal(n), lower, upper).method == "descent"


@pytest.mark.parametrize("lower", [-1.0, 0.0])
@pytest.mark.parametrize("m", [3, 15])
def test_an_origin_that_is_a_saddle_is_left(m, lower):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m))
    M = sp.kronsum(line, line)
    M = M - 1.2 * np.linalg.eigvalsh(M.toarray())[0] * sp.eye_array(m * m)
    for start in None, 0.0:
        assert local_minimum(M, np.zeros(m * m), lower, 1.0, z0=start).objective < -0.1


def test_a_saddle_on_the_way_is_left_but_one_given_as_the_start_stays():
    M, q = np.array([[1.0, 0, 0], [0, 1, 2], [0, 2, 1]]), np.array([-0.5, 0, 0])
    assert local_minimum(M, q, -1.0, 1.0).objective == -1.125
    warm = smplcp.solve(M, q, lower=-1, upper=1, z0=[0.5, 0, 0])
    assert warm.iterations == 0 and warm.z.tolist() == [0.5, 0, 0]


def test_a_limit_on_the_way_down_returns_the_saddle():
    result = smplcp.solve(-np.eye(2), [0, 0], lower=-1, upper=1, max_iter=0)
    assert result.success and result.residual == 0 and not result.z.any()


def test_an_unbounded_objective_leaves_the_saddle_to_other_methods():
    M, upper = np.array([[1.0, 0], [0, -1]]), [1, np.inf]
    result = smplcp.solve(M, [-0.5, 1], lower=[0, 0.5], upper=upper, z0=[0, 3])
    assert result.success and result.attempts[0].outcome == "unbounded"
    at_origin = smplcp.solve(M, [0, 0], upper=upper)
    assert at_origin.success and not at_origin.z.any()


@pytest.mark.parametrize("n", [12, 200])
def test_kkt_systems_and_semidefinite_matrices_get_no_descent(n):
    rng, k = np.random.default_rng(1), n // 4
    A, G = rng.standard_normal((n, n // 2)), rng.standard_normal((k, n))
    kkt = np.block([[A @ A.T, G.T], [G, np.zeros((k, k))]])
    reach = np.r_[np.ones(n), np.full(k, np.inf)]
    for M, bound in (kkt, reach), (A @ A.T, 1.0):
        for q in rng.standard_normal(len(M)), np.zeros(len(M)):
            result = smplcp.solve(M, q, lower=-bound, upper=bound)
            assert result.success and "descent" not in [each.method for each in result.attempts]


@pytest.mark.parametrize("n", [151, 1000])
def test_a_saddle_that_newton_finds_on_a_band_is_left(n):
    M = sp.diags_array([-1.0, 1.5, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    z0 = 1e-3 * np.random.default_rng(n).standard_normal(n)
    assert local_minimum(M, np.zeros(n), -1.0, 1.0, z0=z0).objective < -0.1 * n


@pytest.mark.parametrize("diagonal", [1.5, 1.99])
def test_a_saddle_that_a_small_load_leads_newton_to_is_left(diagonal):
    M = sp.diags_array([-1.0, diagonal, -1.0], offsets=[-1, 0, 1], shape=(151, 151), format="csr")
    local_minimum(M, 1e-3 * np.random.default_rng(0).standard_normal(151), -1.0, 1.0)
