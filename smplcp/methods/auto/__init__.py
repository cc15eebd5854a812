"""The automatic choice of a method, and the fallbacks when it stalls."""

import math
from dataclasses import dataclass

from smplcp.core.operator import Operator
from smplcp.core.result import Status
from smplcp.core.stopping import Watchdog
from smplcp.methods.auto.by_products import steps_by_products
from smplcp.methods.auto.chain import Chain
from smplcp.methods.auto.indefinite import first_steps, off_a_saddle
from smplcp.methods.auto.stages import SMALL, Stage, attempt, close_attempt
from smplcp.methods.auto.team import on_a_team
from smplcp.methods.base import Method, Run, Step, Steps
from smplcp.methods.newton.equations import equations_to_flip
from smplcp.methods.newton.method import Newton
from smplcp.methods.pivoting.escalation import pivot_steps


@dataclass(frozen=True)
class Auto(Method):
    """Picks a method from the matrix, watches it, and hands over to the next if it stalls.

    Bimatrix games go to Lemke and Howson's method, and a symmetric indefinite M to a descent. Other
    small problems are pivoted. Large ones go to multigrid if they look like diffusion, to conjugate
    gradients if they are symmetric, or to sweeps, and from there to Newton's method; then a
    certificate of infeasibility is sought. `Result.attempts` says what ran and why. On back ends
    other than threads it chooses among `multigrid`, `active_cg`, `sync` and `lemke`.

    Converges wherever one of those methods does. On a small problem the search is complete.
    """

    name = "auto"
    parallel = True

    def iteration_limit(self, n: int) -> float:
        return math.inf

    def watchdog(self, n: int) -> Watchdog:
        return Watchdog(math.inf, math.inf)  # each stage has its own

    def steps(self, run: Run) -> Steps:
        if ending := (yield from first_steps(run)):
            return ending
        origin = run.monitor.judge.origin
        if origin.residual == 0:
            yield Step(origin.z, 0)
        if isinstance(run.matrix, Operator):
            return (yield from steps_by_products(run, run.matrix, self.steps))
        if run.runtime.name != "threads":
            return (yield from on_a_team(run))
        if run.matrix.n > SMALL or equations_to_flip(run) is not None:
            return (yield from Chain(run).steps())
        ending = yield from pivot_steps(run, "the problem is small")
        if ending and ending.status is not Status.INFEASIBLE and run.monitor.best.residual > 1e-12:
            close_attempt(run, ending.status.value)
            yield from attempt(run, Stage(Newton(), "pivoting found no solution"))
        return ending

    def better_steps(self, run: Run) -> Steps | None:
        return off_a_saddle(run)
