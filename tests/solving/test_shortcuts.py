"""Small problems and narrow bands, solved without the supervisor."""

import dataclasses
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp.jit.interpreting import Reluctant, interpreted
from smplcp.methods.newton import band_kernels
from smplcp.methods.pivoting.stack_kernels import solve_stack
from smplcp.solving import shortcuts
from smplcp.solving.supervisor import Supervisor
from tests import reference

SUPERVISED = {"trace": True}  # no shortcut takes it, and it changes no iterate


@pytest.fixture
def unsupervised(monkeypatch):
    monkeypatch.setattr(Supervisor, "solve", lambda _: pytest.fail("the shortcut was not taken"))


def monotone(n, rng):
    A, B = rng.normal(size=(2, n, n))
    return A @ A.T / n + np.eye(n) / 10 + (B - B.T) / n


def band(n, *stencil):
    offsets = np.arange(len(stencil)) - len(stencil) // 2
    return sp.diags_array(np.array(stencil, float), offsets=offsets, shape=(n, n)).tocsr()


def untimed(result):
    fields = dataclasses.asdict(result)
    fields["history"] = [each.iteration for each in result.history]
    fields["workers"] = [each.sweeps for each in result.workers]
    for name in ("seconds", "trace", "z", "w", "residual", "objective"):
        del fields[name]
    return fields


@pytest.mark.parametrize(("n", "box"), [(1, False), (20, False), (20, True), (150, True)])
def test_a_small_result_is_the_supervisors(n, box, request):
    rng = np.random.default_rng(n)
    q, lower, upper, z = reference.plant(M := monotone(n, rng), rng, box)
    starts = None, z, rng.normal(size=n)
    usual = [smplcp.solve(M, q, lower=lower, upper=upper, z0=z0, **SUPERVISED) for z0 in starts]
    request.getfixturevalue("unsupervised")
    forms = np.asfortranarray, np.ndarray.tolist, sp.csr_array, sp.csc_matrix, sp.coo_array
    for (z0, expected), form in itertools.product(zip(starts, usual, strict=True), forms):
        for result in (
            smplcp.solve(form(M), q, lower=lower, upper=upper, z0=z0),
            smplcp.solve(smplcp.Problem(form(M), q, lower, upper, z0=z0)),
            smplcp.Solver(form(M)).solve(q, z0=z0, lower=lower, upper=upper),
        ):
            assert untimed(result) == untimed(expected)
            np.testing.assert_allclose([result.z, result.w], [z, M @ z + q], atol=1e-10)
            assert result.objective == pytest.approx(expected.objective)
            assert not np.shares_memory(result.z, z)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tiny_kkt_system_in_either_convention(sign, unsupervised):
    rng = np.random.default_rng(0)
    B, A = rng.normal(size=(14, 14)), rng.normal(size=(4, 14))
    M = np.block([[B @ B.T, A.T], [sign * A, np.zeros((4, 4))]])
    z, is_held = rng.uniform(1, 2, 18), np.arange(18) < 5
    z[is_held], lower = 0, np.where(np.arange(18) < 14, 0, -np.inf)
    result = smplcp.solve(sp.coo_array(M), q := is_held - M @ z, lower=lower)
    np.testing.assert_allclose([result.z, result.w], [z, is_held], atol=1e-10)
    assert result.objective == pytest.approx(z @ (M @ z / 2 + q))


def test_interpreted_kernels_give_the_compiled_answers(monkeypatch, unsupervised):
    rng = np.random.default_rng(0)
    for n in range(1, 9):
        q, lower, upper, _ = reference.plant(M := monotone(n, rng), rng, box=n % 2)
        results = []
        for kernel in solve_stack, np.errstate(all="ignore")(interpreted(solve_stack)):
            monkeypatch.setattr(shortcuts, "_solve_stack", lambda *a, rows, run=kernel: run(*a))
            results.append(smplcp.solve(M, q, lower=lower, upper=upper))
        assert untimed(results[0]) == untimed(results[1])
        np.testing.assert_allclose(results[0].z, results[1].z, atol=1e-13)


def test_compiling_waits_for_a_larger_problem():
    class Kernel:
        py_func = staticmethod(lambda: "interpreted")

        def __call__(self):
            return "compiled"

    kernel = Reluctant(Kernel())
    assert [kernel(rows=n) for n in (2, 100, 2)] == ["interpreted", "compiled", "compiled"]


