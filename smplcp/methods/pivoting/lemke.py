"""Lemke's complementary pivoting, parallel by column blocks."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.problem import as_vector
from smplcp.core.result import Status
from smplcp.core.stopping import Watchdog
from smplcp.methods.base import Ending, Method, Run, Steps
from smplcp.methods.pivoting.lemke_path import (
    DEFAULT_COVERING,
    LemkePath,
    Tolerances,
    require_tableau_memory,
    scaled_box,
)

_RAY = Ending(
    Status.RAY,
    "Lemke's path ended on a ray. If M is positive semidefinite or copositive-plus, the problem "
    'has no solution. Try another covering vector, or method="auto", which looks for a certificate '
    "and then searches completely.",
)
_INACCURATE = Ending(
    Status.STALLED,
    "Lemke's path ended, but rounding leaves its point short of tol: the last basis is close to "
    'singular. Loosen tol, or try method="auto".',
)
_CYCLING = Ending(
    Status.STALLED,
    "Rounding hid the ties of this degenerate problem, and Lemke's path came back to an earlier "
    'basis. Try another covering vector, or method="auto".',
)


@dataclass(frozen=True)
class Lemke(Method):
    """Lemke's complementary pivoting, on a dense tableau whose columns the workers share.

    Thompson (1987), Algorithm 3.1 and section 3.3, with scaling, lexicographic ties and a final
    refinement. An iteration is a pivot, and the pivots are the same on any number of workers.
    It does not use z0. An unknown with two bounds or none takes more than one row of the tableau.
    `details` counts the `multiply_adds` of the pivots.

    Finite for every M. It finds a solution if M is a P-matrix or strictly copositive, if M is
    copositive-plus (positive semidefinite, say) and the problem is feasible, or if all the bounds
    are finite. Otherwise it may end on a ray.

    Args:
        covering: The artificial variable's column, a positive number for each row. By default all
            ones; after the scaling of the rows, if their magnitudes differ widely.
    """

    name = "lemke"
    parallel = True

    covering: Any = None

    def __post_init__(self) -> None:
        if self.covering is None:
            return
        size = len(self.covering) if hasattr(self.covering, "__len__") else 1
        covering = as_vector("covering", self.covering, getattr(self.covering, "size", size))
        if (covering <= 0).any():
            i = np.flatnonzero(covering <= 0)[0]
            raise InputError(f"covering[{i}] is {covering[i]:g}; it must be positive.")
        self._set(covering=tuple(covering.tolist()))

    def check(self, run: Run) -> None:
        n = run.matrix.n
        require_tableau_memory(n, n)
        if self.covering is not None:
            as_vector("covering", self.covering, n)

    def watchdog(self, n: int) -> Watchdog:
        return Watchdog(math.inf, math.inf)  # the residual says nothing until the last pivot

    def steps(self, run: Run) -> Steps:
        covering = DEFAULT_COVERING if self.covering is None else np.array(self.covering)
        earlier = 0
        for tolerances in Tolerances.for_tol(run.tol).widened():
            path = LemkePath(run, scaled_box(run), covering, tolerances, on_team=True)
            for step in path.follow():
                run.details["multiply_adds"] = earlier + path.multiply_adds()
                yield step
            earlier = run.details["multiply_adds"]
            if not path.in_cycle:
                return _RAY if path.on_ray else _INACCURATE
        return _CYCLING
