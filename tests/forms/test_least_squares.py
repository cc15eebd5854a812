"""`nnls`, against SciPy and against planted and exact rational solutions."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import scipy.optimize
import scipy.sparse as sp

import smplcp
from smplcp.forms.least_squares import block_pivoting, stages
from smplcp.forms.least_squares.system import System
from smplcp.forms.least_squares.verdict import AIM, Verdict


@pytest.fixture(params=["one_by_one", "in_blocks"])
def either_way(request, monkeypatch):
    """Lets small problems take the way of large ones too."""
    if request.param == "in_blocks":
        for name in ("_CHEAP", "_BEARABLE", "_FEW"):
            monkeypatch.setattr(stages, name, 0)


def planted(rng, n):
    return rng.uniform(0.5, 1, n) * (rng.random(n) < 0.7)


def of_condition(rng, m, n, condition):
    U, V = (np.linalg.qr(rng.normal(size=shape))[0] for shape in ((m, n), (n, n)))
    return U * np.geomspace(1, 1 / condition, n) @ V


def exact_solution(A, b, x):
    """In fractions, for the support of x, which it proves to be the right one."""
    A, b = (np.vectorize(Fraction, otypes=[object])(each) for each in (A, b))
    B = A[:, x > 0]
    table = B.T @ np.c_[B, b]
    for i in range(len(table)):
        row = table[i] / table[i, i]
        table -= np.outer(table[:, i], row)
        table[i] = row
    exact = np.zeros(len(x), object)
    exact[x > 0] = table[:, -1]
    assert min(exact) >= 0 >= max(A.T @ (b - A @ exact))
    return exact.astype(float)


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


@pytest.mark.parametrize("weight", [1e9, 1e15])
def test_heavy_rows_do_not_hide_the_others(either_way, weight):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        A = rng.normal(size=(14, 7))
        b, heavy = A @ rng.uniform(0.1, 1, 7), rng.permutation(14) < 1 + seed
        weights = np.where(heavy, weight, 1)
        A, b = A * weights[:, None], b * weights + 3 * rng.normal(size=14) * ~heavy
        A *= 10 ** rng.uniform(-6, 6, 7)
        found = smplcp.nnls(sp.csr_array(A) if seed % 2 else A, b)
        assert found.success, found.message
        np.testing.assert_allclose(found.x, exact_solution(A, b, found.x), rtol=1e-10)


@pytest.mark.parametrize("noise", [0, 1e-8, 1])
def test_a_condition_of_1e10(either_way, noise):
    rng = np.random.default_rng(1)
    A = of_condition(rng, 16, 8, 1e10)
    b = A @ rng.uniform(0.5, 1, 8) + noise * rng.normal(size=16)
    found = smplcp.nnls(sp.csr_array(A), b)
    assert found.success, found.message
    np.testing.assert_allclose(found.x, exact_solution(A, b, found.x), rtol=1e-6)


def test_the_verdict_refuses_what_the_normal_equations_accept():
    A, b = np.r_[np.eye(3), np.full((1, 3), 1e9)], np.array([0.5, 0.3, 0.3, 1e9])
    system = System(A, b, np.zeros(3), np.full(3, np.inf))
    right = system.scaled(b[:3] - 0.1 / 3)
    light = system.misfit(right)[0][:3]
    witness = np.r_[light, -light[0] * system.A[0, 0] / system.A[3, 0]]
    assert Verdict(system, right, witness, AIM).is_tolerable
    wrong = right + system.scaled(np.array([1e-8, -1e-8, 0]))
    for r in (witness, system.misfit(wrong)[0], np.zeros(4)):
        assert not Verdict(system, wrong, r, AIM).is_tolerable


def test_free_unknowns_stay_small_when_columns_are_dependent(either_way):
    rng = np.random.default_rng(2)
    A, b = rng.normal(size=(30, 5)) @ rng.normal(size=(5, 20)), rng.normal(size=30)
    found = smplcp.nnls(A, b, lower=None)
    assert found.success
    np.testing.assert_allclose(A @ found.x, A @ np.linalg.lstsq(A, b)[0], atol=1e-12)


def test_many_nearly_dependent_columns():
    rng = np.random.default_rng(0)
    A = np.exp(-np.linspace(0, 1, 100)[:, None] * np.geomspace(0.1, 300, 2000))
    b = A[:, [300, 900, 1500]].sum(axis=1) + 1e-3 * rng.normal(size=100)
    assert smplcp.nnls(A, b)[1] == pytest.approx(scipy.optimize.nnls(A, b)[1], rel=1e-11)


def test_a_large_blur_with_heavy_rows():
    rng, line = (
        np.random.default_rng(0),
        sp.diags_array([1.0, 3, 1], offsets=[-1, 0, 1], shape=(50, 50)),
    )
    A, x = sp.kron(line, line), planted(rng, 2500)
    weights = np.where(rng.random(2500) < 0.01, 1e9, 1)
    A = sp.diags_array(weights) @ A
    found = smplcp.nnls(A, A @ x)
    assert (found.success, found.result.method) == (True, "block_pivoting")
    np.testing.assert_allclose(found.x, x, atol=1e-12)


def test_interior_points_take_over_from_block_pivoting(monkeypatch):
    monkeypatch.setattr(stages, "_CHEAP", 0)
    monkeypatch.setattr(stages, "_BEARABLE", 0)
    monkeypatch.setattr(block_pivoting, "_IDLE_ROUNDS", 0)
    A = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(120, 120))
    b = np.random.default_rng(0).normal(size=120)
    found = smplcp.nnls(A, b, upper=20)
    assert [each.method for each in found.result.attempts[-2:]] == [
        "interior_point",
        "block_pivoting",
    ]
    expected = scipy.optimize.lsq_linear(A.toarray(), b, (0, 20), "bvls", 1e-14, max_iter=999).x
    np.testing.assert_allclose(found.x, expected, atol=1e-8)


@pytest.mark.parametrize(("of_A", "of_b"), [(1e300, 1e300), (1e-300, 1e-300), (1e-150, 1e150)])
def test_extreme_magnitudes(of_A, of_b):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(2, 9, 9))
    (x, norm), expected = smplcp.nnls(A * of_A, b[0] * of_b), scipy.optimize.nnls(A, b[0])
    np.testing.assert_allclose(x * of_A / of_b, expected[0], atol=1e-12)
    assert norm / of_b == pytest.approx(expected[1])


def test_an_x_beyond_float64_is_no_success():
    assert "range of float64" in smplcp.nnls([[1e-300]], [1e300]).message


def interrupt(progress):
    if progress.iteration == 2:
        raise KeyboardInterrupt


@pytest.mark.parametrize("method", ["auto", "sor"])
@pytest.mark.parametrize(
    ("limit", "status", "iterations"),
    [
        ({"max_iter": 2}, "iteration_limit", 2),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda progress: progress.iteration == 2}, "stopped", 2),
        ({"stop": lambda progress: progress.iteration == 2}, "stopped", 2),
        ({"callback": interrupt}, "interrupted", 2),
    ],
)
def test_limits_hold_and_unpacking_then_warns(either_way, method, limit, status, iterations):
    A = np.random.default_rng(0).random((30, 20))
    found = smplcp.nnls(A, b := A.sum(axis=1), method=method, **limit)
    assert (found.status, found.result.iterations) == (status, iterations)
    with pytest.warns(RuntimeWarning, match=status):
        x, norm = found
    assert x.min() >= 0
    assert norm == pytest.approx(np.linalg.norm(A @ x - b))


def test_a_rule_that_stops_at_the_solution_is_a_success():
    found = smplcp.nnls([[1, 0], [1, 0], [0, 1]], [2, 1, -1], stop="cottle")
    assert (found.success, found.x) == (True, pytest.approx([1.5, 0]))


def test_a_named_method_runs_and_is_finished_on_the_data():
    rng, seen = np.random.default_rng(0), []
    A, b = 1e3 * rng.normal(size=(30, 10)), rng.normal(size=30)
    found = smplcp.nnls(A, b, method="sor", omega=1.1, callback=seen.append)
    assert (found.success, found.result.method) == (True, "sor")
    assert found.result.attempts[0].iterations == len(seen) > 5
    np.testing.assert_allclose(found.x, scipy.optimize.nnls(A, b)[0], rtol=1e-12)
    np.testing.assert_allclose(seen[-1].z, found.x, atol=1e-9)
    np.testing.assert_allclose(seen[0].w, A.T @ (A @ seen[0].z - b), atol=1e-8)


def test_labels_are_aligned():
    pd = pytest.importorskip("pandas")
    A = pd.DataFrame(np.eye(2), ["p", "q"], ["x", "y"])
    found = smplcp.nnls(A, pd.Series({"q": 5, "p": 1}), upper=pd.Series({"y": 3, "x": 9}))
    assert found.x.tolist() == [1, 3]


def test_bad_input_is_named():
    with pytest.raises(smplcp.InputError, match="b must have 2 entries"):
        smplcp.nnls(np.eye(2), [1, 2, 3])
    with pytest.raises(smplcp.InputError, match="max_itr"):
        smplcp.nnls(np.eye(2), [1, 2], max_itr=3)
