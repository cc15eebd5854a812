"""Bai's multisplitting: several workers, each with a block of rows."""

from collections.abc import Sequence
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
from smplcp.methods.relaxation.per_worker import Planner, worker_count
from smplcp.methods.relaxation.python_steps import python_arrangement
from smplcp.methods.relaxation.schemes import Scheme, Schemes
from smplcp.methods.relaxation.sor import AOR, point_arrangement
from smplcp.methods.relaxation.splittings import SplittingStep, check_splittings
from smplcp.methods.relaxation.sweepers import Splitting, Sweepers, cut_blocks
from smplcp.runtime.base import Schedule
from smplcp.runtime.blocks import Block
from smplcp.runtime.division import Share

WORK_FOR_A_WORKER = 10_000  # nonzeros; with fewer, barriers cost more than the worker gives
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
        is_plain = self.local == "sweep" and self.splittings is None
        if not is_plain and (has_gamma or self.ordering not in ("auto", "natural")):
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
        details: dict[str, Any] = {} if size is None else {"block_size": size}
        if len(rows) > 1 and (self.blocks or is_whole):
            details["overlap_share"] = sum(map(len, rows)) / matrix.n - 1
        elif len(rows) > 1:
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


def _unit(size: int | None, rows: int) -> int:
    """Workers get whole diagonal blocks, if each has `rows` enough."""
    return size if size and size <= rows else 1
