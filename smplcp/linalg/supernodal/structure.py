"""Where the factors have entries: the elimination tree, the counts of columns, and the panels.

A panel is a run of columns of L that are stored with the same rows, as one dense block by rows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smplcp.core.sparse import Csr, Indices, Signed, entries, span
from smplcp.jit import kernel

WIDEST = 192  # columns of a panel

Offsets = NDArray[np.uint64]


class Tree(NamedTuple):
    """In the order of elimination, in which each subtree is a run of columns."""

    order: Indices  # the rows of the matrix
    position: Indices  # the inverse of `order`
    parent: Signed  # n at a root
    counts: Signed  # of each column of L, with its diagonal


class Panels(NamedTuple):
    firsts: Indices  # their first columns, and n
    row_starts: Offsets
    rows: Indices  # rising, so a panel's own columns come first
    offsets: Offsets  # of their values
    update_starts: Offsets
    updates: Indices  # [u]: an earlier panel, and the range of its rows in this one's columns


def tree_of(graph: Csr, position: Signed) -> Tree:
    """For a symmetric pattern. The order changes only in ways that keep the fill."""
    n = len(position)
    order, parent, counts, *spare = np.zeros((6, n + 1), np.int32)
    order[position] = np.arange(n)
    _grow(graph, order, position, parent, spare[0])
    _sort_subtrees(order, position, parent, *spare)
    _count_columns(graph, order, position, parent, counts, *spare[:2])
    return Tree(order[:n].view(np.uint32), position.view(np.uint32), parent[:n], counts[:n])


def panels_of(graph: Csr, tree: Tree) -> Panels:
    n = len(tree.order)
    firsts, owner = np.empty(n + 1, np.uint32), np.empty(n + 1, np.uint32)
    row_starts, offsets = np.zeros((2, n + 1), np.uint64)
    count = _cut(tree, firsts, owner, row_starts, offsets) + 1
    rows, cursors = np.empty(row_starts[count - 1], np.uint32), row_starts[:count].copy()
    updates, update_starts = np.empty((len(rows) - n, 3), np.uint32), np.zeros(count, np.uint64)
    panels = Panels(
        firsts[:count], row_starts[:count], rows, offsets[:count], update_starts, updates
    )
    _list_rows(graph, tree, owner, cursors, panels)
    _list_updates(owner, cursors, panels)
    return panels


@kernel
def _grow(graph: Csr, order: Signed, position: Signed, parent: Signed, top: Signed) -> None:
    """Liu's algorithm: each column adopts the roots above its earlier neighbours."""
    n = len(position)
    for j in range(n):
        parent[j] = top[j] = n
        for k in entries(graph.starts, order[j]):
            i = position[graph.columns[k]]
            while i < j:
                above, top[i] = top[i], j
                if above == n:
                    parent[i] = j
                i = above


@kernel
def _sort_subtrees(
    order: Signed, position: Signed, parent: Signed, room: Signed, sizes: Signed, new: Signed
) -> None:
    n = len(position)
    for j in range(n):
        sizes[j] += 1
        sizes[parent[j]] += sizes[j]
    room[n] = new[n] = n
    for j in range(n - 1, -1, -1):
        room[j] = new[j] = room[parent[j]] - 1
        room[parent[j]] -= sizes[j]
    for j in range(n):
        position[order[j]], sizes[new[j]] = new[j], new[parent[j]]
    for i in range(n):
        order[position[i]], parent[i] = i, sizes[i]


@kernel
def _count_columns(
    graph: Csr,
    order: Signed,
    position: Signed,
    parent: Signed,
    counts: Signed,
    top: Signed,
    latest: Signed,
) -> None:
    """Row i of L is the union of the paths up to i from its entries (Gilbert, Ng and Peyton).

    Each path adds 1 at its foot, and takes 1 off where it meets the one before.
    """
    n = len(position)
    for j in range(n + 1):
        top[j], latest[j] = j, -1
    for j in range(n):
        counts[j] += latest[j] < 0
        for k in entries(graph.starts, order[j]):
            i = position[graph.columns[k]]
            if i > j:
                meeting, latest[i] = latest[i], j
                counts[j] += 1
                if meeting >= 0:
                    while top[meeting] != meeting:
                        top[meeting] = top[top[meeting]]
                        meeting = top[meeting]
                    counts[meeting] -= 1
        top[j] = parent[j]
        counts[parent[j]] -= 1
    for j in range(n):
        counts[parent[j]] += counts[j]


@kernel
def _cut(tree: Tree, firsts: Indices, owner: Indices, row_starts: Offsets, offsets: Offsets) -> int:
    """Columns join their child's panel for as long as that stores few zeros."""
    parent, counts, n = tree.parent, tree.counts, len(tree.order)
    panel, first, stop, filled = 0, 0, 0, 0
    while first < n:
        end, more = stop, 0
        while end < n and end - stop < WIDEST:
            if end > stop and (parent[end - 1] != end or counts[end - 1] != counts[end] + 1):
                break
            end, more = end + 1, more + counts[end]
        width = end - first
        stored = width * (counts[end - 1] - 1) + width * (width + 1) // 2
        share = 0.35 if width <= 16 else 0.08
        fits = width <= WIDEST and stored - filled - more <= share * stored
        if stop == first or (stop < n and parent[stop - 1] == stop and fits):
            stop, filled = end, filled + more
            continue
        height = stop - first + counts[stop - 1] - 1
        for j in range(first, stop):
            owner[j] = panel
        firsts[panel], panel = first, panel + 1
        row_starts[panel] = row_starts[panel - 1] + np.uint64(height)
        offsets[panel] = offsets[panel - 1] + np.uint64(height * (stop - first))
        first, filled = stop, 0
    firsts[panel], owner[n] = n, panel
    return panel


@kernel
def _list_rows(graph: Csr, tree: Tree, owner: Indices, cursors: Offsets, panels: Panels) -> None:
    """Row i is in each panel on the way up to its own from its entries."""
    rows, one = panels.rows, np.uint64(1)
    for i in range(len(tree.order)):
        rows[cursors[owner[i]]] = i
        cursors[owner[i]] += one
        for k in entries(graph.starts, tree.order[i]):
            panel = owner[tree.position[graph.columns[k]]]
            while panel < owner[i] and rows[cursors[panel] - one] != i:
                rows[cursors[panel]] = i
                cursors[panel] += one
                panel = owner[tree.parent[panels.firsts[panel + 1] - 1]]


@kernel
def _list_updates(owner: Indices, cursors: Offsets, panels: Panels) -> None:
    """Count each panel's updates, and then file them."""
    firsts, starts, one = panels.firsts, panels.update_starts, np.uint64(1)
    for is_filing in range(2):
        for source in span(0, len(firsts) - 1):
            rows = panels.rows[panels.row_starts[source] : panels.row_starts[source + one]]
            bottom = np.int64(firsts[source + one] - firsts[source])
            while bottom < len(rows):
                top, target = bottom, owner[rows[bottom]]
                while bottom < len(rows) and rows[bottom] < firsts[target + 1]:
                    bottom += 1
                if is_filing:
                    update = panels.updates[cursors[target]]
                    update[0], update[1], update[2] = source, top, bottom
                    cursors[target] += one
                else:
                    starts[target + 1] += one
        for panel in range(0 if is_filing else len(firsts) - 1):
            cursors[panel] = starts[panel]
            starts[panel + 1] += starts[panel]
