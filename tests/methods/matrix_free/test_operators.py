"""Operators in `solve` and `Solver`, against the matrices behind them."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import smplcp
from experiments.benchmark import matrix_free
from smplcp.core import operator
from smplcp.methods.auto import by_products
from smplcp.methods.base import Method, Step
from tests import reference
from tests.methods.table import MATRICES, UNIQUE


@pytest.fixture
def unreadable(monkeypatch):
    """As for a large operator, whose columns are never read."""
    monkeypatch.setattr(operator, "READABLE", 0)


def planted(kind="stieltjes", box=False):
    rng = np.random.default_rng(0)
    M = sp.block_diag([MATRICES[kind](rng)] * 4, format="csr")
    return M, *reference.plant(M, rng, box)


def wrapped(M, matvec=None):
    return LinearOperator(M.shape, matvec or (lambda x: M @ x), dtype=float)


def failing(M, after, fault):
    calls = []

    def matvec(x):
        calls.append(1)
        return fault(x) if len(calls) == after else M @ x

    return wrapped(M, matvec)


@pytest.mark.parametrize("box", [False, True])
@pytest.mark.parametrize("kind", MATRICES)
def test_planted_solutions(kind, box, unreadable):
    M, q, lower, upper, z = planted(kind, box)
    result = smplcp.solve(wrapped(M), q, lower=lower, upper=upper)
    is_symmetric = abs(M - M.T).max() < 1e-12
    assert result.success
    assert result.method == ("projected_cg" if is_symmetric else "extragradient")
    assert reference.residual(M, q, result.z, lower, upper) <= 1e-8
    np.testing.assert_array_equal(result.w, M @ result.z + q)
    if kind in UNIQUE:
        np.testing.assert_allclose(result.z, z, atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "left", "right"),
    [("spd", 1, 1), ("definite", 1, 1), ("stieltjes", 1, 0), ("definite", 0, 1)],
)
def test_bad_scaling(kind, left, right, unreadable):
    M, q, _, _, z = planted(kind)
    units = 10 ** np.random.default_rng(1).uniform(-3, 3, len(q))
    M = sp.diags_array(units**left) @ M @ sp.diags_array(units**right)
    result = smplcp.solve(wrapped(M) if left else aslinearoperator(M), units**left * q)
    assert result.success
    np.testing.assert_allclose(result.z * units**right, z, atol=1e-4)


@pytest.mark.parametrize("kind", ["stieltjes", "definite"])
@pytest.mark.parametrize(("matrix", "load"), [(1e100, 1e100), (1e-100, 1), (1, 1e-100)])
def test_units_do_not_matter(kind, matrix, load, unreadable):
    M, q, _, _, z = planted(kind)
    result = smplcp.solve(wrapped(matrix * M), load * q)
    assert result.success
    np.testing.assert_allclose(result.z * matrix / load, z, atol=1e-5)


def test_a_large_load_does_not_hide_a_small_one(unreadable):
    M, q, _, _, z = planted()
    loads = np.where(np.arange(len(q)) < 56, 1e-11, 1.0)  # one block
    result = smplcp.solve(wrapped(M), loads * q)
    assert result.success
    np.testing.assert_allclose(result.z / loads, z, atol=1e-4)


def test_an_indefinite_box_problem_descends(unreadable):
    M, q, *_ = planted()
    M = M - 3 * sp.eye_array(len(q))
    result = smplcp.solve(wrapped(M), q, lower=-1, upper=1)
    assert result.success and result.objective < 0
    assert reference.residual(M, q, result.z, -1, 1) <= 1e-8


def test_rough_contact_takes_no_more_products_than_polonsky_and_keer():
    M, q = matrix_free.HalfSpace(64), matrix_free.rough_gap(64)
    result, ours = smplcp.solve(M, q), M.products
    theirs = matrix_free.polonsky_keer(M, q)
    assert result.success and result.details["products"] == ours <= M.products - ours
    np.testing.assert_allclose(result.z, theirs, atol=1e-7)


def test_the_benchmark_runs(capsys):
    matrix_free.run(quick=True)
    assert "x its speed" in capsys.readouterr().out


def without_solution(skew):
    shift = sp.eye_array(160, k=1) + sp.eye_array(160, k=-159)
    return wrapped(2 * sp.eye_array(160) - (1 + skew) * shift - (1 - skew) * shift.T), -np.ones(160)


@pytest.mark.parametrize("skew", [0, 0.5])
def test_no_solution_is_no_success(skew, unreadable, monkeypatch):
    monkeypatch.setattr(by_products, "_FIRST_REVIEW", 20)
    result = smplcp.solve(*without_solution(skew))
    assert result.status == "stalled" and "no solution" in result.message


def test_columns_are_read_when_products_fail():
    result = smplcp.solve(*without_solution(0))
    assert result.status == "infeasible" and result.attempts[0].method == "projected_cg"


def test_tiny_operators_are_read_at_once():
    result = smplcp.solve(aslinearoperator(np.array([[0.0, 1], [1, 0]])), [-1, -2])
    assert result.success and result.z.tolist() == [2, 1]


def test_an_untidy_matvec():
    M, q, _, _, z = planted()
    buffer = np.empty((len(q), 1))

    def matvec(x):
        buffer[:, 0] = M @ x
        x[:] = np.nan
        return buffer

    np.testing.assert_allclose(smplcp.solve(wrapped(M, matvec), q).z, z, atol=1e-6)


def test_float32_products_reach_only_a_loose_tol():
    M, q, *_ = planted()
    rough = wrapped(M, lambda x: M.astype(np.float32) @ x.astype(np.float32))
    loose, tight = smplcp.solve(rough, q, tol=1e-5), smplcp.solve(rough, q)
    assert loose.success and reference.residual(M, q, loose.z) <= 1e-5
    assert tight.status == "stalled" and "Loosen tol" in tight.message
    assert reference.residual(M, q, tight.z) <= 1e-5


@pytest.mark.parametrize("kind", ["stieltjes", "definite"])
def test_faults_of_the_operator(kind):
    M, q, *_ = planted(kind)

    def interrupt(x):
        raise KeyboardInterrupt

    with pytest.raises(smplcp.InputError, match="NaN in row 0"):
        smplcp.solve(failing(M, 1, lambda x: x * np.nan), q)
    middle = smplcp.solve(wrapped(M), q, max_iter=8).details["products"]
    with pytest.raises(ZeroDivisionError):
        smplcp.solve(failing(M, middle, lambda x: 1 // 0), q)
    for fault, status in [(lambda x: x * np.nan, "diverged"), (interrupt, "interrupted")]:
        result = smplcp.solve(failing(M, middle + 1, fault), q)
        assert result.status == status and result.residual < 0.5


def test_limits_and_callbacks():
    M, q, *_ = planted()
    seen = []
    plain, watched = smplcp.solve(wrapped(M), q), smplcp.solve(wrapped(M), q, callback=seen.append)
    assert [each.iteration for each in seen] == list(range(1, plain.iterations + 1))
    np.testing.assert_array_equal(watched.z, plain.z)
    short = smplcp.solve(wrapped(M), q, max_iter=5)
    assert (short.status, short.iterations) == ("iteration_limit", 5)
    np.testing.assert_array_equal(short.z, seen[4].z)
    assert smplcp.solve(wrapped(M), q, callback=lambda at: at.iteration == 3).status == "stopped"
    assert smplcp.solve(wrapped(M), q, time_limit=0).status == "time_limit"


def test_a_solver_probes_once_and_starts_warm():
    M, q, _, _, z = planted()
    solver = smplcp.Solver(wrapped(M))
    first, second = solver.solve(q), solver.solve(2 * q)
    np.testing.assert_allclose(second.z, 2 * z, atol=1e-6)
    assert second.details["products"] <= first.details["products"] - 5
    again = solver.solve(q, z0=first.z)
    assert again.success and again.iterations == 0


def test_a_method_of_the_callers_own_gets_products(unreadable):
    class Richardson(Method):
        name = "richardson"

        def steps(self, run):
            z = run.z0
            while True:
                yield Step(z := np.maximum(z - 0.2 * run.matrix.affine(z, run.q), 0))

    M, q, _, _, z = planted()
    np.testing.assert_allclose(smplcp.solve(wrapped(M), q, method=Richardson()).z, z, atol=1e-6)


@pytest.mark.parametrize("n", [3, 200])
@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda M, q: smplcp.solve(M, q, method="sor"), "'sor' needs the entries of M"),
        (lambda M, q: smplcp.solve(M, q, backend="processes"), "LinearOperator.*'processes'"),
        (lambda M, q: smplcp.solve(M, q, machine=smplcp.Machine(2)), "LinearOperator.*'emulated'"),
        (lambda M, q: smplcp.solve(wrapped(M, lambda x: x + 1), q), "not linear"),
        (lambda M, q: smplcp.solve(1j * M, q), "real numbers"),
        (lambda M, q: smplcp.solve(aslinearoperator(np.ones((2, len(q)))), q), "square"),
        (smplcp.Problem, "LinearOperator"),
        (smplcp.compare, "LinearOperator"),
        (lambda M, q: smplcp.analyze(M), "LinearOperator"),
        (lambda M, q: smplcp.solve_many(M, [q, q]), "LinearOperator"),
        (lambda M, q: smplcp.solve_many([M, M], [q, q]), "LinearOperator"),
        (lambda M, q: smplcp.least_norm_lp(q, M, q), "LinearOperator"),
    ],
)
def test_refusals(call, words, n):
    with pytest.raises(smplcp.InputError, match=words):
        call(aslinearoperator(np.eye(n)), np.ones(n))
