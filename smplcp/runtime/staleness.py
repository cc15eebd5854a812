"""A tally of how old the values were that workers read of each other, in their own sweeps."""

from typing import Any

import numpy as np

from smplcp.core.sparse import Integers
from smplcp.jit import kernel

_SUM, _MOST, _COUNTS = range(3)  # places in a tally
_LAST_BIN = 64  # which holds all older reads too


def new_ages() -> Integers:
    return np.zeros(_COUNTS + _LAST_BIN + 1, np.int64)


@kernel
def count_age(ages: Integers, age: int) -> None:
    ages[_SUM] += age
    ages[_MOST] = max(ages[_MOST], age)
    ages[_COUNTS + min(age, _LAST_BIN)] += 1


def ages_in_phases(steps: Integers) -> Integers:
    """Step j of a phase, counted from 0, reads values that are j sweeps old."""
    ages, steps = new_ages(), np.maximum(steps.ravel(), 1)
    ages[_SUM], ages[_MOST] = (steps * (steps - 1) // 2).sum(), steps.max(initial=1) - 1
    counts = np.bincount(np.minimum(steps - 1, _LAST_BIN), minlength=_LAST_BIN + 1)
    ages[_COUNTS:] = np.cumsum(counts[::-1])[::-1]
    ages[-1] = np.maximum(steps - _LAST_BIN, 0).sum()
    return ages


def move_ages(ages: Integers, total: Integers) -> None:
    most = max(ages[_MOST], total[_MOST])
    total += ages
    total[_MOST], ages[:] = most, 0


def summary(ages: Integers) -> dict[str, Any]:
    counts = ages[_COUNTS:][: ages[_MOST] + 1].tolist()
    mean = int(ages[_SUM]) / max(sum(counts), 1)
    return {"mean": mean, "max": int(ages[_MOST]), "counts": counts}
