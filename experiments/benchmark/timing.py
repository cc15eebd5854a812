"""Timing side by side, so that a noisy machine disturbs both sides of a ratio alike."""

import statistics
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


def seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def side_by_side(calls: dict[str, Callable[[], Any]], repeats: int) -> dict[str, np.ndarray]:
    """Each call's seconds, taken in turns after one round that warms everything up."""
    rounds = [[seconds(call) for call in calls.values()] for _ in range(repeats + 1)]
    return dict(zip(calls, np.array(rounds[1:]).T, strict=True))


def spread(values: Iterable[float], digits: int = 2) -> str:
    values = list(values)
    median, least, most = statistics.median(values), min(values), max(values)
    return f"{median:.{digits}f} ({least:.{digits}f} to {most:.{digits}f})"


def product_seconds(M: Any) -> float:
    """The time of one M @ z."""
    z = np.ones(M.shape[1])
    return statistics.median(seconds(lambda: M @ z) for _ in range(15))
