"""Lines of equally many numbers, read in blocks.

Each block goes to the fastest parser that takes it: compiled code on threads for a large file,
then NumPy, then a loop that knows every spelling and names the line at fault.
"""

import io
import itertools
import os
import re
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smplcp.core.problem import Vector
from smplcp.files.faults import Fault, quoted
from smplcp.files.opening import peek, size_of
from smplcp.files.text import decode
from smplcp.io.numerals import cut_short, is_cut_short, parse_plain, to_floats

BLOCK_BYTES = 2**20
COMPILED_FROM = 2**23  # bytes; below this, NumPy is done before Numba has started
_MAX_THREADS = 16


class Layout(NamedTuple):
    """A line has one 1-based index for each of `limits`, then `values` numbers."""

    limits: tuple[int, ...]
    values: int
    finite: bool = True

    @property
    def width(self) -> int:
        return len(self.limits) + self.values


class Rows(NamedTuple):
    """The 0-based indices and the values of some lines, one row a line."""

    indices: NDArray[np.int32]
    values: Vector


def read_rows(stream: BinaryIO, start: int, layout: Layout) -> list[Rows]:
    """Every row from byte `start` on. Blank lines and comments are skipped."""
    spans = _spans(stream, start)
    return [
        rows or _parse_carefully(stream, span, layout)
        for span, rows in zip(spans, _parse_plain(stream, spans, layout), strict=True)
    ]


def read_plain_values(stream: BinaryIO, start: int, layout: Layout) -> Vector | None:
    """The table from byte `start` on, or None unless it is all plain numbers."""
    blocks = []
    for rows in _parse_plain(stream, _spans(stream, start), layout):
        if rows is None:
            return None
        blocks.append(rows.values)
    return np.concatenate(blocks) if blocks else None


def last_words(stream: BinaryIO) -> list[str]:
    """The last is empty if the file ends with white space, as a whole file mostly does."""
    start = max(0, size_of(stream) - 400)
    return re.split(r"[\s,;]+", peek(stream, 400, start).decode("latin-1"))[start > 0 :] or [""]


def check_last_number(stream: BinaryIO) -> None:
    *others, last = last_words(stream)
    if is_cut_short(last, others):
        raise cut_short(last, line_at(stream, size_of(stream)))


def line_at(stream: BinaryIO, position: int) -> int:
    """The number of the line that holds a byte. Lines are counted only for a message."""
    line = 1
    for start, stop in _spans(stream, 0):
        if start < position:
            block = peek(stream, min(stop, position) - start, start)
            line += block.count(b"\n") + block.count(b"\r") - block.count(b"\r\n")
    return line


def line_of_row(stream: BinaryIO, start: int, blocks: list[Rows], row: int) -> int:
    for (first, stop), rows in zip(_spans(stream, start), blocks, strict=True):
        if row < len(rows.values):
            lines = data_lines(decode(peek(stream, stop - first, first)), line_at(stream, first))
            return next(itertools.islice(lines, row, None))[0]
        row -= len(rows.values)
    raise IndexError(row)


def data_lines(text: str, first: int = 1) -> Iterator[tuple[int, str]]:
    """Each line that holds something, with its number and without its comment."""
    for number, line in enumerate(text.split("\n"), first):
        content = line.partition("%")[0].partition("#")[0].strip().rstrip(",;")
        if content:
            yield number, content


def split_fields(line: str, width: int) -> list[str]:
    """Fields between blanks, or between the semicolons or commas that a spreadsheet puts there."""
    fields = line.split()
    for mark in ";,":
        if line.count(mark) == width - 1 > 0:
            cells = [cell.strip() for cell in line.split(mark)]
            if not any(len(cell.split()) > 1 for cell in cells):
                return cells
    return fields


def _spans(stream: BinaryIO, start: int) -> list[tuple[int, int]]:
    """Byte ranges of about BLOCK_BYTES that end at line ends."""
    size, cuts = size_of(stream), [start]
    while cuts[-1] < size:
        cut = cuts[-1] + BLOCK_BYTES
        while cut < size and not (end := re.search(rb"\r\n|\n|\r(?=.)", peek(stream, 257, cut))):
            cut += 256
        cuts.append(cut + end.end() if cut < size and end else size)
    return list(itertools.pairwise(cuts))


