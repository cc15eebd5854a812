"""Timing side by side, so that a noisy machine disturbs both sides of a ratio alike."""

import functools
import statistics
import time
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np


def seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


class WrongAnswer(RuntimeError):
    """A timed run did not do its work, so its time means nothing."""


def checked_seconds(call: Callable[[], Any], fault: Callable[[Any], str]) -> float:
    """`fault` says what is wrong with the call's answer, if anything. It is not timed."""
    start = time.perf_counter()
    answer = call()
    taken = time.perf_counter() - start
    if cause := fault(answer):
        raise WrongAnswer(cause)
    return taken


def side_by_side(
    calls: dict[str, Callable[[], Any]],
    repeats: int,
    fault: Callable[[str, Any], str] = lambda name, answer: "",
    peers: Collection[str] = (),
) -> dict[str, np.ndarray]:
    """Each call's seconds, taken in turns after one round that warms everything up.

    One of `peers` that raises or has a `fault` in any round is reported, and gets no times. The
    same in a call of ours ends the benchmark.
    """
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(repeats + 1):
        for name in list(times):
            try:
                times[name].append(checked_seconds(calls[name], functools.partial(fault, name)))
            except Exception as error:
                if name not in peers:
                    error.add_note(f"In the run {name!r}.")
                    raise
                print(f"  {name} failed, so there is no ratio: {type(error).__name__}: {error}")
                del times[name]
    return {name: np.array(each[1:]) for name, each in times.items()}


def spread(values: Iterable[float], digits: int = 2) -> str:
    values = list(values)
    median, least, most = statistics.median(values), min(values), max(values)
    return f"{median:.{digits}f} ({least:.{digits}f} to {most:.{digits}f})"


def product_seconds(M: Any) -> float:
    """The time of one M @ z."""
    z = np.ones(M.shape[1])
    return statistics.median(seconds(lambda: M @ z) for _ in range(15))
