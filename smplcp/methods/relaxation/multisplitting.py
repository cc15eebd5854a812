"""Bai's multisplitting methods: several workers, each with a block of rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import InputError, check_choice, check_count, check_number
from smplcp.core.problem import Vector
from smplcp.methods.base import Run
from smplcp.methods.relaxation import given_blocks
from smplcp.methods.relaxation.balancing import check_balance, deal_ranges
from smplcp.methods.relaxation.base import check_gamma, check_omega
from smplcp.methods.relaxation.block_layout import block_arrangement, block_diagonal
from smplcp.methods.relaxation.block_sor import block_size
from smplcp.methods.relaxation.coloring import greedy_coloring
from smplcp.methods.relaxation.layouts import Arrange
from smplcp.methods.relaxation.modulus import modulus_arrangement
from smplcp.methods.relaxation.omega import OmegaTuner
from smplcp.methods.relaxation.orders import check_ordering, is_own_order
from smplcp.methods.relaxation.partitioned import Partitioned
from smplcp.methods.relaxation.per_worker import Planner, ask_for_counts, check_sweeps, worker_count
from smplcp.methods.relaxation.python_steps import python_arrangement
from smplcp.methods.relaxation.schemes import Scheme, Schemes
from smplcp.methods.relaxation.sor import AOR, point_arrangement
from smplcp.methods.relaxation.splittings import SplittingStep, check_splittings
from smplcp.methods.relaxation.sweepers import Splitting, Sweepers, cut_blocks
from smplcp.runtime.base import Schedule
from smplcp.runtime.blocks import Block
from smplcp.runtime.division import Share
from smplcp.runtime.partition import line_length

WORK_FOR_A_WORKER = 10_000  # nonzeros; with fewer, barriers cost more than the worker gives
_MILD_OMEGA = 1.5
_UNKNOWN_COUNT = 4  # the sweeps that the overlap allows for, where a function gives the counts
_LOCAL_STEPS = ("sweep", "block_sor", "exact", "modulus")


class _ModulusSweepers(Sweepers):
    """Their x lies past a bound by as much as w pushes against it."""

    def __init__(self, run: Run, method: "Multisplitting") -> None:
        self._shift = method.shift
        super().__init__(run, method, method.splitting)

    def load(self, z: Vector) -> None:
        run = self.run
        x = z - run.matrix.affine(z, run.q) / (self._shift * run.matrix.diagonal)
        super().load(np.where(np.clip(x, run.lower, run.upper) == z, x, z))

    def gather(self, z: Vector) -> Vector:
        return np.clip(super().gather(z), self.run.lower, self.run.upper, out=z)


@dataclass(frozen=True)
class Multisplitting(AOR):
    """The options that the three modes share; `Sync` documents them."""

    replays = True

    omega: Any = "auto"
    gamma: Any = None
    ordering: Any = "auto"
    overlap: int | None = None
    blocks: Sequence[Any] | None = None
    weights: Any = None
    local: Any = "sweep"
    block_size: int | None = None
    _: KW_ONLY
    balance: str = "nonzeros"
    splittings: Any = None
    shift: float = 1.0

    def __post_init__(self) -> None:
        if self.overlap is not None and self.blocks is not None:
            raise InputError("Give overlap or blocks, not both: blocks set the overlap.")
        check_balance(self.balance, self.blocks)
        is_listed = self.weights is not None and not callable(self.weights)
        self._set(
            omega=check_omega(self.omega, many=True),
            gamma=check_gamma(self.gamma, many=True),
            ordering=check_ordering(self.ordering),
            seed=check_count("seed", self.seed, 0),
            overlap=None if self.overlap is None else check_count("overlap", self.overlap, 0),
            blocks=None if self.blocks is None else given_blocks.check_blocks(self.blocks),
            weights=given_blocks.check_weights(self.weights) if is_listed else self.weights,
            splittings=None if self.splittings is None else check_splittings(self.splittings),
            shift=check_number("shift", self.shift),
        )
        self._check_local_step()

    def _check_local_step(self) -> None:
        name = "a function" if callable(self.local) else repr(self.local)
        if not callable(self.local):
            check_choice("local", self.local, _LOCAL_STEPS)
        if self.splittings is not None:
            if self.local != "sweep":
                raise InputError("Give splittings or local, not both: each sets the local step.")
            name = "splittings"
        has_gamma = self.gamma is not None and self.local != "modulus"
        if name != "'sweep'" and (has_gamma or self.ordering not in ("auto", "natural")):
            raise InputError(f'gamma and ordering are for local="sweep", not {name}.')
        if self.block_size is not None:
            if self.local != "block_sor":
                raise InputError(f'block_size is for local="block_sor", not {name}.')
            self._set(block_size=check_count("block_size", self.block_size))
        if self.shift != 1 and self.local != "modulus":
            raise InputError(f'shift is for local="modulus", not {name}.')
        if self.omega == "auto" and (self._calls_python or self.local == "modulus"):
            self._set(omega=1.0)  # Young's formula is not for these

    @property
    def _calls_python(self) -> bool:
        return callable(self.local) or self.splittings is not None

    def check(self, run: Run) -> None:
        super().check(run)
        self.workers(run)
        if self.blocks is not None:
            given_blocks.rows_of(self.blocks, run.matrix.n)
        if self._calls_python and run.runtime.name == "processes":
            raise InputError(
                "splittings and a function as local need this Python, which worker processes don't "
                "share. Use another backend."
            )

    def workers(self, run: Run) -> int:
        return worker_count(self, run, WORK_FOR_A_WORKER)

    def sweepers(self, run: Run) -> Sweepers:
        return _ModulusSweepers(run, self) if self.local == "modulus" else super().sweepers(run)

    def planner(self, run: Run, sweepers: Sweepers) -> Planner:
        plan = self._count_planner(run, sweepers)

        def reweigh(done: int, wanted: int) -> tuple[Schedule, int]:
            try:
                weights = given_blocks.check_weights(self.weights(done))
                if len(weights) != len(sweepers.reweighed):
                    raise InputError(
                        f"it has {len(weights)} entries for {sweepers.workers} blocks."
                    )
                sweepers.reweigh(
                    given_blocks.row_weights(sweepers.reweighed, weights, run.matrix.n)
                )
            except InputError as error:
                raise InputError(f"In weights({done}): {error}") from None
            return plan(done, 1)

        return reweigh if callable(self.weights) else plan

    def _count_planner(self, run: Run, sweepers: Sweepers) -> Planner:
        return super().planner(run, sweepers)

    def splitting(self, run: Run) -> Splitting:
        matrix, workers = run.matrix, min(self.workers(run), run.matrix.n)
        is_open = self.blocks is None and self.overlap is None and self.weights is None
        if is_open and workers > 1 and not matrix.is_dense and not self._calls_python:
            if self.local == "sweep" and not is_own_order(self.ordering):
                schemes = Schemes(run, workers, self.ordering, self.is_sor)
                if schemes.suit_the_matrix():
                    return schemes.splitting(self._fastest)
            elif self.local == "block_sor" and (splitting := self._blocks_in_halves(run, workers)):
                return splitting
        return self._bais(run, self.workers(run))

    def _fastest(self, schemes: Schemes) -> Scheme:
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
        is_whole = self.splittings is not None and self.overlap is None and run.shares is None
        if not rows and is_whole:  # as in Method 3.1
            rows, overlap = [range(matrix.n)] * workers, matrix.n
        rows = rows or deal_ranges(run, workers, overlap, _unit(size, matrix.n // workers))
        blocks, held = cut_blocks(run, rows), run.runtime.members(len(rows))[0]
        reweighed = rows if callable(self.weights) else []
        if self.blocks or self.weights:
            weights = given_blocks.row_weights(rows, None if reweighed else self.weights, matrix.n)
            shares = [Share(block, weights[k]) for k, block in zip(held, blocks, strict=True)]
        else:
            shares = [
                Share(block, given_blocks.equal_weights(rows, rows[k]) if overlap else None)
                for k, block in zip(held, blocks, strict=True)
            ]
        details = {} if size is None else {"block_size": size}
        if self.blocks is None and not is_whole and len(rows) > 1:
            details["overlap"] = int(overlap)
        arrange, schedule = self._arrangement(run, blocks), self._schedule(run, len(rows), overlap)
        return Splitting(shares, arrange, schedule, details=details, reweighed=reweighed)

    def _arrangement(self, run: Run, blocks: list[Block]) -> Arrange:
        if self.splittings is not None:
            numbers = list(map(run.runtime.first_number, range(self.workers(run))))
            return python_arrangement(lambda: SplittingStep(self.splittings, numbers, run.matrix.n))
        if callable(self.local):
            return python_arrangement(lambda: self.local)
        if self.local == "modulus":
            return modulus_arrangement(self.shift)
        if self.local == "sweep":
            return point_arrangement(self, run, self.is_sor, blocks)
        size = block_size(run, self.block_size) if self.local == "block_sor" else None
        return block_arrangement(run.matrix, size)

    def _blocks_in_halves(self, run: Run, workers: int) -> Splitting | None:
        """Block SOR in two stages, if each worker has diagonal blocks enough."""
        size = block_size(run, self.block_size)
        if 2 * size * workers > run.matrix.n:
            return None
        ranges = deal_ranges(run, workers, unit=size)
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


def _unit(size: int | None, rows: int) -> int:
    """Workers get whole diagonal blocks, if each has `rows` enough."""
    return size if size and size <= rows else 1
