"""What a stage has cost, what it still will, and what Newton's method would.

Costs are in products with M, never in seconds, so that a solve repeats exactly. The constants are
times, measured in multiply-adds of a sparse product.
"""

import functools
import math

import numpy as np

from smplcp.core.sparse import Flags
from smplcp.linalg.plans import Plan, choose_plan
from smplcp.linalg.supernodal.factors import sparse_flops
from smplcp.methods.auto.stages import Looks
from smplcp.methods.base import Run
from smplcp.methods.newton.scaled_problem import few_bounded_rows

_PYTHON = 2.5e5  # an iteration
_CG_ROW, _NEWTON_ROW, _COMPILED_ROW = 150, 200, 60  # the vector work of an iteration
_NEWTON_SET_UP, _TEAM_SET_UP = 1e6, 5e6  # their Python; a team's with its first few iterations
_FLOPS = 40  # of a factorisation, in the time of one multiply-add
_DENSE = 0.25  # a multiply-add of a dense product
_INTERIOR_STEPS, _STEPS_IF_SMALL, _ACTIVE_SET_STEPS = 20, 12, 8
_TRIAL = 0.25  # of Newton's cost, which another method may spend before it is judged
_PROBE, _HIERARCHY = 100, 400  # products
_USUAL_MULTIGRID, _USUAL_CG = 120, 300  # products
_ORDERING, _DEAREST_ORDERING = 8, 700  # products: for each entry of a row, and at most
_FEW_ROWS = 2000  # rows, up to which an ordering in vain costs little


class Forecast:
    def __init__(self, run: Run) -> None:
        self.run, self.matrix = run, run.matrix
        self.product = max(
            self.matrix.stored * (_DENSE if self.matrix.is_dense else 1), self.matrix.n
        )

    def of_sweeps(self, looks: Looks) -> float:
        """What they have cost so far."""
        return 1.5 * looks[-1][0] + (3 + _PYTHON / 3 / self.product) * len(looks)

    def of_cg(self, looks: Looks) -> float:
        run, z = self.run, self.run.monitor.latest.z
        free = np.count_nonzero((run.lower < z) & (z < run.upper)) / len(z)
        iteration = 4 + (_CG_ROW * len(z) + _PYTHON) / self.product
        return 1.4 * free * run.details["cg_steps"] + iteration * len(looks)

    def newton_is_quicker(self, looks: Looks, spent: float) -> bool:
        """The ordering that gives Newton's cost is not free, so its least cost is tried first."""
        to_go = _to_go(looks, spent, self.run.tol)

        def loses_to(newton: float) -> bool:
            return spent > _TRIAL * newton and (to_go > 0.75 * newton or spent > 1.5 * newton)

        if spent < self._of_ordering() or not loses_to(self._of_newton(self._cheapest_plan(1))):
            return False
        hopeless = 5 * spent * self.product * _FLOPS * (1 if self._few is None else 10)
        plan = choose_plan(self.matrix, self.matrix.symmetric, self._few, hopeless)
        return plan.fits and loses_to(self._of_newton(plan))

    def newton_goes_first(self, like_diffusion: bool) -> bool:
        """Whether M is so small, and so quickly factored, that a team would not earn its set-up."""
        if self.matrix.n > _FEW_ROWS or not self.matrix.symmetric:
            return False
        team = _TEAM_SET_UP / self.product + (_USUAL_MULTIGRID if like_diffusion else _USUAL_CG)
        if self._of_newton(self._cheapest_plan(5 if like_diffusion else 1)) > team:
            return False
        plan = choose_plan(self.matrix, True, self._few, team * self.product * _FLOPS / 20)
        return self._of_newton(plan) < team

    def _of_ordering(self) -> float:
        matrix = self.matrix
        if matrix.is_dense or matrix.n <= _FEW_ROWS:
            return 0.0
        return min(_ORDERING * matrix.stored / matrix.n, _DEAREST_ORDERING)

    def _cheapest_plan(self, growth: float) -> Plan:
        """A bound, if the factors have at least `growth` times the entries of M."""
        n, entries = self.matrix.n, growth * self.product / 2
        if self.matrix.is_dense:
            return Plan("dense", 0.0, 0.0, entries)
        flops = entries**2 / n
        return Plan("sparse", sparse_flops(n, flops, entries), 0.0, entries, None, n <= _FEW_ROWS)

    @functools.cached_property
    def _few(self) -> Flags | None:
        return few_bounded_rows(self.run)

    def _of_newton(self, plan: Plan) -> float:
        n, is_compiled = self.matrix.n, plan.is_thin and self.matrix.symmetric
        around = _COMPILED_ROW * n if is_compiled else _NEWTON_ROW * n + _PYTHON
        step = 4 + (4 * plan.entries + around) / self.product
        factoring, set_up = plan.flops / _FLOPS / self.product, _NEWTON_SET_UP / self.product
        if self._few is not None and not is_compiled:
            return set_up + 2 * factoring + _ACTIVE_SET_STEPS * (step + factoring / 10)
        steps = _INTERIOR_STEPS if n > _FEW_ROWS else _STEPS_IF_SMALL
        return set_up + steps * (step + factoring)


def _to_go(looks: Looks, spent: float, tol: float) -> float:
    """At the rate of the last third of the looks, which took about half of the work."""
    before = min(residual for _, residual in looks[: (len(looks) - 1) * 2 // 3 + 1])
    now = max(min(residual for _, residual in looks), 1e-300)
    gained, left = math.log(max(before / now, 1.0)), math.log(now / max(tol, 1e-16))
    return left * spent / 2 / gained if gained else math.inf


def probe_has_failed(run: Run, looks: Looks) -> bool:
    """Whether conjugate gradients will cost more than multigrid with a fair hierarchy."""
    spent = 1.4 * run.details["cg_steps"] + 12 * len(looks)
    return spent > _PROBE and spent + _to_go(looks, spent, run.tol) > 2 * _HIERARCHY


def cycles_are_slow(run: Run, looks: Looks) -> bool:
    """Where multigrid works it gains a digit every few cycles, after the first ones."""
    residuals = [residual for _, residual in looks[1:]]
    if len(residuals) > 2 and residuals[-1] > 100 * max(residuals[0], 1.0):
        return True
    is_warm = run.z0 is not run.monitor.judge.origin.z
    recent = 6 if is_warm or run.matrix.n > 20_000 else 4
    return len(residuals) > recent + 2 and residuals[-1] > 0.4 * residuals[-1 - recent]
