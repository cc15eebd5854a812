"""Lemke's method, against a textbook tableau in rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp.methods.pivoting import lemke_path, pivot_task, tableau_kernels
from tests import reference


def textbook_path(M, q, covering):
    """The z after each pivot of the lexicographic method, and whether the path ends on a ray."""
    n = len(q)
    T = np.c_[q, np.eye(n), -M, -covering].astype(int).astype(object) * Fraction(1)
    basis, entering, points = list(range(1, n + 1)), 2 * n + 1, []
    while True:
        column = T[:, entering] if points else -T[:, entering]
        rows = [i for i in range(n) if column[i] > 0]
        if not rows:
            return points, True
        row = min(
            rows,
            key=lambda i: (T[i, 0] / column[i], basis[i] != 2 * n + 1, *T[i, 1:] / column[i]),
        )
        pivot_row = T[row] / T[row, entering]
        T -= np.outer(T[:, entering], pivot_row)
        T[row], leaving, basis[row] = pivot_row, basis[row], entering
        values = dict(zip(basis, T[:, 0], strict=True))
        points.append([float(values.get(n + 1 + i, 0)) for i in range(n)])
        if not values.get(2 * n + 1):
            return points, False
        entering = leaving + n if leaving <= n else leaving - n


def traced(M, q, **options):
    points = []
    result = smplcp.solve(M, q, method="lemke", callback=lambda p: points.append(p.z), **options)
    return result, points


@pytest.mark.parametrize("workers", [1, 3])
def test_degenerate_paths_are_the_textbooks(workers):
    rng, endings = np.random.default_rng(0), set()
    for case in range(60):
        n = rng.integers(2, 9)
        M = rng.integers(-(case % 2), 3, (n, n)) + np.eye(n, dtype=int)
        q = np.r_[-1, -rng.integers(0, 2, n - 1)]
        covering = rng.integers(1, 3, n) if case % 3 == 0 else None
        expected, ray = textbook_path(M, q, np.ones(n) if covering is None else covering)
        result, points = traced(M, q, covering=covering, workers=workers)
        np.testing.assert_allclose(points, expected[: len(points)], atol=1e-12)
        assert result.success or (ray and result.status == "ray" and len(points) == len(expected))
        endings.add(result.status)
    assert endings == {"solved", "ray"}


@pytest.mark.parametrize("workers", [1, 3])
def test_multiply_adds_count_the_columns_that_a_pivot_changes(workers):
    A = np.random.default_rng(0).normal(size=(20, 20))
    q = -np.arange(1.0, 21)
    full, thin = (
        smplcp.solve(M, q, method="lemke", workers=workers) for M in (A @ A.T, np.eye(20))
    )
    assert full.details["multiply_adds"] == full.iterations * 20 * (21 + 3)
    assert 0 < thin.details["multiply_adds"] < thin.iterations * 20 * 10


@pytest.mark.parametrize("backend", ["threads", "emulated"])
def test_any_number_of_workers_gives_the_same_bits(backend):
    rng = np.random.default_rng(1)
    M, q = rng.integers(0, 3, (30, 30)) + np.eye(30), -rng.integers(0, 2, 30)
    alone = smplcp.solve(M, q, method="lemke", workers=1)
    assert alone.success
    for workers in (2, 7, 40):
        shared = smplcp.solve(M, q, method="lemke", workers=workers, backend=backend)
        assert (shared.iterations, shared.z.tolist()) == (alone.iterations, alone.z.tolist())


def test_murtys_problem_takes_two_to_the_n_pivots():
    n = 7
    M, q = np.eye(n) + 2 * np.tril(np.ones((n, n)), -1), -np.cumsum(2.0 ** np.arange(n, 0, -1))
    assert smplcp.solve(M, q, method="lemke").iterations == 2**n
    cut = smplcp.solve(M, q, method="lemke", max_iter=9)
    assert (cut.status, cut.iterations) == ("iteration_limit", 9)


def test_a_cycle_is_noticed():
    """Ties broken by the first row, not lexicographically, make Kostreva's problem cycle."""
    M, ones = np.array([[1.0, 2, 0], [0, 1, 2], [2, 0, 1]]), np.ones(3)
    form, task, board = lemke_path.new_form(3), lemke_path.new_task(3), np.empty(4)
    box = tableau_kernels.Box(M, -ones, 0 * ones, np.inf * ones, ones, ones)
    tableau_kernels.plan_form(box, form, ones, np.empty(3))
    tableau_kernels.load_columns(0, 4, task, M, form)
    tableau_kernels.start_path(task, form)
    task.tolerances[:], task.state[pivot_task.ROW] = lemke_path.Tolerances(), 0
    for _ in range(40):
        pivot_task.pivot(task)
        pivot_task.post_column(task, board)
        pivot_task.choose_row(task, board)
        if task.state[pivot_task.STAGE] == pivot_task.BREAKING_TIE:
            task.state[pivot_task.STAGE] = pivot_task.PIVOTING
    assert task.state[pivot_task.STAGE] == pivot_task.IN_CYCLE
    np.testing.assert_allclose(smplcp.solve(M, -ones, method="lemke").z, 1 / 3)


def test_finite_bounds_always_give_a_solution():
    rng = np.random.default_rng(2)
    for _ in range(40):
        n = rng.integers(1, 9)
        M, q, lower = rng.standard_normal((n, n)), rng.standard_normal(n), rng.uniform(-2, 1, n)
        upper = lower + rng.integers(0, 3, n)
        result = smplcp.solve(M, q, lower=lower, upper=upper, method="lemke")
        assert result.success
        assert reference.residual(M, q, result.z, lower, upper) < 1e-10


@pytest.mark.parametrize("far", [1e6, 1e20, 1e308])
def test_far_bounds_cost_no_digits(far):
    result = smplcp.solve([[2, 1], [-1, 3]], [-0.1, 0.4], lower=-far, upper=far, method="lemke")
    np.testing.assert_allclose(result.z, [0.1, -0.1], rtol=1e-14)


@pytest.mark.parametrize(
    ("covering", "cause"),
    [([1, 0], r"covering\[1\]"), ([1, np.nan], "NaN"), ([1, 2, 3], "2 entries"), ("e", "real")],
)
def test_bad_covering_vectors_are_refused(covering, cause):
    with pytest.raises(smplcp.InputError, match=cause):
        smplcp.solve(np.eye(2), [-1, -1], method="lemke", covering=covering)


def test_a_tableau_too_large_for_memory_is_refused():
    with pytest.raises(smplcp.InputError, match=r"tableau.*GiB"):
        smplcp.solve(sp.eye_array(10**6), -np.ones(10**6), method="lemke")
