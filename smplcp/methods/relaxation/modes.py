"""The three modes of multisplitting, which differ in when the workers exchange."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import check_count
from smplcp.methods.base import Run
from smplcp.methods.relaxation import given_blocks
from smplcp.methods.relaxation.multisplitting import Multisplitting
from smplcp.methods.relaxation.per_worker import Planner, ask_for_counts, check_sweeps
from smplcp.methods.relaxation.schemes import Scheme, Schemes
from smplcp.methods.relaxation.sweepers import Sweepers
from smplcp.runtime.base import Schedule
from smplcp.runtime.partition import line_length

_MILD_OMEGA = 1.5
_UNKNOWN_COUNT = 4  # the sweeps that the overlap allows for, where a function gives the counts


@dataclass(frozen=True)
class Sync(Multisplitting):
    """Synchronous multisplitting: one sweep each, in step.

    With `blocks`, `overlap` or `weights` it is Bai's Method 5.1 with one local step (MSOR and
    MAOR): all sweep at once, and then take the weighted sum. Without them the workers exchange in
    stages, so that a phase is a sweep of serial SOR in another order. A run repeats bit for bit.

    Converges for an H-matrix with a positive diagonal if 0 <= gamma <= omega < 2 / (1 + rho), where
    rho is the radius of |D^-1 M - I| (Theorem 5.2). For a symmetric positive definite M, stages
    converge with any omega in (0, 2). Bai's iteration needs B - C positive definite in each
    splitting M = B + C, so there an omega that is safe on one worker may diverge on several.

    Args:
        omega: A number in (0, 2), one for each worker, or "auto", which backs off if need be.
        gamma: A number in [0, 2), or one for each worker. By default it equals omega.
        ordering: As for `sor`, or "auto": the faster, or "natural" in Bai's iteration. A random or
            given order makes it Bai's iteration.
        overlap: The rows that a block of consecutive rows reaches past each of its cuts.
        blocks: For each worker a pair (start, stop), or its rows in the order of the sweep.
        weights: For each block, its relative share or its weight in each row; or a function of the
            phase that gives those. Equal by default.
        local: The local step of Method 3.1: a point "sweep"; a sweep of "block_sor"; an "exact"
            solve of the worker's rows with all others held fixed, in band storage; a "modulus"
            sweep; or a function that is given the worker's own LCP and returns its next z.
        block_size: As for `block_sor`.
        seed: Of the random orders.
        balance: Blocks have equal shares of the "nonzeros", or shares by the workers' "speeds", or
            "dynamic" ones, which follow the speeds that the run measures.
        splittings: For each worker the B of its M = B + C, or a function of (worker, phase) that
            gives it. A local step then solves the LCP with B and Cz + q.
        shift: The modulus sweep's Omega, over M's diagonal.
    """

    name = "sync"


@dataclass(frozen=True)
class Chaotic(Multisplitting):
    """Chaotic multisplitting: a varying number of sweeps each, then the weighted sum.

    Bai, Methods 3.1 and 5.1 (CMSOR and CMAOR). With fixed counts a run repeats bit for bit.

    Without `blocks`, `overlap` or `weights`, the overlap is as deep as the sweeps.

    Converges for the H-matrices that `sync` does, whatever the counts (Theorems 4.1, 4.2 and 5.2).
    With the default overlap, and counts that aren't a function, it is serial SOR in colour order,
    in which the rows of a worker with more sweeps come up more often.

    Args:
        sweeps: The local steps in a phase: a number, one for each worker, a function of (worker,
            phase), or "dynamic". Then all take as many as the cost of an exchange makes pay, and a
            faster worker takes more while the slowest takes those.
        max_sweeps: The bound on a dynamic count.

    The other options are those of `sync`.
    """

    name = "chaotic"

    sweeps: int | Sequence[int] | Callable[[int, int], int] | str = "dynamic"
    max_sweeps: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        most = check_count("max_sweeps", self.max_sweeps)
        self._set(sweeps=check_sweeps(self.sweeps), max_sweeps=most)

    def _count_planner(self, run: Run, sweepers: Sweepers) -> Planner:
        if callable(self.sweeps):
            return ask_for_counts(self.sweeps, run, sweepers.workers)
        run.details["sweeps"] = int(sweepers.schedule.counts.min())
        return super()._count_planner(run, sweepers)

    def _most_sweeps(self, run: Run) -> int:
        bound = run.runtime.staleness
        return self.max_sweeps if bound is None else min(self.max_sweeps, bound + 1)

    def _counts(self, workers: int) -> Any:
        """Of a phase, if they are not dynamic."""
        counts = _UNKNOWN_COUNT if callable(self.sweeps) else self.sweeps
        return np.resize(np.array(counts, np.int64), (workers, 1))

    def _fastest(self, schemes: Schemes) -> Scheme:
        if self.sweeps == "dynamic":
            is_mild = self.omega != "auto" and np.max(self.omega) <= _MILD_OMEGA
            return schemes.dynamic(self._most_sweeps(schemes.run), is_mild)
        if (counts := self._counts(schemes.workers)).max() == 1:
            return super()._fastest(schemes)
        return schemes.with_counts(Schedule(counts))

    def _blocks_in_halves(self, run: Run, workers: int) -> None:
        """Stages allow only one sweep a phase."""

    def _schedule(self, run: Run, workers: int, overlap: int) -> Schedule:
        if self.sweeps != "dynamic":
            return Schedule(self._counts(workers))
        least = 1
        if workers > 1 and overlap:  # stale values creep in by a grid line a sweep
            lines, prices = overlap // line_length(run.matrix), run.runtime.prices(workers)
            cost = (prices.latency(2) + 8 * overlap * prices.word) * workers / run.matrix.stored
            wanted = math.ceil(20 * cost * prices.vector)
            least = max(1, min(wanted, lines, given_blocks.OVERLAP_LINES, self._most_sweeps(run)))
        return Schedule(np.full((workers, 1), least), (self.max_sweeps,) * workers)


@dataclass(frozen=True)
class Async(Multisplitting):
    """Asynchronous relaxation: no barriers; each publishes its rows and reads whatever is newest.

    Bai's multisplitting without the mutual phase time. An iteration is one sweep of the slowest
    worker. On real workers no two runs are the same. Without `blocks`, `overlap` or `weights`, the
    two sides of a cut take turns: a worker puts off a border that isn't due, and sweeps on.

    Converges for an H-matrix with a positive diagonal if 0 <= gamma <= omega < 2 / (1 + rho), where
    rho is the radius of |D^-1 M - I|. With turns, it does so for a sparse symmetric positive
    definite M with any omega in (0, 2).

    The options are those of `sync`.
    """

    name = "async"

    def _overlap(self, run: Run, workers: int) -> int:
        return self.overlap or 0

    def _fastest(self, schemes: Schemes) -> Scheme:
        return schemes.free()

    def _schedule(self, run: Run, workers: int, overlap: int) -> Schedule:
        return Schedule.lockstep(workers)._replace(free=True)
