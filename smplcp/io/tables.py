"""CSV and plain text: a matrix, a vector, or columns named q, lower, upper and so on."""

import codecs
import io
from typing import Any, BinaryIO

import numpy as np

from smplcp.core.problem import Vector
from smplcp.files.faults import Fault, quoted
from smplcp.files.opening import peek, size_of
from smplcp.files.text import decode, read_whole
from smplcp.io.alignment import as_labels
from smplcp.io.cells import BLANKS
from smplcp.io.contents import UNNAMED, Contents, Need
from smplcp.io.names import BOUNDS, roles_of
from smplcp.io.numerals import to_floats
from smplcp.io.rows import Layout, read_plain_values
from smplcp.io.table_layout import SAMPLE_LINES, Table, find_table, has_numeric_heading

_SAMPLE_BYTES = 2**14


def read(stream: BinaryIO, need: Need) -> Contents:
    in_bulk = _read_in_bulk(stream, need) if size_of(stream) > _SAMPLE_BYTES else None
    table, values = in_bulk or _read_by_cells(stream, need)
    first = table.rows[0].line
    if has_numeric_heading(table, len(values) - 1, need):
        table.notes.append(f"line {first} was read as a header, not as data.")
        first, values = table.rows[1].line, values[1:]
    last = first + len(values) - 1 if in_bulk else table.rows[-1].line
    contents = Contents(_variables(table, values, need), table.notes, lines=(first, last))
    contents.row_labels = [labels[-len(values) :] for labels in table.row_labels]
    beside = roles_of(table.headings) if "q" in contents.variables else {}
    contents.column_labels = [
        tuple(label for k, label in enumerate(labels) if k not in beside)
        for labels in table.column_labels
    ]
    return contents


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
        if b" " in body or (mark != b"\t" and b"\t" in body) or mark + mark in body:
            return None
        stream, start, marks = io.BytesIO(body.replace(mark, b" ")), 0, body.count(mark)
    values = read_plain_values(stream, start, Layout((), width, finite=False))
    if values is None or marks not in (None, len(values) * (width - 1)):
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
    roles = roles_of(table.headings)
    is_bound = np.array([roles.get(k) in BOUNDS for k in range(values.shape[1])])
    return np.isnan(values) | (np.isinf(values) & need.finite & ~is_bound)


def _variables(table: Table, values: Vector, need: Need) -> dict[str, Any]:
    """Columns by their headings. In a problem's file, those beside q and the like make up M."""
    headings = table.headings if len(table.headings) > 1 else []
    roles = roles_of(headings)
    if len(set(roles.values())) < len(roles):
        raise Fault("two columns are headed as the same vector.", table.rows[0].line - 1)
    vectors = {role: values[:, k] for k, role in roles.items()}
    if need.vector and headings and (len(values) > 1 or need.length == 1):
        others = {k: name for k, name in enumerate(headings) if k not in roles}
        if len(set(others.values())) == len(others):
            vectors |= {name: values[:, k] for k, name in others.items()}
        return vectors or {UNNAMED: values}
    if need.vector or "q" not in vectors:
        return {UNNAMED: values}
    return {UNNAMED: np.delete(values, list(roles), axis=1), **vectors}
