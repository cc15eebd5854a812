"""Small problems of any class through "auto": retries, certificates and the complete search."""

import json
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp.core.matrix import Matrix
from smplcp.core.problem import as_bounds, as_matrix
from smplcp.methods.pivoting.certificates import Farkas
from tests import reference


def disguise(rng, M, q, lower=0.0, upper=np.inf):
    """The same problem permuted, with each row and the unit of z scaled by 1e-12 to 1e12."""
    n = len(q)
    order, rows, unit = (
        rng.permutation(n),
        10 ** rng.uniform(-12, 12, n),
        10 ** rng.uniform(-12, 12),
    )
    lower, upper = (np.broadcast_to(bound, n)[order] / unit for bound in (lower, upper))
    M = reference.dense(M)[np.ix_(order, order)]
    return rows[:, None] * M * unit, rows * np.asarray(q)[order], lower, upper


def solve(M, q, lower=0.0, upper=np.inf, **options):
    result = smplcp.solve(M, q, lower=lower, upper=upper, **options)
    if result.success:
        assert reference.residual(M, q, result.z, lower, upper) <= 1.001e-8
    assert sum(attempt.iterations for attempt in result.attempts) == result.iterations
    assert all(attempt.outcome for attempt in result.attempts)
    return result


def assert_proves(y, M, q):
    """In rational arithmetic, and in float64 as a user would check."""
    M, q = reference.dense(M), np.asarray(q, dtype=float)
    for number in (np.frompyfunc(Fraction, 1, 1), np.asarray):
        assert y.min() >= 0
        assert (number(M).T @ number(y)).max() <= 0
        assert number(q) @ number(y) < 0


def farkas(M, q, lower=0.0, upper=np.inf):
    return Farkas(Matrix(as_matrix(M)), np.array(q, dtype=float), *as_bounds(lower, upper, len(q)))


def test_the_public_problems_are_solved_in_any_units(data):
    rng = np.random.default_rng(0)
    files = sorted([*data.glob("contact/*"), *data.glob("siconos/lcp/*"), *data.glob("*/relay/*")])
    assert len(files) == 172
    for file in files:
        p = smplcp.load(file)
        if "Pang_isolated_sol_perturbed" in file.name:
            assert_proves(solve(p.M, p.q).certificate, p.M, p.q)
        elif p.n <= 150:
            assert solve(p.M, p.q, p.lower, p.upper).success, file.name
            assert solve(*disguise(rng, p.M, p.q, p.lower, p.upper)).success, file.name


def test_the_small_cases(data):
    for case in json.loads((data / "small_cases.json").read_text()):
        result = smplcp.solve(
            case["M"], case["q"], lower=case.get("lower", 0), upper=case.get("upper")
        )
        assert result.status == case["expect"]["status"]
        if not result.success:
            assert_proves(result.certificate, case["M"], case["q"])
        elif case["expect"]["unique"]:
            np.testing.assert_allclose(result.z, case["expect"]["z"], atol=1e-10)


def test_the_verdict_is_that_of_enumeration():
    rng, seen = np.random.default_rng(1), set()
    for _ in range(50):
        n = rng.integers(1, 7)
        M, q = rng.standard_normal((n, n)), rng.standard_normal(n)
        solutions, result = reference.enumerate_solutions(M, q), solve(M, q)
        assert result.success == bool(solutions)
        if result.success:
            assert any(np.allclose(result.z, z, atol=1e-7) for z in solutions)
        elif result.status == "infeasible":
            assert_proves(result.certificate, M, q)
        else:
            assert "was complete" in result.message
        assert solve(*disguise(rng, M, q)).status == result.status
        seen.add(result.status)
    assert seen == {"solved", "infeasible", "stalled"}


@pytest.mark.parametrize("box", [False, True])
def test_the_search_finds_what_lemke_misses(box):
    rng, methods = np.random.default_rng(2), set()
    for _ in range(25):
        M = rng.standard_normal((10, 10)) - 2 * np.eye(10)
        result = solve(M, *reference.plant(M, rng, box)[:3])
        assert result.success
        methods.add(result.method)
    assert "search" in methods


def test_bimatrix_games_need_no_search():
    rng = np.random.default_rng(3)
    for case in range(12):
        A, B = rng.integers(1, 4 if case % 2 else 1000, (2, 25, 30))
        M = sp.block_array([[None, sp.csr_array(A)], [sp.csr_array(B.T), None]])
        result = solve(*disguise(rng, M, -np.ones(55)))
        assert result.success
        assert [attempt.method for attempt in result.attempts] == ["lemke_howson"]


