"""How many cores this process may use."""

import contextlib
import functools
import math
import os
from pathlib import Path

_OWN_GROUP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@functools.cache
def core_count() -> int:
    """Within the process's affinity and any CPU quota."""
    import joblib

    return min([int(joblib.cpu_count()), *_quotas()])


def default_workers() -> int:
    """The cores, unless the caller shares them out among jobs of its own."""
    # joblib's processes and Dask's set this variable to each one's share.
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    shares = [int(limit)] if limit.isdecimal() and int(limit) else []
    if _is_joblib_job() and not (shares and _is_child_process()):
        return 1  # its other back ends don't tell how many jobs there are
    return min([core_count(), *shares])


def _is_joblib_job() -> bool:
    from joblib.parallel import get_active_backend

    return bool(get_active_backend()[0].nesting_level)


def _is_child_process() -> bool:
    import multiprocessing

    return multiprocessing.current_process().name != "MainProcess"


def _quotas() -> list[int]:
    """Those of the control group and its parents. joblib sees only the topmost."""
    found = []
    with contextlib.suppress(OSError):
        for line in _OWN_GROUP.read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            for folder in (group, *group.parents) if line.startswith("0::") else ():
                with contextlib.suppress(OSError, ValueError):  # "max" is no quota
                    quota, period = map(int, (_GROUPS / folder / "cpu.max").read_text().split())
                    found.append(math.ceil(quota / period))
    return found
