"""The emulator's clock: what work and messages cost, and which event comes next."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.jit import kernel
from smplcp.runtime.exchange import BROADCAST, NEIGHBOURS

TRACED, ABORT = range(2)  # places in `Clock.flags`


class Network(NamedTuple):
    """All times are in seconds."""

    barrier: float
    latency: float
    word_time: float
    is_bus: bool


class Clock(NamedTuple):
    """Each processor's own time, and the account of how it was spent."""

    now: Vector
    operation: Vector  # the time of a multiply-add
    jitter: float
    seed: int
    draws: Integers
    steps: Integers
    spent: Vector  # [processor, activity]
    trace: Vector  # rows of (processor, activity, start, stop)
    flags: Integers


@kernel
def book(clock: Clock, worker: int, activity: int, stop: float) -> None:
    """Move a processor's time on to `stop`."""
    start, row, trace = clock.now[worker], clock.flags[TRACED], clock.trace
    if stop > start:
        clock.spent[worker, activity] += stop - start
        clock.now[worker] = stop
        if row < len(trace):
            trace[row, 0], trace[row, 1] = worker, activity
            trace[row, 2], trace[row, 3] = start, stop
            clock.flags[TRACED] = row + 1


@kernel
def _scramble(bits: Any) -> Any:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))


@kernel
def step_time(clock: Clock, worker: int, work: float) -> float:
    """The time of a local step. Its jitter depends on the seed, the worker and its count alone."""
    seconds = work * clock.operation[worker]
    if clock.jitter == 0.0:
        return seconds
    clock.draws[worker] += 1
    stream = _scramble(_scramble(uint64(clock.seed)) + uint64(worker))
    bits = _scramble(stream + uint64(clock.draws[worker]) * uint64(0x9E3779B97F4A7C15))
    radius = math.sqrt(-2.0 * math.log((np.float64(bits >> uint64(32)) + 0.5) / 2.0**32))
    normal = radius * math.cos(2.0 * math.pi * np.float64(bits & uint64(0xFFFFFFFF)) / 2.0**32)
    variance = math.log(1.0 + clock.jitter * clock.jitter)
    return seconds * math.exp(math.sqrt(variance) * normal - variance / 2)


@kernel(inline=True)
def message_time(network: Network, words: float) -> float:
    return network.latency + words * network.word_time


@kernel
def exchange_time(network: Network, workers: int, pattern: int, words: int, mail: float) -> float:
    """From the last arrival at a barrier until all have their messages.

    `mail` is the time of the messages between neighbours. On a bus, the other patterns go through
    one processor, a message at a time; on links they spread by doubling.
    """
    if workers == 1:
        return 0.0
    if pattern == NEIGHBOURS:
        return network.barrier + mail
    seconds, size = 0.0, np.float64(words)
    if network.is_bus:
        seconds = (workers - 1) * message_time(network, size)
        if pattern != BROADCAST:
            seconds += (workers - 1) * message_time(network, workers * size)
    else:
        reached = 1
        while reached < workers:
            seconds += message_time(network, size if pattern == BROADCAST else reached * size)
            reached *= 2
    return network.barrier + seconds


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
