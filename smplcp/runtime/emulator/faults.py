"""A machine's tables of faults, as arrays for the processors that are at work."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.runtime.base import MAX_WORKERS
from smplcp.runtime.emulator.machine_model import MachineModel


class Paces(NamedTuple):
    """From times[j] on, a processor works at rates[j] of its first speed. Those of worker k are
    entries(starts, k): none, or from -inf to inf.
    """

    starts: Integers
    times: Vector
    rates: Vector


def paces_of(machine: MachineModel, processors: Sequence[int]) -> Paces:
    changes, pauses = _by_processor(machine.speed_changes), _by_processor(machine.pauses)
    starts, times, rates = [0], [], []
    for k in processors:
        if k in changes or k in pauses:
            own = sorted(changes.get(k, []), key=lambda change: change[0])
            when, speeds = np.array([(-math.inf, first_speed(machine, k)), *own]).T
            begins, lengths = np.reshape(pauses.get(k, []), (-1, 2)).T
            begins, ends = np.sort(begins), np.sort(begins + lengths)
            edges = np.unique(np.r_[when, begins, ends, math.inf])
            rests = begins.searchsorted(edges, "right") > ends.searchsorted(edges, "right")
            times += edges.tolist()
            rates += (speeds[when.searchsorted(edges, "right") - 1] / speeds[0] * ~rests).tolist()
        starts.append(len(times))
    return Paces(np.array(starts), np.array(times, float), np.array(rates, float))


def pause_times(paces: Paces, workers: int) -> Vector:
    """The rows (start, stop) of these workers' pauses."""
    at = np.flatnonzero(paces.rates[: paces.starts[workers]] == 0)
    return np.c_[paces.times[at], paces.times[at + 1]]


def first_speed(machine: MachineModel, processor: int) -> float:
    return machine.speeds[processor] if machine.speeds else 1.0


def death_times(machine: MachineModel, processors: Sequence[int]) -> Vector:
    times = np.full(machine.processors or MAX_WORKERS, math.inf)
    for processor, time in machine.deaths:
        times[int(processor)] = min(times[int(processor)], time)
    return times[processors]


class Latencies:
    """Of the links between workers, which run on these `processors`."""

    def __init__(self, machine: MachineModel, processors: Sequence[int]) -> None:
        self._usual, place = machine.latency, {number: k for k, number in enumerate(processors)}
        self._given = {
            (place[int(a)], place[int(b)]): latency
            for *ends, latency in machine.link_latencies
            for a, b in (ends, ends[::-1])
            if a in place and b in place and a != b
        }

    def of(self, senders: Any, readers: Any) -> Vector:
        if not self._given:
            return np.full(len(senders), self._usual)
        pairs = zip(list(senders), list(readers), strict=True)
        return np.array([self._given.get(pair, self._usual) for pair in pairs])

    def slowest(self, workers: int) -> float:
        given = (latency for pair, latency in self._given.items() if max(pair) < workers)
        return max([self._usual, *given])


def _by_processor(rows: Sequence[Sequence[float]]) -> dict[int, list[tuple[float, ...]]]:
    found: dict[int, list[tuple[float, ...]]] = {}
    for processor, *rest in rows:
        found.setdefault(int(processor), []).append(tuple(rest))
    return found
