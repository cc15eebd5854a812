"""Less work for LLVM on kernels that take large named tuples.

Numba copies a whole tuple at each use of it, and LLVM removes the copies slowly. Here they are
never written. Nor is machine code made for arguments that nothing reads, or for a kernel's twin.
A kernel's body still goes through all of Numba's optimisations.

It rests on private parts of Numba. If any of them fails, the kernel is compiled in the usual way.
"""

import contextlib
import functools
import inspect
from types import SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import analysis, callwrapper, codegen, compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.core.ir import Assign
from numba.core.pythonapi import NativeValue


class _Builder(ir.IRBuilder):
    """It takes a member from where it came from, and not out of the whole."""

    def load_lazily(self, address: Any) -> Any:
        """Members are read where they are used, so the memory must not change."""
        value = self.load(address)
        value.home = address
        return value

    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        place = list(idx) if isinstance(idx, tuple | list) else [idx]
        if hasattr(agg, "home"):
            return self.load_lazily(_member(self, agg.home, *place))
        source = agg
        while isinstance(source, ir.InsertValue) and len(source.indices) == len(place) == 1:
            if list(source.indices) == place:
                return source.value
            source = source.aggregate
        return super().extract_value(agg, idx, name)


def _member(builder: Any, address: Any, *place: int) -> Any:
    return builder.gep(address, [ir.IntType(32)(k) for k in (0, *place)], inbounds=True)


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_plain, kind))
    return isinstance(kind, types.Array | types.Number | types.Boolean | types.NoneType)


class _Wrapper(callwrapper.PyCallWrapper):
    """The way in from Python. It unpacks a tuple into one place, with one test for errors."""

    def build_wrapper(self, api: Any, builder: Any, *rest: Any) -> None:
        builder.__class__, usual = _Builder, api.to_native_value

        def fill(address: Any, kind: Any, given: Any) -> Any:
            """Returns whether that failed. The dispatcher has checked lengths and dtypes."""
            if isinstance(kind, types.Array):
                code = api.numba_array_adaptor(given, builder.bitcast(address, api.voidptr))
                return builder.icmp_signed("!=", code, code.type(0))
            if not isinstance(kind, types.BaseTuple):
                native = usual(kind, given)
                builder.store(native.value, address)
                return native.is_error
            failed = ir.IntType(1)(0)
            for k, member in enumerate(kind):
                item = api.tuple_getitem(given, k)
                failed = builder.or_(failed, fill(_member(builder, address, k), member, item))
            return failed

        def unpack(kind: Any, given: Any) -> Any:
            if not _is_plain(kind) or not isinstance(kind, types.BaseTuple | types.Array):
                return usual(kind, given)
            with builder.goto_entry_block():
                address = builder.alloca(self.context.get_value_type(kind))
            failed = fill(address, kind, given)
            with builder.if_then(failed, likely=False):
                is_unexplained = builder.not_(api.c_api_error())
                with builder.if_then(is_unexplained):
                    api.err_set_string("PyExc_TypeError", "a kernel can't read one of its arrays")
            return NativeValue(builder.load_lazily(address), is_error=failed)

        api.to_native_value = unpack
        super().build_wrapper(api, builder, *rest)


class _Library(codegen.JITCodeLibrary):
    """The code of one kernel, on its way through LLVM."""

    wrapper = ""  # its name, once there is one
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        """The wrapper is left to the later passes over the whole module."""
        if not self.wrapper:
            module.data_layout = self.codegen._data_layout
            bodies = [each for each in module.functions if not each.is_declaration]
            super()._optimize_functions(SimpleNamespace(functions=bodies))

    def _finalize_final_module(self) -> None:
        """The optimised code is kept for callers to link in. Less of it must be assembled."""
        names = [each.name for each in self._final_module.global_variables]
        if not any("unresolved" in name for name in names):  # a recursion calls by name
            self._finalize_dynamic_globals()
            self._finalized = True
            self._get_module_for_linking()
            if self.wrapper:
                self._drop_unused_arguments()
            else:
                self._keep_only([name for name in names if "NumbaEnv" in name])
        super()._finalize_final_module()

    def _drop_unused_arguments(self) -> None:
        """An array takes seven or more, of which most calls need two."""
        for function in self._final_module.functions:
            if not function.is_declaration and function.name != self.wrapper:
                function.linkage = "internal"
        passes = binding.create_new_module_pass_manager()
        passes.add_dead_arg_elimination_pass()
        passes.add_dead_code_elimination_pass()
        passes.run(self._final_module, self.codegen._pass_builder())

    def _keep_only(self, pointers: list[str]) -> None:
        """Nothing runs a twin's own machine code, but Numba does write to these."""
        module = self.codegen._create_empty_module(self.name)
        for name in pointers:
            pointer = ir.GlobalVariable(module, ir.IntType(8).as_pointer(), name)
            pointer.linkage, pointer.initializer = "common", pointer.value_type(None)
        self._final_module = binding.parse_assembly(str(module))


def _assigned_once(blocks: dict[int, Any]) -> set[str]:
    """Variables whose only assignment is run, and lowered, before any use."""
    homes: dict[str, list[int]] = {}
    for label, block in blocks.items():
        for assignment in block.find_insts(Assign):
            homes.setdefault(assignment.target.name, []).append(label)
    home = {name: labels[0] for name, labels in homes.items() if len(labels) == 1}
    above = analysis.compute_cfg_from_blocks(blocks).dominators()
    return home.keys() - {
        name
        for label, names in analysis.compute_use_defs(blocks).usemap.items()
        for name in names & home.keys()
        if home[name] >= label or home[name] not in above[label]
    }


class _Lower(lowering.Lower):
    """For kernels that count no references."""

    def init(self) -> None:
        super().init()
        self.library.__class__ = _Library
        self._singly_assigned_vars |= _assigned_once(self.func_ir.blocks)  # they get no stack slot

    def setup_function(self, *arguments: Any) -> None:
        super().setup_function(*arguments)
        self.builder.__class__ = _Builder

    def delvar(self, name: str) -> None:
        """There is nothing to release."""

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        module = self.context.create_module("wrapper")
        callee = ir.Function(module, self.function.ftype, self.function.name)
        parts = callee, self.fndesc, self.env, self.call_helper, release_gil
        _Wrapper(self.context, module, *parts).build()
        self.library.wrapper = self.fndesc.llvm_cpython_wrapper_name
        self.library.add_ir_module(module)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "smplcp_lowering"
    lowering_class = _Lower


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        pipelines, swap = super().define_pipelines(), {typed_passes.NativeLowering: _Lowering}
        for each in pipelines:
            each.passes = [(swap.get(step, step), text) for step, text in each.passes]
            each.finalize()
        return pipelines


class Pipeline(compiler.Compiler):
    """Ours where no references are counted. Numba's own for the rest, or if ours fails."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._ours = functools.partial(_Compiler, *arguments, **keywords)

    def compile_extra(self, function: Any) -> Any:
        with contextlib.suppress(Exception):
            if not self.state.flags.nrt and not inspect.isgeneratorfunction(function):
                return self._ours().compile_extra(function)
        return super().compile_extra(function)
