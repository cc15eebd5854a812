"""The stages on threads, where every method is at hand."""

import contextlib
import functools
import math
from collections.abc import Iterator

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.result import Attempt, Status
from smplcp.linalg.equilibration import may_be_monotone
from smplcp.methods.auto.forecast import Forecast
from smplcp.methods.auto.indefinite import after_a_failure
from smplcp.methods.auto.row_sample import sample_rows
from smplcp.methods.auto.stages import (
    EXHAUSTED,
    Looks,
    Stage,
    attempt,
    is_at_floor,
)
from smplcp.methods.auto.team import fast_stages
from smplcp.methods.base import AT_FLOOR, Ending, Run, Steps
from smplcp.methods.gradient.active_cg import ActiveCG, zero_rows_only
from smplcp.methods.newton.equations import equations_to_flip
from smplcp.methods.newton.method import Newton
from smplcp.methods.pivoting.certificates import Certificate, Farkas
from smplcp.methods.pivoting.escalation import pivot_steps
from smplcp.methods.pivoting.lemke import Lemke
from smplcp.methods.pivoting.pivot_task import PIVOTS_A_ROW, SPARE_PIVOTS
from smplcp.methods.relaxation.aor_variants import SORLike
from smplcp.methods.relaxation.sor import SOR

MOST_PIVOTED = 2500  # rows up to which a sparse matrix may be made dense as a last resort
_LEMKE_FIRST = 600  # rows up to which Lemke goes before Newton, unless M suits Newton
_CERTIFICATE_SECONDS = 30.0
_BEFORE_A_PROOF = 400  # products with M


class Chain:
    """The stages for a problem that is not small, each started from the best iterate so far."""

    def __init__(self, run: Run) -> None:
        self.run, self.matrix, self.monitor = run, run.matrix, run.monitor
        # Methods that gave way to one that then solved; a Solver skips them from then on.
        self.slow: set[str] = run.matrix.cached("slow methods", set)
        self.is_warm = run.z0 is not run.monitor.judge.origin.z
        self.forecast = Forecast(run)
        self._is_fair_start = run.monitor.best.residual < 1e6

    def steps(self) -> Steps:
        run, monitor = self.run, self.monitor
        failed: set[str] = set()
        try:
            for stage in self._stages():
                if stage.method.name in self.slow:
                    continue
                yield from attempt(run, stage)
                failed.add(stage.method.name)
                yield from after_a_failure(run)
                if monitor.refine() or is_at_floor(run):
                    return AT_FLOOR
                if self._obvious_certificate:
                    return self._infeasible(self._obvious_certificate, "the rows plainly conflict")
                if certificate := self._certificate_from_growth():
                    return self._infeasible(certificate, "the iterates grew along one")
        finally:
            if monitor.best.residual <= run.tol and self._is_fair_start and not run.is_correction:
                self.slow |= failed - {"newton"}
        if run.is_correction or not run.is_thorough:
            return EXHAUSTED
        return (yield from self._last_resorts())

    def _stages(self) -> Iterator[Stage]:
        matrix, patient = self.matrix, None
        if matrix.diagonal_is_positive:
            for stage in self._iterative_stages():
                yield (patient := stage)
        elif not matrix.is_dense and zero_rows_only(matrix) and matrix.symmetric:
            yield (patient := Stage(ActiveCG(), "M is sparse and symmetric", self._cg_is_slow))
        elif matrix.n <= _LEMKE_FIRST and not self._suits_newton():
            budget = SPARE_PIVOTS + PIVOTS_A_ROW * matrix.n
            reason = "the diagonal is not positive, and the problem is not large"
            yield Stage(Lemke(), reason, lambda looks: looks[-1][0] > budget)
        tried = "the methods before it were slow" if patient else "relaxation can't take this M"
        yield Stage(Newton(), tried)
        too_large = self.run.attempts[-1].outcome.startswith("refused")
        if too_large and patient and not (patient.rescaled or self.run).matrix.symmetric:
            yield Stage(SORLike(), "M is too large to factor, and may be positive definite")

    def _suits_newton(self) -> bool:
        if equations_to_flip(self.run) is not None:
            return True
        return not self.matrix.is_dense and may_be_monotone(self.matrix)

    def _iterative_stages(self) -> Iterator[Stage]:
        matrix = self.matrix
        sample = matrix.cached("sample", lambda: sample_rows(matrix))
        if matrix.is_dense and np.count_nonzero(matrix.given) > matrix.stored / 8:
            yield Stage(SOR(), "M is dense with a positive diagonal", self._sweeps_are_slow)
            return
        if sample.coupling < 0.8:
            yield Stage(SOR(), "M is strongly diagonally dominant", self._sweeps_are_slow)
        if self.is_warm and matrix.bandwidth <= 4:
            yield Stage(Newton(), "M is a narrow band, and there is a start")
        elif self.forecast.newton_goes_first(sample.like_diffusion):
            yield Stage(Newton(), "M is small, and quickly factored")
        yield from (stages := fast_stages(self.run, sample, self._cg_is_slow))
        if sample.coupling >= 0.8 and not (stages and isinstance(stages[-1].method, ActiveCG)):
            yield Stage(SOR(), "M is sparse with a positive diagonal", self._sweeps_are_slow)

    def _sweeps_are_slow(self, looks: Looks) -> bool:
        return self._should_give_way(looks, self.forecast.of_sweeps(looks))

    def _cg_is_slow(self, looks: Looks) -> bool:
        return self._should_give_way(looks, self.forecast.of_cg(looks))

    def _should_give_way(self, looks: Looks, spent: float) -> bool:
        if spent > _BEFORE_A_PROOF and self._obvious_certificate:
            return True
        return self.forecast.newton_is_quicker(looks, spent)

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
        return EXHAUSTED
