"""What `success` promises: each entry right on its own scale, and no failure for want of it."""

import itertools
import json
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from experiments.benchmark.programs import read_program
from smplcp import gallery
from tests import reference
from tests.methods.table import MATRICES, UNIQUE

LARGEST = np.finfo(float).max


def unevenly_loaded(seed, copies):
    """A planted problem of loosely linked parts, with a scale for each part, row and unknown.

    Also returns what each entry of z moves by when all rows change by their own sizes.
    """
    rng = np.random.default_rng(seed)
    kind = sorted(UNIQUE)[seed % len(UNIQUE)]
    parts = [MATRICES[kind](rng) for _ in range(copies)]
    M = sp.block_diag(parts, format="lil")
    n, is_box = M.shape[0], rng.random() < 0.5
    sizes = np.repeat(10 ** rng.uniform(-8, 8, copies), parts[0].shape[0])
    for i, j in rng.integers(n, size=(rng.choice([0, 3]), 2)):
        M[i, j] = M[j, i] = M[i, j] - 1e-3 * (i != j)
    M = sp.csr_array(M)
    q, lower, upper, z = reference.plant(M, rng, is_box)
    w = (M @ z + q) * ((z == lower) | (z == upper))
    sizes *= 10 ** (rng.uniform(-3, 3, n) * rng.integers(2))
    z, lower, upper = z * sizes, lower * sizes, upper * sizes
    q = w * (abs(M) @ sizes) - M @ z
    free, leeway = w == 0, np.abs(z) + sizes
    inverse = np.linalg.inv(M.toarray()[np.ix_(free, free)])
    leeway[free] = np.abs(inverse) @ (abs(M) @ np.abs(z) + np.abs(q))[free]
    rows, units = 10 ** (rng.uniform(-4, 4, (2, n)) * rng.integers(2, size=(2, 1)))
    rows = units if rng.random() < 0.4 else rows
    M = sp.diags_array(rows) @ M @ sp.diags_array(units)
    return smplcp.Problem(M, rows * q, lower / units, upper / units), z / units, leeway / units


def worst_error(result, z, leeway):
    return (np.abs(result.z - z) / leeway).max()


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("copies", [2, 5])
def test_each_entry_is_right_under_random_scalings(seed, copies):
    problem, z, leeway = unevenly_loaded(seed, copies)
    result = smplcp.solve(problem)
    assert result.success and worst_error(result, z, leeway) < 1e-6


@pytest.mark.parametrize("method", ["sor", "sync", "lemke", "newton", "multigrid", "cgs"])
def test_no_method_claims_a_wrong_answer(method):
    solved = 0
    for seed in range(20, 30):
        problem, z, leeway = unevenly_loaded(seed, 3)
        result = smplcp.solve(problem, method=method, max_iter=2000)
        assert not result.success or worst_error(result, z, leeway) < 1e-6
        solved += result.success
    assert solved >= 3


def exact_solution(M, q):
    """Of a small standard LCP with a P-matrix, in rational arithmetic."""
    n = len(q)
    rows = [[*map(Fraction, row), -Fraction(load)] for row, load in zip(M, q, strict=True)]
    for free in itertools.product([False, True], repeat=n):
        unit = [[Fraction(i == j) for j in range(n + 1)] for i in range(n)]
        A = np.array([rows[i] if free[i] else unit[i] for i in range(n)])
        for k in range(n):
            A[k] /= A[k, k]
            A -= np.outer(A[:, k] * (np.arange(n) != k), A[k])
        z = A[:, n]
        if z.min() >= 0 and (np.array(rows) @ [*z, -1]).min() >= 0:
            return z.astype(float)
    raise AssertionError("a P-matrix has a solution")


def test_small_problems_and_batches_agree_with_rational_solutions():
    rng, Ms, qs = np.random.default_rng(0), [], []
    for _ in range(60):
        M = rng.normal(size=(4, 4)) * (rng.random((4, 4)) < 0.4)
        np.fill_diagonal(M, 1.2 * np.abs(M).sum(axis=1) + 0.1)
        rows, units = 10 ** rng.uniform(-5, 5, (2, 4))
        Ms.append(rows[:, None] * M * units)
        qs.append(rows * rng.normal(-0.5, 1, 4) * 10 ** rng.uniform(-9, 9, 4))
    for M, q, batched in zip(Ms, qs, smplcp.solve_many(Ms, qs), strict=True):
        expected = exact_solution(M, q)
        for result in batched, smplcp.solve(M, q):
            assert result.success
            np.testing.assert_allclose(result.z, expected, rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "active_cg"},
        {"method": "chaotic", "workers": 2},
        {"backend": "emulated", "workers": 4},
        {"tol": 1e-4},
    ],
)
@pytest.mark.parametrize("load", [1e6, 1e18])
def test_one_huge_load_hides_nothing(options, load):
    M = gallery.laplacian(20).M
    q, _, _, z = reference.plant(M, np.random.default_rng(0))
    result = smplcp.solve(sp.block_diag([M, [[1.0]]]), np.r_[q, -load], **options)
    assert result.success
    np.testing.assert_allclose(result.z, np.r_[z, load], rtol=1e4 * options.get("tol", 1e-8))


def test_a_run_cut_short_names_the_row_that_is_wrong():
    M, q = [[2, -1, 0], [-1, 2, 0], [0, 0, 1]], [0, -1, -1e12]
    result = smplcp.solve(M, q, z0=[0, 0, 1e12], max_iter=0)
    assert result.residual < 1e-8 and result.status == "iteration_limit"
    assert "row 1 is wrong on its own scale" in result.message


