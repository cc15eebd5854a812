"""Lemke and Howson's method for a bimatrix game, with restarts.

A path starts at any strategy, its label, and ends at an equilibrium. In most games a few paths are
far shorter than the rest; in others, such as zero-sum ones, all are long. So one path runs to its
end, while the other labels share as much work under a cap on their pivots.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from smplcp.core.problem import Vector
from smplcp.linalg import lapack
from smplcp.methods.base import Run, Step, Steps
from smplcp.methods.pivoting import howson_kernels as kernels
from smplcp.methods.pivoting.games import Game, solution
from smplcp.methods.pivoting.howson_kernels import LOST, OUTCOME, PIVOTS, UNDER_WAY, Side

_FIRST_CAP = 16
_LEAD, _STEP_WORK, _MOST_WORK = 1e5, 3e7, 3e12  # multiply-adds
_MOST_PIVOTS = 20  # over the square of the rows; only a cycle or a contrived game takes more
_MOST_ENDS = 40  # paths whose ends don't solve the LCP


def howson_steps(run: Run, game: Game) -> Steps:
    """An iteration is a pivot. It ends if several paths give no solution."""
    n, monitor = run.matrix.n, run.monitor
    costs = [_positive(player.costs) for player in game]
    labels = itertools.cycle(range(sum(map(len, costs))))
    caps, long, short = _caps(), _Path(costs), _Path(costs)
    ends = pivots = reported = 0
    path, turn, last_look = short, np.inf, 0.0
    between_looks = max(_STEP_WORK, 15.0 * run.matrix.stored)  # a look costs a product
    while ends < _MOST_ENDS and pivots < _MOST_PIVOTS * n**2 and last_look < _MOST_WORK:
        if path.work >= turn or not path.pivots_left:
            path, turn = (long, short.work + _LEAD) if long.work < short.work else (short, np.inf)
        if not path.pivots_left:
            path.start(next(labels), next(caps) if path is short else 2**62)
        allowed = monitor.allowance() - (pivots - reported)
        pivots += path.follow(allowed, min(between_looks, turn - path.work))
        if path.state[OUTCOME] != UNDER_WAY:
            ends += 1
            if (strategies := path.strategies()) is not None:
                monitor.restart_pace()
                yield Step(solution(run, game, strategies), pivots - reported)
                reported = pivots
                if monitor.judge.passes(monitor.latest, run.tol) and monitor.refine():
                    return None
        is_due = long.work + short.work > last_look + between_looks
        if is_due or pivots - reported >= monitor.allowance():
            yield Step(run.z0, pivots - reported)
            reported, last_look = pivots, long.work + short.work
    if pivots > reported:
        yield Step(run.z0, pivots - reported)
    return None


class _Path:
    def __init__(self, costs: list[Vector]) -> None:
        self.sides = [_side(each) for each in costs]
        self.state, self.pivots_left, self.work = np.zeros(4, np.int64), 0, 0.0

    def start(self, label: int, cap: int) -> None:
        self.state[:], self.pivots_left = (label, label, 0, UNDER_WAY), cap

    def follow(self, pivots: float, work: float) -> int:
        before, most = int(self.state[PIVOTS]), int(min(pivots, self.pivots_left))
        self.work += kernels.follow(*self.sides, self.state, most, work)
        done = int(self.state[PIVOTS]) - before
        self.pivots_left = self.pivots_left - done if self.state[OUTCOME] == UNDER_WAY else 0
        return done

    def strategies(self) -> list[Vector] | None:
        """Each player's weights, solved afresh since a long path gathers rounding."""
        if self.state[OUTCOME] == LOST:
            return None
        found = []
        for costs, _, _, basic, tight in self.sides[::-1]:
            used, weights = basic[basic >= len(basic)] - len(basic), np.zeros(len(costs))
            block = costs[used][:, tight[1 : 1 + tight[0]]].T
            if (solve := lapack.lu(block.copy())) is None:
                return None
            y = solve(np.ones(len(used)))
            weights[used] = (y + solve(1 - (block * y).sum(axis=1))).clip(min=0)
            found.append(weights)
        return found


def _side(costs: Vector) -> Side:
    rows, widest = costs.shape[1], min(costs.shape) + 1
    nudge = np.sin(np.arange(1.0, rows + 1) ** 2)  # no rational combination of these is 0
    columns = np.empty((kernels.INVERSE + widest, rows))
    return Side(costs, nudge, columns, np.empty(rows, np.int64), np.empty(1 + widest, np.int64))


def _positive(costs: Vector) -> Vector:
    """The same best responses, from positive costs that no large constant blurs."""
    least = costs.min(axis=1, keepdims=True)
    spread = costs.max(axis=1, keepdims=True) - least
    floor = np.where((least > 0) & (least < spread), least, spread)
    shifted = costs - least
    shifted += np.where(floor > 0, floor, 1.0)
    return shifted


def _caps() -> Iterator[int]:
    """Luby's sequence 1, 1, 2, 1, 1, 2, 4, ..., which shares the pivots evenly among caps."""
    for k in itertools.count(1):
        for doublings in range((k & -k).bit_length()):
            yield _FIRST_CAP << doublings
