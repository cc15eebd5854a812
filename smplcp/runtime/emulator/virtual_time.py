"""The emulator's clock: what work and messages cost, and when a processor gets them done."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.jit import kernel
from smplcp.jit.native import nanoseconds
from smplcp.runtime.emulator.faults import Paces
from smplcp.runtime.exchange import BROADCAST, NEIGHBOURS
from smplcp.runtime.phase_kernels import COMBINING, WAITING

TRACED, ABORT, LOGGED, LOSS_DRAWS = range(4)  # places in `Clock.flags`


class Network(NamedTuple):
    """All times are in seconds."""

    barrier: float
    latency: float
    word_time: float
    is_bus: bool
    detour: float  # what the slowest link adds to an exchange among all
    loss: float
    timeout: float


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
    log: Integers  # see `Team.log`
    flags: Integers
    paces: Paces
    ahead: Vector  # [0] is how far the caller's clock, which `paces` follow, is ahead of this one


@kernel
def _enter(clock: Clock, worker: int, activity: int, stop: float) -> None:
    start, row, trace = clock.now[worker], clock.flags[TRACED], clock.trace
    if stop > start:
        clock.spent[worker, activity] += stop - start
        clock.now[worker] = stop
        if row < len(trace):
            trace[row, 0], trace[row, 1] = worker, activity
            trace[row, 2], trace[row, 3] = start, stop
            clock.flags[TRACED] = row + 1


@kernel
def _pace_now(clock: Clock, worker: int) -> int:
    """The place in `paces` that holds at the worker's time."""
    first, last = clock.paces.starts[worker], clock.paces.starts[worker + 1] - 1
    while last - first > 1:
        middle = (first + last) // 2
        if clock.paces.times[middle] - clock.ahead[0] <= clock.now[worker]:
            first = middle
        else:
            last = middle
    return first


@kernel
def book(clock: Clock, worker: int, activity: int, stop: float) -> None:
    """Move a processor's time on to `stop`. Its pauses count as waiting."""
    paces = clock.paces
    if paces.starts[worker] == paces.starts[worker + 1]:
        _enter(clock, worker, activity, stop)
        return
    at = _pace_now(clock, worker)
    while clock.now[worker] < stop:
        until = min(stop, paces.times[at + 1] - clock.ahead[0])
        _enter(clock, worker, activity if paces.rates[at] else np.int64(WAITING), until)
        at += 1


@kernel
def end_of(clock: Clock, worker: int, seconds: float) -> float:
    """When work that starts now will end, if it takes `seconds` at the processor's first speed."""
    paces, time = clock.paces, clock.now[worker]
    if paces.starts[worker] == paces.starts[worker + 1] or not seconds:
        return time + seconds
    at = _pace_now(clock, worker)
    while True:
        until, rate = paces.times[at + 1] - clock.ahead[0], paces.rates[at]
        if rate and (until - time) * rate >= seconds:
            return time + seconds / rate
        seconds, time, at = seconds - (until - time) * rate, until, at + 1


@kernel
def book_combining(clock: Clock, worker: int, work: int) -> None:
    book(clock, worker, np.int64(COMBINING), end_of(clock, worker, work * clock.operation[worker]))


@kernel
def log(clock: Clock, number: int) -> None:
    at = clock.flags[LOGGED]
    if at < len(clock.log):
        clock.log[at], clock.flags[LOGGED] = number, at + 1


@kernel
def should_pause(clock: Clock, deadline: int) -> bool:
    is_full = 2 * clock.flags[TRACED] > len(clock.trace) or 2 * clock.flags[LOGGED] > len(clock.log)
    return is_full or nanoseconds() > deadline


@kernel
def _scramble(bits: Any) -> Any:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))


@kernel
def _draw(clock: Clock, stream: int, count: int) -> Any:
    start = _scramble(_scramble(uint64(clock.seed)) + uint64(stream))
    return _scramble(start + uint64(count) * uint64(0x9E3779B97F4A7C15))


@kernel
def losses(clock: Clock, network: Network, messages: int) -> int:
    """How often the unluckiest of so many messages is lost before it gets through."""
    if network.loss == 0.0 or messages == 0:
        return 0
    clock.flags[LOSS_DRAWS] += 1
    bits = _draw(clock, np.int64(-1), clock.flags[LOSS_DRAWS])
    uniform = (np.float64(bits >> uint64(12)) + 0.5) / 2.0**52
    return int(math.log(-math.expm1(math.log(uniform) / messages)) / math.log(network.loss))


@kernel
def step_time(clock: Clock, worker: int, work: float) -> float:
    """The time of a local step. Its jitter depends on the seed, the worker and its count alone."""
    seconds = work * clock.operation[worker]
    if clock.jitter == 0.0:
        return seconds
    clock.draws[worker] += 1
    bits = _draw(clock, worker, clock.draws[worker])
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
    return network.barrier + network.detour + seconds
