"""Limits, callbacks, the verdict, and the safety of the pool."""

import _thread
import contextlib
import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
import threadpoolctl

import smplcp
from smplcp import gallery
from smplcp.linalg.blas import blas_threads
from smplcp.runtime import threads
from smplcp.solving.supervisor import watching
from tests import reference

PROBLEM = gallery.obstacle(40)
MODES = ["sync", "chaotic", "async"]


def test_the_result_describes_its_own_z():
    result = smplcp.solve(PROBLEM, method=smplcp.SOR(omega=1.5), max_iter=25)
    M, q, z = PROBLEM.M, PROBLEM.q, result.z
    assert (result.status, result.success, result.iterations) == ("iteration_limit", False, 25)
    assert np.array_equal(result.w, M @ z + q)
    assert result.residual == pytest.approx(reference.residual(M, q, z), rel=1e-12)
    assert result.objective == pytest.approx(z @ M @ z / 2 + q @ z)
    assert [result.history[k].iteration for k in (0, -1)] == [0, 25]
    assert result.settings["omega"] == 1.5


def test_a_run_cut_short_keeps_its_progress_though_the_residual_rose():
    result = smplcp.solve(PROBLEM, method="sor", omega=1.95, max_iter=10)
    assert result.residual > 1 and result.objective < 0


def test_limits_and_warm_starts():
    assert smplcp.solve(PROBLEM, time_limit=0).status == "time_limit"
    assert smplcp.solve(PROBLEM, max_iter=0).status == "iteration_limit"
    endless = {"method": "sor", "omega": 0.1, "time_limit": 0.05}
    assert smplcp.solve(gallery.obstacle(300), **endless).status == "time_limit"
    slow = smplcp.solve(gallery.obstacle(300), backend="emulated", **endless)
    assert slow.status == "time_limit" and slow.iterations > 0
    cold = smplcp.solve(PROBLEM, method="sor", omega=1.8)
    assert smplcp.solve(PROBLEM, method="sor", z0=cold.z).iterations == 0
    near = smplcp.solve(PROBLEM, method="sor", omega=1.8, z0=cold.z * 1.0001)
    assert 0 < near.iterations < cold.iterations


def test_callbacks_see_every_iteration_and_may_stop():
    seen = []
    result = smplcp.solve(PROBLEM, method="sor", callback=seen.append)
    assert [progress.iteration for progress in seen] == list(range(1, result.iterations + 1))
    assert seen[3].residual == pytest.approx(reference.residual(PROBLEM.M, PROBLEM.q, seen[3].z))
    stopped = smplcp.solve(PROBLEM, method="sor", callback=lambda progress: progress.iteration == 7)
    assert (stopped.status, stopped.iterations) == ("stopped", 7)


RULES = {
    "survey": lambda z, w: np.abs(np.minimum(z, w)).max() <= 1e-6,
    "cottle": lambda z, w: np.abs(w[(z > 0) | (w < 0)]).max() < 1e-7,
    "thompson": lambda z, w: max(-w.min(), abs(z @ w)) < 0.5e-4,
}


@pytest.mark.parametrize("rule", RULES)
def test_a_papers_rule_stops_at_the_first_iterate_that_meets_it(rule):
    seen = []
    result = smplcp.solve(PROBLEM, method="sor", stop=rule, tol=0.1, callback=seen.append)
    assert [RULES[rule](p.z, p.w) for p in seen] == [False] * (result.iterations - 1) + [True]
    assert result.success
    assert smplcp.solve(PROBLEM, method="sor", stop=rule, tol=1e-14).status == "stopped"


@pytest.mark.parametrize("z0", [0, 1])
@pytest.mark.parametrize("method", ["auto", "sor"])
def test_bais_rule_is_not_fooled_by_z_equal_to_zero(method, z0):
    result = smplcp.solve(gallery.obstacle(6), method=method, stop="bai", z0=z0)
    assert result.residual < 0.1 and result.iterations < 100


