"""Truncated nonsmooth Newton multigrid."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import InputError, check_choice
from smplcp.core.stopping import Watchdog
from smplcp.methods.base import FreshStep, Method, Run, Steps, require_positive_diagonal
from smplcp.methods.multigrid.cycler import Cycler
from smplcp.methods.multigrid.hierarchy import Hierarchy
from smplcp.methods.relaxation.balancing import BALANCES, first_shares
from smplcp.methods.relaxation.per_worker import Planner, ask_for_counts, check_sweeps, worker_count
from smplcp.runtime.base import THREAD_PRICES, Schedule

MODES = ("sync", "chaotic", "async")

_WARM_TRIES = 4
_WORK_FOR_A_WORKER = 250_000  # nonzeros
_USUAL_SWEEPS, _MOST_DYNAMIC = 2, 6


@dataclass(frozen=True)
class Multigrid(Method):
    """Algebraic multigrid for large sparse problems from elliptic equations.

    Thompson's hybrid with a V-cycle as its Newton step: truncated nonsmooth Newton multigrid,
    after Graeser and Sander, with Bai's multisplitting as its smoother. An iteration drops the rows
    at their bounds from the coarse matrices, takes a coarse correction, clips it, searches along it
    if M is symmetric, and sweeps. A cold start first solves the coarse problems in turn.

    Converges in sync mode for a symmetric positive definite M, since no step raises the objective.
    For M-matrices from diffusion, with or without drift, the iteration count does not grow with n.

    Args:
        sweeps: The Gauss-Seidel sweeps before and after each coarse correction. In chaotic mode
            also one number for each worker, a function of (worker, phase), or "dynamic".
        mode: How the workers exchange while they sweep: "sync", after each half of a sweep;
            "chaotic", after all their sweeps; or "async", without waiting.
        balance: Workers get equal shares of the "nonzeros", or shares by their "speeds".
    """

    name = "multigrid"
    parallel = replays = True

    sweeps: int | Sequence[int] | Callable[[int, int], int] | str = _USUAL_SWEEPS
    mode: str = "sync"
    balance: str = "nonzeros"

    def __post_init__(self) -> None:
        check_choice("mode", self.mode, MODES)
        if check_choice("balance", self.balance, BALANCES) == "dynamic":
            raise InputError(
                'multigrid would have to build its levels again to move rows; use balance="speeds".'
            )
        self._set(sweeps=check_sweeps(self.sweeps))
        if self.mode != "chaotic" and not isinstance(self.sweeps, int):
            raise InputError(
                f"For multigrid in mode {self.mode!r}, sweeps must be one number. "
                'Only mode="chaotic" takes counts that vary.'
            )

    def check(self, run: Run) -> None:
        require_positive_diagonal(self, run)
        worker_count(self, run, _WORK_FOR_A_WORKER)
        if self.balance == "speeds" and run.matrix.whole is None:
            raise InputError(
                "With multigrid, each MPI rank keeps the rows that it gives: size those."
            )
        if self.mode == "async" and isinstance(self.sweeps, int):
            run.runtime.check_staleness(self.sweeps)

    def iteration_limit(self, n: int) -> float:
        return 10_000

    def watchdog(self, n: int) -> Watchdog:
        return Watchdog(patience=200)

    def steps(self, run: Run) -> Steps:
        cycler, origin = self._cycler(run), run.z0
        if run.z0 is not run.monitor.judge.origin.z:
            origin = np.clip(0.0, run.lower, run.upper)
        if origin is not run.z0 and run.matrix.count(run.z0 != origin):
            changes: list[int] = []
            cycler.warm_start(run.z0)
            # A free boundary that is far off moves only a few rows a cycle; then start afresh.
            while len(changes) < _WARM_TRIES or changes[-1] <= max(0.6 * max(changes[1:]), 8):
                changes.append(cycler.cycle(was_yielded=bool(changes)))
                yield FreshStep(cycler.gather())
        cycler.nested_start(origin)
        for done in itertools.count():
            cycler.cycle(was_yielded=bool(done))
            yield FreshStep(cycler.gather())
        return None

    def _cycler(self, run: Run) -> Cycler:
        workers = worker_count(self, run, _WORK_FOR_A_WORKER)
        runtime, price = run.runtime, THREAD_PRICES.latency(2)
        for_all = self.mode != "sync" or runtime.emulated or runtime.speeds is not None
        if runtime.emulated:  # chaotic iterates depend on the price, and should be those of threads
            price = max(runtime.prices(workers).latency(2), price * (self.mode == "chaotic"))
        for_all, price = runtime.journal.decide("levels", lambda: (for_all, price))
        shares = first_shares(run, self.balance, workers)
        hierarchy = run.matrix.cached(
            ("hierarchy", workers, for_all, price, shares),
            lambda: Hierarchy(run.matrix, runtime, workers, for_all, price, shares),
        )
        runtime.note_shares(shares)
        owners = [shape.owners for shape in hierarchy.shapes]
        run.details.update(
            levels=len(owners), complexity=hierarchy.complexity, level_workers=owners
        )
        sweeps = self.sweeps if isinstance(self.sweeps, int) else _USUAL_SWEEPS
        plan = self._planner(run, hierarchy.strips.workers) if self.mode == "chaotic" else None
        return Cycler(run, hierarchy, self.mode, sweeps, plan)

    def _planner(self, run: Run, workers: int) -> Planner:
        if callable(self.sweeps):
            return ask_for_counts(self.sweeps, run, workers)
        is_dynamic = self.sweeps == "dynamic"
        counts: Any = np.resize(
            np.array(_USUAL_SWEEPS if is_dynamic else self.sweeps), (workers, 1)
        )
        schedule = Schedule(counts, (_MOST_DYNAMIC,) * workers * is_dynamic)
        return lambda done, wanted: (schedule, wanted)
