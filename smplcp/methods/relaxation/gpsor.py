"""Thompson's parallel SOR with an exact line search as the combine stage."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import InputError, check_count, check_number
from smplcp.core.problem import Vector
from smplcp.core.sparse import Rows, listed
from smplcp.methods.base import Run, require_symmetry
from smplcp.methods.relaxation import given_blocks, search_task
from smplcp.methods.relaxation.balancing import check_balance, deal_ranges
from smplcp.methods.relaxation.base import Relaxation, check_omega
from smplcp.methods.relaxation.layouts import sor_rows
from smplcp.methods.relaxation.multisplitting import WORK_FOR_A_WORKER
from smplcp.methods.relaxation.omega import OmegaTuner
from smplcp.methods.relaxation.per_worker import Planner, ask_for_counts, check_sweeps, worker_count
from smplcp.methods.relaxation.sweep_task import SweepTask
from smplcp.methods.relaxation.sweepers import Splitting, Sweepers, cut_blocks
from smplcp.runtime.base import Schedule
from smplcp.runtime.division import Share
from smplcp.runtime.exchange import REPEATS


class _Searchers(Sweepers):
    def load(self, z: Vector) -> None:
        super().load(z)
        for task in self.team.tasks:
            task.z[:] = task.unknowns.x
            task.state[search_task.SUMMING], task.state[search_task.LAST_MOVE] = 0.0, np.inf
            task.signals[REPEATS] = task.state[search_task.MANY_SWEEPS]


@dataclass(frozen=True)
class GPSOR(Relaxation):
    """Gradient projection SOR: the workers' sweeps give a direction for an exact line search.

    Thompson (1987), Algorithms 2.1 and 2.2. A run repeats bit for bit.

    Converges for a symmetric positive semidefinite M with a positive diagonal, if the problem has
    a solution, for any 0 < omega < 2 on any number of workers.

    Args:
        omega: A number in (0, 2), or "auto".
        blocks, balance: As for `sync`, but no two blocks may share a row.
    """

    name = "gpsor"
    parallel = replays = True

    omega: float | str = "auto"
    _: KW_ONLY
    blocks: Sequence[Any] | None = None
    balance: str = "nonzeros"

    def __post_init__(self) -> None:
        check_balance(self.balance, self.blocks)
        blocks = None if self.blocks is None else given_blocks.check_blocks(self.blocks)
        self._set(omega=check_omega(self.omega), blocks=blocks)

    def check(self, run: Run) -> None:
        super().check(run)
        require_symmetry(self, run)
        self.workers(run)
        if self.blocks is not None:
            rows = given_blocks.rows_of(self.blocks, run.matrix.n)
            owners = np.bincount(np.concatenate(list(map(listed, rows))))
            if owners.max() > 1:
                raise InputError(
                    f"The blocks of {self.name!r} can't overlap, as the sweeps might then give no "
                    f"direction of descent; but several hold row {np.argmax(owners > 1)}."
                )

    def workers(self, run: Run) -> int:
        return worker_count(self, run, WORK_FOR_A_WORKER)

    def _sweep_rule(self, worker: int) -> tuple[float, int]:
        """The ratio of successive moves above which one sweep is taken, and the count below it."""
        return 0.0, 1

    def splitting(self, run: Run) -> Splitting:
        matrix = run.matrix
        ranges: Sequence[Rows] = given_blocks.rows_of(self.blocks, matrix.n) if self.blocks else []
        ranges = ranges or deal_ranges(run, self.workers(run))

        def add_search(task: SweepTask, k: int) -> search_task.SearchTask:
            z, direction = np.zeros_like(task.unknowns.x), np.zeros_like(task.unknowns.x)
            diagonal = matrix.entries_at(matrix.diagonal, ranges[k])
            state = np.r_[0.0, 0.0, self._sweep_rule(k)]
            return search_task.SearchTask(*task, z, direction, diagonal, state, k, len(ranges))

        board = search_task.SHARES * len(ranges)
        shares, schedule = list(map(Share, cut_blocks(run, ranges))), Schedule.lockstep(len(ranges))
        return Splitting(shares, sor_rows, schedule, extend=add_search, least_board=board)

    def sweepers(self, run: Run) -> Sweepers:
        return _Searchers(run, self, self.splitting)

    def tuner(self, run: Run) -> OmegaTuner:
        return OmegaTuner(run, ceiling=1.9)


@dataclass(frozen=True)
class ASOR(GPSOR):
    """Asynchronous SOR: GPSOR with several sweeps before each line search.

    Thompson (1987), Algorithm 2.3, with the rule of section 2.7: one sweep while the iterate's
    moves shrink slowly, and more while they shrink fast. Fixed counts repeat bit for bit.

    Converges where `gpsor` does (Corollary 2.9).

    Args:
        omega: A number in (0, 2), or "auto".
        sweeps: The sweeps in a phase while moves shrink fast: a number, or one for each worker. Or
            those of every phase: a function of (worker, phase), or "dynamic", as for `chaotic`.
        ratio: One sweep is taken if the last move was over `ratio` times the one before.
            With inf, every phase has `sweeps`.
        max_sweeps: The bound on a dynamic count.
        blocks, balance: As for `gpsor`.
    """

    name = "asor"

    sweeps: int | Sequence[int] | Callable[[int, int], int] | str = 2
    ratio: float = 0.25
    max_sweeps: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        ratio = self.ratio if self.ratio == np.inf else check_number("ratio", self.ratio)
        most = check_count("max_sweeps", self.max_sweeps)
        self._set(sweeps=check_sweeps(self.sweeps), ratio=ratio, max_sweeps=most)

    def _sweep_rule(self, worker: int) -> tuple[float, int]:
        count = self.sweeps[worker] if isinstance(self.sweeps, tuple) else self.sweeps
        return self.ratio, count if isinstance(count, int) else 1

    def planner(self, run: Run, sweepers: Sweepers) -> Planner:
        if callable(self.sweeps):
            return ask_for_counts(self.sweeps, run, sweepers.workers)
        most = (self.max_sweeps,) * sweepers.workers if self.sweeps == "dynamic" else ()
        return lambda done, wanted: (sweepers.schedule._replace(most=most), wanted)
