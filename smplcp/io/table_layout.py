"""Where the numbers of a table are, among its titles, headings, labels and margins."""

import re
from typing import Any, NamedTuple

from smplcp.files.faults import Fault, quoted
from smplcp.io import cells
from smplcp.io.cells import BLANKS, Row
from smplcp.io.contents import Need
from smplcp.io.names import roles_of
from smplcp.io.numerals import is_number

SAMPLE_LINES = 200

INDEX_HEADINGS = {"i", "index", "idx", "row", "id", "no", "node", "unnamed: 0"}
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([ed][-+]?\d+)?", re.I)
_NOT_TWO_INTEGERS = re.compile(r"^-|,0\d|[ed]|^[^,]*$", re.I)
_WORD = re.compile(r"[^\W\d_]{2}|^\W*[^\W\d_]")
_DAMAGED_NUMBER = re.compile(r"[-+(\[]*[.,]?\d(?!.*[^\W\d]{2})|#[A-Z]|(\*+|n/?a|null|none)$", re.I)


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
    above, rows = _split_heading(_trimmed(rows, separator), separator)
    known = [row for row in above if len(row) == len(rows[-1].cells) and roles_of(row)]
    headings = (known or above or [[]])[-1]
    if len(rows) > 1 and _is_size_line(rows):
        notes.append(f"line {rows[0].line} was read as the size, not as data.")
        above, headings, rows = [], [], rows[1:]
    if need.vector and _is_wrapped(rows, need):
        rows = [Row(row.line, [cell]) for row in rows for cell in row.cells]
    cells.check_widths(rows)
    width = len(rows[0].cells)
    if separator != BLANKS and len(headings) > width > 1:
        notes.append(f"the column {quoted(headings[width])} has no values.")
        headings = headings[:width]
    return _without_text(separator, above, headings, rows, notes)


def _without_text(
    separator: str, above: list[list[str]], headings: list[str], rows: list[Row], notes: list[str]
) -> Table:
    """Take the labels and the remarks off the rows."""
    width, labelled = len(rows[0].cells), _has_labels(headings, rows)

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
    """Whether integers above `count` rows of fractions are a size or pandas' column numbers."""
    first, *others = (row.cells for row in table.rows[:SAMPLE_LINES])
    width = len(first)
    if table.headings or count != (need.length if need.vector else width):
        return False
    if all(cell.lstrip("+-").isdigit() for row in others for cell in row):
        return False
    if not (need.vector or need.square or width > 2):  # too likely by chance
        return False
    return first == [*map(str, range(width))] or (width <= 2 and first == [str(count)] * width)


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
    two_headings = start and re.fullmatch(r"[^,]*,[^,\s]+", texts[start - 1])
    texts = texts[start:]
    if two_headings or not all(is_number(text) and "." not in text for text in texts):
        return False
    if len(texts) == 1:
        return need.length == 1
    numbered = all("," in text for text in texts) and _counts_up([t.split(",")[0] for t in texts])
    if not numbered and any(map(_NOT_TWO_INTEGERS.search, texts)):
        return True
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
    data = [row for row in rows[-SAMPLE_LINES:] if is_number(row.cells[-1])] or rows
    margin = min((next(k for k, cell in enumerate(row.cells) if cell) for row in data), default=0)

    def has_margin(row: list[str]) -> bool:  # an empty column may still have a heading
        is_heading = len(row) == len(data[-1].cells) and not any(map(is_number, row))
        return is_heading or not any(row[:margin])

    return [
        Row(row.line, row.cells[margin:]) if margin and has_margin(row.cells) else row
        for row in rows
    ]


def _split_heading(rows: list[Row], separator: str) -> tuple[list[list[str]], list[Row]]:
    """The rows of titles, headings and units, and the rows of numbers."""
    last = next((row for row in reversed(rows) if any(map(is_number, row.cells))), None)
    if last is None:
        line, found = rows[-1] if rows else (1, [""])
        raise Fault(f"found no numbers, only text such as {quoted(' '.join(found))}.", line)
    start = next(k for k, row in enumerate(rows) if row is last or _is_data(row, last, separator))
    start += _heads_the_same_labels(rows[start].cells, rows[start + 1 :])
    return [row.cells for row in rows[:start]], rows[start:]


def _is_data(row: Row, last: Row, separator: str) -> bool:
    """Damaged numbers count as data too, so that they are reported and never skipped."""
    first, *rest = row.cells
    same_width = len(row.cells) == len(last.cells)
    if not first:  # pandas and R leave the corner empty
        return same_width and all(map(is_number, rest)) and not _counts_up(rest)
    if all(map(_looks_numeric, row.cells)):
        return True
    numeric = sum(map(is_number, row.cells))
    if not same_width:
        return 2 * numeric > len(row.cells) and is_number(first)
    if first.lower() in INDEX_HEADINGS and _counts_up(rest):
        return False
    if separator == BLANKS and len(rest) == 1 and is_number(last.cells[0]):
        return is_number(first)  # not a title such as "Case 2"
    return numeric >= max(1, sum(map(is_number, last.cells)) - 1)


def _looks_numeric(cell: str) -> bool:
    return is_number(cell) or bool(_DAMAGED_NUMBER.match(cell))


def _is_size_line(rows: list[Row]) -> bool:
    """Whether a first row that is unlike the others gives their size."""
    first, count, width = rows[0].cells, len(rows) - 1, len(rows[1].cells)
    sizes = ([str(count), str(width)], [str(count if count == width else count * width)])
    return len(first) != width and first in sizes


def _counts_up(labels: list[str]) -> bool:
    return any(
        all(label == str(number) for number, label in enumerate(labels, first)) for first in (0, 1)
    )


def _is_wrapped(rows: list[Row], need: Need) -> bool:
    """Whether a vector fills lines as Fortran writes it, with the remainder on the last."""
    widths = [len(row.cells) for row in rows]
    return len(set(widths[:-1])) == 1 and widths[-1] < widths[0] and sum(widths) == need.length


def _has_labels(headings: list[str], rows: list[Row]) -> bool:
    """Whether the first column names or numbers the rows."""
    width, labels = len(rows[0].cells), [row.cells[0] for row in rows]
    corner = headings[0].lower() if len(headings) == width else None
    from_r = len(headings) == width - 1 and headings in (["x"], [f"V{k}" for k in range(1, width)])
    numbered = corner == "" or ((from_r or corner in INDEX_HEADINGS) and _counts_up(labels))
    named = not any(map(_looks_numeric, labels)) or _heads_the_same_labels(headings, rows)
    return width > 1 and all(labels) and (numbered or named)


def _heads_the_same_labels(heading: list[str], rows: list[Row]) -> bool:
    """Whether a row is a corner and then the first column's cells, which may well be numbers."""
    if not len(heading) - 1 == len(rows) > 1 or _looks_numeric(heading[0]):
        return False
    return len({row.cells[0] for row in rows} & set(heading[1:])) == len(rows)


def _remarks(headings: list[str], rows: list[Row], first: int) -> list[int]:
    """The columns from `first` on that have a heading and hold only words."""
    roles = roles_of(headings)
    remarks = [
        k
        for k in range(first, len(headings) if len(rows) > 1 else 0)
        if k not in roles and not any(_looks_numeric(row.cells[k]) for row in rows)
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
