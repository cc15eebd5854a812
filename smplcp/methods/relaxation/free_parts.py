"""Cutting an async worker's sweep into parts."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from smplcp.core.sparse import Integers
from smplcp.methods.relaxation.free_task import INTERIOR, Parts
from smplcp.methods.relaxation.layouts import Layout
from smplcp.runtime.division import Share
from smplcp.runtime.exchange import Mail
from smplcp.runtime.staleness import new_ages

_CHUNKS = 256
_MOST_PARTS = 32
_INTERIOR_PARTS, _LEAST_ROWS = 8, 64  # a border that was put off gets its chance after each


def plain_parts(layout: Layout, mail: Mail) -> Parts:
    """Consecutive parts, cut around the rows that others read.

    Those rows then start from the newest mail and are published at once.
    """
    units = len(layout.unit_starts)
    chunks = min(_CHUNKS, units)
    edges = np.arange(chunks + 1) * units // chunks
    is_read = np.zeros(chunks, bool)
    is_read[np.searchsorted(layout.unit_starts[edges[:-1]], mail.sent, side="right") - 1] = True
    changes = 1 + np.flatnonzero(np.diff(is_read))
    cuts = edges[np.r_[0, changes, chunks]]
    if len(changes) > _MOST_PARTS or is_read.mean() > 0.5:
        cuts = np.unique(np.arange(5) * units // 4)
    return _parts(
        [(INTERIOR, [piece], []) for piece in itertools.pairwise(cuts)], np.zeros((0, 5), np.int64)
    )


def parts_with_turns(
    share: Share, layout: Layout, mail: Mail, stage_cuts: Integers, first_slots: Integers
) -> Parts:
    """Each stage's border as one part, and its interior as a few. `mail` has places in x."""
    block, units = share.block, len(layout.unit_starts)
    readers, read = block.border()
    reading_units = layout.unit_of(layout.place(block.offset + readers))
    is_border = np.zeros(units, bool)
    is_border[reading_units] = is_border[layout.unit_of(mail.sent)] = True

    # Targets are sorted by stage and slot, so those that one border fills lie side by side.
    stages = np.repeat(np.arange(mail.header), np.diff(mail.target_cuts))
    counters = first_slots[np.searchsorted(first_slots, mail.slots, "right") - 1] + stages
    firsts = np.flatnonzero(np.diff(counters, prepend=-1))
    links = np.c_[
        counters[firsts], stages[firsts], firsts, np.r_[firsts, len(counters)][1:], 0 * firsts
    ]
    link_at = np.zeros(layout.size, np.int64)
    link_at[mail.targets] = np.searchsorted(firsts, np.arange(len(counters)), "right") - 1
    read_links = link_at[layout.place(block.local(read))]

    longest = -(-units // max(min(_INTERIOR_PARTS, block.height // _LEAST_ROWS), 1))
    listed: list[tuple[int, Any, Any]] = []
    for stage, (first, last) in enumerate(itertools.pairwise(stage_cuts.tolist())):
        edges = first + np.flatnonzero(np.diff(is_border[first:last], prepend=2, append=2))
        runs = np.c_[edges[:-1], edges[1:]]
        border, interior = runs[is_border[edges[:-1]]], runs[~is_border[edges[:-1]]]
        own: list[Any] = [(INTERIOR, pieces, []) for pieces in _grouped(interior, longest)]
        if len(border):
            its_links = np.unique(read_links[(reading_units >= first) & (reading_units < last)])
            own.insert(0 if is_border[first] else len(own), (stage, border, its_links))
        listed += own
    return _parts([*listed, (INTERIOR, [], [])], links)  # the end of a sweep is never put off


def _grouped(runs: Integers, longest: int) -> list[list[tuple[int, int]]]:
    """The runs of units, in groups of about `longest` units."""
    groups: dict[int, list[tuple[int, int]]] = {}
    before = 0
    for first, last in runs.tolist():
        for start in range(first, last, longest):
            stop = min(start + longest, last)
            groups.setdefault(before // longest, []).append((start, stop))
            before += stop - start
    return list(groups.values())


def _parts(listed: Sequence[tuple[int, Any, Any]], links: Integers) -> Parts:
    """From each part's stage, pieces and the links that it reads."""

    def packed(lists: Sequence[Any], *shape: int) -> tuple[Integers, Integers]:
        rows = [np.array(each, np.int64).reshape(-1, *shape) for each in lists]
        return np.cumsum([0, *map(len, rows)]), np.concatenate(rows)

    stages, pieces, reads = zip(*listed, strict=True)
    progress, state = np.zeros((len(stages), 4), np.int64), np.zeros(2, np.int64)
    tables = *packed(pieces, 2), np.array(stages), *packed(reads)
    return Parts(*tables, links, progress, state, new_ages())
