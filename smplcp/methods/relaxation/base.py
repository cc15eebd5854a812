"""The loop that all relaxation methods share, and the checks of their options."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import InputError, check_number
from smplcp.core.result import Status
from smplcp.core.stopping import Watchdog
from smplcp.linalg.blas import blas_threads
from smplcp.methods.base import Ending, Method, Run, Step, Steps, require_positive_diagonal
from smplcp.methods.relaxation.omega import OmegaTuner
from smplcp.methods.relaxation.per_worker import Planner
from smplcp.methods.relaxation.roster import Roster
from smplcp.methods.relaxation.sweepers import Splitting, Sweepers

_NO_OMEGA = Ending(
    Status.DIVERGED,
    "The iterates diverged for every omega that was tried. M is probably neither positive definite "
    'nor diagonally dominant; try method="auto".',
)


def check_factor(name: str, value: Any, *, many: bool = False, closed: bool = False) -> Any:
    """A number in (0, 2), or in [0, 2) if `closed`; or a tuple of them, if `many`."""
    if many and isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1 and len(value):
        return tuple(check_factor(f"{name}[{k}]", x, closed=closed) for k, x in enumerate(value))
    return check_number(name, value, 0, 2, closed=closed)


def check_omega(omega: Any, *, many: bool = False) -> Any:
    if isinstance(omega, str):
        if omega != "auto":
            raise InputError(f'omega must be "auto" or a number in (0, 2), not {omega!r}.')
        return omega
    return check_factor("omega", omega, many=many)


def check_gamma(gamma: Any, *, many: bool = False) -> Any:
    return None if gamma is None else check_factor("gamma", gamma, many=many, closed=True)


@dataclass(frozen=True)
class Relaxation(Method):
    """A method that says how the rows are split and laid out, and leaves the rest to `steps`."""

    omega: Any = "auto"

    def splitting(self, run: Run) -> Splitting:
        raise NotImplementedError

    def workers(self, run: Run) -> int:
        return 1

    def factors(self, omega: Any) -> tuple[Any, Any]:
        """The omega and gamma that the sweep kernels get."""
        return omega, omega

    def tuner(self, run: Run) -> OmegaTuner:
        return OmegaTuner(run)

    def planner(self, run: Run, sweepers: Sweepers) -> Planner:
        return lambda done, wanted: (sweepers.schedule, wanted)

    def check(self, run: Run) -> None:
        require_positive_diagonal(self, run)

    def watchdog(self, n: int) -> Watchdog:
        watchdog = super().watchdog(n)
        if self.omega == "auto":
            return Watchdog(4 * watchdog.patience, math.inf)  # the tuner recovers from divergence
        return watchdog

    def sweepers(self, run: Run) -> Sweepers:
        return Sweepers(run, self, self.splitting)

    def steps(self, run: Run) -> Steps:
        roster = Roster(self, run)
        alone = roster.sweepers.workers == 1 or run.runtime.emulated
        with contextlib.nullcontext() if alone else blas_threads(1):
            return (yield from _relax(run, roster))


def _relax(run: Run, roster: Roster) -> Steps:
    tuner, cheap = roster.tuner, 4 + 100_000 // run.matrix.stored
    review = tuner.window if tuner else math.inf
    while True:
        count = roster.advance(min(run.monitor.burst(cheap), review - roster.done))
        if tuner:
            run.details["omega"] = tuner.omega
        yield Step(z := roster.gather(), count)
        if tuner and roster.done == review:
            if (earlier := tuner.review(z)) is not None:
                roster.sweepers.load(earlier)
            if tuner.gave_up:
                return _NO_OMEGA
            roster.set_omega()
            review += tuner.window
        roster.rebalance()
