"""How large a file may claim to be. Each check runs before the memory is taken."""

from smplcp.core.memory import memory_bytes
from smplcp.core.problem import MAX_ENTRIES
from smplcp.files.faults import Fault

ALWAYS_UNPACKED = 2**28  # bytes that compressed text may reach, however small the file
ALWAYS_UNPACKED_ARRAYS = 2**30  # more, since a dense matrix may be nearly all zeros
MAX_EXPANSION = 100  # the ratio beyond that; real matrices stay under 20
ALWAYS_ROWS = 10**7  # rows that a sparse matrix may have, however few its entries
MAX_NESTING = 32  # levels of tables and lists, in TOML and JSON
BYTES_A_ROW = 128  # the vectors of the leanest solve


def byte_limit() -> int:
    """The most data that one file may hold: half of the memory, since loading copies it once."""
    return memory_bytes() // 2


def check_bytes(size: int, what: str, line: int | None = None) -> None:
    if size > byte_limit():
        raise Fault(
            f"{what} would take {size / 1e9:.3g} GB, over the limit of {byte_limit() / 1e9:.3g} GB "
            "(half of the memory that this process may use). If that size is right, store the "
            "matrix as sparse and on its own, or allow it more memory.",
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


def unpacked_limit(packed: int, *, arrays: bool = False) -> int:
    floor = ALWAYS_UNPACKED_ARRAYS if arrays else ALWAYS_UNPACKED
    return min(byte_limit(), max(floor, MAX_EXPANSION * packed))


def expands_too_far(size: int, limit: int) -> str:
    return (
        f"expands to {size / 1e9:.3g} GB, which is too large: the limit for this file is "
        f"{limit / 1e9:.3g} GB. Store the matrix as sparse, or save it without compression"
    )
