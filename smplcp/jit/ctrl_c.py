"""Ctrl-C while Numba compiles or loads a kernel.

Raised at just any point, it can break Numba's registries for good, or get lost in a callback from
LLVM. So the signal's handler runs at once, but what it raises is held until the next compiler pass.
"""

import contextlib
import functools
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from smplcp.jit.clock import paused


class _Abandoned(BaseException):
    """Numba would take an `Exception` for a fault in the kernel, and remember it."""


class _Thread(threading.local):
    compiles = False
    serves_main = False


_thread = _Thread()
_held: list[BaseException] = []
_patience = 0  # how many may stay held


def _is_main() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def diverted(keep: Callable[[BaseException], None]) -> Iterator[None]:
    """What the handler of SIGINT raises in this block goes to `keep` instead."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or not _is_main():
        yield
        return

    def catch(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            keep(error)

    signal.signal(signal.SIGINT, catch)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is catch:  # or the handler has put in another
            signal.signal(signal.SIGINT, handler)


def guarded(compile_: Callable[..., Any]) -> Callable[..., Any]:
    """A way into the compiler, made safe from Ctrl-C and taken off the clock."""

    @functools.wraps(compile_)
    def guard(*arguments: Any, **keywords: Any) -> Any:
        if _thread.compiles:
            _abandon_if_due()
            return compile_(*arguments, **keywords)
        try:
            with diverted(_held.append), paused():
                _thread.compiles = True
                try:
                    return compile_(*arguments, **keywords)
                finally:
                    _thread.compiles = False
        finally:
            if _is_main():
                _raise_if_due()

    return guard


def _abandon_if_due() -> None:
    if len(_held) > _patience and _thread.compiles and is_heeded():
        raise _Abandoned


def _raise_if_due() -> None:
    if len(_held) > _patience:
        error = _held[0]
        _held.clear()
        raise error from None


def deliver(error: BaseException) -> None:
    """Raise it now, or when the wait for it ends."""
    if not _is_main():
        raise error
    _held.append(error)
    _raise_if_due()


class Waiting:
    """A Ctrl-C that is held stays so until this block ends, unless a second one follows.

    It is for the kernels without which there is no result. `Waiting(False)` lifts it for a while.
    """

    def __init__(self, waits: bool = True) -> None:
        self._patience = int(waits)

    def __enter__(self) -> None:
        self._swap()
        if len(_held) > _patience and _is_main():
            try:
                _raise_if_due()
            finally:
                self._swap()

    def __exit__(self, *_: object) -> None:
        self._swap()
        if _held and _is_main():
            _raise_if_due()

    def _swap(self) -> None:
        global _patience
        if _is_main():
            _patience, self._patience = self._patience, _patience


def take() -> bool:
    """Whether a `KeyboardInterrupt` was held. The caller now answers for it."""
    if _held and _is_main() and isinstance(_held[0], KeyboardInterrupt):
        _held.clear()
        return True
    return False


def is_heeded() -> bool:
    """Whether this is the main thread, or works for it. Other threads' solves go on."""
    return _thread.serves_main or _is_main()


def heed(serves_main: bool) -> None:
    _thread.serves_main = serves_main


@contextlib.contextmanager
def calling_off(error: BaseException) -> Iterator[None]:
    """In this block, the main thread's workers give up whatever they are compiling."""
    count = len(_held)
    if not _is_main():
        yield
        return
    _held.extend([error] * (_patience + 1))
    try:
        yield
    finally:
        del _held[count:]


with contextlib.suppress(Exception):  # without these events, Ctrl-C waits for the next kernel
    from numba.core import event

    class _Passes(event.Listener):
        def on_start(self, _: Any) -> None:
            _abandon_if_due()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:run_pass", _Passes())
