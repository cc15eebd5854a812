"""How large a file may claim to be. Each check runs before the memory is taken."""

import contextlib
import functools
import os
from pathlib import Path

from smplcp.io.faults import Fault
from smplcp.problem import MAX_ENTRIES

ALWAYS_UNPACKED = 2**28  # bytes that compressed text may reach, however small the file
MAX_EXPANSION = 100  # and its ratio beyond that; real matrices stay under 20
ALWAYS_ROWS = 10**7  # rows that a sparse matrix may have, however few its entries
BYTES_A_ROW = 128  # the vectors of the leanest solve


@functools.cache
def byte_limit() -> int:
    """The most data that one file may hold: half of the memory, since loading copies it once."""
    sizes = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for container_limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            sizes.append(int(Path("/sys/fs/cgroup", container_limit).read_text()))
    return min(sizes, default=2**36) // 2


def check_bytes(size: int, what: str, line: int | None = None) -> None:
    if size > byte_limit():
        raise Fault(
            f"{what} would take {size / 1e9:.3g} GB, over the limit of {byte_limit() / 1e9:.3g} GB "
            "(half of this computer's memory). If that size is right, store the matrix as sparse "
            "and on its own, or use a computer with more memory.",
            line,
        )


def check_sparse_size(shape: tuple[int, ...], entries: int, line: int | None = None) -> None:
    claim = f"a size of {' x '.join(map(str, shape))} with {entries} entries"
    if min(*shape, entries) < 0:
        raise Fault(f"{claim} is not possible.", line)
    if max(*shape, entries) > MAX_ENTRIES:
        raise Fault(
            f"{claim} is too large: the limit is {MAX_ENTRIES} rows or entries. "
            "Check the size in the header.",
            line,
        )
    if min(shape) > 1 and max(shape) > max(ALWAYS_ROWS, 100 * entries):
        raise Fault(
            f"{claim} is too large: above {ALWAYS_ROWS} rows, the limit is 100 rows for each "
            "entry. Check the size in the header, or leave out the empty rows and columns.",
            line,
        )
    check_bytes(BYTES_A_ROW * max(shape) + 16 * entries, claim, line)


def unpacked_limit(packed: int) -> int:
    return min(byte_limit(), max(ALWAYS_UNPACKED, MAX_EXPANSION * packed))
