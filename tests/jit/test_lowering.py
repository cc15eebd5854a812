"""Our shorter way through the compiler must be taken, and change no answer."""

import importlib
from typing import NamedTuple

import numba
import numpy as np
import pytest

from smplcp.jit import kernel

if not numba.__version__.startswith("0.68."):
    pytest.skip("other releases of Numba take their own way", allow_module_level=True)
lowering = importlib.import_module("smplcp.jit.lowering")


class Inner(NamedTuple):
    values: np.ndarray
    is_negated: bool


class Outer(NamedTuple):
    unused: np.ndarray
    pair: tuple[Inner, Inner]
    count: int


SOURCE = """
@kernel
def total(part):
    if len(part.values) < 2:
        raise ValueError("too short")
    found = 0.0
    for value in part.values[:, 1]:
        found += -value if part.is_negated else value
    return found

@kernel
def alternate(outer):
    first, second = outer.pair
    found = 0.0
    for k in range(outer.count):
        if k < 3:
            found += 10 * total(first)
        first, second = second, first
    return found + total(outer.pair[-1])
"""
STRIDED = np.arange(12.0).reshape(3, 4)[:, ::2]
OUTER = Outer(np.zeros(0, np.uint32), (Inner(STRIDED, False), Inner(STRIDED[:2], True)), 4)


@pytest.fixture
def kernels():
    """With no file behind them, they are never cached."""
    exec(SOURCE, scope := {"kernel": kernel, "__name__": "uncached"})
    return scope


def took_our_way(dispatcher):
    (compiled,) = dispatcher.overloads.values()
    return isinstance(compiled.library, lowering._Library)


def test_tuples_loops_and_errors_are_as_in_python(kernels):
    alternate = kernels["alternate"]
    assert alternate(OUTER) == 10 * (18 - 8 + 18) - 8
    assert took_our_way(alternate) and took_our_way(kernels["total"].twin())
    with pytest.raises(ValueError, match="too short"):
        alternate(OUTER._replace(pair=(OUTER.pair[0], Inner(STRIDED[:1], True))))


@pytest.mark.parametrize("name", ["_assigned_once", "_Wrapper", "binding"])
def test_numbas_own_way_is_taken_if_ours_fails(kernels, monkeypatch, name):
    monkeypatch.setattr(lowering, name, None)
    assert kernels["total"](OUTER.pair[0]) == 18
    assert not took_our_way(kernels["total"])