def test_ctrl_c_during_refinement_keeps_the_iterate(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("smplcp.solving.refinement.Refinement._plan", interrupted)
    result = smplcp.solve(PROBLEM, method="multigrid", tol=1e-16)
    assert result.status == "interrupted" and result.residual < 1e-11


def test_an_unreachable_tolerance_ends_promptly():
    for method in ("sor", "auto", "multigrid"):
        result = smplcp.solve(PROBLEM, method=method, tol=0)
        assert result.status == "stalled" and "rounding" in result.message
        assert result.residual < 1e-11 and result.iterations < 3000


def test_rounding_is_forgiven_only_where_z_is_a_rounded_solution():
    n = 60_000
    M = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    result, i = smplcp.solve(M, np.full(n, -0.3)), np.arange(1, n + 1)
    assert result.success and result.residual > 1e-8 and "float64" in result.message
    np.testing.assert_allclose(result.z, 0.15 * i * (n + 1 - i), rtol=1e-6)

    # The rows add up to 0 and q to -1e-5, so nothing solves this, yet huge z's come close.
    M = np.array([[3.0, -1, -2], [-1, 2, -1], [-2, -1, 3]])
    q = np.array([-1, 1 - 1e-5, 0])
    for size in 10.0 ** np.arange(8, 20, 0.25):
        assert not smplcp.solve(M, q, z0=size - np.linalg.pinv(M) @ q, max_iter=200).success


@pytest.mark.parametrize("method", ["auto", "sync", "gpsor", "multigrid", "newton"])
def test_a_solver_takes_new_right_sides_and_bounds(method):
    rng = np.random.default_rng(0)
    with smplcp.Solver(PROBLEM.M, method=method, workers=2) as solver:
        for box in (False, True, False):
            q, lower, upper, z = reference.plant(PROBLEM.M, rng, box)
            bounds = {"lower": lower, "upper": upper} if box else {}
            np.testing.assert_allclose(solver.solve(q, **bounds).z, z, atol=1e-5)


@pytest.mark.parametrize("method", MODES)
def test_more_workers_than_cores_or_rows(method):
    result = smplcp.solve(PROBLEM, method=method, workers=9)
    assert result.success and len(result.workers) == 9
    assert all(worker.sweeps > 0 and worker.busy > 0 for worker in result.workers)
    tiny = smplcp.solve([[2, -1], [-1, 2]], [-1, -1], method=method, workers=50)
    assert tiny.z == pytest.approx([1, 1]) and len(tiny.workers) == 2


@contextlib.contextmanager
def pressing_ctrl_c():
    """Once all workers have swept, and again later in case Python drops it in a finaliser."""
    started, over, work, seats = threading.Event(), threading.Event(), threads.work, {}

    def note_the_seat(task, seat, *rest):
        seats[seat.worker] = seat
        return work(task, seat, *rest)

    def is_deep_in_a_phase():
        steps = [seat.tally[threads.compiled.STEPS] for seat in list(seats.values())]
        return len(steps) == 2 and min(steps) > 1000

    def press():
        while not (started.wait(0.01) or is_deep_in_a_phase() or over.is_set()):
            pass
        pause = 0.0
        while not over.wait(pause):
            _thread.interrupt_main()
            pause = 60.0

    threading.Thread(target=press, daemon=True).start()
    try:
        with (
            pytest.MonkeyPatch.context() as patch,
            watching(lambda check: check.iteration and started.set()),
        ):
            patch.setattr(threads, "work", note_the_seat)
            yield
    finally:
        over.set()


@pytest.mark.parametrize("options", [{"method": m} for m in MODES] + [{"sweeps": 10**9}])
def test_ctrl_c_returns_the_best_iterate_and_leaves_the_solver_usable(options):
    options = {"method": "chaotic", "omega": 0.01, "workers": 2} | options
    solver = smplcp.Solver(gallery.obstacle(200), max_iter=10**9, time_limit=300, **options)
    smplcp.solve(
        PROBLEM, **options | {"max_iter": 1} | ({"sweeps": 1} if "sweeps" in options else {})
    )
    for _ in range(2):
        with pressing_ctrl_c():
            result = solver.solve()
        assert result.status == "interrupted" and np.isfinite(result.z).all()
        assert all(worker.sweeps > 0 for worker in result.workers)


@pytest.mark.parametrize("method", MODES)
@pytest.mark.parametrize("culprit", [0, 2])
def test_an_exception_in_a_worker_ends_them_all(monkeypatch, method, culprit):
    work = threads.work

    def failing(task, seat, schedule, phases, deadline):
        if seat.worker == culprit and phases:
            raise MemoryError("in a worker")
        return work(task, seat, schedule, phases, deadline)

    with monkeypatch.context() as patch, pytest.raises(MemoryError, match="in a worker"):
        patch.setattr(threads, "work", failing)
        smplcp.solve(PROBLEM, method=method, workers=3)
    assert smplcp.solve(PROBLEM, method=method, workers=3).success


def test_an_exception_in_a_callback_passes_through_and_threads_are_reused():
    smplcp.solve(PROBLEM, method="sync", workers=3)
    before = threading.active_count()
    for _ in range(5):
        with pytest.raises(ZeroDivisionError):
            smplcp.solve(PROBLEM, method="sync", workers=3, callback=lambda progress: 1 / 0)
    assert threading.active_count() <= before


def solve_in_parallel(_=None):
    return smplcp.solve(PROBLEM, method="sync", workers=2).z


def test_concurrent_solves_agree():
    with ThreadPoolExecutor(4) as pool:
        for z in pool.map(solve_in_parallel, range(8)):
            assert np.array_equal(z, solve_in_parallel())


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_gets_workers_of_its_own():
    expected = solve_in_parallel()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(solve_in_parallel).get(300), expected)


def test_blas_is_limited_during_a_parallel_solve_and_restored_after():
    def limits():
        found = threadpoolctl.threadpool_info()
        return {each["num_threads"] for each in found if each["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2):
        before, during = limits(), set()
        watch = {"callback": lambda progress: during.update(limits()), "max_iter": 2}
        smplcp.solve(PROBLEM, method="sync", workers=2, **watch)
        first, second = blas_threads(1), blas_threads(2)
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        second.__exit__(None, None, None)
        assert during <= {1} and limits() == before


def test_import_loads_nothing_optional():
    heavy = "matplotlib rich click h5py mpi4py dask pandas scipy.optimize scipy.io"
    code = f"import sys, smplcp; print(*[m for m in {heavy.split()} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
