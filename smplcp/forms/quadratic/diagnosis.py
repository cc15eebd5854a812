"""Why a program has no solution.

One that is feasible and bounded has a minimum (Frank and Wolfe), and so a solution of its LCP. Two
projections, which are well posed, tell which it lacks: of 0 on the feasible set, and of -q on the
directions along which x stays feasible and Px the same.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Vector, max_norm
from smplcp.core.result import Result, Status
from smplcp.forms.answer import CUT_SHORT
from smplcp.forms.least_squares.system import largest_entries
from smplcp.forms.quadratic.convexity import is_convex
from smplcp.forms.quadratic.program import NO_BOUND, Block, Program

_FLAT = 1e-12  # of a row's entries, along a ray
_STEEP = 1e-6  # of q, along a ray

_INFEASIBLE = (
    "The program is infeasible: no x meets all the constraints. Those in conflict have a nonzero "
    "y, z or z_box, which are a Farkas certificate."
)
_UNBOUNDED = "The program is unbounded: x is feasible, and the objective has no lower limit."
_CUT_SHORT = "No solution was found, and the search for the cause was cut short."


class Cause(NamedTuple):
    """`z` has the x to report, and then zeros or the multipliers of a certificate."""

    status: Status
    message: str
    z: Vector
    ray: Vector | None = None


def find_cause(program: Program, failed: Result, keywords: Callable[[], dict[str, Any]]) -> Cause:
    """`keywords` gives those of the next solve. The status is `stalled` if nothing is proved."""
    n, proof = len(program.q), failed.certificate
    if proof is not None and not proof[:n].any():
        return Cause(Status.INFEASIBLE, _INFEASIBLE, np.r_[failed.z[:n], proof[n:]])
    projection = program._replace(P=Block.checked("P", sp.eye_array(n, format="csr")))
    nearest = projection._replace(q=np.zeros(n)).solve(keywords())
    if nearest.certificate is not None:
        return Cause(Status.INFEASIBLE, _INFEASIBLE, np.r_[nearest.z[:n], nearest.certificate[n:]])
    if nearest.status in CUT_SHORT:
        return Cause(nearest.status, _CUT_SHORT, failed.z)
    if not nearest.success:
        message = f"No feasible x was found, nor a proof that there is none. {nearest.message}"
        return Cause(Status.STALLED, message, failed.z)
    feasible = np.r_[nearest.z[:n], np.zeros(program.size - n)]
    if proof is not None:
        ray = proof[:n] / max_norm(proof[:n])
        bend = program.P.matrix @ ray  # a certificate has ray'P ray <= 0
        if program.q @ ray + bend @ feasible[:n] < 0 or bend @ ray < -1e-9 * np.abs(bend).sum():
            return Cause(Status.UNBOUNDED, _UNBOUNDED, feasible, ray)
        if is_convex(program.P) is False:
            return Cause(Status.UNBOUNDED, _UNBOUNDED, feasible)
    cone = _cone_of_rays(program, projection.P)
    steepest = cone.solve(keywords() | {"tol": 1e-10})
    if _is_ray(cone, ray := steepest.z[:n]):
        return Cause(Status.UNBOUNDED, _UNBOUNDED, feasible, ray / max_norm(ray))
    if steepest.status in CUT_SHORT:
        return Cause(steepest.status, _CUT_SHORT, failed.z)
    message = f"The program is feasible, but no stationary point was found. {failed.message}"
    return Cause(Status.STALLED, message, failed.z)


def _cone_of_rays(program: Program, identity: Block) -> Program:
    n, free = len(program.q), len(program.q) + len(program.b)
    flat = [program.P.matrix] + [A.matrix for A, first in program.constraints if first < free]
    rows = sp.vstack([sp.csr_array(each) for each in flat], format="csr")
    rows = rows[np.diff(rows.indptr) > 0]
    constraints = [(Block.checked("A", rows), n)] * bool(rows.shape[0])
    constraints += [(G, n + rows.shape[0]) for G, first in program.constraints if first >= free]
    h = np.where(program.h < NO_BOUND, 0.0, np.inf)
    lb, ub = (np.where(np.isfinite(bound[:n]), 0.0, bound[:n]) for bound in program.vectors()[1:])
    return Program(identity, program.q, constraints, np.zeros(rows.shape[0]), h, lb, ub)


def _is_ray(cone: Program, d: Vector) -> bool:
    if not max_norm(d) > _STEEP * max_norm(cone.q) or not cone.q @ d < -(d @ d) / 2:
        return False
    for (matrix, _), first in cone.constraints:
        change = matrix @ d
        is_equality = first < len(d) + len(cone.b)
        excess = np.abs(change) if is_equality else np.where(cone.h == 0, change, 0.0)
        sizes = largest_entries(sp.csc_array(matrix), axis=1)
        if (excess > _FLAT * (abs(matrix) @ np.abs(d) + sizes * max_norm(d))).any():
            return False
    return True
