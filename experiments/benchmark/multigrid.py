"""Multigrid on the pool: two real workers, two MPI ranks, and emulated processors."""

import contextlib
import functools
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

import smplcp
from experiments.benchmark.timing import WrongAnswer, seconds, side_by_side, spread
from smplcp import Machine, gallery
from smplcp.runtime.threads import ThreadRuntime, ThreadTeam

GRIDS = ("bearing", "obstacle", "stopping")
MODES = ("sync", "chaotic", "async")


def run(quick: bool) -> None:
    side, large, repeats = (100, 200, 1) if quick else (700, 1000, 5)
    _two_threads(large, repeats)
    _two_ranks(side, repeats)
    _ideal(side, (4, 16) if quick else (16, 64))
    _modes(side * 3 // 7, 8 if quick else 64)


def _solved(*problem: Any, **keywords: Any) -> smplcp.Result:
    result = smplcp.solve(*problem, **keywords)
    if not result.success or result.method != "multigrid":
        raise WrongAnswer(f"{result.method} with {keywords}: {result.message}")
    return result


def _arrays(name: str, side: int) -> tuple[Any, np.ndarray]:
    problem = gallery.build(f"{name}:n={side}")
    return problem.M.copy(), problem.q.copy()


@contextlib.contextmanager
def _shared_seconds() -> Iterator[list[float]]:
    """Collects the time of each call that hands work to the workers."""
    spent: list[float] = []

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            start, value = time.perf_counter(), function(*arguments)
            spent.append(time.perf_counter() - start)
            return value

        return call

    with contextlib.ExitStack() as stack:
        for owner, name in (
            (ThreadRuntime, "split"),
            (ThreadRuntime, "each"),
            (ThreadTeam, "advance"),
        ):
            stack.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        yield spent


def _two_threads(side: int, repeats: int) -> None:
    print(f"Two threads over one at n = {side**2:,}. Targets: 1.6, with at most 5% serial.")
    for name in GRIDS:
        M, q = _arrays(name, side)
        calls = {str(k): functools.partial(_solved, M, q, workers=k) for k in (1, 2)}
        times = side_by_side(calls, repeats)
        with _shared_seconds() as shared:
            total = seconds(calls["1"])
        print(f"  {name:9} {spread(times['1'] / times['2'])}; serial {1 - sum(shared) / total:.1%}")


def _two_ranks(side: int, repeats: int) -> None:
    print(f"Time of two MPI ranks over two threads at n = {side**2:,}. Target: 1.5.", flush=True)
    mpiexec = shutil.which("mpiexec", path=os.path.dirname(sys.executable))
    if mpiexec is None:
        print('  MPI is absent: pip install ".[mpi]" mpich')
        return
    command = mpiexec, "-n", "2", sys.executable, "-m", __name__, str(side), str(repeats)
    subprocess.run(command, stdin=subprocess.DEVNULL, check=True)


def _on_each_rank(side: int, repeats: int) -> None:
    from mpi4py import MPI

    world = MPI.COMM_WORLD

    def together(call: Any) -> float:
        taken, over = seconds(call), world.Ibarrier()
        while not over.Test():  # a rank that spun here would take a thread's core
            time.sleep(1e-3)
        return max(world.allgather(taken))

    for name in GRIDS:
        M, q = _arrays(name, side)
        own = slice(len(q) * world.rank // 2, len(q) * (world.rank + 1) // 2)
        calls = (
            (lambda: None) if world.rank else functools.partial(_solved, M, q, workers=2),
            functools.partial(_solved, M, q, backend="mpi"),
            functools.partial(_solved, M[own], q[own], backend="mpi"),
        )
        rounds = [list(map(together, calls)) for _ in range(repeats + 1)]
        threads, whole, rows = np.array(rounds[1:]).T
        if not world.rank:
            print(
                f"  {name:9} whole M {spread(whole / threads)}; own rows {spread(rows / threads)}"
            )


def _ideal(side: int, counts: tuple[int, ...]) -> None:
    print(
        f"Emulated gain (cycles) on {counts} ideal processors at n = {side**2:,}, with the set-up."
    )
    print("Targets: 10 and 25 in sync; on 64, 12 cycles in sync and 20 in chaotic.")
    for name in GRIDS:
        problem = gallery.build(f"{name}:n={side}")
        one = _solved(problem, machine=Machine(1))
        cells = []
        for mode in MODES:
            runs = (
                _solved(problem, method="multigrid", mode=mode, machine=Machine(k)) for k in counts
            )
            cells += [mode, *(f"{one.seconds / r.seconds:4.1f} ({r.iterations})" for r in runs)]
        print(f"  {name:9} ({one.iterations} on one)", *cells, flush=True)


def _modes(side: int, count: int) -> None:
    slow = [1.0] * count
    slow[count // 2] = 0.25
    machines = {
        "ideal": Machine(count),
        "jitter of 30%": Machine(count, jitter=0.3),
        "one at speed 0.25": Machine(speeds=slow),
        "barriers of 10 us": Machine(count, barrier=1e-5),
        "barriers of 1 ms": Machine(count, barrier=1e-3),
        "latency of 100 us": Machine(count, latency=1e-4),
        "2, barriers of 1 ms": Machine(2, barrier=1e-3),
        "2, latency of 1 ms": Machine(2, latency=1e-3),
    }
    problem = gallery.obstacle(side)
    print(f"Emulated gain (cycles) over sync on obstacle({side}) and {count} processors:")
    for label, machine in machines.items():
        sync, *others = (
            _solved(problem, method="multigrid", mode=mode, machine=machine) for mode in MODES
        )
        gains = (f"{sync.seconds / r.seconds:.2f} ({r.iterations})" for r in others)
        cells = (f"{mode} {gain}" for mode, gain in zip(MODES[1:], gains, strict=True))
        print(
            f"  {label:20} sync {sync.seconds * 1e3:.1f} ms ({sync.iterations})", *cells, flush=True
        )


if __name__ == "__main__":
    _on_each_rank(*map(int, sys.argv[1:]))
