"""How much memory there is, and the errors for work that does not fit in it."""

import contextlib
import functools
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from smplcp.core.errors import InputError, OutOfMemoryError

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_SPARSE_METHODS = 'Use a sparse method: "auto", "multigrid" or "newton".'


def memory_bytes() -> int:
    """The computer's memory, or less if a cgroup or what is left of a `ulimit` allows less."""
    return min([_installed_bytes(), *_left_by_ulimits()])


def require_memory(size: float, what: str, way_out: str = _SPARSE_METHODS) -> None:
    """Refuse `size` bytes if that is over half of the memory."""
    if size > (memory := memory_bytes()) / 2:
        raise InputError(
            f"{what} needs {size / 2**30:,.1f} GiB, and the limit is half of this computer's "
            f"memory of {memory / 2**30:,.1f} GiB{_ulimit_remark()}. {way_out}"
        )


def out_of_memory(work: str, error: MemoryError) -> OutOfMemoryError:
    """Our error in place of a library's, which may have no message at all."""
    if isinstance(error, OutOfMemoryError):
        return error
    cause = f": {str(error).rstrip('.')}" if str(error) else ""
    return OutOfMemoryError(
        f"{work} needs more memory than is free{_ulimit_remark()}{cause}. "
        "Allow it more memory, or store M as sparse if it is mostly zeros."
    )


def _ulimit_remark() -> str:
    return " under the process's limit (ulimit -v or -d)" if _ulimits() else ""


@functools.cache
def _installed_bytes() -> int:
    import psutil

    return min([psutil.virtual_memory().total, *_cgroup_limits()])


def _cgroup_limits() -> Iterator[int]:
    """At each level from our own cgroup up. A container may see its own as the root."""
    memberships = ["0::/", "0:memory:/"]
    with contextlib.suppress(OSError, ValueError):
        memberships += _OWN_CGROUPS.read_text().splitlines()
    for membership in memberships:
        controllers, _, own = membership.partition(":")[2].partition(":")
        if not controllers:
            root, name = _CGROUP_ROOT, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _CGROUP_ROOT / "memory", "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(own.lstrip("/"))
        for level in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                yield int((root / level / name).read_text())


def _ulimits() -> dict[str, int]:
    """By psutil's name for what each one counts. A program may change them as it runs."""
    if sys.platform != "linux":  # Windows has none, and macOS does not enforce them
        return {}
    import resource

    kinds = {"vms": resource.RLIMIT_AS, "data": resource.RLIMIT_DATA}
    limits = {counted: resource.getrlimit(kind)[0] for counted, kind in kinds.items()}
    return {counted: limit for counted, limit in limits.items() if limit != resource.RLIM_INFINITY}


def _left_by_ulimits() -> list[int]:
    if not (limits := _ulimits()):
        return []
    import psutil

    mapped = psutil.Process().memory_info()
    return [max(0, limit - getattr(mapped, counted)) for counted, limit in limits.items()]
