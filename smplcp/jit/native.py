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


def call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, arguments)


def element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of array[index], for an intrinsic whose arguments start with those two."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(array.data, [index])


def uncounted(builder: Any, kind: Any, value: Any) -> Any:
    """The value with no owner for its arrays, for use after the call that counts references."""
    if isinstance(kind, types.Array):
        return builder.insert_value(value, value.type.elements[0](None), 0)  # the owner comes first
    for k, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        part = uncounted(builder, member, builder.extract_value(value, k))
        value = builder.insert_value(value, part, k)
    return value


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
        with builder.goto_entry_block():  # or the stack would grow in a loop
            words = builder.alloca(_I64, size=2)
        if sys.platform == "win32":
            frequency = ctypes.c_int64()
            _system.QueryPerformanceFrequency(ctypes.byref(frequency))
            call(builder, "smplcp_clock", _I32, words)
            ticks = builder.sitofp(builder.load(words), _DOUBLE)
            return builder.fptosi(builder.fmul(ticks, _DOUBLE(1e9 / frequency.value)), _I64)
        call(builder, "smplcp_clock", _I32, _I32(time.CLOCK_MONOTONIC), words)
        whole, fraction = builder.load(words), builder.load(builder.gep(words, [_I32(1)]))
        return builder.add(builder.mul(whole, _I64(10**9)), fraction)

    return types.int64(), build


@intrinsic
def spin(_: Any) -> Any:
    """Tell the processor that this is a polling loop."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if platform.machine().lower() in ("x86_64", "amd64"):
            call(builder, "llvm.x86.sse2.pause", ir.VoidType())

    return types.void(), build


@intrinsic
def yield_core(_: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        call(builder, "smplcp_yield", _I32)

    return types.void(), build


@intrinsic
def nap(_: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        call(builder, "smplcp_sleep", _I32, _I32(_NAP))

    return types.void(), build


@intrinsic
def call_address(_: Any, address: Any) -> Any:
    """Call a C function that takes and returns nothing."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [])

    return types.void(types.int64), build
