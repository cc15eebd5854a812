"""One path of the interior-point iteration, from its start to its guess of the free rows."""

import math
from typing import NamedTuple

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.problem import Vector
from smplcp.core.sparse import Flags
from smplcp.methods.newton import path_kernels, path_steps
from smplcp.methods.newton.algebra import Compiled, algebra_for
from smplcp.methods.newton.linear_system import LinearSystem
from smplcp.methods.newton.scaled_problem import ScaledProblem, largest

_CORRECTORS = 2
_DEAR = 2250  # flops an entry of A, above which a factorisation is worth more correctors
_OUTGROWN = 30.0  # times the reach of its start, where short steps mean that it was too near
_HUGE = 1e15
_AT_ONCE = 2e9  # flops, between two looks at the clock


class Start(NamedTuple):
    """A path starts near x, `reach` inside each bound, with multipliers of the size `force`."""

    x: Vector
    reach: float
    force: float


def likely_start(problem: ScaledProblem) -> Start:
    """From the solution with a unit spring in the place of each bound."""
    origin = problem.origin
    springs = 1.0 * np.isfinite(problem.lower) + np.isfinite(problem.upper)
    solve = problem.factorizer.factor(springs + 1e-8, problem.movable, roughly=True)
    step = solve(-problem.affine(origin)) if solve else np.zeros(len(origin))
    if not largest(step) < math.inf:
        step[:] = 0.0
    return Start(origin + step, 2 * max(1.0, largest(step)), 2 * max(1.0, largest(springs * step)))


class InteriorPoint:
    """`may_outgrow` says whether the path ends where its start proves to have been too near."""

    def __init__(self, problem: ScaledProblem, start: Start, *, may_outgrow: bool) -> None:
        box, movable, n = problem.box, problem.movable, len(start.x)
        count = sum(np.count_nonzero(np.isfinite(bound) & movable) for bound in box[1:3])
        signs, bounds, s, y = np.empty((4, count))
        rows, held = np.empty(count, np.uint32), np.empty(count, bool)
        pairs = path_kernels.Pairs(rows, signs, bounds, s, y, held)
        vectors = np.empty((path_steps.VECTORS, n))
        self.x, self.shown, self.best = vectors[:3]
        self.x[:] = start.x
        path_kernels.place(box, movable, start.reach, start.force, self.x, pairs)
        flops = problem.factorizer.plan.flops
        self._path = path_steps.Path(
            box,
            pairs,
            LinearSystem.empty(movable, problem.shift),
            vectors,
            np.empty((path_steps.BY_PAIR, count)),
            path_steps.new_state(),
            np.empty((path_steps.MOST_STEPS, 2)),
            _CORRECTORS if flops > _DEAR * problem.scaled.stored else 0,
            (
                _OUTGROWN * start.reach if may_outgrow else math.inf,
                _HUGE * max(1.0, largest(box.origin)),
            ),
        )
        self._algebra = algebra_for(problem.factorizer)
        self._at_once = max(int(_AT_ONCE / flops), 1)

    def follow(self, most: float) -> tuple[int, int]:
        """The count of steps taken, and the bits of `path_steps` for what they have come to.

        A run ends with DUE where it would have ended if `most` were no limit.
        """
        check_time()
        state, is_compiled = self._path.state, type(self._algebra) is Compiled
        before, at_once = int(state[path_steps.STEPS]), self._at_once if is_compiled else 1
        follow = path_steps.follow_compiled if is_compiled else path_steps.follow
        found = follow(self._algebra, self._path, int(min(most, at_once - before % at_once)))
        steps = int(state[path_steps.STEPS])
        return steps - before, found | path_steps.DUE * (steps % at_once == 0)

    def guess(self) -> tuple[Vector, Flags]:
        """x moved onto the bounds that seem active, and the mask of the other rows."""
        pairs, x, free = self._path.pairs, self.x.copy(), self._path.system.movable.copy()
        path_kernels.hold(pairs, x)
        free[pairs.rows[pairs.held]] = False
        return x, free

    def put_off_finishing(self) -> None:
        """It counts as settled again only once the gap is far smaller."""
        self._path.state[path_steps.FINISH_BELOW] = self._path.state[path_steps.GAP] / 1e3

    @property
    def least_error(self) -> float:
        return float(self._path.state[path_steps.LEAST_ERROR])

    @property
    def is_nearly_feasible(self) -> bool:
        return path_steps.is_nearly_feasible(self._path)
