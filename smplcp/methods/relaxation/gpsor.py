"""Thompson's parallel SOR with an exact line search as the combine stage."""

from dataclasses import dataclass

import numpy as np

from smplcp.core.errors import check_count, check_number
from smplcp.core.problem import Vector
from smplcp.methods.base import Run, require_symmetry
from smplcp.methods.relaxation import search_task
from smplcp.methods.relaxation.base import Relaxation, check_omega
from smplcp.methods.relaxation.layouts import sor_rows
from smplcp.methods.relaxation.multisplitting import WORK_FOR_A_WORKER
from smplcp.methods.relaxation.omega import OmegaTuner
from smplcp.methods.relaxation.sweep_task import SweepTask
from smplcp.methods.relaxation.sweepers import Splitting, Sweepers, cut_blocks
from smplcp.runtime.base import Schedule
from smplcp.runtime.division import Share
from smplcp.runtime.exchange import REPEATS
from smplcp.runtime.partition import balanced_ranges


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
    """

    name = "gpsor"
    parallel = True

    omega: float | str = "auto"

    def __post_init__(self) -> None:
        self._set(omega=check_omega(self.omega))

    def check(self, run: Run) -> None:
        super().check(run)
        require_symmetry(self, run)

    def _sweep_rule(self) -> tuple[float, int]:
        """The ratio of successive moves above which one sweep is taken, and the count below it."""
        return 0.0, 1

    def splitting(self, run: Run) -> Splitting:
        matrix = run.matrix
        ranges = balanced_ranges(
            matrix, run.runtime.worker_count(matrix.stored // WORK_FOR_A_WORKER)
        )

        def add_search(task: SweepTask, k: int) -> search_task.SearchTask:
            z, direction = np.zeros_like(task.unknowns.x), np.zeros_like(task.unknowns.x)
            diagonal = matrix.entries_at(matrix.diagonal, ranges[k])
            state = np.r_[0.0, 0.0, self._sweep_rule()]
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
    moves shrink slowly, and more while they shrink fast. A run repeats bit for bit.

    Converges where `gpsor` does (Corollary 2.9).

    Args:
        omega: A number in (0, 2), or "auto".
        sweeps: The sweeps in a phase while moves shrink fast.
        ratio: One sweep is taken if the last move was over `ratio` times the one before.
            With inf, every phase has `sweeps`.
    """

    name = "asor"

    sweeps: int = 2
    ratio: float = 0.25

    def __post_init__(self) -> None:
        super().__post_init__()
        ratio = self.ratio if self.ratio == np.inf else check_number("ratio", self.ratio)
        self._set(sweeps=check_count("sweeps", self.sweeps), ratio=ratio)

    def _sweep_rule(self) -> tuple[float, int]:
        return self.ratio, self.sweeps
