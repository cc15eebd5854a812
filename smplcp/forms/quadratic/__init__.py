"""Quadratic programs, through their optimality conditions."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.problem import Vector, as_vector
from smplcp.core.progress import takes_progress
from smplcp.core.result import Result, Status
from smplcp.core.sparse import affine, dot
from smplcp.core.stopping import Rule
from smplcp.forms.answer import CUT_SHORT, Answer, within_limits
from smplcp.forms.quadratic.convexity import is_convex
from smplcp.forms.quadratic.diagnosis import Cause, find_cause
from smplcp.forms.quadratic.program import Program, checked_program
from smplcp.jit import REORDERED, kernel, running_time
from smplcp.jit.interpreting import Reluctant
from smplcp.methods.auto import Auto
from smplcp.methods.auto.stages import SMALL
from smplcp.methods.base import Run, Steps

_OTHER_NAMES = {"lower": "lb=", "upper": "ub=", "bounds": "lb= and ub=", "x0": "initvals="}
_OTHER_NAMES |= {"A_eq": "A=", "b_eq": "b=", "A_ub": "G=", "b_ub": "h="}
_OF_ONE_RUN = "callback", "stop", "replay", "trace"

_STATIONARY = (
    "P is not positive semidefinite, so the program is nonconvex: x is only a stationary point, "
    "and may not be a minimum."
)
_UNSURE = "P is too large to prove semidefinite. If it is not, x is only a stationary point."


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticProgram(Answer):
    """What `solve_qp` returns. The multipliers have Px + q + A'y + G'z + z_box = 0.

    z >= 0, and `z_box` is negative at a lower bound and positive at an upper one. `convex` is None
    if that is unknown or x is no solution. An unbounded program falls without end along `ray`.
    """

    objective: float
    y: Vector
    z: Vector
    z_box: Vector
    convex: bool | None = None
    ray: Vector | None = None

    def __repr__(self) -> str:
        return f"QuadraticProgram({self.status}, n={len(self.x)}, objective={self.objective:.10g})"


@takes_progress
def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    initvals: Any = None,
    **keywords: Any,
) -> QuadraticProgram:
    """Minimise x'Px/2 + q'x with Gx <= h, Ax = b and lb <= x <= ub, as in qpsolvers.

    The matrices may be sparse or dense, and P is None in a linear program. In h, lb and ub, a
    magnitude of 1e20 or more is no bound. If P is not semidefinite, a warning says that x is only
    a stationary point.

    Args:
        initvals: A start for x; or an earlier answer, whose multipliers are used too. Also `z0`.
        keywords: Those of `solve`, for the LCP in (x, y, z). Callbacks see x.

    >>> answer = solve_qp([[2, 0], [0, 2]], [-2, -4], G=[[1, 1]], h=[1])
    >>> answer.x.round(6) + 0, answer.z.round(6), round(answer.objective, 6)
    (array([0., 1.]), array([2.]), -3.0)
    """
    began, earlier = running_time(), keywords.pop("z0", None) if initvals is None else initvals
    for name in keywords.keys() & {*_OTHER_NAMES, "z0"}:
        ours = _OTHER_NAMES.get(name, "initvals= alone")
        raise InputError(f"solve_qp has no keyword {name!r}. Use {ours}.")
    is_answer = isinstance(earlier, QuadraticProgram)
    program, start = checked_program(P, q, G, h, A, b, lb, ub, earlier.x if is_answer else earlier)
    if start is not None:
        y, z = (earlier.y, earlier.z) if is_answer and earlier.success else (0, 0)
        if np.ndim(y) and (np.size(y), np.size(z)) != (len(program.b), len(program.h)):
            raise InputError("initvals answers a program with other constraints. Give its x.")
        y = as_vector("initvals.y", y, len(program.b), scalar=True)
        start = np.r_[start, y, as_vector("initvals.z", z, len(program.h), scalar=True)]
    for name in keywords.keys() & {"callback", "stop"}:
        keywords[name] = _seeing_x(keywords[name], len(program.q))
    method = keywords.get("method", "auto")
    is_brisk = (
        program.size > max(SMALL, len(program.q)) and type(method) is str and method == "auto"
    )
    result = program.solve(keywords | {"method": _Brisk()} if is_brisk else keywords, start)
    if not result.success and result.status not in CUT_SHORT:
        others = {name: value for name, value in keywords.items() if name not in _OF_ONE_RUN}
        cause = find_cause(program, result, lambda: within_limits(others, began, result.iterations))
        if not (is_brisk and cause.status is Status.STALLED and result.certificate is None):
            return _failure(program, result, cause)
        result = program.solve(within_limits(keywords, began, result.iterations), start)
        if result.certificate is not None:
            cause = find_cause(program, result, lambda: within_limits(others, began))
        if not result.success and result.status not in CUT_SHORT:
            return _failure(program, result, cause)
    if not result.success:
        return _answer(program, result, result.message.replace("z0=z", "initvals=x"), None)
    if convex := is_convex(program.P):
        return _answer(program, result, result.message, True)
    if convex is False:
        warnings.warn(_STATIONARY, stacklevel=3)
    caveat = _UNSURE if convex is None else _STATIONARY
    return _answer(program, result, f"{result.message} {caveat}", convex)


@dataclass(frozen=True)
class _Brisk(Auto):
    """Without the last resorts, since `find_cause` is far quicker than their search for a proof."""

    def steps(self, run: Run) -> Steps:
        run.is_thorough = False
        return super().steps(run)


def _seeing_x(rule: Any, n: int) -> Rule:
    if not callable(rule):
        return rule
    return lambda progress: rule(progress._replace(z=progress.z[:n], w=progress.w[:n]))


def _answer(
    program: Program, result: Result, message: str, convex: bool | None
) -> QuadraticProgram:
    x, y, z = program.parts(result.z)
    _hold(x, result.w, program.lb, program.ub, z_box := np.zeros(len(x)), rows=len(x))
    verdict = result.status, message, result, _objective(program, x)
    return QuadraticProgram(x, *verdict, y, z, z_box, convex)


def _failure(program: Program, result: Result, cause: Cause) -> QuadraticProgram:
    x, y, z = program.parts(cause.z)
    z_box = np.zeros(len(x))
    for (matrix, _), first in program.constraints if cause.status is Status.INFEASIBLE else ():
        z_box -= matrix.T @ cause.z[first : first + matrix.shape[0]]
    verdict = cause.status, cause.message, result, _objective(program, x)
    return QuadraticProgram(x, *verdict, y, z, z_box, ray=cause.ray)


def _objective(program: Program, x: Vector) -> float:
    if program.P.lines is None:
        return float(_dense_objective(program.P.matrix, program.q, x, rows=len(x)))
    affine(0, len(x), program.P.lines, x / 2, program.q, slope := np.empty(len(x)))
    return dot(x, slope)


@Reluctant
@kernel(math=REORDERED)
def _dense_objective(P: Vector, q: Vector, x: Vector) -> float:
    total = 0.0
    for i in range(len(x)):
        slope = 0.0
        for j in range(len(x)):
            slope += P[i, j] * x[j]
        total += x[i] * (slope / 2 + q[i])
    return total


@Reluctant
@kernel
def _hold(x: Vector, w: Vector, lb: Vector, ub: Vector, z_box: Vector) -> None:
    """The forces of the bounds."""
    for i in range(len(x)):
        if w[i] and x[i] == (lb[i] if w[i] > 0 else ub[i]):
            z_box[i] = -w[i]
