"""`check`: the verdict of `solve`, on a z from anywhere."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smplcp.core.errors import InputError, check_number
from smplcp.core.matrix import Matrix, in_one_piece
from smplcp.core.problem import Problem, Vector, all_finite, as_vector, labels_in, unlocked
from smplcp.core.result import Result
from smplcp.core.verdict import Judge, Point
from smplcp.forms.answer import Answer
from smplcp.solving.conclusion import solved
from smplcp.solving.refinement import Correction, Refinement
from smplcp.solving.solver import Solver


@dataclass(frozen=True, eq=False)
class Verdict:
    """What `check` returns, which is true if `success`. `w` is Mz + q."""

    success: bool
    residual: float
    message: str
    w: Vector = field(repr=False)

    def __bool__(self) -> bool:
        return self.success


def check(problem: Problem | tuple[Any, ...], z: Any, tol: float = 1e-8) -> Verdict:
    """Judge any z, or a `Result`, by the tests behind the `success` of `solve`.

    `problem` is a `Problem`, or a tuple (M, q) or (M, q, lower, upper). An entry of z counts as on
    its bound if the gap is within `tol` on its row's own scale.

    >>> check(([[2, -1], [-1, 2]], [-1, 1]), [0.5, 0]).success
    True
    >>> print(check(([[2, -1], [-1, 2]], [-1, 1]), [0.6, 0]).message)
    The residual is 0.2, above tol = 1e-08. The worst row is 0, with z = 0.6 and w = 0.2.
    """
    problem = as_problem(problem)
    tol, z = check_number("tol", tol, closed=True), answer_for(problem, z)
    if not all_finite(z):
        row = np.flatnonzero(~np.isfinite(z))[0]
        return Verdict(False, math.inf, f"z[{row}] is {z[row]}.", np.full(len(z), np.nan))
    judge = judge_of(Matrix(problem.M), *map(unlocked, (problem.q, problem.lower, problem.upper)))
    return verdict_on(judge, judge.point_of(z, judge.matrix.affine(z, judge.q)), tol)


def as_problem(problem: Any) -> Problem:
    if isinstance(problem, tuple | list) and 2 <= len(problem) <= 4:
        return Problem(*problem)
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a Problem or a tuple (M, q), not a {type(problem).__name__}."
        )
    return problem


def answer_for(problem: Problem, z: Any) -> Vector:
    (z,) = labels_in(problem).align(z=z.x if isinstance(z, Result | Answer) else z)[1]
    return as_vector("z", z, problem.n, finite=False)


def judge_of(matrix: Matrix, q: Vector, lower: Vector, upper: Vector) -> Judge:
    return Judge(matrix, q, lower, upper, in_one_piece)


@np.errstate(all="ignore")
def verdict_on(judge: Judge, given: Point, tol: float) -> Verdict:
    (z, w, residual), matrix = given, judge.matrix

    def fault(cause: str, errors: Vector | None = None) -> Verdict:
        if errors is not None:
            row = np.nan_to_num(errors, nan=np.inf).argmax()
            cause += f" The worst row is {row}, with z = {z[row]:.6g} and w = {w[row]:.6g}."
        return Verdict(False, residual, cause, w)

    def correct(correction: Correction) -> Result:
        q, lower, upper, accuracy = correction[:4]
        return Solver(matrix, lower=lower, upper=upper, tol=accuracy).solve(q)

    if residual <= max(judge.goal(tol), judge.rounding_floor(given)) and residual < math.inf:
        own_scale = (matrix.magnitudes(z) + np.abs(judge.q)) / matrix.row_scale
        slack = np.maximum(tol * own_scale, judge.floor(tol))
        outside = np.maximum(judge.lower - z, z - judge.upper)
        if (outside > slack).any():
            return fault("z is out of its bounds, on a row's own scale.", outside / slack)
        pushed = np.clip(z - w / matrix.row_scale, judge.lower, judge.upper)
        is_near = ((pushed == judge.lower) | (pushed == judge.upper)) & (abs(pushed - z) <= slack)
        point = given._replace(z=np.where(is_near, pushed, np.clip(z, judge.lower, judge.upper)))
        refinement = Refinement(judge, tol)
        if refinement.accepts(point, correct):
            return Verdict(True, residual, solved(point, tol)[1].message, w)
        if refinement.closest is not None:
            return fault(f"The residual is within tol, but {refinement.fault()}.")
    if residual <= tol:
        return fault(f"The residual is {residual:.2g}, but only by luck in the rounding.")
    return fault(f"The residual is {residual:.2g}, above tol = {tol:g}.", judge.row_residuals(z, w))
