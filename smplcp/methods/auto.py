"""The automatic choice of a method, and the fallbacks when it stalls."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.result import Attempt, Status
from smplcp.core.stopping import Watchdog
from smplcp.linalg.equilibration import may_be_monotone
from smplcp.linalg.plans import factorization_flops
from smplcp.methods.base import AT_FLOOR, Ending, Method, Run, Step, Steps
from smplcp.methods.gradient.active_cg import ActiveCG, zero_rows_only
from smplcp.methods.multigrid.method import Multigrid
from smplcp.methods.newton.method import Newton
from smplcp.methods.pivoting.certificates import Certificate, Farkas
from smplcp.methods.pivoting.escalation import pivot_steps
from smplcp.methods.pivoting.lemke import Lemke
from smplcp.methods.pivoting.pivot_task import PIVOTS_A_ROW, SPARE_PIVOTS
from smplcp.methods.relaxation.aor_variants import SORLike
from smplcp.methods.relaxation.multisplitting import Sync
from smplcp.methods.relaxation.sor import SOR
from smplcp.methods.row_sample import Rescaled, RowSample, sample_rows, undo_units

SMALL = 150  # rows up to which pivoting is the quickest
MOST_PIVOTED = 2500  # rows up to which a sparse matrix may be made dense as a last resort
_LEMKE_FIRST = 600  # rows up to which Lemke goes before Newton, unless M suits Newton
_CERTIFICATE_SECONDS = 30.0

_EXHAUSTED = Ending(
    Status.STALLED,
    "No method that suits this matrix reached tol, and none proved the problem infeasible. It may "
    "have no solution, or be too ill-conditioned or too large to factor; see `attempts`.",
)


@dataclass(frozen=True)
class Auto(Method):
    """Picks a method from the matrix, watches it, and hands over to the next if it stalls.

    Small problems are pivoted. Large ones go to multigrid if they look like diffusion, to conjugate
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
        origin = run.monitor.judge.origin
        if origin.residual == 0:
            yield Step(origin.z, 0)
        if run.runtime.name != "threads":
            return (yield from _on_a_team(run))
        if run.matrix.n > SMALL:
            return (yield from _Chain(run).steps())
        ending = yield from pivot_steps(run, "the problem is small")
        if ending and ending.status is not Status.INFEASIBLE and run.monitor.best.residual > 1e-12:
            _close_attempt(run, ending.status.value)
            yield from _attempt(run, _Stage(Newton(), "pivoting found no solution"))
        return ending


# Given the residuals so far, each with its iteration: whether to try something else.
Impatience = Callable[[list[tuple[int, float]]], bool]


class _Stage(NamedTuple):
    method: Method
    reason: str
    gives_way: Impatience = lambda looks: False
    rescaled: Rescaled | None = None


def _on_a_team(run: Run) -> Steps:
    """Only the methods that run on every back end. The last is given all the time that it needs."""
    stages, ending = _team_stages(run), None
    for stage in [*stages[:-1], stages[-1]._replace(gives_way=lambda looks: False)]:
        ending = yield from _attempt(run, stage)
        if _is_at_floor(run):
            return AT_FLOOR
    return ending


def _is_at_floor(run: Run) -> bool:
    best = run.monitor.best
    return best.residual <= min(1e-7, 4 * run.monitor.judge.rounding_floor(best))


def _team_stages(run: Run) -> list[_Stage]:
    matrix, where = run.matrix, f"it runs on backend {run.runtime.name!r}"
    is_large = matrix.n > SMALL and not matrix.is_dense
    if not matrix.diagonal_is_positive:
        if is_large and run.runtime.name != "mpi" and zero_rows_only(matrix) and matrix.symmetric:
            return [_Stage(ActiveCG(), "M is sparse and symmetric")]
        return [_Stage(Lemke(), f"{where}, and the diagonal is not positive")]
    sweeps = _Stage(Sync(), f"{where}, and the diagonal is positive")
    sample = matrix.cached("sample", lambda: sample_rows(matrix)) if is_large else None
    if sample is None or sample.coupling < 0.8:
        return [sweeps]
    stages = _fast_stages(run, sample, lambda looks: False)
    return stages if stages and isinstance(stages[-1].method, ActiveCG) else [*stages, sweeps]


def _fast_stages(run: Run, sample: RowSample, cg_is_slow: Impatience) -> list[_Stage]:
    """Multigrid and conjugate gradients, as far as they suit M."""
    matrix, stages = run.matrix, []
    rescaled = matrix.cached("rescaled", lambda: undo_units(matrix, sample))
    once = ", once its units are undone" if rescaled else ""
    if sample.like_diffusion:
        reason = f"M's entries off the diagonal are mostly negative, as in diffusion{once}"
        stages.append(
            _Stage(Multigrid(), reason, functools.partial(_cycles_are_slow, run), rescaled)
        )
    if (rescaled or run).matrix.symmetric:
        stages.append(_Stage(ActiveCG(), f"M is sparse and symmetric{once}", cg_is_slow, rescaled))
    return stages


