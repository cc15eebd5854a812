"""Nonlinear complementarity problems with box bounds."""

import math
from typing import Any

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.labels import NO_LABELS, Labels, axis_of, has_labels
from smplcp.core.problem import as_bounds, as_vector, shape_of
from smplcp.core.progress import takes_progress, watching
from smplcp.core.result import Result
from smplcp.core.stopping import Rule
from smplcp.forms.nonlinear.model import Model
from smplcp.forms.nonlinear.run import NonlinearRun
from smplcp.solving.solver import Solver
from smplcp.solving.workspace import check_limits


@takes_progress
def solve_mcp(
    F: Any,
    z0: Any,
    jac: Any = None,
    lower: Any = 0,
    upper: Any = math.inf,
    *,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    stop: str | Rule | None = None,
    callback: Rule | None = None,
    **keywords: Any,
) -> Result:
    """Find lower <= z <= upper where w = F(z) is >= 0 at a lower bound, <= 0 at an upper bound and
    0 between.

    An iteration is a Newton step, which solves an LCP. `success` is that of `solve`, for the
    problem linearised at z. F is called only within the bounds. A NaN or an infinity from it
    shortens the step, and what it raises reaches the caller.

    Args:
        jac: A function of z that returns F's Jacobian, sparse or dense. By default it is taken by
            differences, which find its sparsity by themselves.
        keywords: Those of `solve`, such as `workers` and `method`, for each step's LCP.

    >>> result = solve_mcp(lambda z: (z - 1) ** 2 - 1.01, [0.0])
    >>> result.success, result.z.round(6)
    (True, array([2.004988]))
    """
    limits = check_limits(tol, max_iter, time_limit, stop, callback)
    if keywords.keys() & {"jacobian", "fprime", "J", "Dfun", "args"}:
        raise InputError("Give the Jacobian as jac=, and F's other arguments through a lambda.")
    Solver(np.zeros((0, 0)), **keywords).close()  # checks them, even if no step is needed
    is_series = has_labels(z0) and z0.ndim == 1
    labels = Labels((axis_of("z0", z0.index),)) if is_series else NO_LABELS
    labels, (z0, lower, upper) = labels.align(z0=z0, lower=lower, upper=upper)
    shapes = [shape for shape in map(shape_of, (z0, lower, upper)) if shape]
    n = math.prod(shapes[0]) if shapes else 1
    start, (lower, upper) = as_vector("z0", z0, n, scalar=True), as_bounds(lower, upper, n)
    run = NonlinearRun(Model(F, jac, lower, upper, labels), limits, keywords)
    with np.errstate(all="ignore"), watching(None):
        return run.solve(np.clip(start, lower, upper))
