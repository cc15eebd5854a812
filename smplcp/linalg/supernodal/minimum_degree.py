"""An order of elimination with little fill.

It works on the quotient graph of George and Liu, with the bounds on degrees of Amestoy, Davis and
Duff (1996), and picks the least mean fill as Rothberg and Eisenstat (1998) estimate it. An
eliminated variable becomes a clique: the list of its neighbours. Variables with the same
neighbours are merged, and `weight` counts them.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from smplcp.core.deadline import run_abortably
from smplcp.core.errors import InputError
from smplcp.core.sparse import Csr, Flags, Integers, Signed, entries, span
from smplcp.jit import kernel
from smplcp.jit.native import atomic_load

# What is known of a node, side by side, since nodes are visited in no order.
_START, _LENGTH = 0, 1  # of its list
_CLIQUES = 2  # how many at the head of a variable's list are cliques; the rest are variables
_WEIGHT = 3  # 0 unless it is a variable
_DEGREE = 4  # of a variable, a bound; of a clique, its weight, or 0 once another has absorbed it
_STAMP = 5  # the last pivot whose clique held this variable, or met this clique
_OUTSIDE = 6  # a clique's weight outside the pivot's; a variable's hash
_BUCKET, _NEXT, _PREVIOUS = 7, 8, 9
_OWNER = 10  # the node that it is eliminated with
_SEEN = 11


class Quotient(NamedTuple):
    nodes: Signed
    lists: Signed  # those of the variables, and from `len(graph.columns)` on, of the cliques
    buckets: Signed  # the first variable with each score
    hashes: Signed  # the first with each hash, in the pivot's clique
    pivots: Signed


def least_fill_positions(graph: Csr, last: Flags, widest: int, is_large: bool) -> Signed | None:
    """Each row's place in the order, for a symmetric pattern. None if a clique is over `widest`."""
    n, links = len(graph.starts) - 1, len(graph.columns)
    if (room := 5 * links // 2 + 2 * n) >= 2**31:
        raise InputError(f"A matrix with {links:,} entries is too large to factor.")
    buckets, hashes, pivots, position = np.full((4, n + 1), -1, np.int32)
    nodes, board = np.zeros((n, _SEEN + 1), np.int32), np.zeros(1, np.int64)
    g = Quotient(nodes, np.empty(room, np.int32), buckets, hashes, pivots)
    nodes[:, _WEIGHT] = ~last
    call = functools.partial(_eliminate, board, graph, g, widest, position[:n])
    run_abortably([call], board, is_long=is_large)
    return position[:n].copy() if position[:n].min() >= 0 else None


@kernel
def _eliminate(board: Integers, graph: Csr, g: Quotient, widest: int, position: Signed) -> None:
    if atomic_load(board, 0):
        return
    nodes, n = g.nodes, len(position)
    left = _take_rows(graph, g)
    end, least, count, placed = len(graph.columns), 0, 0, 0
    while placed < left:
        if atomic_load(board, 0):
            return
        while g.buckets[least] < 0:
            least += 1
        pivot = g.buckets[least]
        if end + n > len(g.lists):
            end = _compact(g, count, len(graph.columns))
        g.pivots[count], position[pivot] = pivot, placed
        count, placed = count + 1, placed + nodes[pivot, _WEIGHT]
        _form_clique(g, pivot, end)
        if nodes[pivot, _DEGREE] > widest:
            return
        placed += _prune(g, pivot)
        _merge_twins(g, pivot)
        least = min(least, _rescore(g, pivot, left - placed))
        end += nodes[pivot, _LENGTH]
    for i in range(n):
        pivot = nodes[i, _OWNER]
        if pivot < 0:
            position[i], placed = placed, placed + 1
        elif pivot != i:
            while nodes[pivot, _OWNER] != pivot:
                nodes[i, _OWNER] = pivot = nodes[pivot, _OWNER]
            position[i] = position[pivot]
            position[pivot] += 1


@kernel
def _take_rows(graph: Csr, g: Quotient) -> int:
    """Long rows would make every step slow, so they go last too. Returns how many others."""
    nodes, taken = g.nodes, 0
    longest = max(16.0, 10 * math.sqrt(len(nodes)))
    for i in range(len(nodes)):
        start, length = np.int64(graph.starts[i]), 0
        for k in entries(graph.starts, i):
            g.lists[start + length] = graph.columns[k]
            length += graph.columns[k] != i
        nodes[i, _START], nodes[i, _LENGTH], nodes[i, _DEGREE] = start, length, length
        nodes[i, _STAMP] = nodes[i, _OWNER] = nodes[i, _SEEN] = -1
        nodes[i, _WEIGHT] *= length <= longest
        if nodes[i, _WEIGHT]:
            nodes[i, _OWNER], taken = i, taken + 1
            _file(g, i, length)
    return taken


@kernel(inline=True)
def _list(g: Quotient, i: int) -> range:
    return span(g.nodes[i, _START], g.nodes[i, _START] + g.nodes[i, _LENGTH])


@kernel(inline=True)
def _file(g: Quotient, i: int, score: int) -> None:
    after, g.buckets[score] = g.buckets[score], i
    g.nodes[i, _BUCKET], g.nodes[i, _NEXT], g.nodes[i, _PREVIOUS] = score, after, -1
    if after >= 0:
        g.nodes[after, _PREVIOUS] = i


@kernel(inline=True)
def _unfile(g: Quotient, i: int) -> None:
    before, after = g.nodes[i, _PREVIOUS], g.nodes[i, _NEXT]
    if before >= 0:
        g.nodes[before, _NEXT] = after
    else:
        g.buckets[g.nodes[i, _BUCKET]] = after
    if after >= 0:
        g.nodes[after, _PREVIOUS] = before


@kernel
def _compact(g: Quotient, count: int, end: int) -> int:
    """Drop the lists of absorbed cliques. The others never need more room than the graph did."""
    for pivot in g.pivots[:count]:
        if g.nodes[pivot, _DEGREE]:
            start = end
            for k in _list(g, pivot):
                g.lists[end], end = g.lists[k], end + 1
            g.nodes[pivot, _START] = start
    return end


@kernel
def _form_clique(g: Quotient, pivot: int, start: int) -> None:
    """The union of the pivot's cliques and variables, and what is outside it of other cliques."""
    nodes, lists, end, size = g.nodes, g.lists, start, 0
    _unfile(g, pivot)
    nodes[pivot, _WEIGHT] = 0
    own, cliques = nodes[pivot, _START], nodes[pivot, _CLIQUES]
    for part in range(cliques + 1):
        first, last = own + cliques, own + nodes[pivot, _LENGTH]
        if part < cliques:
            clique = lists[own + part]
            first = nodes[clique, _START]
            last = first + (nodes[clique, _LENGTH] if nodes[clique, _DEGREE] else 0)
            nodes[clique, _DEGREE] = 0
        for k in span(first, last):
            i = lists[k]
            if nodes[i, _WEIGHT] and nodes[i, _STAMP] != pivot:
                nodes[i, _STAMP], lists[end] = pivot, i
                end, size = end + 1, size + nodes[i, _WEIGHT]
                _unfile(g, i)
    nodes[pivot, _START], nodes[pivot, _LENGTH], nodes[pivot, _DEGREE] = start, end - start, size
    for i in lists[start:end]:
        for k in span(nodes[i, _START], nodes[i, _START] + nodes[i, _CLIQUES]):
            clique = lists[k]
            if nodes[clique, _STAMP] != pivot:
                nodes[clique, _STAMP], nodes[clique, _OUTSIDE] = pivot, nodes[clique, _DEGREE]
            nodes[clique, _OUTSIDE] -= nodes[i, _WEIGHT]


@kernel
def _prune(g: Quotient, pivot: int) -> int:
    """Put the pivot's clique in the place of all that it covers, in its members' lists.

    Members with no other neighbours go with the pivot. Returns their weight.
    """
    nodes, lists, gone = g.nodes, g.lists, 0
    for member in _list(g, pivot):
        i = lists[member]
        start = end = nodes[i, _START] + 0
        degree, digest, variables = 0, 0, start + nodes[i, _CLIQUES]
        for k in span(start, variables):
            clique = lists[k]
            if nodes[clique, _OUTSIDE] > 0:
                lists[end], end, digest = clique, end + 1, digest + clique
                degree += nodes[clique, _OUTSIDE]
            else:
                nodes[clique, _DEGREE] = 0
        cliques = end - start
        for k in span(variables, start + nodes[i, _LENGTH]):
            j = lists[k]
            if nodes[j, _WEIGHT] and nodes[j, _STAMP] != pivot:
                lists[end], end, digest = j, end + 1, digest + j
                degree += nodes[j, _WEIGHT]
        if not degree:
            gone += nodes[i, _WEIGHT]
            nodes[i, _WEIGHT], nodes[i, _OWNER] = 0, pivot
            continue
        lists[end] = lists[start + cliques]  # there is room, as the pivot or a clique has left
        lists[start + cliques] = lists[start]
        lists[start] = pivot
        nodes[i, _LENGTH], nodes[i, _CLIQUES] = end - start + 1, cliques + 1
        nodes[i, _DEGREE] = min(nodes[i, _DEGREE], degree)
        nodes[i, _OUTSIDE] = slot = np.uint32(digest) % np.uint32(len(nodes))
        nodes[i, _NEXT], g.hashes[slot] = g.hashes[slot], i
    nodes[pivot, _DEGREE] -= gone
    return gone


@kernel
def _merge_twins(g: Quotient, pivot: int) -> None:
    nodes, lists = g.nodes, g.lists
    for member in _list(g, pivot):
        if not nodes[lists[member], _WEIGHT]:
            continue
        digest = nodes[lists[member], _OUTSIDE]
        i, g.hashes[digest] = g.hashes[digest], -1
        while i >= 0:
            if nodes[i, _WEIGHT] and nodes[i, _NEXT] >= 0:
                _absorb_twins(g, i)
            i = nodes[i, _NEXT]


@kernel(inline=True)
def _absorb_twins(g: Quotient, i: int) -> None:
    """Among the variables that follow i under its hash."""
    nodes, lists, j = g.nodes, g.lists, g.nodes[i, _NEXT]
    for k in _list(g, i):
        nodes[lists[k], _SEEN] = i
    while j >= 0:
        if nodes[j, _WEIGHT] and nodes[j, _LENGTH] == nodes[i, _LENGTH]:
            for k in _list(g, j):
                if nodes[lists[k], _SEEN] != i:
                    break
            else:
                nodes[i, _WEIGHT] += nodes[j, _WEIGHT]
                nodes[j, _WEIGHT], nodes[j, _OWNER] = 0, i
        j = nodes[j, _NEXT]
    for k in _list(g, i):
        nodes[lists[k], _SEEN] = -1


@kernel
def _rescore(g: Quotient, pivot: int, left: int) -> int:
    """File the members of the pivot's clique again, and return their least score."""
    nodes, least = g.nodes, len(g.nodes)
    end = nodes[pivot, _START] + 0
    for member in _list(g, pivot):
        i = g.lists[member]
        weight = nodes[i, _WEIGHT]
        if weight:
            inside = nodes[pivot, _DEGREE] - weight
            nodes[i, _DEGREE] = degree = min(nodes[i, _DEGREE] + inside, left - weight)
            # The pairs of neighbours that the clique doesn't join yet, on the scale of a degree
            score = int(math.sqrt((degree * degree - inside * inside) / weight))
            _file(g, i, score)
            g.lists[end], end, least = i, end + 1, min(least, score)
    nodes[pivot, _LENGTH] = end - nodes[pivot, _START]
    return least
