"""What the forms share: the fields of an answer, and the scaling of A."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Vector
from smplcp.core.result import Result, Status
from smplcp.linalg.equilibration import power_of_two


@dataclass(frozen=True, eq=False)
class Answer:
    """`status` and `message` judge x, which is also `z`. `result` is that of the LCP."""

    x: Vector
    status: Status
    message: str
    result: Result

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED

    @property
    def z(self) -> Vector:
        return self.x


def unit_factors(A: Any, axis: int) -> Vector:
    """Powers of 2 that bring the largest entry of each column (axis 0) or row (axis 1) near 1."""
    if not min(A.shape):
        return np.ones(A.shape[1 - axis])
    sizes = abs(A).max(axis=axis)
    sizes = sizes.toarray().ravel() if sp.issparse(sizes) else sizes
    return power_of_two(1 / np.where(sizes > 0, sizes, 1.0))