@pytest.mark.parametrize("n", [3, 200])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *itertools.product(["q", "z0", "lower"], [np.nan, np.inf]),
        *itertools.product(["upper"], [np.nan, -1.0]),
    ],
)
def test_bad_values_are_still_explained(n, name, value):
    vectors = {"q": -np.ones(n), "z0": np.ones(n), "lower": np.zeros(n), "upper": np.ones(n)}
    vectors[name][1] = value
    for solve in (
        (lambda **given: smplcp.solve(band(n, -1, 4, -1), **given)),
        smplcp.Solver(band(n, -1, 4, -1)).solve,
    ):
        with pytest.raises(smplcp.InputError, match=rf"{name}\[1\]"):
            solve(**vectors)


@pytest.mark.parametrize(
    "stencil",
    [(2,), (-1, 2.1, -1), (-3, 4.1, -1), (1, 4, 1), (1, -16, 31, -16, 1), (-1, -2, 0, 9, -3, 1, 0)],
)
def test_planted_solutions_on_a_band_with_changing_bounds(stencil, unsupervised):
    rng, M = np.random.default_rng(0), band(200, *stencil)
    solver, z0 = smplcp.Solver(M.toarray() if len(stencil) == 5 else M), None
    for trial in range(6):
        q, lower, upper, z = reference.plant(M, rng, box=trial > 1)
        lower[::17] = upper[::17] = z[::17]
        before = np.array([q, lower, upper])
        result = solver.solve(q, z0=z0, lower=lower, upper=upper)
        np.testing.assert_allclose([result.z, result.w], [z, M @ z + q], atol=1e-9)
        assert result.objective == pytest.approx(z @ (M @ z / 2 + q))
        assert result.success and result.attempts[0].iterations == result.iterations > 0
        assert np.array_equal(before, [q, lower, upper])
        z0 = z if trial % 2 else None


@pytest.mark.parametrize("is_warm", [True, False])
@pytest.mark.parametrize("shape", ["put", "call", "strangle", "hump"])
def test_a_moving_free_boundary_takes_a_step_or_two(shape, is_warm, unsupervised):
    x, M = np.linspace(-1, 1, 3000), band(3000, -900, 2001.01, -1100)
    payoffs = {"put": -x, "call": x, "strangle": abs(x) - 0.2, "hump": 0.3 - x**2}
    z = payoff = np.maximum(payoffs[shape], 0)
    solver = smplcp.Solver(M, lower=payoff)
    for _ in range(10):
        result = solver.solve(q := -z, z0=z if is_warm else None)
        z = result.z
        assert reference.residual(M, q, z, payoff) <= 1e-9 and result.iterations <= 3
    assert solver.solve(q, z0=z).iterations == 0


def test_limits_and_ctrl_c_on_a_band(monkeypatch):
    M, x = band(500, -1, 2, -1), np.linspace(0, 1, 500)
    problem = smplcp.Problem(M, np.full(500, 1e-5), lower=np.sin(30 * x) * x * (1 - x))
    steps = smplcp.solve(problem).iterations
    assert smplcp.solve(problem, max_iter=steps).success
    assert smplcp.solve(problem, max_iter=0).status == "iteration_limit"
    assert smplcp.solve(problem, time_limit=0).status == "time_limit"
    clock = itertools.count(step=1000)
    monkeypatch.setattr("smplcp.solving.quick.running_time", lambda: next(clock))
    monkeypatch.setattr(shortcuts, "running_time", lambda: next(clock))
    late = smplcp.solve(problem, time_limit=2500)
    assert late.status == "time_limit" and late.seconds >= 2500

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(band_kernels, "step", interrupt)
    monkeypatch.setattr(shortcuts, "_solve_stack", interrupt)
    small = smplcp.Problem([[2, -1], [-1, 2]], [-1, 1])
    for each in problem, small:
        assert smplcp.solve(each).status == smplcp.Solver(each).solve().status == "interrupted"


@pytest.mark.parametrize("n", [30, 400])
def test_threads_share_a_solver_and_the_tableaus(n, unsupervised):
    rng, M = np.random.default_rng(0), band(n, -1, 3, -1.5)
    solver, cases = smplcp.Solver(M), [reference.plant(M, rng) for _ in range(40)]

    def error(case):
        q, _, _, z = case
        return max(abs(result.z - z).max() for result in (solver.solve(q), smplcp.solve(M, q)))

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(error, cases)) < 1e-10
