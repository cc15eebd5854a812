"""Searching a matrix's graph, and finding rows in an index set."""

import numpy as np
from numba import uint64

from smplcp.core.sparse import Csr, Indices, Integers, entries, span
from smplcp.jit import kernel

ABSENT = 2**32 - 1


@kernel
def search_piece(links: Csr, hub: int, labels: Indices, seeds: Integers, found: Integers) -> None:
    """List the rows `seeds` breadth first from the last, and add 1 to the label that they share.

    Where the links run out, the search starts again from the last row not yet found. It never goes
    on through a row of over `hub` links, to which everything would be near.
    """
    label, head, tail = labels[seeds[0]], 0, 0
    for k in range(len(seeds) - 1, -1, -1):
        if labels[seeds[k]] == label:
            labels[seeds[k]], found[tail] = label + 1, seeds[k]
            tail += 1
        while head < tail:
            i = found[head]
            head += 1
            if links.starts[i + 1] - links.starts[i] <= hub:
                for at in entries(links.starts, i):
                    j = links.columns[at]
                    if labels[j] == label:
                        labels[j], found[tail] = label + 1, j
                        tail += 1


@kernel(inline=True)
def _bucket(table: Indices, key: int) -> int:
    """The row of the hash table that holds `key`, or else the empty one that would."""
    mask = uint64(len(table) - 1)
    at = (uint64(key) * uint64(0x9E3779B97F4A7C15) >> uint64(32)) & mask
    while table[at, 0] != key and table[at, 0] != np.uint32(ABSENT):
        at = (at + uint64(1)) & mask
    return at


@kernel
def fill_table(keys: Indices, table: Indices, numbers: Indices) -> int:
    """Number the distinct keys as they come, and return their count.

    The table has rows of (key, number). There are a power of two, and they come as ABSENT.
    """
    count = 0
    for k in span(0, len(keys)):
        at = _bucket(table, keys[k])
        if table[at, 0] != keys[k]:
            table[at, 0], table[at, 1] = keys[k], count
            count += 1
        numbers[k] = table[at, 1]
    return count


@kernel
def look_up(table: Indices, keys: Indices, positions: Indices) -> None:
    for k in span(0, len(keys)):
        positions[k] = table[_bucket(table, keys[k]), 1]


@kernel
def renamed_rows(A: Csr, rows: Integers, names: Indices, out: Csr) -> None:
    """Copy the `rows`, with names[j] in place of each column j. `out` has its starts."""
    at = uint64(0)
    for i in rows:
        for k in entries(A.starts, i):
            out.columns[at], out.values[at] = names[A.columns[k]], A.values[k]
            at += uint64(1)
