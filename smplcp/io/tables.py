"""CSV and plain text: a matrix, a vector, or columns named q, lower, upper and so on."""

import re
from typing import Any, BinaryIO

import numpy as np

from smplcp.io import cells
from smplcp.io.cells import BLANKS, Row
from smplcp.io.contents import UNNAMED, Contents, Need
from smplcp.io.faults import Fault, quoted
from smplcp.io.names import role_of
from smplcp.io.numerals import check_last_number, is_number, to_floats
from smplcp.io.text import decode

_INDEX_HEADINGS = {"", "i", "index", "idx", "row", "id", "no", "node", "unnamed: 0"}
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([ed][-+]?\d+)?", re.I)
_NOT_TWO_INTEGERS = re.compile(r"^-|,0\d|[ed]|^[^,]*$", re.I)
_WORD = re.compile(r"[^\W\d_]{2}|^\W*[^\W\d_]")


def read(stream: BinaryIO, need: Need) -> Contents:
    text = decode(stream.read())
    check_last_number(text, lambda: text.count("\n") + 1)
    lines = cells.content_lines(text)
    if not lines:
        raise Fault("the file is empty: it has no numbers.")
    notes: list[str] = []
    sample = [line for _, line in lines[-200:] if not _is_heading(line)] or [lines[-1][1]]
    separator = cells.declared_separator(text) or cells.find_separator(sample)
    if separator == "," and need.vector and _is_decimal_column(lines, need):
        separator = BLANKS
        notes.append("its commas were read as decimal marks.")
    rows = [cells.split(line, separator, number) for number, line in lines]
    headings, rows = _split_heading(_trimmed(rows, separator), notes, need)
    if need.vector and _is_wrapped(rows, need):
        rows = [Row(row.line, [cell]) for row in rows for cell in row.cells]
    cells.check_widths(rows)
    headings, rows = _without_labels(headings, rows)
    return Contents(_variables(headings, rows, need, decimal_comma=separator == ";"), notes)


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
    data = [row for row in rows if is_number(row.cells[-1])] or rows
    margin = min((next(k for k, cell in enumerate(row.cells) if cell) for row in data), default=0)
    return [
        Row(row.line, row.cells[margin:]) if margin and not any(row.cells[:margin]) else row
        for row in rows
    ]


def _split_heading(rows: list[Row], notes: list[str], need: Need) -> tuple[list[str], list[Row]]:
    """The last row of headings above the numbers, and the rows of numbers."""
    last = next((row for row in reversed(rows) if any(map(is_number, row.cells))), None)
    if last is None:
        raise Fault(
            "found no numbers. Is this a format that smplcp reads?", rows[0].line if rows else 1
        )
    start = next(k for k, row in enumerate(rows) if row is last or _is_data(row, last))
    headings, rows = rows[start - 1].cells if start else [], rows[start:]
    if len(rows) > 1 and (kind := _numeric_heading(rows, need)):
        notes.append(f"line {rows[0].line} was read as {kind}, not as data.")
        return [], rows[1:]
    return headings, rows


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


def _numeric_heading(rows: list[Row], need: Need) -> str | None:
    """What a first row of integers is, if the other rows have just the right size without it."""
    first, count, width = rows[0].cells, len(rows) - 1, len(rows[1].cells)
    if not all(cell.isdigit() for cell in first):
        return None
    sizes = ([str(count), str(width)], [str(count)] if count == width else [str(count * width)])
    if len(first) != width:
        return "the size" if first in sizes else None
    fits = count == (need.length if need.vector else width) or (count, width) == (1, need.length)
    if fits and not all(cell.lstrip("+-").isdigit() for row in rows[1:] for cell in row.cells):
        if first == [str(column) for column in range(width)]:
            return "column numbers"
        return "the size" if first in sizes else None
    return None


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
    if width > 1 and (numbered or not any(map(_looks_numeric, labels))) and all(labels):
        if len(rows) == 1 and not headings:
            headings = labels
        width, rows = width - 1, [Row(row.line, row.cells[1:]) for row in rows]
        headings = headings[1:] if corner is not None else headings
    return headings if len(headings) == width else [], rows


def _variables(
    headings: list[str], rows: list[Row], need: Need, *, decimal_comma: bool
) -> dict[str, Any]:
    width = len(rows[0].cells)
    named = {k: name for k, name in enumerate(headings) if role_of(name) and width > 1}
    if not need.vector and not any(role_of(name) == "q" for name in named.values()):
        named = {}
    if len({name.lower() for name in named.values()}) < len(named):
        raise Fault("two columns have the same heading.", rows[0].line - 1)
    flat = [cell for row in rows for cell in row.cells]
    values = to_floats(
        flat, lambda cell: rows[cell // width].line, finite=False, decimal_comma=decimal_comma
    ).reshape(-1, width)
    bounds = [k for k, name in named.items() if role_of(name) in ("lower", "upper")]
    wrong = np.isnan(values)
    if need.finite:
        wrong |= np.isinf(values) & ~np.isin(np.arange(width), bounds)
    for row, column in np.argwhere(wrong)[:1]:
        raise Fault(f"{quoted(rows[row].cells[column])} is not a finite number.", rows[row].line)
    if need.vector and len(headings) > 1 and len(rows) > 1:
        return dict(zip(headings, values.T, strict=True))
    variables = {name: values[:, k] for k, name in named.items() if not need.vector}
    return {UNNAMED: np.delete(values, list(named), axis=1) if variables else values, **variables}
