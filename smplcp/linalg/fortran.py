"""Calls of SciPy's BLAS and LAPACK without the GIL, from Python and from kernels."""

import ctypes
import functools
import importlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic


@functools.cache
def address(name: str) -> int:
    library = "blas" if name in ("dgemm", "dtrsm") else "lapack"
    module = importlib.import_module(f"scipy.linalg.cython_{library}")
    return int(get_cython_function_address(module.__name__, name))


def call(name: str, *arguments: Any) -> bool:
    """Say whether it succeeded. An array stands for its first entry. BLAS ignores the `info`."""
    info = ctypes.c_int()
    _routine(name)(*map(_pointer, arguments), ctypes.byref(info))
    return info.value == 0


@functools.cache
def _routine(name: str) -> Any:
    return ctypes.CFUNCTYPE(None)(address(name))


def _pointer(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, bytes):
        return value
    return ctypes.byref((ctypes.c_double if isinstance(value, float) else ctypes.c_int)(value))


@intrinsic
def call_at(_: Any, routine: Any, arguments: Any) -> Any:
    """For kernels, which stay cacheable if the `address` comes as an argument.

    In the tuple `arguments`, a letter is its `ord`, and a place in an array is (array, index).
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = []
        for k, kind in enumerate(arguments):
            value = builder.extract_value(values[1], k)
            if isinstance(kind, types.BaseTuple):
                array, index = (builder.extract_value(value, part) for part in range(2))
                data = context.make_array(kind[0])(context, builder, array).data
                pointers.append(builder.gep(data, [index]))
                continue
            if isinstance(kind, types.Integer):
                value = context.cast(builder, value, kind, types.int32)
            with builder.goto_entry_block():
                pointers.append(builder.alloca(value.type))
            builder.store(value, pointers[-1])
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)

    return types.void(types.int64, arguments), build
