"""Refusing, before it starts, work that cannot fit in memory."""

import contextlib
import functools
import os
from pathlib import Path

from smplcp.core.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_BYTES = 16 * 2**30


@functools.cache
def memory_bytes() -> int:
    """The computer's memory, or its container's if that is less."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_ASSUMED_BYTES)


def require_memory(
    size: float, what: str, way_out: str = 'Use a sparse method: "auto", "multigrid" or "newton".'
) -> None:
    """Refuse `size` bytes if that is over half of the memory."""
    if size > memory_bytes() / 2:
        raise InputError(
            f"{what} needs {size / 2**30:,.1f} GiB, and the limit is half of this computer's "
            f"memory of {memory_bytes() / 2**30:,.1f} GiB. {way_out}"
        )