def _parse_plain(
    stream: BinaryIO, spans: list[tuple[int, int]], layout: Layout
) -> Iterator[Rows | None]:
    large = size_of(stream) >= COMPILED_FROM and sys.byteorder == "little"
    parsed = _parse_compiled(stream, spans, layout) if large else [None] * len(spans)
    for (start, stop), rows in zip(spans, parsed, strict=True):
        yield rows or _parse_with_numpy(peek(stream, stop - start, start), layout)


def _parse_compiled(stream: Any, spans: list[tuple[int, int]], layout: Layout) -> list[Rows | None]:
    from smplcp.io.decimal_kernels import GAVE_UP, PADDING, parse_lines, powers_of_five

    limits, reading, own = np.array(layout.limits, np.uint64), threading.Lock(), threading.local()
    fives = powers_of_five()

    def parse(span: tuple[int, int]) -> Rows | None:
        size = span[1] - span[0]
        if len(getattr(own, "text", ())) < size + PADDING:  # kept, so that they stay in the cache
            own.text = np.empty(2 * size + PADDING, np.uint8)
            own.indices = np.empty((size // layout.width + PADDING, len(limits)), np.int32)
            own.values = np.empty((len(own.indices), layout.values))
        with reading:
            stream.seek(span[0])
            text = own.text[: stream.readinto(own.text[:size]) + PADDING]
        text[-PADDING:] = 0
        text[-PADDING] = ord("\n")
        count = parse_lines(text, limits, fives, own.indices, own.values.view(np.uint64))
        if count == GAVE_UP:
            return None
        return Rows(own.indices[:count].copy(), own.values[:count].copy())

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(min(cores or 1, _MAX_THREADS))
    try:
        return list(pool.map(parse, spans))
    finally:
        pool.shutdown(cancel_futures=True)


def _parse_with_numpy(block: bytes, layout: Layout) -> Rows | None:
    if not block.strip(b" \t\r\n"):
        return _as_rows(np.empty((0, layout.width)), layout)
    table = parse_plain(block, _load_table, layout.finite)
    if table is None or table.shape[1] != layout.width or _wrong_indices(table, layout).any():
        return None
    return _as_rows(table, layout)


def _load_table(block: bytes) -> Vector:
    return np.loadtxt(io.BytesIO(block), ndmin=2, comments=None, encoding="ascii")


def _parse_carefully(stream: BinaryIO, span: tuple[int, int], layout: Layout) -> Rows:
    start, stop = span
    block = peek(stream, stop - start, start)
    try:
        return _parse_lines(block, layout, 1)
    except Fault:
        pass
    # Again with true line numbers, which take a pass over the file to find.
    return _parse_lines(block, layout, line_at(stream, start))


def _parse_lines(block: bytes, layout: Layout, first: int) -> Rows:
    try:
        lines = list(data_lines(decode(block), first))
    except Fault as fault:
        raise Fault(str(fault), first + (fault.line or 1) - 1) from None
    width, cells = layout.width, []
    for number, line in lines:
        fields = split_fields(line, width)
        if len(fields) != width:
            raise Fault(
                f"expected {width} number{'s' * (width > 1)} on the line, "
                f"but found {len(fields)}: {quoted(line)}.",
                number,
            )
        cells += fields
    table = to_floats(cells, lambda cell: lines[cell // width][0], finite=layout.finite)
    table = table.reshape(-1, width)
    for row, axis in np.argwhere(_wrong_indices(table, layout))[:1]:
        hint = " Indices start at 1." if table[row, axis] == 0 else ""
        raise Fault(
            f"the {('row', 'column')[axis]} index {quoted(cells[row * width + axis])} is out of "
            f"range: it must be a whole number from 1 to {layout.limits[axis]}.{hint}",
            lines[row][0],
        )
    return _as_rows(table, layout)


def _wrong_indices(table: Vector, layout: Layout) -> NDArray[np.bool_]:
    indices = table[:, : len(layout.limits)]
    return (indices < 1) | (indices > layout.limits) | (indices != np.floor(indices))


def _as_rows(table: Vector, layout: Layout) -> Rows:
    count = len(layout.limits)
    return Rows(table[:, :count].astype(np.int32) - 1, np.ascontiguousarray(table[:, count:]))
