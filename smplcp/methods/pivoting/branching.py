"""A complete search: branch on complementary pairs, and prune by linear programming."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.deadline import call_killably
from smplcp.core.problem import Vector
from smplcp.linalg.equilibration import free_factors
from smplcp.methods.base import Run
from smplcp.methods.pivoting.certificates import linear_program

_OPEN, _AT_BOUND, _NO_PUSH = range(3)  # what is decided of a pair
_COMPLEMENTARY = 1e-8
_FIRST_DIVE = 60  # nodes
_NODE_SECONDS = 10.0
_INFEASIBLE = 2  # linprog's status


class Tree:
    """The linear constraints of a problem, with Mz + q = a - b and a, b >= 0.

    A solution also has z_i = lower_i or a_i = 0, and z_i = upper_i or b_i = 0. A node decides some
    of these 2n pairs, and is dropped if its constraints can't be met.
    """

    def __init__(self, run: Run) -> None:
        self.run, n = run, run.matrix.n
        self.r, self.c = r, c = free_factors(run.matrix.csr, run.q, by_means=True)
        self.scaled = sp.diags_array(r) @ run.matrix.csr @ sp.diags_array(c)
        self.equations = sp.hstack([self.scaled, -sp.eye_array(n), sp.eye_array(n)], format="csc")
        with np.errstate(over="ignore"):
            self.ends = np.r_[run.lower / c, run.upper / c]
        self.doubtful = 0  # nodes that were neither ruled out nor split

    def points(self) -> Iterator[Vector | None]:
        """Each node yields its z if that is complementary, or else None.

        An early wrong choice can trap a depth-first search for very long. So it starts again with
        ever more nodes allowed, and branches first on the pairs that have led to dead ends.
        """
        dead_ends, nodes = np.ones(len(self.ends)), _FIRST_DIVE
        while True:
            self.doubtful, dive = 0, self._dive(dead_ends)
            for _ in range(nodes):
                try:
                    yield next(dive)
                except StopIteration:
                    return
            nodes = nodes * 3 // 2

    def _dive(self, dead_ends: Vector) -> Iterator[Vector | None]:
        n, bounded = self.run.matrix.n, np.isfinite(self.ends)
        root = np.where(bounded, _OPEN, _NO_PUSH).astype(np.int8)
        stack: list[Any] = [(root, np.ones(2 * n), np.ones(2 * n), 0)]
        while stack:
            decided, rooms, pushes, pair = stack.pop()
            outcome = self._solve(decided, rooms, pushes)
            if outcome.status == _INFEASIBLE:
                dead_ends[pair] += 1
                yield None
                continue
            if outcome.status == 0:
                z, pushes = outcome.x[:n], np.maximum(outcome.x[n:], 0.0)
                rooms = np.where(bounded, np.abs(np.r_[z, z] - self.ends), 0.0)
            clashes = np.where(decided == _OPEN, np.minimum(rooms, pushes), -1.0)
            worst = clashes.max()
            found = outcome.status == 0 and worst <= _COMPLEMENTARY
            yield self.c * z if found else None
            if worst < 0 or (found and worst == 0):
                self.doubtful += 1
                continue
            pair = (clashes * dead_ends).argmax()
            likelier = _AT_BOUND if rooms[pair] < pushes[pair] else _NO_PUSH
            for choice in (_AT_BOUND + _NO_PUSH - likelier, likelier):
                child = decided.copy()
                child[pair] = choice
                stack.append((child, rooms, pushes, pair))

    def _solve(self, decided: Any, rooms: Vector, pushes: Vector) -> Any:
        """Minimise the sum of the pairs' products, linearised at the parent's point."""
        n = self.run.matrix.n
        lower, upper, held = self.ends[:n], self.ends[n:], decided == _AT_BOUND
        least = np.r_[np.where(held[n:], upper, lower), np.zeros(2 * n)]
        most = np.r_[np.where(held[:n], lower, upper), np.where(decided == _NO_PUSH, 0.0, np.inf)]
        of_rooms, of_pushes = (
            np.where(decided == _OPEN, np.minimum(each, 1e3) + 1e-3, 0.0)
            for each in (pushes, rooms)
        )
        cost = np.r_[of_rooms[:n] - of_rooms[n:], of_pushes]
        return linear_program(
            cost,
            np.c_[least, most],
            min(_NODE_SECONDS, self.run.monitor.seconds_left()),
            A_eq=self.equations,
            b_eq=-self.r * self.run.q,
        )

    def polish(self, z: Vector) -> Vector:
        """A few Newton steps from a near solution, by least squares since M may be singular."""
        run, judge = self.run, self.run.monitor.judge
        best = point = judge.measure(z)
        for _ in range(4):
            target = point.z - self.c * self.r * point.w
            free = np.flatnonzero((run.lower < target) & (target < run.upper))
            z = np.clip(target, run.lower, run.upper)
            z[free] = point.z[free]
            w = (self.r * run.matrix.affine(z, run.q))[free]
            if not np.isfinite(w).all():
                break
            z[free] -= self.c[free] * _least_squares(self.scaled[free][:, free].toarray(), w)
            point = judge.measure(z)
            best = min(best, point, key=lambda each: each.residual)
            if best.residual <= run.tol / 1000:
                break
        return best.z


def _least_squares(A: Vector, b: Vector) -> Vector:
    from scipy.linalg import lstsq

    call = functools.partial(lstsq, cond=1e-14, lapack_driver="gelsy")
    return call_killably(call, A, b, is_long=len(b) > 1000)[0] if len(b) else b
