"""Where the numbers of a table are, among its titles, headings, labels and margins."""

import re
from typing import NamedTuple

from smplcp.files.faults import Fault, quoted
from smplcp.io import cells
from smplcp.io.cells import BLANKS, Row
from smplcp.io.contents import Need
from smplcp.io.names import roles_of
from smplcp.io.numerals import is_number

SAMPLE_LINES = 200

_INDEX_HEADINGS = {"i", "index", "idx", "row", "id", "no", "node", "unnamed: 0"}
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
    headings, rows = _split_heading(_trimmed(rows, separator), separator)
    if len(rows) > 1 and _is_size_line(rows):
        notes.append(f"line {rows[0].line} was read as the size, not as data.")
        headings, rows = [], rows[1:]
    if need.vector and _is_wrapped(rows, need):
        rows = [Row(row.line, [cell]) for row in rows for cell in row.cells]
    cells.check_widths(rows)
    width = len(rows[0].cells)
    if separator != BLANKS and len(headings) > width > 1:
        notes.append(f"the column {quoted(headings[width])} has no values.")
        headings = headings[:width]
    headings, rows = _without_labels(headings, rows)
    labelled = len(rows[0].cells) < width
    return Table(separator, *_without_remarks(headings, rows, notes), labelled, notes)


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
    return [
        Row(row.line, row.cells[margin:]) if margin and not any(row.cells[:margin]) else row
        for row in rows
    ]


def _split_heading(rows: list[Row], separator: str) -> tuple[list[str], list[Row]]:
    """The headings, which may have a title above and units below, and the rows of numbers."""
    last = next((row for row in reversed(rows) if any(map(is_number, row.cells))), None)
    if last is None:
        line, found = rows[-1] if rows else (1, [""])
        raise Fault(f"found no numbers, only text such as {quoted(' '.join(found))}.", line)
    start = next(k for k, row in enumerate(rows) if row is last or _is_data(row, last, separator))
    above = [row.cells for row in rows[:start]]
    known = [row for row in above if len(row) == len(last.cells) and roles_of(row)]
    return (known or above or [[]])[-1], rows[start:]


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
    if first.lower() in _INDEX_HEADINGS and _counts_up(rest):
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


def _without_labels(headings: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Drop a first column that names or numbers the rows."""
    width, labels = len(rows[0].cells), [row.cells[0] for row in rows]
    corner = headings[0].lower() if len(headings) == width else None
    from_r = len(headings) == width - 1 and headings in (["x"], [f"V{k}" for k in range(1, width)])
    numbered = corner == "" or ((from_r or corner in _INDEX_HEADINGS) and _counts_up(labels))
    if width > 1 and all(labels) and (numbered or not any(map(_looks_numeric, labels))):
        width, rows = width - 1, [Row(row.line, row.cells[1:]) for row in rows]
        headings = headings if corner is None else headings[1:]
    return headings if len(headings) == width else [], rows


def _without_remarks(
    headings: list[str], rows: list[Row], notes: list[str]
) -> tuple[list[str], list[Row]]:
    """Drop the columns that have a heading and hold only words."""
    roles = roles_of(headings)
    remarks = {
        k
        for k in range(len(headings) if len(rows) > 1 else 0)
        if k not in roles and not any(_looks_numeric(row.cells[k]) for row in rows)
    }
    if not remarks or len(remarks) == len(headings):
        return headings, rows
    notes += [
        f"the column {quoted(headings[k])} has no numbers, and was left out." for k in remarks
    ]

    def kept(row: list[str]) -> list[str]:
        return [cell for k, cell in enumerate(row) if k not in remarks]

    return kept(headings), [Row(row.line, kept(row.cells)) for row in rows]