@pytest.mark.parametrize("tol", [1e-8, 1e-6])
def test_small_violations_with_huge_multipliers_are_not_forgiven(tol):
    """The convex sequence nearest to a concave one is its least-squares line."""
    n = 1500
    t = np.linspace(0, 1, n)
    G = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    M, lower = sp.block_array([[sp.eye_array(n), -G.T], [G, None]]), np.r_[t - np.inf, 0 * t[2:]]
    result = smplcp.solve(M, np.r_[-np.sqrt(t), 0 * t[2:]], lower=lower, tol=tol)
    assert result.success
    line = np.polyval(np.polyfit(t, np.sqrt(t), 1), t)
    np.testing.assert_allclose(result.z[:n], line, atol=1e3 * tol)


@pytest.mark.parametrize("name", ["gram:n=40", "obstacle:n=30", "stopping:n=20", "plate:n=15"])
def test_a_bound_that_is_the_last_answer_is_solved_at_once(name):
    problem = gallery.build(name)
    M, q = problem.M, problem.q
    z = first = smplcp.solve(M, q, tol=1e-13).z
    for _ in range(4):
        result = smplcp.solve(M, q, lower=z)
        z = result.z
        assert result.success and result.iterations < 300
        assert np.abs(M @ (z - first)).max() < 1e-9 * np.abs(q).max()


@pytest.mark.parametrize("bound", [1e20, 1e300, LARGEST])
def test_huge_bounds_hold_or_stay_out_of_the_way(bound):
    for M, q, lower, upper, z in [
        ([[0, 1], [-1, 0]], [0, 3], [0, -bound], [1, bound], [1, -bound]),
        ([[0.0]], [-1], 0, bound, [bound]),
        ([[1, -1], [-1, 1]], [-1, -1], 0, bound, [bound, bound]),
    ]:
        result = smplcp.solve(M, q, lower=lower, upper=upper)
        assert result.success and result.z == pytest.approx(z)
    M, z = gallery.plate(14).M, np.cos(np.arange(196))
    for method in "auto", "newton", "lemke":
        result = smplcp.solve(M, -M @ z, lower=-bound, upper=bound, method=method)
        np.testing.assert_allclose(result.z, z, atol=1e-4)


def test_a_bounded_problem_is_never_said_to_lack_a_solution():
    result = smplcp.solve([[1, -1], [-1, 1]], [-1, -1], upper=1e30, method="sor")
    assert result.status == "stalled" and "a solution exists" in result.message


def test_the_quadratic_programs_reach_their_objectives(data):
    objectives = json.loads((data / "qp" / "objectives.json").read_text())
    assert len(objectives) == 63
    for name, best in objectives.items():
        program, constant = read_program(data / "qp" / f"{name}.mat")
        M, q, lower, upper = program.as_lcp()
        result = smplcp.solve(M, q, lower=lower, upper=upper)
        x = result.z[: len(program.c)]
        objective = x @ (program.P @ x) / 2 + program.c @ x + constant
        assert result.success and objective == pytest.approx(best, rel=1e-5, abs=1e-5), name


@pytest.mark.parametrize("link", [0, 1e-14])
def test_a_large_load_elsewhere_hides_no_change_of_a_small_one(link):
    n = 3000
    M = sp.block_diag(
        [sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)), [[1.0]]], "lil"
    )
    M[0, n] = M[n, 0] = -link
    z = np.r_[np.sin(np.pi * np.arange(1, n + 1) / (n + 1)), 100]
    result = smplcp.solve(M, -M.tocsr() @ z, z0=np.r_[z[:n] * 0.9, 100])
    assert result.success
    np.testing.assert_allclose(result.z, z, rtol=1e-6)


@pytest.mark.parametrize("m", [2, 14])
@pytest.mark.parametrize(("load", "tol"), [(1e9, 1e-8), (1e12, 1e-8), (1e3, 1e-3)])
def test_a_body_that_drifts_away_beside_a_large_load_is_not_solved(m, load, tol):
    held = gallery.laplacian(m).M
    M = sp.block_diag([held - sp.diags_array(held.sum(axis=1)), held])
    q = np.repeat([-1.0, -load], m * m)
    assert smplcp.solve(M, q, tol=tol).status == "infeasible"
    assert not smplcp.solve_many(M, [q], tol=tol)[0].success
    assert not smplcp.solve(M, q, tol=tol, method="newton").success


@pytest.mark.parametrize("n", [40, 300])
def test_equality_constraints_may_have_either_sign(n):
    rng = np.random.default_rng(n)
    H = sp.diags_array(rng.random(n) + 0.1)
    B = sp.random_array((n // 3, n), density=0.1, rng=rng) + sp.eye_array(n // 3, n)
    z, lower = np.r_[rng.random(n) * (np.arange(n) < 0.7 * n), rng.normal(size=n // 3)], np.zeros(n)
    for sign in 1, -1, 1e3 * rng.normal(size=(n // 3, 1)):
        M = sp.block_array([[H, B.T], [sp.csr_array(B.toarray() * sign), None]])
        result = smplcp.solve(M, (z == 0) - M @ z, lower=np.r_[lower, z[n:] - np.inf])
        assert result.success and len(result.attempts) == 1
        np.testing.assert_allclose(result.z, z, atol=1e-6)
