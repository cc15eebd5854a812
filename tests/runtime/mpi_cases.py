"""What `test_mpi` runs on three ranks. The first prints each case's failures on all, as JSON."""

import contextlib
import json
import os
import signal
import sys
import traceback
import tracemalloc
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp import gallery
from smplcp.core.deadline import OutOfTime
from smplcp.runtime import is_first_rank
from smplcp.runtime.contention import contention
from tests.runtime.support import check_trace, fixed_count_runs, planted, quickest_step

GRID = gallery.obstacle(12)
CUTS = [0, 30, 100, 144]


def on_mpi(*arguments, **keywords):
    return smplcp.solve(*arguments, backend="mpi", **keywords)


def agree(world, problem, **keywords):
    ours, threads = on_mpi(problem, **keywords), smplcp.solve(problem, workers=3, **keywords)
    assert (ours.status, ours.iterations) == (threads.status, threads.iterations)
    np.testing.assert_allclose(ours.z, threads.z, atol=1e-11)
    np.testing.assert_allclose(ours.w, threads.w, atol=1e-11)
    assert ours.objective == pytest.approx(threads.objective)
    assert len(set(world.allgather((ours.z.tobytes(), ours.seconds, ours.workers)))) == 1
    return ours


def case_fixed_counts_agree_with_threads(world):
    for problem, keywords in fixed_count_runs():
        assert agree(world, problem, **keywords).success


def case_replays_go_both_ways(world):
    machine = smplcp.Machine(speeds=[1, 0.3, 1], jitter=0.2, barrier=1e-6)
    for keywords in {}, {"overlap": 12, "balance": "dynamic", "omega": 0.5}:
        there = smplcp.solve(GRID, method="chaotic", machine=machine, trace=True, **keywords)
        assert np.array_equal(on_mpi(GRID, replay=there).z, there.z)
        here = on_mpi(GRID, method="chaotic", speeds=[1, 0.3, 1], trace=True, **keywords)
        assert np.array_equal(smplcp.solve(GRID, replay=here).z, here.z)


def case_own_steps_and_weights(world):
    def jacobi(local):
        return local.z - (local.M @ local.z + local.q) / local.M.diagonal()

    options = {"blocks": [(0, 30), (12, 44), (20, 48)], "weights": lambda phase: [1, 1 + phase, 2]}
    assert agree(
        world, planted("h_matrix", box=True), method="sync", local=jacobi, **options
    ).success


def case_block_steps_choose_omega_together(world):
    agree(world, GRID, method="chaotic", sweeps=2, local="block_sor")
    agree(world, GRID, method="sync", local="exact")


def case_dense_rows_and_papers_rules(world):
    agree(world, planted("spd", dense=True), method="sync", omega=0.8, max_iter=5, overlap=3)
    assert on_mpi(planted("h_matrix", dense=True), method="sync", tol=3e-15).success
    for stop in ("bai", "cottle", "thompson", "survey"):
        agree(world, planted("h_matrix"), method="sync", omega=1.0, stop=stop, z0=1.0)


def case_lemke_breaks_ties_and_has_ranks_to_spare(world):
    assert agree(world, smplcp.Problem(np.eye(6) + 1, -np.ones(6)), method="lemke").success
    assert on_mpi([[2.0]], [-1.0], method="lemke").z.tolist() == [0.5]
    assert on_mpi([[2.0]], [-1.0], method="sync").success
    assert on_mpi(np.zeros((0, 0)), []).success


def case_auto_and_colours_without_a_stencil(world):
    assert on_mpi(planted("h_matrix")).method == "sync"
    assert on_mpi(planted("h_matrix"), method="sync", ordering="color").success
    assert on_mpi(planted("monotone")).method == "lemke"


def case_each_rank_gives_its_own_rows(world):
    own = slice(*CUTS[world.rank : world.rank + 2])
    bounds = {"lower": GRID.lower[own], "upper": GRID.upper[own]}
    whole = smplcp.solve(GRID, method="sor", tol=1e-12)
    for method in ("chaotic", "asor"):
        with smplcp.Solver(GRID.M[own], method=method, backend="mpi", **bounds) as solver:
            result = solver.solve(GRID.q[own])
            assert result.success and solver.solve(GRID.q[own], z0=result.z).iterations == 0
        np.testing.assert_allclose(result.z, whole.z[own], atol=1e-6)


