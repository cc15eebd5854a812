"""What the forms share: the fields of an answer."""

from dataclasses import dataclass

from smplcp.core.problem import Vector
from smplcp.core.result import Result, Status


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
