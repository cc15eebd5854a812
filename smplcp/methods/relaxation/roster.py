"""The sweepers of one run, which are replaced when rows move or a worker is lost."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from smplcp.core.problem import Vector
from smplcp.methods.base import Run
from smplcp.methods.relaxation.balancing import Balancer, first_shares
from smplcp.methods.relaxation.omega import OmegaTuner
from smplcp.methods.relaxation.per_worker import without
from smplcp.runtime.base import WorkerLost

if TYPE_CHECKING:
    from smplcp.methods.relaxation.base import Relaxation


class Roster:
    def __init__(self, method: "Relaxation", run: Run) -> None:
        self.method, self.run, self.done = method, run, 0
        self.tuner: OmegaTuner | None = method.tuner(run) if method.omega == "auto" else None
        self._balance = getattr(method, "balance", "nonzeros")
        self._z = np.empty(len(run.q))
        self._enlist(first_shares(run, self._balance, method.workers(run)), run.z0)
        self._balancer = Balancer(run) if self._balance == "dynamic" else None

    def _enlist(self, shares: tuple[float, ...] | None, z: Vector, moved: float = 0.0) -> None:
        run = dataclasses.replace(self.run, shares=shares, z0=z)
        self.sweepers = sweepers = self.method.sweepers(run)
        self._shares = shares and shares[: sweepers.workers]
        sweepers.start_at_phase(self.done)
        self._plan = self.method.planner(run, sweepers)
        if self.tuner and sweepers.serial_ordering:
            self.tuner.expect_stages(sweepers.schedule, sweepers.serial_ordering)
        self.set_omega()
        if self._shares:
            run.details["shares"] = [each / sum(self._shares) for each in self._shares]
        if self._shares or moved:
            run.runtime.note_shares(self._shares or (1.0,) * sweepers.workers, moved)

    def set_omega(self) -> None:
        omega: Any = self.tuner.omega if self.tuner else self.method.omega
        self.sweepers.set_factors(*self.method.factors(omega))

    def advance(self, wanted: float) -> int:
        due = self._balancer.due if self._balancer else math.inf
        while True:
            schedule, phases = self._plan(self.done, int(min(wanted, due - self.done)))
            try:
                count = self.sweepers.advance(phases, schedule)
            except WorkerLost:
                if not self.run.runtime.workers:
                    raise
                self._take_over(self.run.runtime.lost[-1])
                continue
            self.done += count
            return count

    def gather(self) -> Vector:
        return self.sweepers.gather(self._z)

    def rebalance(self) -> None:
        if self._balancer is None or self.done < self._balancer.due or self._shares is None:
            return
        details = self.run.details
        details.setdefault("moves", 0)
        if shares := self._balancer.review(self.done, self._shares):
            details["moves"] += 1
            self._move(self._shares, shares, shares)

    def _take_over(self, worker: int) -> None:
        self.method = without(self.method, [worker], self.run.matrix.n)
        before = self._shares or (1.0,) * self.sweepers.workers
        left = before[:worker] + before[worker + 1 :]
        self._move(before, (*left[:worker], 0.0, *left[worker:]), self._shares and left)

    def _move(self, before: Any, after: Any, shares: tuple[float, ...] | None) -> None:
        """The rows that change hands are reckoned as for blocks that lie in a line."""
        old, new = (np.cumsum([0, *each]) / sum(each) for each in (before, after))
        kept = np.maximum(np.minimum(old[1:], new[1:]) - np.maximum(old[:-1], new[:-1]), 0).sum()
        self._enlist(shares, self.gather().copy(), (1 - kept) * self.run.matrix.stored)
