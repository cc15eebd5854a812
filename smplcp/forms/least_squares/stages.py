"""Which methods run, in what order."""

import contextlib
from typing import Any

from smplcp.core.problem import Vector
from smplcp.core.result import Result, Status
from smplcp.forms.least_squares import drafts
from smplcp.forms.least_squares.active_set import ActiveSet, Crowded, most_members
from smplcp.forms.least_squares.block_pivoting import pivot
from smplcp.forms.least_squares.interior import by_interior_points
from smplcp.forms.least_squares.system import System
from smplcp.forms.least_squares.verdict import Verdict
from smplcp.forms.least_squares.watch import Halt, Watch

# The active-set method takes about m k^2 multiply-adds, several times over, for k members.
_CHEAP, _BEARABLE = 3e7, 3e9
_FEW = 64  # members


class Stages:
    """`lcp` is the result of the LCP, if one was solved."""

    def __init__(self, system: System, watch: Watch, options: dict[str, Any]) -> None:
        self.system, self.watch, self.options = system, watch, options
        self.lcp: Result | None = None

    def run(self, is_warm: bool, is_named: bool) -> tuple[Vector, Verdict] | None:
        """None if the block methods fail and the problem is too large for the active set."""
        system, watch, x = self.system, self.watch, self.watch.best
        if is_named:
            x = self._draft_by_lcp(x if is_warm else None)
        work, room = system.m * min(system.m, system.n) ** 2, most_members(system)
        if work <= _CHEAP or (system.m < system.n and not system.is_sparse):
            return self._one_by_one(x, room, "A is small, or dense and wide")
        few = min(room, _FEW)
        if not system.is_sparse and (found := self._one_by_one(x, few, "few may be free")):
            return found
        if not is_named:
            watch.enter("projected_gradient", "many unknowns may be free")
            x = drafts.by_gradients(system, watch, watch.best)
        if found := self._in_blocks(x):
            return found
        if work > _BEARABLE and system.is_sparse:
            for augmented in (False, True):
                watch.enter("interior_point", "a better draft is needed")
                if found := self._in_blocks(by_interior_points(system, watch, x, augmented)):
                    return found
        return self._one_by_one(watch.best, room, "block pivoting did not settle")

    def _one_by_one(self, x: Vector, room: int, reason: str) -> tuple[Vector, Verdict] | None:
        system = self.system
        if room < min(system.m, (system.is_inside(x) & (x != system.origin)).sum()):
            return None
        self.watch.enter("active_set", reason)
        method = ActiveSet(system, self.watch, x, room)
        with contextlib.suppress(Crowded):
            return method.x, method.solve()
        return None

    def _in_blocks(self, x: Vector) -> tuple[Vector, Verdict] | None:
        self.watch.enter("block_pivoting", "the draft needs finishing")
        return pivot(self.system, self.watch, x)

    def _draft_by_lcp(self, start: Vector | None) -> Vector:
        watch = self.watch
        watch.enter("lcp", "it was asked for")
        x, result = drafts.by_lcp(self.system, watch, start, self.options)
        watch.attempts[-1] = watch.attempts[-1]._replace(method=result.method)
        self.lcp, watch.best = result, x
        if result.details.get("interrupted"):
            raise Halt(Status.INTERRUPTED)
        if not result.success:
            raise Halt(result.status, result.message)
        watch.rule = None  # it has ended the method that it was meant for
        return x
