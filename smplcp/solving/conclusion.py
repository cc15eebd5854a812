"""Which point a run hands back, with what status and in what words."""

import numpy as np

from smplcp.core.result import Status
from smplcp.core.verdict import Judge, Point
from smplcp.methods.base import Ending
from smplcp.solving.refinement import Refinement

_MESSAGES = {
    Status.STOPPED: "The stopping rule or the callback ended the run before it reached tol.",
    Status.ITERATION_LIMIT: "The iteration limit came first. Raise max_iter or go on from z0=z.",
    Status.TIME_LIMIT: "The time limit came first. Raise time_limit or go on from z0=z.",
    Status.STALLED: "The residual has stopped falling. The problem may have no solution, or may "
    'not suit this method or its omega; try method="auto".',
    Status.DIVERGED: "The iterates diverged. In a relaxation, try a smaller omega, more overlap or "
    "fewer workers. If M is badly scaled, or neither positive definite nor diagonally dominant, "
    'try method="auto".',
    Status.INTERRUPTED: "Interrupted; this is the best iterate so far. Go on from z0=z.",
}

_UNREFINED = (
    "Refining did not mend that. The problem is too ill-conditioned for this method or for "
    "float64, or that part of it has no solution."
)

_BOUNDED = (
    "Every bound is finite, so a solution exists, but this run did not reach one. If some bounds "
    'are only very large, make them infinite. Or try another z0, or method="auto" or "lemke".'
)


def ending_for(status: Status) -> Ending:
    return Ending(status, _MESSAGES[status])


def best_iterate(judge: Judge, tol: float, latest: Point, best: Point, status: Status) -> Point:
    """That with the least residual, or for a symmetric M the least objective.

    Over-relaxation lowers the objective at each sweep, but raises the residual for a long time
    first; the least residual alone would hand back z0 from a run that was cut short.
    """
    if latest is best or status in (Status.SOLVED, Status.STOPPED):
        return latest
    cut_short = status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)
    if cut_short and best.residual > tol and latest.residual < 1e6:
        noise = 1e-13 * abs(judge.objective(best))
        if judge.objective(latest) < judge.objective(best) - noise and judge.matrix.symmetric:
            return latest
    return best


def solved(point: Point, tol: float) -> tuple[Point, Ending]:
    if point.residual <= tol:
        return point, Ending(Status.SOLVED, f"Solved to tol = {tol:g}.")
    return point, Ending(
        Status.SOLVED,
        f"Solved as closely as float64 allows: z is a solution to tol = {tol:g}, rounded, and the "
        f"rounding alone makes its residual {point.residual:.2g}.",
    )


def otherwise(point: Point, ending: Ending, refinement: Refinement) -> tuple[Point, Ending]:
    """For a `point` that is no solution. The refinement may have seen a better one."""
    if ending.status is Status.STOPPED:
        return point, ending
    if refinement.solution is not None:
        return solved(refinement.solution, refinement.tol)
    if refinement.tol == 0:  # which forgives nothing
        return point, ending
    if refinement.closest is not None and ending.status is Status.STALLED:
        ending = ending._replace(message=_UNREFINED)
    judge = refinement.judge
    if not judge.matrix.count(np.isinf(judge.lower) | np.isinf(judge.upper)):
        ending = ending._replace(message=_BOUNDED) if "no solution" in ending.message else ending
    if refinement.closest is None:
        return point, ending
    fault = f"The residual is within tol, but {refinement.fault()}."
    return refinement.closest, ending._replace(message=f"{fault} {ending.message}")
