"""Bai's multisplitting methods: several workers, each with a block of rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import InputError, check_choice, check_count
from smplcp.methods.base import Run
from smplcp.methods.relaxation.base import Planner, check_gamma, check_omega
from smplcp.methods.relaxation.block_layout import block_arrangement, block_diagonal
from smplcp.methods.relaxation.block_sor import block_size
from smplcp.methods.relaxation.layouts import ORDERINGS, arrangement
from smplcp.methods.relaxation.omega import OmegaTuner
from smplcp.methods.relaxation.sor import AOR
from smplcp.methods.relaxation.sweepers import Splitting, Sweepers
from smplcp.runtime import partition
from smplcp.runtime.base import Schedule

WORK_FOR_A_WORKER = 10_000  # nonzeros; with fewer, barriers cost more than the worker gives
_PHASES_PLANNED = 256
_LOCAL_STEPS = ("sweep", "block_sor", "exact")


@dataclass(frozen=True)
class Multisplitting(AOR):
    """The options that the three modes share; `Sync` documents them."""

    omega: Any = "auto"
    gamma: Any = None
    overlap: int | None = None
    blocks: Sequence[tuple[int, int]] | None = None
    weights: Sequence[Any] | None = None
    local: str = "sweep"
    block_size: int | None = None

    def __post_init__(self) -> None:
        check_choice("ordering", self.ordering, ORDERINGS)
        if self.overlap is not None and self.blocks is not None:
            raise InputError("Give overlap or blocks, not both: blocks set the overlap.")
        check_choice("local", self.local, _LOCAL_STEPS)
        if self.local != "sweep" and (self.gamma is not None or self.ordering != "natural"):
            raise InputError(f'gamma and ordering are for local="sweep", not {self.local!r}.')
        if self.block_size is not None:
            if self.local != "block_sor":
                raise InputError(f'block_size is for local="block_sor", not {self.local!r}.')
            self._set(block_size=check_count("block_size", self.block_size))
        self._set(
            omega=check_omega(self.omega, many=True),
            gamma=check_gamma(self.gamma, many=True),
            overlap=None if self.overlap is None else check_count("overlap", self.overlap, 0),
            blocks=None if self.blocks is None else _check_blocks(self.blocks),
            weights=None if self.weights is None else _check_weights(self.weights),
        )

    def check(self, run: Run) -> None:
        super().check(run)
        self._worker_count(run)
        if self.blocks is not None:
            partition.count_cover(self.blocks, run.matrix.n)

    def _worker_count(self, run: Run) -> int:
        """Options with one entry for each worker must agree with `workers`, or else set it."""
        source, count = "workers", run.runtime.workers
        for name, value in vars(self).items():
            if isinstance(value, tuple):
                if count is None:
                    source, count = name, len(value)
                elif len(value) != count:
                    raise InputError(
                        f"{name} needs one entry for each of the {count} workers (set by "
                        f"{source}), but has {len(value)}."
                    )
        return count or run.runtime.worker_count(run.matrix.stored // WORK_FOR_A_WORKER)

    def _overlap(self, run: Run, workers: int) -> int:
        return (
            partition.default_overlap(run.matrix, workers) if self.overlap is None else self.overlap
        )

    def splitting(self, run: Run) -> Splitting:
        matrix, workers = run.matrix, self._worker_count(run)
        size = block_size(run, self.block_size) if self.local == "block_sor" else None
        ranges = self.blocks or partition.balanced_ranges(
            matrix, workers, self._overlap(run, workers), _unit(size, matrix.n // workers)
        )
        if self.local == "sweep":
            arrange = arrangement(matrix, self.ordering, is_sor=self.gamma is None)
        else:
            arrange = block_arrangement(matrix, size)
        return Splitting(ranges, arrange, self.weights)

    def tuner(self, run: Run) -> OmegaTuner:
        if self.local == "exact":  # the workers then iterate as in Jacobi's method
            return OmegaTuner(run, ceiling=1.0)
        if self.local == "block_sor":
            size = block_size(run, self.block_size)
            return OmegaTuner(run, weigh=block_diagonal(run.matrix, size))
        return super().tuner(run)


@dataclass(frozen=True)
class Sync(Multisplitting):
    """Synchronous multisplitting: one sweep each, a barrier, then the weighted sum.

    Bai, Method 5.1 with one local step (MSOR and MAOR). A run repeats bit for bit.

    Converges for an H-matrix with a positive diagonal if 0 <= gamma <= omega < 2 / (1 + rho), where
    rho is the radius of |D^-1 M - I| (Theorem 5.2). For a symmetric positive definite M, each
    splitting M = B + C needs B - C positive definite, so an omega that is safe on one worker may
    diverge on several.

    Args:
        omega: A number in (0, 2), one for each worker, or "auto", which backs off if need be.
        gamma: A number in [0, 2), or one for each worker. By default it equals omega.
        ordering: "natural" or "color".
        overlap: The rows that a block reaches past each of its cuts. By default four grid lines.
        blocks: [(start, stop), ...], in place of blocks balanced by nonzeros.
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

    Converges where `sync` does, whatever the counts (Theorems 4.1, 4.2 and 5.2).

    Args:
        sweeps: The local steps in a phase: a number, one for each worker, a function of (worker,
            phase), or "dynamic". A dynamic worker sweeps on until the slowest is ready. Where a
            barrier costs much beside a sweep, all take a few, as far as the overlap reaches.
        max_sweeps: The bound on a dynamic count.

    The other options are those of `sync`.
    """

    name = "chaotic"

    sweeps: int | Sequence[int] | Callable[[int, int], int] | str = "dynamic"
    max_sweeps: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        sweeps: Any = self.sweeps
        if isinstance(sweeps, str):
            check_choice("sweeps", sweeps, ["dynamic"])
        elif isinstance(sweeps, list | tuple | np.ndarray) and np.ndim(sweeps) and len(sweeps):
            sweeps = tuple(check_count(f"sweeps[{k}]", count) for k, count in enumerate(sweeps))
        elif not callable(sweeps):
            sweeps = check_count("sweeps", sweeps)
        self._set(sweeps=sweeps, max_sweeps=check_count("max_sweeps", self.max_sweeps))

    def planner(self, run: Run, sweepers: Sweepers) -> Planner:
        workers, sweeps = sweepers.workers, self.sweeps
        if callable(sweeps):
            return _ask_for_counts(sweeps, workers)
        if sweeps == "dynamic":
            least = min(self._sweeps_for_a_barrier(run, sweepers), self.max_sweeps)
            schedule = Schedule(np.full((workers, 1), least), most=self.max_sweeps)
        else:
            schedule = Schedule(np.resize(np.array(sweeps, np.int64), (workers, 1)))
        return lambda done, wanted: (schedule, wanted)

    def _sweeps_for_a_barrier(self, run: Run, sweepers: Sweepers) -> int:
        """Stale values creep in by a grid line a sweep, so the overlap bounds the useful count."""
        if sweepers.workers == 1 or self.blocks is not None:
            return 1
        lines = self._overlap(run, sweepers.workers) // partition.line_length(run.matrix)
        cost = run.runtime.steps_per_exchange(sweepers.step_work, sweepers.mail_words)
        return max(1, min(math.ceil(20 * cost), lines, partition.OVERLAP_LINES))


@dataclass(frozen=True)
class Async(Multisplitting):
    """Asynchronous relaxation: none waits; each publishes its rows and reads whatever is newest.

    Bai's multisplitting without the mutual phase time. An iteration is one sweep of the slowest
    worker. On real workers no two runs are the same.

    Converges for an H-matrix with a positive diagonal if 0 <= gamma <= omega < 2 / (1 + rho), where
    rho is the radius of |D^-1 M - I|.

    The options are those of `sync`, but there is no overlap by default: the two sides of a cut
    take turns, as in serial SOR.
    """

    name = "async"

    def _overlap(self, run: Run, workers: int) -> int:
        return self.overlap or 0

    def splitting(self, run: Run) -> Splitting:
        return super().splitting(run)._replace(in_parts=True)

    def planner(self, run: Run, sweepers: Sweepers) -> Planner:
        schedule = Schedule.lockstep(sweepers.workers)._replace(free=True)
        return lambda done, wanted: (schedule, wanted)


def _unit(size: int | None, rows: int) -> int:
    """Workers get whole diagonal blocks, if each has `rows` enough."""
    return size if size and size <= rows else 1


def _ask_for_counts(sweeps: Callable[[int, int], int], workers: int) -> Planner:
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


def _check_blocks(blocks: Any) -> tuple[tuple[int, int], ...]:
    try:
        pairs = [(start, stop) for start, stop in blocks]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError(f"blocks must be a list of (start, stop) pairs, not {blocks!r}.")
    return tuple(
        (
            check_count(f"The start of blocks[{k}]", start, 0),
            check_count(f"The stop of blocks[{k}]", stop, start + 1),
        )
        for k, (start, stop) in enumerate(pairs)
    )


def _check_weights(weights: Any) -> tuple[Any, ...]:
    try:
        arrays = [np.asarray(weight, dtype=float) for weight in weights]
    except (TypeError, ValueError):
        arrays = []
    if not arrays:
        raise InputError(f"weights must list a number or a vector for each block, not {weights!r}.")
    for k, array in enumerate(arrays):
        if array.ndim > 1 or not (np.isfinite(array) & (array >= 0)).all():
            raise InputError(f"weights[{k}] must be a number or a vector, finite and at least 0.")
    return tuple(tuple(array.tolist()) if array.ndim else float(array) for array in arrays)