def _cycles_are_slow(run: Run, looks: list[tuple[int, float]]) -> bool:
    """Where multigrid works it gains a digit every few cycles, after the first ones."""
    residuals = [residual for _, residual in looks[1:]]
    if len(residuals) > 2 and residuals[-1] > 100 * max(residuals[0], 1.0):
        return True
    is_warm = run.z0 is not run.monitor.judge.origin.z
    recent = 6 if is_warm or run.matrix.n > 20_000 else 4
    return len(residuals) > recent + 2 and residuals[-1] > 0.4 * residuals[-1 - recent]


class _Chain:
    """The stages for a problem that is not small, each started from the best iterate so far."""

    def __init__(self, run: Run) -> None:
        self.run, self.matrix, self.monitor = run, run.matrix, run.monitor
        # Methods that gave way to one that then solved; a Solver skips them from then on.
        self.slow: set[str] = run.matrix.cached("slow methods", set)
        self.is_warm = run.z0 is not run.monitor.judge.origin.z
        self._is_fair_start = run.monitor.best.residual < 1e6

    def steps(self) -> Steps:
        run, monitor = self.run, self.monitor
        failed: set[str] = set()
        try:
            for stage in self._stages():
                if stage.method.name in self.slow:
                    continue
                yield from _attempt(run, stage)
                failed.add(stage.method.name)
                if monitor.refine() or _is_at_floor(run):
                    return AT_FLOOR
                if self._obvious_certificate:
                    return self._infeasible(self._obvious_certificate, "the rows plainly conflict")
                if certificate := self._certificate_from_growth():
                    return self._infeasible(certificate, "the iterates grew along one")
        finally:
            if monitor.best.residual <= run.tol and self._is_fair_start and not run.is_correction:
                self.slow |= failed - {"newton"}
        return _EXHAUSTED if run.is_correction else (yield from self._last_resorts())

    def _stages(self) -> Iterator[_Stage]:
        matrix, patient = self.matrix, None
        if matrix.diagonal_is_positive:
            for stage in self._iterative_stages():
                yield (patient := stage)
        elif not matrix.is_dense and zero_rows_only(matrix) and matrix.symmetric:
            yield (patient := _Stage(ActiveCG(), "M is sparse and symmetric", self._cg_is_slow))
        elif matrix.n <= _LEMKE_FIRST and (matrix.is_dense or not may_be_monotone(matrix.csr)):
            budget = SPARE_PIVOTS + PIVOTS_A_ROW * matrix.n
            reason = "the diagonal is not positive, and the problem is not large"
            yield _Stage(Lemke(), reason, lambda looks: looks[-1][0] > budget)
        tried = "the methods before it were slow" if patient else "relaxation can't take this M"
        yield _Stage(Newton(), tried)
        too_large = self.run.attempts[-1].outcome.startswith("refused")
        if too_large and patient and not (patient.rescaled or self.run).matrix.symmetric:
            yield _Stage(SORLike(), "M is too large to factor, and may be positive definite")

    def _iterative_stages(self) -> Iterator[_Stage]:
        matrix = self.matrix
        sample = matrix.cached("sample", lambda: sample_rows(matrix))
        if matrix.is_dense and np.count_nonzero(matrix.given) > matrix.stored / 8:
            yield _Stage(SOR(), "M is dense with a positive diagonal", self._sweeps_are_slow)
            return
        if sample.coupling < 0.8:
            yield _Stage(SOR(), "M is strongly diagonally dominant", self._sweeps_are_slow)
        if self.is_warm and matrix.bandwidth <= 4:
            yield _Stage(Newton(), "M is a narrow band, and there is a start")
        yield from (stages := _fast_stages(self.run, sample, self._cg_is_slow))
        if sample.coupling >= 0.8 and not (stages and isinstance(stages[-1].method, ActiveCG)):
            yield _Stage(SOR(), "M is sparse with a positive diagonal", self._sweeps_are_slow)

    def _sweeps_are_slow(self, looks: list[tuple[int, float]]) -> bool:
        cost = 0.25 if self.matrix.is_dense else 1.5
        return self._newton_is_quicker(looks, cost * (looks[-1][0] + 3 * len(looks)))

    def _cg_is_slow(self, looks: list[tuple[int, float]]) -> bool:
        return self._newton_is_quicker(looks, self.run.details["cg_steps"] + 12 * len(looks))

    def _newton_is_quicker(self, looks: list[tuple[int, float]], products: float) -> bool:
        """Compare the cost to go, at the recent rate, with that of some twenty factorisations.

        Costs are in products with M, never in seconds, so that a solve repeats exactly.
        """
        matrix = self.matrix
        if products < (30 if matrix.is_dense else 400):
            return False
        if self._obvious_certificate:
            return True
        one_step = (factorization_flops(matrix) / 15 + 5e5) / max(matrix.stored, matrix.n)
        newton = 20 * (one_step + (3 if matrix.is_dense else 30))
        if products < newton / 10:
            return False
        halfway = min(residual for _, residual in looks[: len(looks) * 2 // 3 + 1])
        now = max(min(residual for _, residual in looks), 1e-300)
        gained, left = math.log(max(halfway / now, 1.0)), math.log(now / max(self.run.tol, 1e-16))
        return products > 2 * newton or left * products / 2 > gained * newton

    @functools.cached_property
    def _farkas(self) -> Farkas:
        return Farkas(self.matrix, self.run.q, self.run.lower, self.run.upper)

    @functools.cached_property
    def _obvious_certificate(self) -> Certificate | None:
        return self._farkas.obvious()

    def _certificate_from_growth(self) -> Certificate | None:
        judge, latest = self.monitor.judge, self.monitor.latest
        direction = latest.z - judge.origin.z
        is_large = 1e3 * judge.baseline < np.abs(direction).max() < math.inf
        if not is_large or self.monitor.best.residual < 1e-4:
            return None
        return self._farkas.from_direction(direction)

    def _infeasible(self, certificate: Certificate, reason: str) -> Ending:
        self.run.attempts.append(Attempt("certificate", reason, 0, ""))
        return Ending(Status.INFEASIBLE, certificate.message, certificate.y)

    def _last_resorts(self) -> Steps:
        run, monitor = self.run, self.monitor
        reason = "no method found a solution, so there may be none"
        with np.errstate(all="ignore"):
            direction = np.nan_to_num(monitor.latest.z - monitor.judge.origin.z)
        farkas, seconds = self._farkas, min(_CERTIFICATE_SECONDS, monitor.seconds_left())
        certificate = farkas.from_direction(direction) or farkas.find(seconds)
        if certificate:
            return self._infeasible(certificate, reason)
        if self.matrix.n <= MOST_PIVOTED or self.matrix.is_dense:
            with contextlib.suppress(InputError):  # too large for memory
                return (yield from pivot_steps(run, "the other methods found no solution"))
        return _EXHAUSTED


def _attempt(run: Run, stage: _Stage) -> Steps:
    """Run one stage until it ends, stalls or gives way, and record it."""
    method, monitor = stage.method, run.monitor
    run.attempts.append(Attempt(method.name, stage.reason, 0, ""))
    monitor.restart_pace()
    first, watchdog = monitor.iterations, method.watchdog(run.matrix.n)
    looks = [(0, monitor.best.residual)]
    ending, outcome = None, "slow"
    try:
        with contextlib.closing(_staged(run, stage)) as steps:
            while True:
                yield next(steps)
                if not monitor.looked:
                    continue
                done = monitor.iterations - first
                looks.append((done, monitor.latest.residual))
                status = watchdog.verdict(done, monitor.latest.residual)
                if status or done >= method.iteration_limit(run.matrix.n):
                    ending = Ending(status or Status.STALLED, _EXHAUSTED.message)
                    break
                if stage.gives_way(looks):
                    break
    except StopIteration as end:
        ending = end.value or _EXHAUSTED
    except InputError as error:
        if run.runtime.name != "threads":
            raise
        outcome = f"refused: {error}"
    _close_attempt(run, ending.status.value if ending else outcome)
    return ending


def _close_attempt(run: Run, outcome: str) -> None:
    *earlier, last = run.attempts
    iterations = run.monitor.iterations - sum(attempt.iterations for attempt in earlier)
    run.attempts[-1] = last._replace(iterations=iterations, outcome=outcome)


def _staged(run: Run, stage: _Stage) -> Steps:
    """The stage's steps from the best iterate so far, in the caller's units."""
    run = dataclasses.replace(run, z0=run.monitor.best.z)
    if stage.rescaled is None:
        stage.method.check(run)
        return (yield from stage.method.steps(run))
    matrix, rows, columns = stage.rescaled
    lower, upper, z0 = (vector / columns for vector in (run.lower, run.upper, run.z0))
    inner = dataclasses.replace(run, matrix=matrix, q=rows * run.q, lower=lower, upper=upper, z0=z0)
    for x, count in stage.method.steps(inner):
        # Rounding must not lift an unknown off its bound.
        yield Step(np.select([x <= lower, x >= upper], [run.lower, run.upper], x * columns), count)
    return None
