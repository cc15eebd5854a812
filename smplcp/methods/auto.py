"""The automatic choice of a method."""

from dataclasses import dataclass

from smplcp.methods.base import Method, Run, Steps
from smplcp.methods.multisplitting import Sync
from smplcp.result import Attempt


@dataclass(frozen=True)
class Auto(Method):
    """Picks a method that converges for the matrix."""

    name = "auto"
    parallel = True

    def check(self, run: Run) -> None:
        Sync().check(run)

    def steps(self, run: Run) -> Steps:
        run.attempts.append(Attempt("sync", "the diagonal is positive", 0, ""))
        return (yield from Sync(ordering="color").steps(run))
