"""Bimatrix games through "auto", judged by best responses."""

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp


def matrix_of(A, B):
    m, n = A.shape
    return np.block([[np.zeros((m, m)), A], [B.T, np.zeros((n, n))]])


def solved_in_any_order(rng, M, q, lower=0.0):
    order, z = rng.permutation(len(q)), np.empty(len(q))
    M, lower = M[np.ix_(order, order)], np.broadcast_to(lower, len(q))[order]
    result = smplcp.solve(sp.csr_array(M) if rng.integers(2) else M, q[order], lower=lower)
    assert [(each.method, each.outcome) for each in result.attempts] == [("lemke_howson", "solved")]
    z[order] = result.z
    return z


def assert_best_responses(A, B, x, y):
    for costs, weights in (A @ y, x), (x @ B, y):
        assert weights.min() >= 0 and weights.sum() > 0
        np.testing.assert_allclose(costs[weights > 1e-12 * weights.max()], costs.min(), rtol=1e-9)


def costs_of(kind, rng, shape):
    A, B = rng.integers(1, 4, (2, *shape)) if "whole" in kind else rng.uniform(1, 3, (2, *shape))
    return (10 ** (3 * A), 10 ** (3 * B)) if kind == "wide" else (A, 4 - A if "sum" in kind else B)


@pytest.mark.parametrize("kind", ["uniform", "whole", "zero-sum", "whole zero-sum", "wide"])
def test_games_of_any_shape_with_any_negative_q(kind):
    rng = np.random.default_rng(0)
    for case, (m, n) in enumerate([(1, 1), (1, 4), (2, 2), (7, 3), (30, 45), (120, 90), (90, 90)]):
        A, B = costs_of(kind, rng, (m, n))
        units = 10 ** rng.uniform(-6, 6, m + n) if case % 2 else np.ones(m + n)
        z = solved_in_any_order(rng, units[:, None] * matrix_of(A, B), -units)
        assert_best_responses(A, B, z[:m], z[m:])


@pytest.mark.parametrize("sign", [1, -1], ids=["costs", "payoffs"])
def test_the_form_with_sums_and_values(sign):
    rng = np.random.default_rng(1)
    for m, n in (1, 2), (3, 3), (100, 70):
        A, B = rng.standard_normal((2, m, n))
        sums = np.repeat(np.eye(2), [m, n], axis=1)
        M = sign * np.block([[matrix_of(A, B), -sums.T], [sums, np.zeros((2, 2))]])
        q, lower = (np.r_[np.zeros(m + n), last, last] for last in (-sign, -np.inf))
        x, y, values = np.split(solved_in_any_order(rng, M, q, lower), [m, m + n])
        assert_best_responses(sign * A, sign * B, x, y)
        np.testing.assert_allclose([x.sum(), y.sum(), *values], [1, 1, x @ A @ y, x @ B @ y])


def test_payoffs_with_a_positive_q_have_the_trivial_solution():
    A = np.random.default_rng(2).uniform(1, 2, (4, 4))
    assert not smplcp.solve(-matrix_of(A, A), np.ones(8)).z.any()


def test_what_only_looks_like_a_game_goes_to_the_other_methods():
    three_players = smplcp.solve(1 - np.eye(3) + np.eye(3, k=1), -np.ones(3))
    assert three_players.success and three_players.attempts[0].method != "lemke_howson"
    free_of_cost = smplcp.solve(matrix_of(np.array([[0.0], [1]]), np.ones((2, 1))), -np.ones(3))
    assert free_of_cost.status == "infeasible"


def test_limits_hold_and_watching_changes_nothing():
    A = np.random.default_rng(3).uniform(1, 2, (20, 20))
    M, q, seen = matrix_of(A, 3 - A), -np.ones(40), []
    whole = smplcp.solve(M, q)
    for most in 1, whole.iterations - 1:
        cut = smplcp.solve(M, q, max_iter=most)
        assert (cut.status, cut.iterations) == ("iteration_limit", most)
    watched = smplcp.solve(M, q, callback=lambda progress: seen.append(progress.iteration))
    assert np.array_equal(watched.z, whole.z) and seen == list(range(1, whole.iterations + 1))
