"""CSV and plain text: a matrix, a vector, or columns named q, lower, upper and so on."""

import codecs
import io
import re
from collections import Counter
from typing import Any, BinaryIO

import numpy as np

from smplcp.core.problem import Vector
from smplcp.files.faults import Fault, quoted
from smplcp.files.opening import peek, size_of
from smplcp.files.text import decode, read_whole
from smplcp.io.contents import UNNAMED, Contents, Need
from smplcp.io.names import BOUNDS, is_like_a_bound, roles_of
from smplcp.io.numerals import to_floats
from smplcp.io.rows import Layout, read_plain_values
from smplcp.io.tables import triplets
from smplcp.io.tables.alignment import as_labels
from smplcp.io.tables.cells import BLANKS, SAMPLE_LINES
from smplcp.io.tables.layout import Table, find_table, has_numeric_heading

_SAMPLE_BYTES = 2**14


def read(stream: BinaryIO, need: Need) -> Contents:
    in_bulk = _read_in_bulk(stream, need) if size_of(stream) > _SAMPLE_BYTES else None
    table, values = in_bulk or _read_by_cells(stream, need)
    first = table.rows[0].line
    if has_numeric_heading(table, len(values) - 1, need):
        table.notes.append(f"line {first} was read as a header, not as data.")
        first, values = table.rows[1].line, values[1:]
    last = first + len(values) - 1 if in_bulk else table.rows[-1].line
    order = triplets.columns_of_triplets(table.headings)
    if order and not need.vector and triplets.are_indices(values[:, order[:2]]):
        return Contents({UNNAMED: triplets.as_matrix(values[:, order], table.notes)}, table.notes)
    beside = _vector_columns(table, values, need)
    contents = Contents(_variables(table, values, beside), table.notes, lines=(first, last))
    names = {name for labels in table.row_labels for name in labels[: len(table.headings)]}
    for k, heading in enumerate(table.headings if need.square else ()):
        if k not in beside and heading not in names and is_like_a_bound(heading):
            table.notes.append(
                f"the column {quoted(heading)} was read as one of M, not as a bound."
            )
    contents.row_labels = [labels[-len(values) :] for labels in table.row_labels]
    contents.column_labels = [
        tuple(label for k, label in enumerate(labels) if need.vector or k not in beside)
        for labels in table.column_labels
    ]
    return contents


def read_grid(grid: list[list[Any]], need: Need) -> Contents:
    """Cells that come from elsewhere than text: numbers, words and None. A row is a line."""
    width = max(map(len, grid))
    lines = ("\t".join([*map(_as_text, row), *[""] * (width - len(row))]) + "\n" for row in grid)
    return read(io.BytesIO("".join(lines).encode(errors="replace")), need)


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        # With a fourth decimal, 1.234 is not taken for thousands beside a decimal comma.
        return re.sub(r"(?<=\.\d{3})$", "0", repr(cell).removesuffix(".0"))
    if cell is None or type(cell) is int:
        return "" if cell is None else str(cell)
    return '"{}"'.format(" ".join(str(cell).replace('"', '""').split()))


def _read_by_cells(stream: BinaryIO, need: Need) -> tuple[Table, Vector]:
    table = find_table(read_whole(stream), need)
    rows, width = table.rows, len(table.rows[0].cells)
    values = to_floats(
        [cell for row in rows for cell in row.cells],
        lambda cell: rows[cell // width].line,
        finite=False,
        decimal_comma=table.separator == ";",
    ).reshape(-1, width)
    for row, column in np.argwhere(_not_allowed(table, values, need))[:1]:
        raise Fault(f"{quoted(rows[row].cells[column])} is not a finite number.", rows[row].line)
    return table, values


def _read_in_bulk(stream: BinaryIO, need: Need) -> tuple[Table, Vector] | None:
    """Learn the layout from the first lines, and parse the rest fast. None if it is irregular."""
    lines = _first_lines(stream)
    try:
        table = find_table(decode(b"".join(lines)), need)
    except Fault:
        return None
    first = table.rows[0]
    start = sum(map(len, lines[: first.line - 1]))
    start += len(codecs.BOM_UTF8) * lines[first.line - 1].startswith(codecs.BOM_UTF8)
    width, mark = len(first.cells) + table.labelled, table.separator.encode()
    marks = None
    if table.separator != BLANKS:
        body = peek(stream, -1, start).replace(mark + b" ", mark)
        if b" " in body:  # columns that are padded to one width
            body = re.sub(rb"(?m)(?:^|(?<=%s)) +" % re.escape(mark), b"", body)
        if b" " in body or (mark != b"\t" and b"\t" in body) or mark + mark in body:
            return None
        stream, start, marks = io.BytesIO(body.replace(mark, b" ")), 0, body.count(mark)
    values = read_plain_values(stream, start, Layout((), width, finite=False))
    if values is None or marks not in (None, len(values) * (width - 1)):
        return None
    if need.role in BOUNDS and len(values) < (need.length or 0):  # its blank lines may count
        return None
    if table.labelled:
        table, values = table._replace(row_labels=[as_labels(values[:, 0])]), values[:, 1:]
    return None if _not_allowed(table, values, need).any() else (table, values)


def _first_lines(stream: BinaryIO) -> list[bytes]:
    size = _SAMPLE_BYTES
    while True:
        lines = peek(stream, size).splitlines(keepends=True)
        if len(lines) > 10 or size >= size_of(stream):
            return lines[:SAMPLE_LINES] if size >= size_of(stream) else lines[:-1][:SAMPLE_LINES]
        size *= 8


def _not_allowed(table: Table, values: Vector, need: Need) -> Any:
    """Where a value is NaN, or infinite and not a bound."""
    roles = roles_of(table.headings, need.names)
    other = "upper" if need.vector and len(table.headings) > 1 else "M"  # unused, or checked later
    is_bound = np.array([roles.get(k, other) in BOUNDS for k in range(values.shape[1])])
    return np.isnan(values) | (np.isinf(values) & need.finite & ~is_bound)


def _vector_columns(table: Table, values: Vector, need: Need) -> list[int]:
    """The columns that are vectors of their own. The others make up one array."""
    (height, width), roles = values.shape, roles_of(table.headings, need.names)
    if len(table.headings) < 2:
        return list(roles) if not need.vector and height > 1 and need.square else []
    if need.vector:
        return list(range(width)) if height > 1 or need.length == 1 or len(roles) == width else []
    if height == width and any({*table.headings} == {*labels} for labels in table.row_labels):
        return []
    if list(roles.values()).count("q") == 1 or (need.square and height != width):
        return list(roles)
    return []


def _variables(table: Table, values: Vector, vectors: list[int]) -> dict[str, Any]:
    counts = Counter(table.headings)
    names = [
        heading if heading and counts[heading] == 1 else f"{heading} (column {k + 1})".strip()
        for k, heading in enumerate(table.headings)
    ]
    rest = np.delete(values, vectors, axis=1) if vectors else values
    return ({UNNAMED: rest} if rest.size else {}) | {names[k]: values[:, k] for k in vectors}
