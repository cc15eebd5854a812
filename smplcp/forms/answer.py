"""What the forms share: the fields of an answer, and limits that span several solves."""

from dataclasses import dataclass
from typing import Any

from smplcp.core.errors import check_count, check_number
from smplcp.core.problem import Vector
from smplcp.core.result import Result, Status
from smplcp.jit import running_time

CUT_SHORT = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED, Status.STOPPED)


@dataclass(frozen=True, eq=False)
class Answer:
    """`status` and `message` judge x. `result` is that of the LCP."""

    x: Vector
    status: Status
    message: str
    result: Result

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED


class PrimalAnswer(Answer):
    """Its x is also `z`, as in a `Result`."""

    @property
    def z(self) -> Vector:
        return self.x


def within_limits(options: dict[str, Any], began: float, iterations: int = 0) -> dict[str, Any]:
    """The keywords of `solve`, less the iterations and the `running_time` that are spent."""
    left = dict(options)
    if (limit := options.get("time_limit")) not in (None, float("inf")):
        spent = running_time() - began
        left["time_limit"] = max(check_number("time_limit", limit, closed=True) - spent, 0.0)
    if (most := options.get("max_iter")) is not None:
        left["max_iter"] = max(check_count("max_iter", most, 0) - iterations, 0)
    return left
