"""Choosing a level's coarse points, and interpolating from them.

Ruge and Stueben's first pass is serial, and every seam between two separate passes costs cycles. So
it runs on thick *regions* that don't depend on the workers, each on the worker at its middle. A
region has a power of two of a grid's lines, so that all get the same pattern and the seams match.

The work that each pass reports is its measured time, in multiply-adds of a sweep.
"""

from typing import Any

import numpy as np

from smplcp.core.sparse import Csr, Indices, Integers, longest_row
from smplcp.methods.multigrid import coarsening_kernels as kernels
from smplcp.methods.multigrid import thinning_kernels
from smplcp.methods.multigrid.drafts import Draft, blank_rows, fetch_rows, resize
from smplcp.methods.multigrid.thinning_kernels import extend_weights
from smplcp.runtime.collaboration import Peer
from smplcp.runtime.halo import Numbering, share

_STRENGTH = 0.2
_TOLERATED_GAP = 0.15
_REGION_LINES, _REGION_ROWS = 16, 8192  # at least, on the finest level
_STRAY_LINKS = 0.01  # between fine points, over all links, up to which the points are checkered
_MOST_THINNED_LINKS = 8
_NO_VALUES: Any = np.zeros(0, np.float32)


def finest_regions(n: int, line: int, most_rows: int) -> Integers:
    size = _REGION_LINES * line
    while size < _REGION_ROWS:
        size *= 2
    size = min(size, most_rows)
    return np.append(np.arange(max(n // size, 1)) * size, n)


def merged_regions(cuts: Integers, reach: int, most_rows: int) -> Integers:
    least = min(max(_REGION_LINES * reach // 2, _REGION_ROWS // 4), most_rows // 2)
    while len(cuts) > 2 and cuts[-1] / (len(cuts) - 1) < 0.9 * least:
        cuts = np.append(cuts[:-1:2], cuts[-1])
    return cuts


def find_limits(peer: Peer, level: Draft) -> Any:
    limits = np.empty(len(level.diagonal), np.float32)
    kernels.find_limits(level.A, _STRENGTH, limits)
    peer.work += len(level.A.values)
    return limits


async def choose_coarse(peer: Peer, level: Draft, limits: Any) -> None:
    """Mark the worker's own points that are coarse, and those that a thinning has dropped."""
    kinds = np.zeros(level.numbering.size, np.int8)
    await _first_pass(peer, level, limits, kinds)
    cuts, turns = level.pieces.own_cuts(peer.worker), level.pieces.turns
    pieces, marks = np.c_[cuts[:-1], cuts[1:]], np.full(len(kinds), -1, np.int32)
    for turn in range(turns):
        await share(peer, level.near, kinds)
        own = pieces[(turn - level.pieces.firsts[peer.worker]) % turns :: turns].copy()
        kernels.mend_gaps(level.A, limits, _TOLERATED_GAP, own, kinds, marks)
        peer.work += 5 * len(level.A.values) / turns
    kinds = kinds[: level.numbering.count]
    level.coarse, dropped = kinds == kernels.COARSE, kinds == kernels.DROPPED
    level.dropped = dropped if level.may_thin and any(await peer.gather(dropped.any())) else None


async def _first_pass(peer: Peer, level: Draft, limits: Any, kinds: Any) -> None:
    A, numbering, cuts = level.A, level.numbering, level.regions
    first, stop = numbering.first, numbering.first + numbering.count
    names = np.concatenate([np.arange(first, stop, dtype=np.uint32), numbering.ghosts])
    graphs: dict[int, list[Any]] = {}
    for region in range(np.searchsorted(cuts, first, "right") - 1, np.searchsorted(cuts, stop)):
        start, end = cuts[region : region + 2].tolist()
        low, high = max(start, first) - first, min(end, stop) - first
        if low >= high:
            continue
        starts = np.zeros(high - low + 1, np.uint32)
        links = np.empty(A.starts[high] - A.starts[low] + 1, np.uint32)
        kernels.strong_links(A, limits, low, names, start, end - start, starts, links)
        peer.work += 3 * len(links)
        graph = starts, links[: starts[-1]]
        if high - low == end - start:  # at once, while it is in the cache
            kinds[low:high] = _split_region(peer, [graph], level.may_thin)
        else:
            leader = int(np.searchsorted(level.pieces.edges, (start + end) // 2, "right")) - 1
            graphs.setdefault(leader, []).append((region, low, graph))
    parts: dict[int, list[Any]] = {}
    for sender, heard in (await peer.swap(graphs)).items():
        for region, low, graph in heard:
            parts.setdefault(region, []).append((sender, low, graph))
    answers: dict[int, list[Any]] = {}
    for joined in parts.values():
        found = _split_region(peer, [graph for *_, graph in joined], level.may_thin)
        for sender, low, (starts, _) in joined:
            answers.setdefault(sender, []).append((low, found[: len(starts) - 1]))
            found = found[len(starts) - 1 :]
    for heard in (await peer.swap(answers)).values():
        for low, found in heard:
            kinds[low : low + len(found)] = found


def _split_region(peer: Peer, graphs: list[tuple[Indices, Indices]], may_thin: bool) -> Any:
    starts, links = graphs[0]
    if len(graphs) > 1:
        lengths = np.concatenate([starts[:1], *(np.diff(each) for each, _ in graphs)])
        starts, links = lengths.cumsum(dtype=np.uint32), np.concatenate([x for _, x in graphs])
    needs = Csr(starts, links, _NO_VALUES)
    kinds = _split(peer, needs)
    if may_thin:
        _thin(peer, needs, kinds)
    return kinds


def _thin(peer: Peer, needs: Csr, kinds: Any) -> None:
    """Split the coarse points again if they are every other one, as on a five-point grid.

    Their level would have as many nonzeros as this one, and the sweeps here can do its work.
    """
    is_coarse, longest = kinds > 0, longest_row(needs.starts)
    points = np.flatnonzero(is_coarse).astype(np.uint32)
    if len(points) < 0.4 * len(kinds) or longest > _MOST_THINNED_LINKS:
        return
    if thinning_kernels.count_fine_links(needs, is_coarse) > _STRAY_LINKS * len(needs.columns):
        return
    numbers = np.full(len(kinds), -1, np.int32)
    numbers[points] = np.arange(len(points))
    starts, paths = np.zeros((2, len(points) + 1), np.uint32)
    graph = Csr(starts, np.empty(longest * len(needs.columns) + 1, np.uint32), _NO_VALUES)
    thinning_kernels.link_through_fine(needs, points, numbers, paths, graph)
    peer.work += 6 * len(needs.columns)
    graph = graph._replace(columns=graph.columns[: starts[-1]])
    kinds[points[_split(peer, graph) == kernels.FINE]] = kernels.DROPPED


def _split(peer: Peer, needs: Csr) -> Any:
    n, links = len(needs.starts) - 1, needs.columns
    dependents = _transposed(needs, np.arange(n, dtype=np.uint32), n)
    rings = np.empty((n + 2 * longest_row(dependents.starts) + 2, 3), np.uint32)
    kinds = np.zeros(n, np.int8)
    kernels.split_points(needs, dependents, 32 + 8 * len(links) // n, rings, kinds)
    peer.work += 10 * len(links)
    return kinds


async def interpolate(peer: Peer, level: Draft, limits: Any, made: range) -> Numbering:
    """Set the level's P and R, given the names of its coarse points. Returns their numbering."""
    fine, coarser = level.numbering, Numbering(made)
    if level.dropped is None:
        await _interpolate_directly(peer, level, limits, coarser)
    else:
        await _interpolate_in_passes(peer, level, limits, coarser)
    P = level.P

    # In the order of their names, so that no sum depends on who owns the rows.
    near = fine.ghosts[: len(level.diagonal) - fine.count]
    order, below = fine.count + np.argsort(near), np.count_nonzero(near < fine.first)
    visits = order[:below], np.arange(fine.count, dtype=np.uint32), order[below:]
    level.R = _transposed(P, np.concatenate(visits, dtype=np.uint32, casting="unsafe"), len(made))
    peer.work += 5 * len(P.values)
    return coarser


async def _interpolate_directly(peer: Peer, level: Draft, limits: Any, coarser: Numbering) -> None:
    A, fine = level.A, level.numbering
    numbers = np.zeros(fine.size, np.uint32)  # at first each name plus 1, and 0 for a fine point
    np.cumsum(level.coarse, out=numbers[: fine.count])
    is_coarse = np.concatenate([level.coarse, np.zeros(len(fine.ghosts), bool)])
    heard = await peer.swap(
        {k: is_coarse[at] * (coarser.first + numbers[at]) for k, at in level.near.read.items()}
    )
    numbers -= np.uint32(1)
    for k, names in heard.items():
        places = level.near.filled[k][names > 0]
        is_coarse[places], numbers[places] = True, coarser.places(names[names > 0] - 1)

    P = level.P = blank_rows(fine.count, int(A.starts[fine.count]))
    longest = longest_row(A.starts)
    scratch = np.full(fine.size, -1, np.int32), np.empty(longest), np.empty(longest, np.uint32)
    kernels.interpolate(A, limits, is_coarse, numbers, *scratch, P)
    peer.work += 8 * len(A.values)
    await _complete(peer, level, coarser)


async def _interpolate_in_passes(peer: Peer, level: Draft, limits: Any, coarser: Numbering) -> None:
    """The dropped points from the coarse ones, and then the fine points from both."""
    count, is_fine = level.numbering.count, ~(level.coarse | level.dropped)
    P = level.P = blank_rows(count, coarser.count)
    np.cumsum(level.coarse, out=P.starts[1:])
    P.columns[:], P.values[:] = np.arange(coarser.count, dtype=np.uint32), 1.0
    await _complete(peer, level, coarser)
    injection = P
    for chosen in level.dropped, is_fine:
        old, sums, done = (level.P, injection), np.zeros(coarser.size + 1), 0
        P = level.P = blank_rows(count, 5 * count // 2 + len(sums))
        while (done := extend_weights(level.A, limits, chosen, *old, done, sums, P)) < count:
            resize(P.columns, 2 * len(P.columns))
            resize(P.values, len(P.columns))
        peer.work += len(level.A.values) + 3 * int(P.starts[-1])
        if chosen is is_fine:  # these are up to three links from their coarse points
            await level.widen(peer, 2)
        await _complete(peer, level, coarser)


async def _complete(peer: Peer, level: Draft, coarser: Numbering) -> None:
    """Trim the worker's own rows of P, and add those of its ghosts."""
    P = level.P
    resize(P.columns, int(P.starts[-1]))
    resize(P.values, int(P.starts[-1]))
    await fetch_rows(peer, level.all_ghosts, (P, coarser, None), (P, coarser, None))


def _transposed(A: Csr, visits: Indices, width: int) -> Csr:
    room: Any = np.empty(len(A.columns), np.uint32), np.empty(len(A.values), np.float32)
    T = Csr(np.zeros(width + 2, np.uint32), *room)
    kernels.transpose(A, visits, T)
    return T._replace(starts=T.starts[:-1])
