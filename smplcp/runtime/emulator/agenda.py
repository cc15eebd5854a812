"""Which event comes next."""

from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.jit import kernel


class Agenda(NamedTuple):
    """Events in a tournament tree. `winners[1]` is the earliest; the lower number wins a tie."""

    times: Vector  # a power of two of them; infinite for an event that isn't due
    winners: Integers


def new_agenda(events: int) -> Agenda:
    size = 1 << (events - 1).bit_length()
    winners = np.arange(-size, size)
    for node in range(size - 1, 0, -1):
        winners[node] = winners[2 * node]
    return Agenda(np.full(size, np.inf), winners)


@kernel
def set_event(agenda: Agenda, event: int, time: float) -> None:
    times, winners = agenda
    times[event] = time
    node = (len(times) + event) // 2
    while node:
        left, right = winners[2 * node], winners[2 * node + 1]
        winners[node] = left if times[left] <= times[right] else right
        node //= 2
