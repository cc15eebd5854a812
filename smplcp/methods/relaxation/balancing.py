"""Giving each worker a share of the rows that suits its speed."""

import numpy as np

from smplcp.core.errors import InputError, check_choice
from smplcp.methods.base import Run
from smplcp.runtime.partition import balanced_ranges

BALANCES = ("nonzeros", "speeds", "dynamic")

_WINDOW = 8  # sweeps between two measurements
_TOLERATED = 0.1  # of a sweep's time, lost to imbalance
_PRICE_OF_A_MOVE = 20  # sweeps
_LEAST_SHARE = 1e-3  # of the largest


def check_balance(balance: str, blocks: object) -> None:
    if check_choice("balance", balance, BALANCES) != "nonzeros" and blocks is not None:
        raise InputError("Give balance or blocks, not both: blocks set each worker's rows.")


def first_shares(run: Run, balance: str, workers: int) -> tuple[float, ...] | None:
    """A dynamic balance is not told the speeds."""
    if balance == "nonzeros":
        return None
    speeds = run.runtime.worker_speeds(workers) if balance == "speeds" else (1.0,) * workers
    return run.runtime.journal.decide("shares", lambda: speeds)


def uneven_speeds(run: Run, workers: int) -> tuple[float, ...]:
    """How fast each gets through its own rows."""
    return run.runtime.worker_speeds(workers) if run.shares is None else (1.0,) * workers


def deal_ranges(run: Run, workers: int, overlap: int = 0, unit: int = 1) -> list[range]:
    def deal() -> tuple[tuple[int, int], ...]:
        ranges = balanced_ranges(run.matrix, workers, overlap, unit, run.shares)
        return tuple((each.start, each.stop) for each in ranges)

    return [range(*ends) for ends in run.runtime.journal.decide("ranges", deal)]


class Balancer:
    """Asks for new shares once imbalance has lost as much time as a move would take.

    So a passing disturbance moves nothing.
    """

    def __init__(self, run: Run) -> None:
        self.runtime, self.due, self._price = run.runtime, 2, float(_PRICE_OF_A_MOVE)
        self._lost, self._last = 0.0, 0
        self._before = np.zeros((0, 2))
        self._speeds = np.zeros(0)  # summed over the windows in which time was lost

    def review(self, done: int, shares: tuple[float, ...]) -> tuple[float, ...] | None:
        self.due, new = self.runtime.journal.decide("move", lambda: self._review(done, shares))
        return new

    def _review(self, done: int, shares: tuple[float, ...]) -> tuple[int, tuple[float, ...] | None]:
        reports = [self.runtime.reports[self.runtime.first_number(k)] for k in range(len(shares))]
        before, now = self._before, np.array([each[:2] for each in reports])
        phases, self._before, self._last = done - self._last, now, done
        if before.shape != now.shape or not (now > before).all():  # the first phases warm up
            self._lost, self._speeds = 0.0, np.zeros(len(shares))
            return done + 2, None
        sweeps, seconds = (now - before).T
        due = done + max(round(phases * _WINDOW / sweeps.min()), 1)
        speeds = np.array(shares) * sweeps / seconds
        loss = (seconds / sweeps).max() * speeds.sum() / sum(shares) - 1
        if loss < _TOLERATED:
            self._lost, self._speeds[:], self._price = 0.0, 0.0, float(_PRICE_OF_A_MOVE)
            return due, None
        self._lost += loss * sweeps.min()
        self._speeds += speeds / speeds.sum()
        if self._lost < self._price:
            return due, None
        self._price *= 2  # until a move has helped, as blocks can't take every size
        self._before = np.zeros((0, 2))
        return done + 1, tuple(np.maximum(self._speeds / self._speeds.max(), _LEAST_SHARE).tolist())
