"""Atomics, a clock and the scheduler, for compiled code.

A plain array read in a polling loop never sees another thread's write; these do. Functions of the
operating system are linked by name when a kernel loads, so their callers can be cached.
"""

import ctypes
import platform
import sys
import time
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_I32, _I64, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()

if sys.platform == "win32":
    _system = ctypes.windll.kernel32
    _symbols = {"clock": "QueryPerformanceCounter", "yield": "SwitchToThread", "sleep": "Sleep"}
    _NAP = 1  # milliseconds
else:
    _system = ctypes.CDLL(None)
    _symbols = {"clock": "clock_gettime", "yield": "sched_yield", "sleep": "usleep"}
    _NAP = 50  # microseconds
for _ours, _theirs in _symbols.items():
    _address = ctypes.cast(getattr(_system, _theirs), ctypes.c_void_p).value
    llvmlite.binding.add_symbol(f"smplcp_{_ours}", _address)


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of array[index], for an intrinsic whose arguments start with those two."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(array.data, [index])


@intrinsic
def atomic_load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(element(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, index), build


@intrinsic
def atomic_store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = element(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], address, "release", 8)

    return types.void(array, index, types.int64), build


@intrinsic
def atomic_add(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Returns the value before the addition."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = element(context, builder, signature, arguments)
        return builder.atomic_rmw("add", address, arguments[2], "acq_rel")

    return types.int64(array, index, types.int64), build


@intrinsic
def fence(_: Any) -> Any:
    """Plain reads and writes before this stay before those after it, as other threads see them."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.fence("acq_rel")

    return types.void(), build


@intrinsic
def nanoseconds(_: Any) -> Any:
    """A monotonic clock that all processes of one computer share."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = cgutils.alloca_once(builder, _I64, size=2)
        if sys.platform == "win32":
            frequency = ctypes.c_int64()
            _system.QueryPerformanceFrequency(ctypes.byref(frequency))
            _call(builder, "smplcp_clock", _I32, words)
            ticks = builder.sitofp(builder.load(words), _DOUBLE)
            return builder.fptosi(builder.fmul(ticks, _DOUBLE(1e9 / frequency.value)), _I64)
        _call(builder, "smplcp_clock", _I32, _I32(time.CLOCK_MONOTONIC), words)
        whole, fraction = builder.load(words), builder.load(builder.gep(words, [_I32(1)]))
        return builder.add(builder.mul(whole, _I64(10**9)), fraction)

    return types.int64(), build


@intrinsic
def spin(_: Any) -> Any:
    """Tell the processor that this is a polling loop."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if platform.machine().lower() in ("x86_64", "amd64"):
            _call(builder, "llvm.x86.sse2.pause", ir.VoidType())

    return types.void(), build


@intrinsic
def yield_core(_: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _call(builder, "smplcp_yield", _I32)

    return types.void(), build


@intrinsic
def nap(_: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _call(builder, "smplcp_sleep", _I32, _I32(_NAP))

    return types.void(), build
