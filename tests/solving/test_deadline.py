"""The time limit and Ctrl-C reach into long calls, and leave nothing running."""

import _thread
import itertools
import math
import os
import threading
import time

import numpy as np
import psutil
import pytest

import smplcp
from smplcp import gallery
from smplcp.core import deadline
from smplcp.core.deadline import Deadline, OutOfTime, call_killably
from smplcp.core.errors import WorkerError
from smplcp.linalg import lapack
from smplcp.linalg.supernodal import factors, minimum_degree
from smplcp.methods.pivoting import certificates
from smplcp.runtime.threads import ThreadRuntime


def runs_out_after(looks):
    clock = itertools.count(looks, -1)
    return Deadline(lambda: next(clock))


def children():
    return set(psutil.Process().children())


def test_a_library_call_is_killed_at_the_limit_and_by_ctrl_c():
    before = children()
    with pytest.raises(OutOfTime), runs_out_after(2):
        call_killably(time.sleep, 1000, is_long=True)
    with pytest.raises(KeyboardInterrupt), Deadline(None):
        threading.Timer(0.1, _thread.interrupt_main).start()
        call_killably(time.sleep, 1000, is_long=True)
    assert children() <= before


def test_the_side_process_gives_answers_and_errors_and_ends_with_the_solve():
    before = children()
    with Deadline(None):
        assert call_killably(os.getpid, is_long=False) == os.getpid()
        (child,) = {call_killably(os.getpid, is_long=True) for _ in range(2)} - {os.getpid()}
        assert call_killably(print, "noise", is_long=True) is None
        with pytest.raises(ValueError, match=r"math domain|nonnegative"):
            call_killably(math.sqrt, -1, is_long=True)
        with pytest.raises(WorkerError, match="without an answer"):
            call_killably(os._exit, 1, is_long=True)
    assert not psutil.pid_exists(child) and children() <= before


def test_a_large_linear_program_runs_aside(monkeypatch):
    monkeypatch.setattr(certificates, "_QUICK_PROGRAM", 100)
    problem, before, during = gallery.obstacle(12), children(), []
    result = smplcp.solve(problem, method="lp", callback=lambda _: during.append(children()))
    np.testing.assert_allclose(result.z, smplcp.solve(problem).z, atol=1e-6)
    assert during[0] - before and children() <= before


@pytest.mark.parametrize("module", [minimum_degree, factors])
def test_an_ordering_and_a_factorisation_stop_halfway(module, monkeypatch):
    """Each is held back until the limit has come, and must then return without its result."""
    boards = []

    def held_back(calls, board, is_long):
        def wait_then(call):
            while not board[0]:
                time.sleep(0.001)
            call()

        boards.append(board)
        with runs_out_after(2):
            deadline.run_abortably([lambda: wait_then(calls[0])], board, is_long=True)

    monkeypatch.setattr(module, "run_abortably", held_back)
    result = smplcp.solve(gallery.obstacle3d(12), method="newton")
    assert result.status == "time_limit" and result.iterations == 0
    assert boards[0][0] == 1 and not boards[0][1:].any()


def test_a_dense_factorisation_stops_between_blocks(monkeypatch):
    monkeypatch.setattr(lapack, "_BLOCK_FLOPS", 0)
    A = 4 * np.eye(100)
    with pytest.raises(OutOfTime), runs_out_after(1):
        lapack.cholesky(A)
    assert (A[0, 0], A[-1, -1]) == (2, 4)


@pytest.mark.parametrize("method", ["multigrid", "newton", "maor", "block_sor"])
def test_a_set_up_that_runs_out_of_time_leaves_the_solver_sound(method, monkeypatch):
    problem = gallery.shuffled(gallery.obstacle(25)) if method == "maor" else gallery.obstacle(25)
    problem = gallery.obstacle3d(12) if method == "newton" else problem  # its steps go one by one
    expected, cut_short = smplcp.solve(problem, method=method).z, 0
    for looks in range(4, 14, 3):
        solver, clock = smplcp.Solver(problem, method=method, time_limit=looks), itertools.count()
        with monkeypatch.context() as patch:
            patch.setattr(ThreadRuntime, "seconds", lambda _, clock=clock: next(clock))
            result = solver.solve()
        assert result.status == "time_limit"
        cut_short += result.iterations == 0
        assert np.array_equal(solver.solve().z, expected)
    assert cut_short