def test_singular_degenerate_problems_with_scaled_columns():
    rng = np.random.default_rng(4)
    for _ in range(20):
        A, z = rng.standard_normal((40, 15)), rng.random(40) * (rng.random(40) < 0.6)
        M, q, _, _ = disguise(rng, A @ A.T, -A @ (A.T @ z))
        assert solve(M * 10 ** rng.uniform(-12, 12, 40), q).success


def test_limits_hold_in_the_search():
    M, q = -np.eye(12) + np.triu(np.ones((12, 12)), 1), np.r_[-np.ones(11), 1.0]
    M[-1, -1], M[-2, -2] = 0, 0
    M[-1, 0] = 1
    whole = solve(M, q)
    assert "search" in [attempt.method for attempt in whole.attempts]
    for most in (1, whole.iterations // 2):
        cut = solve(M, q, max_iter=most)
        assert (cut.status, cut.iterations) == ("iteration_limit", most)


def test_a_singular_matrix_of_whole_numbers_gets_an_exact_certificate():
    A, q = np.array([[3, 6], [-1, 5], [0, -1]]), [-1, -1, -1]  # (1, 3, 21) A = 0
    result = solve(A @ A.T, q)
    assert result.certificate.tolist() == [1, 3, 21]
    assert "rounding" not in result.message


def test_a_matrix_singular_to_rounding_gets_a_certificate_to_rounding():
    rng = np.random.default_rng(5)
    y, A = rng.random(20), rng.standard_normal((20, 19))
    A -= np.outer(y, y @ A) / (y @ y)
    result = solve(A @ A.T, -np.ones(20))
    assert "rounding" in result.message
    np.testing.assert_allclose(result.certificate / result.certificate.max(), y / y.max())


@pytest.mark.parametrize("gap", [1e-6, 1e-10, 1e-13, 2e-15])
def test_an_ill_conditioned_feasible_problem_has_no_certificate(gap):
    for M, q in (([[1, -1], [-1, 1 + gap]], [-1, 0.3]), ([[gap**2, -1], [0, 1]], [-1, -1])):
        assert farkas(M, q).find(np.inf) is None
        assert farkas(M, q).from_direction(np.array([1.0, 1.0])) is None
        assert smplcp.solve(M, q).status != "infeasible"


def test_hilberts_matrix_is_not_taken_for_a_singular_one():
    signs = (-1.0) ** np.arange(13)
    M = np.outer(signs, signs) / (np.arange(13)[:, None] + np.arange(13) + 1)
    least = np.abs(np.linalg.svd(M)[0][:, -1])
    assert farkas(M, -np.ones(13)).from_direction(least) is None


def test_verify_refuses_each_broken_condition():
    proof = farkas([[1, -1], [-1, 1]], [-2, 1])
    assert proof.verify(np.array([1.0, 1.0])).exact
    for y in ([0, 0], [-1, -1], [1, 1 + 1e-12], [np.nan, 1], [5e-324, 5e-324]):
        assert proof.verify(np.array(y, dtype=float)) is None
    assert farkas([[1, -1], [-1, 1]], [-1, 1]).verify(np.ones(2)) is None


def test_certificates_of_box_problems_use_the_bounds():
    M, q, lower = [[0, 1], [0, 1]], [3, 0], [None, -2]  # the free row needs z_1 = -3
    result = smplcp.solve(M, q, lower=lower, upper=[None, 5])
    assert result.status == "infeasible"
    assert result.certificate[0] < 0 == result.certificate[1]
    assert farkas(M, q, [None, -3], [None, 5]).find(np.inf) is None


def test_a_large_sparse_certificate_from_a_rough_direction():
    rng, grid = np.random.default_rng(6), smplcp.gallery.laplacian(110).M
    M, q = grid - sp.diags_array(grid.sum(axis=1)), rng.standard_normal(110**2) - 0.1
    found = farkas(M, q).from_direction(1e9 * (1 + 1e-5 * rng.random(110**2)))
    assert found.exact
    assert set(found.y) == {1.0}


def test_a_local_conflict_in_a_large_problem_is_found():
    M, q = sp.lil_array(smplcp.gallery.laplacian(50).M), np.ones(2500)
    M[70, 70], M[71, 71], q[70:72] = 1, 1, -1
    found = farkas(M, q).find(np.inf)
    assert_proves(found.y[70:72], M[70:72, 70:72], q[70:72])
    assert np.flatnonzero(found.y).tolist() == [70, 71]
