"""Damaged cache files, Ctrl-C inside the compiler, and a Numba that has changed."""

import errno
import importlib.util
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import event

import smplcp
from smplcp.core.matrix import Matrix
from smplcp.solving.supervisor import Supervisor
from tests.runtime.support import ENVIRONMENT, PYTHON

SOURCE = """
from smplcp.jit import kernel
@kernel
def inner(x): return x + 1
@kernel
def outer(x): return 2 * inner(x)
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports the kernels anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "tiny.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
        monkeypatch.setitem(sys.modules, "tiny", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module

    return load


def was_loaded(kernel, answer):
    assert kernel(1) == answer
    return bool(kernel.stats.cache_hits)


def test_a_damaged_file_is_compiled_again_and_replaced(fresh, tmp_path):
    assert not was_loaded(fresh().inner, 2) and not was_loaded(fresh().outer, 4)
    (path,) = (each for each in tmp_path.rglob("tiny.inner.*.nbc") if "-inner" not in each.name)
    (other,) = tmp_path.rglob("tiny.outer.*.nbc")
    good = path.read_bytes()
    flipped = bytearray(good)
    flipped[len(good) // 4] ^= 1
    for content in b"", good[:-1], flipped, other.read_bytes(), None:
        path.unlink()
        if content is None:
            (path / "folder").mkdir(parents=True)
        else:
            path.write_bytes(content)
        assert [was_loaded(fresh().inner, 2) for _ in range(2)] == [False, True]


def test_a_full_disk_leaves_nothing_behind(fresh, tmp_path, monkeypatch):
    def write_bytes(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    assert fresh().inner(1) == 2
    assert not [*tmp_path.rglob("*.tmp"), *tmp_path.rglob("*.nbc")]


def test_a_kernel_is_pickled_by_name(fresh):
    kernel = fresh().inner
    assert pickle.loads(pickle.dumps(kernel)) is kernel


class CtrlC(event.Listener):
    """A real signal, when Numba first calls LLVM. It notes whether that raised on the spot."""

    is_sent = was_held = False

    def on_start(self, _):
        if not self.is_sent:
            self.is_sent = True
            signal.raise_signal(signal.SIGINT)
            self.was_held = True

    def on_end(self, _):
        pass


def test_ctrl_c_comes_after_the_pass_or_the_loading_and_breaks_nothing(fresh):
    for is_cached in False, True:
        outer = fresh().outer
        with (
            event.install_listener("numba:llvm_lock", CtrlC()) as key,
            pytest.raises(KeyboardInterrupt),
        ):
            outer(1)
        assert key.was_held and bool(outer.signatures) == is_cached
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        assert outer(1) == 4


@pytest.mark.parametrize(
    ("owner", "step", "status"),
    [(Matrix, "__init__", "interrupted"), (Supervisor, "_result", "solved")],
)
def test_ctrl_c_while_compiling_for_the_input_or_the_verdict(
    fresh, monkeypatch, owner, step, status
):
    usual, kernel = getattr(owner, step), fresh().inner

    def compiling(*arguments):
        with event.install_listener("numba:llvm_lock", CtrlC()):
            kernel(1)
        return usual(*arguments)

    monkeypatch.setattr(owner, step, compiling)
    result = smplcp.solve([[2, -1], [-1, 2]], [-1, 1], method="sor")
    assert result.status == status and result.details["interrupted"]


def test_the_users_own_handler_decides(fresh):
    def refuse(*_):
        raise LookupError

    heard, outer = [], fresh().outer
    try:
        signal.signal(signal.SIGINT, refuse)
        with event.install_listener("numba:llvm_lock", CtrlC()), pytest.raises(LookupError):
            outer(1)
        signal.signal(signal.SIGINT, note := lambda number, _: heard.append(number))
        with event.install_listener("numba:llvm_lock", CtrlC()):
            assert outer(1) == 4
        assert heard == [signal.SIGINT] and signal.getsignal(signal.SIGINT) is note
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.mark.parametrize(
    ("owner", "name", "is_still_cached"),
    [
        ("numba.core.caching", "FunctionCache", False),
        ("numba.core.serialize", "dumps", False),
        ("numba.core.compiler.CompileResult", "_reduce", False),
        ("numba.core.compiler.CompileResult", "_rebuild", False),
        ("numba.core.runtime", "rtsys", True),
    ],
)
def test_the_cache_does_without_a_private_name(fresh, monkeypatch, owner, name, is_still_cached):
    fresh().inner(1.0)  # Numba finishes its own imports
    monkeypatch.delattr(f"{owner}.{name}")
    assert [was_loaded(fresh().inner, 2) for _ in range(2)] == [False, is_still_cached]


WITHOUT_NAMES = """
import sys, numba, numba.extending, numpy as np
from numba.core import caching, cpu, registry
numba.njit(lambda: 0)()
del registry.CPUDispatcher, caching.FunctionCache, numba.core.event, numba.core.cgutils
sys.modules["numba.core.event"] = None
for options in cpu.CPUTargetOptions.__mro__:
    for name in {"_nrt", "forceinline"} & vars(options).keys():
        delattr(options, name)

from smplcp.core.sparse import dot
from smplcp.jit import kernel, native
print(dot(np.ones(3), np.arange(3.0)), kernel(lambda: native.nanoseconds())() > 0)
"""


def test_the_package_imports_and_compiles_without_private_names():
    settings = {"env": ENVIRONMENT, "capture_output": True, "text": True}
    done = subprocess.run([PYTHON, "-c", WITHOUT_NAMES], **settings)
    assert done.stdout.split() == ["3.0", "True"], done.stderr
