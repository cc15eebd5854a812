"""CSV and plain text: a matrix, a vector, or columns named q, lower, upper and so on."""

import codecs
import io
import re
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from smplcp.io import cells
from smplcp.io.cells import BLANKS, Row
from smplcp.io.contents import UNNAMED, Contents, Need
from smplcp.io.faults import Fault, quoted
from smplcp.io.files import peek, size_of
from smplcp.io.names import role_of
from smplcp.io.numerals import is_number, to_floats
from smplcp.io.rows import Layout, read_plain_values
from smplcp.io.text import decode, read_whole
from smplcp.problem import Vector

_SAMPLE_BYTES = 2**14
_INDEX_HEADINGS = {"", "i", "index", "idx", "row", "id", "no", "node", "unnamed: 0"}
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([ed][-+]?\d+)?", re.I)
_NOT_TWO_INTEGERS = re.compile(r"^-|,0\d|[ed]|^[^,]*$", re.I)
_WORD = re.compile(r"[^\W\d_]{2}|^\W*[^\W\d_]")


class _Table(NamedTuple):
    separator: str
    headings: list[str]
    rows: list[Row]  # without the column of labels, if there was one
    labelled: bool
    notes: list[str]


def read(stream: BinaryIO, need: Need) -> Contents:
    contents = _read_in_bulk(stream, need) if size_of(stream) > _SAMPLE_BYTES else None
    if contents:
        return contents
    table = _find_table(read_whole(stream), need)
    if len(table.rows) > 1 and _has_numeric_heading(table, len(table.rows) - 1, need):
        del table.rows[0]
    rows, width = table.rows, len(table.rows[0].cells)
    values = to_floats(
        [cell for row in rows for cell in row.cells],
        lambda cell: rows[cell // width].line,
        finite=False,
        decimal_comma=table.separator == ";",
    ).reshape(-1, width)
    for row, column in np.argwhere(_not_allowed(table, values, need))[:1]:
        raise Fault(f"{quoted(rows[row].cells[column])} is not a finite number.", rows[row].line)
    return _as_contents(table, values, need)


def _read_in_bulk(stream: BinaryIO, need: Need) -> Contents | None:
    """Learn the layout from the first lines, and parse the rest fast. None if it is irregular."""
    size = _SAMPLE_BYTES
    while len(lines := peek(stream, size).splitlines(keepends=True)) < 12 and size < size_of(
        stream
    ):
        size *= 8
    try:
        table = _find_table(decode(b"".join(lines[:-1][:200])), need)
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
    values = values[:, table.labelled :]
    if len(table.rows) > 1 and _has_numeric_heading(table, len(values) - 1, need):
        values = values[1:]
    return None if _not_allowed(table, values, need).any() else _as_contents(table, values, need)


def _find_table(text: str, need: Need) -> _Table:
    lines = cells.content_lines(text)
    if not lines:
        raise Fault("the file is empty: it has no numbers.")
    notes: list[str] = []
    sample = [line for _, line in lines[-200:] if not _is_heading(line)] or [lines[-1][1]]
    declared = cells.declared_separator(text)
    separator = declared or cells.find_separator(sample)
    if separator == "," and not declared and need.vector and _is_decimal_column(lines, need):
        separator = BLANKS
        notes.append("its commas were read as decimal marks.")
    rows = [cells.split(line, separator, number) for number, line in lines]
    headings, rows = _split_heading(_trimmed(rows, separator))
    if len(rows) > 1 and _is_size_line(rows):
        notes.append(f"line {rows[0].line} was read as the size, not as data.")
        headings, rows = [], rows[1:]
    if need.vector and _is_wrapped(rows, need):
        rows = [Row(row.line, [cell]) for row in rows for cell in row.cells]
    cells.check_widths(rows)
    width = len(rows[0].cells)
    headings, rows = _without_labels(headings, rows)
    return _Table(separator, headings, rows, len(rows[0].cells) < width, notes)


def _is_heading(line: str) -> bool:
    return not any(is_number(word) for word in re.split(r'[\s,;|"]+', line)[-2:]) and bool(
        _WORD.search(line)
    )


def _is_decimal_column(lines: list[tuple[int, str]], need: Need) -> bool:
    """Whether lines such as -1,5 are one column of decimals. Two columns can't be a vector."""
    start = next(
        (k for k, (_, line) in enumerate(lines) if _COMMA_NUMBER.fullmatch(line.strip())), 0
    )
    texts = [line.strip() for _, line in lines[start:]]
    if not all(is_number(text) and "." not in text for text in texts):
        return False
    if len(texts) == 1:
        return need.length == 1
    if start and len(lines[start - 1][1].split(",")) == 2:  # two headings
        return False
    if any(map(_NOT_TWO_INTEGERS.search, texts)):
        return not _counts_up([text.partition(",")[0] for text in texts]) or "," not in texts[0]
    raise Fault(
        f"{quoted(texts[0])} is ambiguous: it may be one number with a decimal comma, or two "
        "columns. Write decimal points, or add a first line sep=; to say that commas are decimal.",
        lines[start][0],
    )


def _trimmed(rows: list[Row], separator: str) -> list[Row]:
    """Without the empty cells around the table, which spreadsheets save too."""
    if separator == BLANKS:
        return rows
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    rows = [row for row in rows if row.cells]
    data = [row for row in rows[-200:] if is_number(row.cells[-1])] or rows
    margin = min((next(k for k, cell in enumerate(row.cells) if cell) for row in data), default=0)
    return [
        Row(row.line, row.cells[margin:]) if margin and not any(row.cells[:margin]) else row
        for row in rows
    ]


def _split_heading(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The last row of headings above the numbers, and the rows of numbers."""
    last = next((row for row in reversed(rows) if any(map(is_number, row.cells))), None)
    if last is None:
        line, found = rows[-1] if rows else (1, [""])
        raise Fault(f"found no numbers, only text such as {quoted(' '.join(found))}.", line)
    start = next(k for k, row in enumerate(rows) if row is last or _is_data(row, last))
    return rows[start - 1].cells if start else [], rows[start:]


def _is_data(row: Row, last: Row) -> bool:
    """Damaged numbers count as data too, so that they are reported and never skipped."""
    first, *rest = row.cells
    if not first:  # pandas and R leave the corner empty
        return (
            len(row.cells) == len(last.cells) and all(map(is_number, rest)) and not _counts_up(rest)
        )
    if all(map(_looks_numeric, row.cells)):
        return True
    numeric = sum(map(is_number, row.cells))
    if len(row.cells) != len(last.cells):
        return 2 * numeric > len(row.cells) and is_number(first)
    if len(row.cells) > 2 and not is_number(first) and _counts_up(rest):
        return row.cells[0].lower() not in _INDEX_HEADINGS and not is_number(last.cells[0])
    labelled = not is_number(last.cells[0])
    return numeric >= len(row.cells) - 1 > 0 and (
        labelled or len(row.cells) > 2 or is_number(first)
    )


def _looks_numeric(cell: str) -> bool:
    return is_number(cell) or bool(re.match(r"[-+(\[]*[.,]?\d(?!.*[^\W\d]{2})|#[A-Z]|\*+$", cell))


def _is_size_line(rows: list[Row]) -> bool:
    """Whether a first row that is unlike the others gives their size."""
    first, count, width = rows[0].cells, len(rows) - 1, len(rows[1].cells)
    sizes = ([str(count), str(width)], [str(count if count == width else count * width)])
    return len(first) != width and first in sizes


def _has_numeric_heading(table: _Table, count: int, need: Need) -> bool:
    """Whether integers above `count` rows of fractions are a size or pandas' column numbers."""
    first, width = table.rows[0], len(table.rows[0].cells)
    if table.headings or count != (need.length if need.vector else width):
        return False
    if all(cell.lstrip("+-").isdigit() for row in table.rows[1:200] for cell in row.cells):
        return False
    if first.cells not in ([*map(str, range(width))], [str(count)] * width):
        return False
    table.notes.append(f"line {first.line} was read as a header, not as data.")
    return True


def _counts_up(labels: list[str]) -> bool:
    return any(
        all(label == str(number) for number, label in enumerate(labels, first)) for first in (0, 1)
    )


def _is_wrapped(rows: list[Row], need: Need) -> bool:
    """Whether a vector fills lines as Fortran writes it, with the remainder on the last."""
    widths = [len(row.cells) for row in rows]
    return len(set(widths[:-1])) == 1 and widths[-1] < widths[0] and sum(widths) == need.length


def _without_labels(headings: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Drop a first column that names or numbers the rows."""
    width, labels = len(rows[0].cells), [row.cells[0] for row in rows]
    corner = headings[0].lower() if len(headings) == width else None
    numbered = corner == "" or (corner in _INDEX_HEADINGS and _counts_up(labels))
    if headings in (["x"], [f"V{k}" for k in range(1, width)]):  # R has no heading over its labels
        numbered |= len(headings) == width - 1 and _counts_up(labels)
    if width > 1 and (numbered or not any(map(_looks_numeric, labels))) and all(labels):
        if len(rows) == 1 and not headings:
            headings = labels
        width, rows = width - 1, [Row(row.line, row.cells[1:]) for row in rows]
        headings = headings[1:] if corner is not None else headings
    return headings if len(headings) == width else [], rows


def _not_allowed(table: _Table, values: Vector, need: Need) -> Any:
    """Where a value is NaN, or infinite and not a bound."""
    bounds = [role_of(name) in ("lower", "upper") for name in table.headings]
    return np.isnan(values) | (np.isinf(values) & need.finite & ~np.array(bounds or [False]))


def _as_contents(table: _Table, values: Vector, need: Need) -> Contents:
    """Columns by their headings. In a problem's file, those beside q and the like make up M."""
    headings = table.headings if len(table.headings) > 1 else []
    named = {k: name for k, name in enumerate(headings) if role_of(name)}
    if len({name.lower() for name in named.values()}) < len(named):
        raise Fault("two columns have the same heading.", table.rows[0].line - 1)
    if need.vector and headings and (len(values) > 1 or need.length == 1):
        keys = [
            f"{name} ({k + 1})" if name in headings[:k] else name for k, name in enumerate(headings)
        ]
        return Contents(dict(zip(keys, values.T, strict=True)), table.notes)
    if need.vector or "q" not in map(role_of, named.values()):
        return Contents({UNNAMED: values}, table.notes)
    vectors = {name: values[:, k] for k, name in named.items()}
    return Contents({UNNAMED: np.delete(values, list(named), axis=1), **vectors}, table.notes)
