"""Bai's multisplitting methods: several workers, each with a block of rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import InputError, check_choice, check_count
from smplcp.methods.base import Method, Run
from smplcp.methods.relaxation import given_blocks
from smplcp.methods.relaxation.base import Planner, check_gamma, check_omega
from smplcp.methods.relaxation.block_layout import block_arrangement, block_diagonal
from smplcp.methods.relaxation.block_sor import block_size
from smplcp.methods.relaxation.coloring import greedy_coloring
from smplcp.methods.relaxation.layouts import ORDERINGS, arrangement
from smplcp.methods.relaxation.omega import OmegaTuner
from smplcp.methods.relaxation.partitioned import Partitioned
from smplcp.methods.relaxation.schemes import Schemes
from smplcp.methods.relaxation.sor import AOR
from smplcp.methods.relaxation.sweepers import Splitting, Sweepers, cut_blocks
from smplcp.runtime.base import Schedule
from smplcp.runtime.division import Share
from smplcp.runtime.partition import balanced_ranges, line_length

WORK_FOR_A_WORKER = 10_000  # nonzeros; with fewer, barriers cost more than the worker gives
_PHASES_PLANNED = 256
_MILD_OMEGA = 1.5
_UNKNOWN_COUNT = 4  # the sweeps that the overlap allows for, where a function gives the counts
_LOCAL_STEPS = ("sweep", "block_sor", "exact")


@dataclass(frozen=True)
class Multisplitting(AOR):
    """The options that the three modes share; `Sync` documents them."""

    omega: Any = "auto"
    gamma: Any = None
    ordering: str = "auto"
    overlap: int | None = None
    blocks: Sequence[Any] | None = None
    weights: Sequence[Any] | None = None
    local: str = "sweep"
    block_size: int | None = None

    def __post_init__(self) -> None:
        check_choice("ordering", self.ordering, ORDERINGS)
        if self.overlap is not None and self.blocks is not None:
            raise InputError("Give overlap or blocks, not both: blocks set the overlap.")
        check_choice("local", self.local, _LOCAL_STEPS)
        if self.local != "sweep" and (self.gamma is not None or self.ordering == "color"):
            raise InputError(f'gamma and ordering are for local="sweep", not {self.local!r}.')
        if self.block_size is not None:
            if self.local != "block_sor":
                raise InputError(f'block_size is for local="block_sor", not {self.local!r}.')
            self._set(block_size=check_count("block_size", self.block_size))
        self._set(
            omega=check_omega(self.omega, many=True),
            gamma=check_gamma(self.gamma, many=True),
            overlap=None if self.overlap is None else check_count("overlap", self.overlap, 0),
            blocks=None if self.blocks is None else given_blocks.check_blocks(self.blocks),
            weights=None if self.weights is None else given_blocks.check_weights(self.weights),
        )

    def check(self, run: Run) -> None:
        super().check(run)
        self._worker_count(run)
        if self.blocks is not None:
            given_blocks.rows_of(self.blocks, run.matrix.n)

    def _worker_count(self, run: Run) -> int:
        return worker_count(self, run, WORK_FOR_A_WORKER)

    def splitting(self, run: Run) -> Splitting:
        matrix, workers = run.matrix, min(self._worker_count(run), run.matrix.n)
        is_open = self.blocks is None and self.overlap is None and self.weights is None
        if is_open and workers > 1 and not matrix.is_dense:
            if self.local == "sweep":
                schemes = Schemes(run, workers, self.ordering, self.is_sor)
                if schemes.suit_the_matrix():
                    return self._fastest(schemes)
            elif self.local == "block_sor" and (splitting := self._blocks_in_halves(run, workers)):
                return splitting
        return self._bais(run, self._worker_count(run))

    def _fastest(self, schemes: Schemes) -> Splitting:
        return schemes.synchronous(not any(isinstance(x, tuple) for x in (self.omega, self.gamma)))

    def _schedule(self, run: Run, workers: int, overlap: int) -> Schedule:
        """Where the scheme doesn't set it."""
        return Schedule.lockstep(workers)

    def _overlap(self, run: Run, workers: int) -> int:
        if self.overlap is None and self.blocks is None:
            return given_blocks.default_overlap(run.matrix, workers)
        return self.overlap or 0

    def _bais(self, run: Run, workers: int) -> Splitting:
        """All sweep their blocks at once, and then take the weighted sum."""
        matrix, overlap = run.matrix, self._overlap(run, workers)
        size = block_size(run, self.block_size) if self.local == "block_sor" else None
        rows: list[Any] = given_blocks.rows_of(self.blocks, matrix.n) if self.blocks else []
        rows = rows or balanced_ranges(matrix, workers, overlap, _unit(size, matrix.n // workers))
        blocks, held = cut_blocks(run, rows), run.runtime.members(len(rows))[0]
        if self.blocks or self.weights:
            weights = given_blocks.row_weights(rows, self.weights, matrix.n)
            shares = [Share(block, weights[k]) for k, block in zip(held, blocks, strict=True)]
        else:
            shares = [
                Share(block, given_blocks.equal_weights(rows, rows[k]) if overlap else None)
                for k, block in zip(held, blocks, strict=True)
            ]
        if self.local == "sweep":
            arrange = arrangement(matrix, self.ordering, self.is_sor, blocks)
        else:
            arrange = block_arrangement(matrix, size)
        details = {} if size is None else {"block_size": size}
        return Splitting(shares, arrange, self._schedule(run, len(rows), overlap), details=details)

    def _blocks_in_halves(self, run: Run, workers: int) -> Splitting | None:
        """Block SOR in two stages, if each worker has diagonal blocks enough."""
        size = block_size(run, self.block_size)
        if 2 * size * workers > run.matrix.n:
            return None
        ranges = balanced_ranges(run.matrix, workers, unit=size)
        rows = Partitioned(run, ranges, lambda: greedy_coloring(run.matrix))
        if (shares := rows.in_halves(size)) is None:
            return None
        schedule, details = self._schedule(run, workers, 0), {"block_size": size, "stages": 2}
        return Splitting(
            shares, block_arrangement(run.matrix, size), schedule, 2, details, "natural"
        )

    def tuner(self, run: Run) -> OmegaTuner:
        if self.local == "exact":  # the workers then iterate as in Jacobi's method
            return OmegaTuner(run, ceiling=1.0)
        if self.local == "block_sor":
            size = block_size(run, self.block_size)
            return OmegaTuner(run, weigh=block_diagonal(run.matrix, size))
        return super().tuner(run)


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
        ordering: "natural", "color", or "auto": the faster, or "natural" in Bai's iteration.
        overlap: The rows that a block of consecutive rows reaches past each of its cuts.
        blocks: For each worker a pair (start, stop), or its rows in the order of the sweep.
        weights: For each block, its relative share or its weight in each row. Equal by default.
        local: The local step of Method 3.1: a point "sweep", a sweep of "block_sor", or an "exact"
            solve of the worker's rows with all others held fixed, in band storage.
        block_size: As for `block_sor`.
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

    def planner(self, run: Run, sweepers: Sweepers) -> Planner:
        if callable(self.sweeps):
            return ask_for_counts(self.sweeps, sweepers.workers)
        run.details["sweeps"] = int(sweepers.schedule.counts.min())
        return super().planner(run, sweepers)

    def _counts(self, workers: int) -> Any:
        """Of a phase, if they are not dynamic."""
        counts = _UNKNOWN_COUNT if callable(self.sweeps) else self.sweeps
        return np.resize(np.array(counts, np.int64), (workers, 1))

    def _fastest(self, schemes: Schemes) -> Splitting:
        if self.sweeps == "dynamic":
            is_mild = self.omega != "auto" and np.max(self.omega) <= _MILD_OMEGA
            return schemes.dynamic(self.max_sweeps, is_mild)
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
            least = max(1, min(wanted, lines, given_blocks.OVERLAP_LINES, self.max_sweeps))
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

    def _fastest(self, schemes: Schemes) -> Splitting:
        return schemes.free()

    def _schedule(self, run: Run, workers: int, overlap: int) -> Schedule:
        return Schedule.lockstep(workers)._replace(free=True)


def _unit(size: int | None, rows: int) -> int:
    """Workers get whole diagonal blocks, if each has `rows` enough."""
    return size if size and size <= rows else 1


def worker_count(method: Method, run: Run, work_for_one: int) -> int:
    """Options with one entry for each worker must agree with `workers`, or else set it."""
    source = "the number of MPI ranks" if run.runtime.name == "mpi" else "workers"
    count = run.runtime.workers
    for name, value in vars(method).items():
        if isinstance(value, tuple):
            if count is None:
                source, count = name, len(value)
            elif len(value) != count:
                raise InputError(
                    f"{name} needs one entry for each of the {count} workers (set by "
                    f"{source}), but has {len(value)}."
                )
    return count or run.runtime.worker_count(run.matrix.stored // work_for_one)


def check_sweeps(sweeps: Any) -> Any:
    if isinstance(sweeps, str):
        return check_choice("sweeps", sweeps, ["dynamic"])
    if isinstance(sweeps, list | tuple | np.ndarray) and np.ndim(sweeps) and len(sweeps):
        return tuple(check_count(f"sweeps[{k}]", count) for k, count in enumerate(sweeps))
    return sweeps if callable(sweeps) else check_count("sweeps", sweeps)


def ask_for_counts(sweeps: Callable[[int, int], int], workers: int) -> Planner:
    """Call `sweeps` once for each worker and phase, in order, so that it may draw at random."""
    ahead: list[list[int]] = []
    first = 0  # the phase of ahead[0]

    def plan(done: int, wanted: int) -> tuple[Schedule, int]:
        nonlocal first
        del ahead[: done - first]
        first, wanted = done, min(wanted, _PHASES_PLANNED)
        for phase in range(done + len(ahead), done + wanted):
            ahead.append(
                [check_count(f"sweeps({k}, {phase})", sweeps(k, phase)) for k in range(workers)]
            )
        return Schedule(np.array(ahead, np.int64).T.copy()), wanted

    return plan
