"""Where the numbers of a table are, among its titles, headings, labels and margins."""

import re
from typing import Any, NamedTuple

from smplcp.files.faults import Fault, quoted
from smplcp.io.contents import Need
from smplcp.io.names import INDEX_HEADINGS, roles_of
from smplcp.io.numerals import is_number
from smplcp.io.tables import blank_bounds, cells
from smplcp.io.tables.cells import BLANKS, SAMPLE_LINES, Row, counts_up, looks_numeric
from smplcp.io.tables.headings import (
    heads_the_same_labels,
    in_comment,
    names_columns,
    split_heading,
)
from smplcp.io.tables.triplets import columns_of_triplets

_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([ed][-+]?\d+)?", re.I)
_NOT_TWO_INTEGERS = re.compile(r"^-|,0\d|[ed]|^[^,]*$", re.I)
_WORD = re.compile(r"[^\W\d_]{2}|^\W*[^\W\d_]")
_ROW_NAME_OF_R = re.compile(r'"\d+"\W[^"]*')


class Table(NamedTuple):
    separator: str
    headings: list[str]  # one for each column, or none
    rows: list[Row]
    labelled: bool  # whether a first column of labels was taken off the rows
    notes: list[str]
    row_labels: list[tuple[str, ...] | range]  # each column of text that may name the rows
    column_labels: list[tuple[str, ...]]


def find_table(text: str, need: Need) -> Table:
    lines = cells.content_lines(text)
    if not lines:
        raise Fault("the file is empty: it has no numbers.")
    notes: list[str] = []
    declared = cells.declared_separator(text)
    separator = declared or cells.find_separator(_sample(lines))
    if separator == "," and not declared and need.vector and _is_decimal_column(lines, need):
        separator = BLANKS
        notes.append("its commas were read as decimal marks.")
    rows = [cells.split(line, separator, number) for number, line in lines]
    rows = blank_bounds.with_blank_lines(text, rows, need)
    blank_bounds.fill(rows, need, notes)
    above, rows = _split_margins(rows, separator, need)
    if len(rows) > 1 and _is_size_line(rows):
        notes.append(f"line {rows[0].line} was read as the size, not as data.")
        above, rows = [], rows[1:]
    if need.vector and _is_wrapped(rows, need):
        rows = [Row(row.line, [cell]) for row in rows for cell in row.cells]
    cells.check_widths(rows)
    has_row_names = all(_ROW_NAME_OF_R.fullmatch(line) for _, line in lines[-len(rows) :])
    headings = _headings(above, rows, separator, need, notes)
    headings = headings or in_comment(text, separator, rows, need)
    labelled = (has_row_names and len(rows[0].cells) > 1) or _has_labels(headings, rows, need)
    if 1 < len(headings) < len(rows[0].cells) - labelled and _only_names(headings, need):
        raise Fault(
            f"there are {len(headings)} headings for {len(rows[0].cells)} columns. "
            "Give each column one.",
            above[-1].line,
        )
    return _without_text(separator, [row.cells for row in above], headings, rows, labelled, notes)


def _headings(
    above: list[Row], rows: list[Row], separator: str, need: Need, notes: list[str]
) -> list[str]:
    """The row that names the columns, or else the last above the numbers."""
    width, texts = len(rows[0].cells), [row.cells for row in above]
    named = [row for row in texts if len(row) >= width - 1 and names_columns(row, need)]
    whole = [row for row in named if len(row) == width or _only_names(row, need)]
    headings = (whole or texts or [[]])[-1]
    if separator != BLANKS and len(headings) > width > 1:
        empty = ", ".join(quoted(heading) for heading in headings[width:] if heading)
        notes.append(f"the column {empty} has no values.")
        return headings[:width]
    if len(headings) > width > 1 and _only_names(headings, need):
        raise Fault(f"there are {len(headings)} headings for {width} columns.", above[-1].line)
    return headings


def _only_names(row: list[str], need: Need) -> bool:
    """Whether most cells are names such as q and upper, so that the row is no mere title."""
    return 2 * len(roles_of(row, need.names)) > len(row)


def _without_text(
    separator: str,
    above: list[list[str]],
    headings: list[str],
    rows: list[Row],
    labelled: bool,
    notes: list[str],
) -> Table:
    """Take the labels and the remarks off the rows."""
    width = len(rows[0].cells)

    def full(row: list[str]) -> list[str]:  # R writes no corner
        return [""] * (width - len(row)) + row if 0 <= width - len(row) <= labelled else []

    headings = full(headings)
    remarks = _remarks(headings, rows, labelled)
    notes += [
        f"the column {quoted(headings[k])} has no numbers, and was left out." for k in remarks
    ]
    kept = [k for k in range(labelled, width) if k not in remarks]
    levels = range(kept[0] if labelled else 0)
    down = ([[row.cells[k] for row in rows] for k in columns] for columns in (levels, remarks))
    across = [[row[k] for k in kept] for row in map(full, above) if row]
    labels = _distinct_labels(*down), _distinct_labels(across, across)
    if len(kept) < width:
        rows = [Row(row.line, [row.cells[k] for k in kept]) for row in rows]
    return Table(
        separator, headings and [headings[k] for k in kept], rows, labelled, notes, *labels
    )


def has_numeric_heading(table: Table, count: int, need: Need) -> bool:
    """Whether integers above `count` other rows are a size or pandas' column numbers."""
    first, *others = (row.cells for row in table.rows[:SAMPLE_LINES])
    width = len(first)
    if table.headings or count != (need.length if need.vector else width):
        return False
    if not (need.vector or need.square or width > 2):  # too likely by chance
        return False
    has_fractions = not all(cell.lstrip("+-").isdigit() for row in others for cell in row)
    is_size = width <= 2 and (has_fractions or need.square) and first == [str(count)] * width
    return is_size or (first == [*map(str, range(width))] and (has_fractions or count > 1))