def case_own_rows_are_coloured_and_overlapped_as_the_whole_is(world):
    own, problem = slice(*CUTS[world.rank : world.rank + 2]), gallery.shuffled(GRID)
    options = {"omega": 1.7, "ordering": "color", "stop": lambda progress: progress.iteration == 4}
    serial = smplcp.solve(problem, method="sor", **options)
    result = on_mpi(problem.M[own], problem.q[own], method="sync", **options)
    np.testing.assert_allclose(result.z, serial.z[own], atol=1e-12)


def case_multigrid_and_conjugate_gradients(world):
    for problem in gallery.torsion(40), gallery.shuffled(gallery.obstacle(24)):
        expected = smplcp.solve(problem, method="multigrid", speeds=[1, 1, 1])
        assert np.array_equal(on_mpi(problem, method="multigrid").z, expected.z)
        own = slice(*(problem.n * np.array([0, 1, 5, 8]) // 8)[world.rank : world.rank + 2])
        part = {"q": problem.q[own], "lower": problem.lower[own], "upper": problem.upper[own]}
        for method, options in [
            ("auto", {}),
            ("multigrid", {"mode": "chaotic", "sweeps": "dynamic"}),
            ("multigrid", {"mode": "async"}),
            ("active_cg", {}),
        ][:: 1 if problem.n > 1000 else 3]:
            result = on_mpi(problem.M[own], method=method, **part, **options)
            assert result.success and result.iterations < 40
            assert result.method == method.replace("auto", "multigrid")
            np.testing.assert_allclose(result.z, expected.z[own], atol=1e-6)


def case_a_large_load_hides_no_other_part(world):
    M, z = (
        sp.block_diag([GRID.M[:60, :60], GRID.M[:84, :84]], "csr"),
        np.repeat([1e-9, 1e9], [60, 84]),
    )
    own = slice(*CUTS[world.rank : world.rank + 2])
    result = on_mpi(M[own], -(M @ z)[own], method="sync")
    assert result.success
    np.testing.assert_allclose(result.z, z[own], rtol=1e-5)
    # The first part floats, and has drifted so far that its load is small beside its terms.
    M -= sp.diags_array(M.sum(axis=1) * (z < 1))
    q, z0 = np.where(z < 1, -1.0, -M @ z), np.maximum(z, 1e9)
    assert not on_mpi(M[own], q[own], z0=z0[own], max_iter=0).success


def case_no_rank_holds_anything_of_size_n(world):
    cuts = [0, 300, 600, 400_000]  # the first two ranks have next to nothing
    first, last = cuts[world.rank : world.rank + 2]
    shape, offsets = (last - first, cuts[-1]), first + np.arange(-1, 2)
    rows = sp.csr_array(sp.diags_array([-1.0, 4.0, -1.0], offsets=offsets, shape=shape))
    for keywords in (
        {"method": "sync", "overlap": 5, "ordering": "color"},
        {"method": "gpsor"},
        {"method": "sync"},
        {"method": "chaotic", "sweeps": 3},
        {"method": "active_cg"},
    ):
        on_mpi(GRID, max_iter=1, **keywords)  # loads the kernels
        tracemalloc.start()
        result = on_mpi(rows, -np.ones(last - first), max_iter=4, **keywords)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.residual < 0.05 and max(world.allgather(peak)[:2]) < cuts[-1]


def case_the_memory_of_multigrid_falls_with_the_ranks(world):
    problem, peaks = gallery.obstacle(512), []
    own = slice(problem.n * world.rank // 3, problem.n * (world.rank + 1) // 3)
    for rows, backend in (slice(None), "threads"), (own, "mpi"):
        M, q = problem.M[rows].copy(), problem.q[rows].copy()
        tracemalloc.start()
        assert smplcp.solve(M, q, backend=backend, max_iter=2).method == "multigrid"
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert max(world.allgather(peaks[1] / peaks[0])) < 0.45


def case_a_slow_rank_and_the_trace(world):
    options = {"method": "chaotic", "omega": 1.0, "max_iter": 8, "trace": True}
    for _ in range(50):  # a fast rank sweeps on only in a phase in which it has a core
        result = on_mpi(gallery.obstacle(100), speeds=[1, 1, 0.02], **options)
        if result.workers[0].sweeps > result.workers[2].sweeps:
            break
    check_trace(result)
    assert result.workers[0].sweeps > result.workers[2].sweeps
    assert quickest_step(result, 2) > 4 * quickest_step(result, 0)


def case_one_rank_ends_the_run_for_all(world):
    def on_rank_1(action):
        def callback(progress):
            assert len(progress.z) == GRID.n
            return action() if progress.iteration == 3 else None

        return on_mpi(GRID, method="sync", callback=callback if world.rank == 1 else None)

    def interrupt():
        raise KeyboardInterrupt

    assert on_rank_1(lambda: True).status == "stopped"
    assert on_rank_1(lambda: os.kill(os.getpid(), signal.SIGINT)).status == "interrupted"
    assert on_rank_1(interrupt).status == "interrupted"
    with pytest.raises(ZeroDivisionError):
        on_rank_1(lambda: 1 / 0)
    timed = on_mpi(GRID, method="sync", omega=1e-6, time_limit=0.02)
    assert timed.status == "time_limit" and len(set(world.allgather(timed.iterations))) == 1


def case_an_error_inside_the_set_up_is_raised_on_all(world):
    def fail(*_):
        raise MemoryError

    for target in "collaboration.Peer.resume", "mpi.team.MpiTeam.__init__":
        fault = mock.patch(f"smplcp.runtime.{target}", fail)
        with fault if world.rank == 1 else contextlib.nullcontext(), pytest.raises(MemoryError):
            on_mpi(GRID, method="multigrid")
    assert on_mpi(GRID, method="multigrid").success


def case_one_rank_runs_out_of_time_in_the_set_up(world):
    fault = mock.patch("smplcp.runtime.collaboration.Peer.resume", side_effect=OutOfTime)
    with fault if world.rank == 1 else contextlib.nullcontext():
        assert on_mpi(GRID, method="multigrid").status == "time_limit"


def case_the_users_handler_of_ctrl_c_ends_all(world):
    def callback(_):
        if world.rank == 1:
            signal.raise_signal(signal.SIGINT)

    usual = signal.signal(signal.SIGINT, lambda *_: sys.exit(7))
    with pytest.raises(SystemExit, match="7"):
        on_mpi(GRID, method="sync", callback=callback)
    signal.signal(signal.SIGINT, usual)


def case_errors_are_raised_on_all(world):
    own, is_last = slice(*CUTS[world.rank : world.rank + 2]), world.rank == 2
    M, q = GRID.M.toarray(), GRID.q
    hole, skew = M.copy(), M.copy()
    hole[140, 140], skew[3, 120] = 0, 1
    for arguments, keywords, cause in [
        ((hole, q), {}, r"M\[140, 140\] = 0"),
        ((sp.csr_array(skew), q), {"method": "gpsor"}, r"M\[120, 3\] = 0.0.*M\[3, 120\] = 1.0"),
        ((M[own], q[own] + (np.nan if is_last else 0)), {}, r"rank 2: q\[0\] is NaN"),
        ((M[own][int(is_last) :], q[own]), {}, "The shapes are 30 x 144"),
        ((M[own], q[own]), {"method": "lemke"}, "whole M"),
        ((M + is_last, q), {}, "M differs"),
        ((M, q + is_last), {}, "q differs"),
        ((M, q), {"z0": 1 if is_last else None}, "z0 on all"),
        ((M, q), {"omega": 3 if is_last else 1}, "rank 2: omega"),
        ((M, q), {"tol": 1e-3 if is_last else 1e-4}, "same method, options and limits"),
        ((M, q), {"method": "async"}, "does not run on backend 'mpi'"),
        ((M, q), {"workers": 4}, "mpiexec -n 4"),
    ]:
        with pytest.raises(smplcp.InputError, match=cause):
            on_mpi(*arguments, **{"method": "sync"} | keywords)


CASES = [name for name in dir() if name.startswith("case_")]

if __name__ == "__main__":
    from mpi4py import MPI

    contention.note = lambda *evidence: None  # as in conftest
    failures = {}
    for name in CASES:
        failure = ""
        try:
            globals()[name](MPI.COMM_WORLD)
        except BaseException:
            failure = traceback.format_exc()
        failures[name] = "".join(MPI.COMM_WORLD.allgather(failure))
    if is_first_rank("mpi"):
        print(json.dumps(failures))
