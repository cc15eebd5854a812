"""Least squares with an operator A: the LCP (A'A, -A'b), run until x is optimal for A and b."""

import dataclasses
from typing import Any

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.operator import Operator, Product
from smplcp.core.problem import Vector
from smplcp.core.result import Check, Result, Status
from smplcp.forms.least_squares.system import norm_of
from smplcp.solving.solver import solve
from smplcp.solving.supervisor import Limits

_ROUNDS = 4


def fit_by_products(
    A: Product,
    transposed: Product,
    b: Vector,
    box: tuple[Vector, Vector, Vector],
    limits: Limits,
    options: dict[str, Any],
) -> tuple[Result, float]:
    """`box` holds the bounds and the start. Also returns the norm of Ax - b."""
    size, (lower, upper, x) = _checked_size(A, transposed), box
    M, q = Operator(Product(lambda x: transposed(A(x)), (A.columns,) * 2, "A'A")), -transposed(b)
    result, rest = None, limits
    for _ in range(_ROUNDS):
        more = solve(M, q, lower=lower, upper=upper, z0=x, **rest._asdict(), **options)
        result, x = more if result is None else _joined(result, more), more.z
        misfit = b - A(x)
        if not more.success and (more is result or more.status is not Status.STALLED):
            return result, norm_of(misfit)
        pulls, terms = transposed(misfit), size * norm_of(x) + norm_of(b)
        slope, norm = norm_of(pulls * np.where(pulls > 0, x < upper, x > lower)), norm_of(misfit)
        allowed = size * (limits.tol * norm + 100 * M.epsilon * terms)
        if slope <= allowed or norm <= limits.tol * terms:
            message = f"Solved, with a backward error of at most {limits.tol:g} in norm."
            return dataclasses.replace(result, status=Status.SOLVED, message=message), norm
        if not more.success:
            break
        rest = _left_of(limits, result)._replace(tol=more.residual * allowed / slope)
    assert result is not None
    message = "x is not proved optimal: A is too ill-conditioned for products alone."
    return dataclasses.replace(result, status=Status.STALLED, message=message), norm


def _checked_size(A: Product, transposed: Product) -> float:
    """A lower bound of A's norm. A wrong transpose would prove a wrong x optimal."""
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal(A.columns), rng.standard_normal(A.rows)
    image = A.finite(x)
    try:
        pull = transposed.finite(y)
    except NotImplementedError:
        raise InputError("A is a LinearOperator without rmatvec, which nnls needs.") from None
    if abs(y @ image - pull @ x) > 1e-4 * (norm_of(image) + norm_of(pull)):
        raise InputError("A's rmatvec is not the transpose of its matvec.")
    return norm_of(A.finite(pull / (norm_of(pull) or 1.0)))


def _left_of(limits: Limits, result: Result) -> Limits:
    _, max_iter, time_limit, _, callback = limits
    done = result.iterations
    return limits._replace(
        max_iter=max_iter and max_iter - done,
        time_limit=time_limit and max(time_limit - result.seconds, 0.0),
        callback=callback and (lambda at: callback(at._replace(iteration=done + at.iteration))),
    )


def _joined(first: Result, second: Result) -> Result:
    done, seconds = first.iterations, first.seconds
    history = [Check(done + i, done + s, seconds + t, r) for i, s, t, r in second.history]
    return dataclasses.replace(
        second,
        iterations=done + second.iterations,
        seconds=seconds + second.seconds,
        history=(*first.history, *history),
        attempts=first.attempts + second.attempts,
        settings=first.settings,
    )