def _sample(lines: list[tuple[int, str]]) -> list[str]:
    """Lines that show the separator: those with no words if there are any, and no titles."""
    last = [line for _, line in lines[-SAMPLE_LINES:]]
    return (
        [line for line in last if not _WORD.search(line) and any(map(str.isdigit, line))]
        or [line for line in last if any(map(is_number, re.split(r'[\s,;|"]+', line)))][-2:]
        or last
    )


def _is_decimal_column(lines: list[tuple[int, str]], need: Need) -> bool:
    """Whether lines such as -1,5 are one column of decimals. Two columns can't be a vector."""
    texts = [line.strip() for _, line in lines]
    start = next((k for k, text in enumerate(texts) if _COMMA_NUMBER.fullmatch(text)), 0)
    above = re.sub(r"\(.*?\)|\[.*?\]", "", texts[start - 1]) if start else ""
    two_headings = re.fullmatch(r"[^,]*,[^,\s]+", above) or (
        len(roles_of(above.split(","), need.names)) > (not re.search(r",\S", above))
    )
    texts = texts[start:]
    if two_headings or not all(is_number(text) and "." not in text for text in texts):
        return False
    if len(texts) == 1:
        return need.length == 1
    numbered = all("," in text for text in texts) and counts_up([t.split(",")[0] for t in texts])
    if not numbered and any(map(_NOT_TWO_INTEGERS.search, texts)):
        return True
    raise Fault(
        f"{quoted(texts[0])} is ambiguous: it may be one number with a decimal comma, or two "
        "columns. Write decimal points, or add a first line sep=; to say that commas are decimal.",
        lines[start][0],
    )


def _split_margins(rows: list[Row], separator: str, need: Need) -> tuple[list[Row], list[Row]]:
    """The rows above the numbers and the rows of numbers, without the empty cells around them.

    Every row loses the same columns, so that no heading moves to another column's numbers.
    """
    if separator == BLANKS:
        return split_heading(rows, separator, need)
    written = {row.line: len(row.cells) for row in rows}
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    rows = [row for row in rows if row.cells]
    data = [row for row in rows if is_number(row.cells[-1])] or rows
    margin = min((next(k for k, cell in enumerate(row.cells) if cell) for row in data), default=0)
    for row in rows if margin else ():
        if len(row.cells) > margin and (roles := roles_of(row.cells[:margin], need.names)):
            raise Fault(f"the column {quoted(row.cells[min(roles)])} has no values.", row.line)
        if len(row.cells) > margin or not any(map(looks_numeric, row.cells)):
            del row.cells[:margin]
    above, rows = split_heading([row for row in rows if row.cells], separator, need)
    for row in above:  # a last column may have a blank heading
        if len(row.cells) > 1:
            width = min(written[row.line] - margin, len(rows[-1].cells))
            row.cells.extend([""] * (width - len(row.cells)))
    return above, rows


def _is_size_line(rows: list[Row]) -> bool:
    """Whether a first row that is unlike the others gives their size."""
    first, count, width = rows[0].cells, len(rows) - 1, len(rows[1].cells)
    sizes = ([str(count), str(width)], [str(count if count == width else count * width)])
    return len(first) != width and first in sizes


def _is_wrapped(rows: list[Row], need: Need) -> bool:
    """Whether a vector fills lines as Fortran writes it, with the remainder on the last."""
    widths = [len(row.cells) for row in rows]
    return len(set(widths[:-1])) == 1 and widths[-1] < widths[0] and sum(widths) == need.length


def _has_labels(headings: list[str], rows: list[Row], need: Need) -> bool:
    """Whether the first column names or numbers the rows."""
    width, labels = len(rows[0].cells), [row.cells[0] for row in rows]
    corner = headings[0].lower() if len(headings) == width else None
    has_no_corner = len(headings) == width - 1 and (
        headings in (["x"], [f"V{k}" for k in range(1, width)])
        or names_columns(headings, need)
        or (len(rows) == width - 1 and not need.vector)
    )
    order = [] if need.vector else columns_of_triplets(headings)
    if order and not any(looks_numeric(rows[-1].cells[k]) for k in order[:2]):
        raise Fault("a list of entries needs numbers for its rows and columns.", rows[0].line)
    is_index = corner in INDEX_HEADINGS
    numbered = corner in ("", "unnamed: 0") or ((has_no_corner or is_index) and counts_up(labels))
    named = not any(map(looks_numeric, labels)) or heads_the_same_labels(headings, rows)
    return width > 1 and all(labels) and ((numbered and not order) or named)


def _remarks(headings: list[str], rows: list[Row], first: int) -> list[int]:
    """The columns from `first` on that have a heading and hold only words."""
    roles = roles_of(headings)
    remarks = [
        k
        for k in range(first, len(headings) if len(rows) > 1 else 0)
        if k not in roles and not any(looks_numeric(row.cells[k]) for row in rows)
    ]
    return remarks if len(remarks) < len(headings) - first else []


def _distinct_labels(levels: list[list[str]], others: list[list[str]]) -> list[Any]:
    """Each list of labels that tells its entries apart, or else the first, though it repeats.

    Leading lists that repeat are joined with the next, as the levels of pandas' MultiIndex.
    """
    depths = range(1, len(levels) + 1)
    joined = (list(map(" ".join, zip(*levels[:depth], strict=True))) for depth in depths)
    first = next(filter(_is_distinct, joined), None)
    found = ([first] if first else levels[:1]) + list(filter(_is_distinct, others))
    return list(dict.fromkeys(map(tuple, found)))


def _is_distinct(labels: list[str]) -> bool:
    return len(set(labels)) == len(labels)
