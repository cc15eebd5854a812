"""A blank cell in a column of bounds is no bound."""

import re

from smplcp.io.contents import Need
from smplcp.io.names import BOUNDS, UNBOUNDED, roles_of
from smplcp.io.numerals import is_number
from smplcp.io.tables.cells import SAMPLE_LINES, Row

_BLANK = re.compile(r"|na|none|null", re.I)  # R writes NA


def with_blank_lines(text: str, rows: list[Row], need: Need) -> list[Row]:
    """The rows of a file of n bounds, with its blank lines if it takes them to make n."""
    if need.role not in BOUNDS or not need.length:
        return rows
    lines = text.removesuffix("\n").split("\n")
    start = len(lines) - need.length + 1
    above = [row for row in rows if row.line < start]
    found = {row.line: row for row in rows[len(above) :]}
    missing = [line for line in range(max(start, 1), len(lines) + 1) if line not in found]
    if (
        start < 1
        or any(row.cells != ["0"] and any(map(is_number, row.cells)) for row in above)
        or any(lines[line - 1].strip(' \t,;"') for line in missing)
        or not all(_is_entry(cell) for row in found.values() for cell in row.cells)
        # One number for all, or one row of them, and then spare line ends.
        or (list(found) == [1] and not "".join(lines[start:]).strip())
    ):
        return rows
    width = max(len(row.cells) for row in [*found.values()][:1] or rows[-1:])
    below = [found.get(line, Row(line, [""] * width)) for line in range(start, len(lines) + 1)]
    return [row for row in above if row.cells != ["0"]] + below if missing else rows


def fill(rows: list[Row], need: Need, notes: list[str]) -> None:
    """Write an infinity into each blank cell of a bound."""
    for k, heading in enumerate(rows[:SAMPLE_LINES]):
        if len(heading.cells) == len(rows[-1].cells) > 2 and _has_values(heading):
            break  # the numbers have begun
        roles = roles_of(heading.cells, need.names)
        if set(roles.values()) & set(BOUNDS) and not _has_values(heading):
            return _fill_columns(rows[k + 1 :], len(heading.cells), roles, notes)
    if need.role in BOUNDS and len(rows[-1].cells) == need.length:  # one row
        _fill_columns(rows[-1:], need.length, dict.fromkeys(range(need.length), need.role), [])
    if need.role in BOUNDS and (width := len(rows[-1].cells)) <= 2:  # a column, and its labels
        _fill_columns(rows[-(need.length or 0) :], width, {width - 1: need.role}, notes)
    return None


def _fill_columns(rows: list[Row], width: int, roles: dict[int, str], notes: list[str]) -> None:
    extra = int(bool(rows) and len(rows[-1].cells) == width + 1 and bool(rows[-1].cells[-1]))
    entries = [
        row.cells
        for row in rows
        if len(row.cells) >= width + extra  # R writes no heading over its row names
        and (any(map(is_number, row.cells)) or _are_only_blanks(row.cells[extra:], roles))
    ]
    for k, role in roles.items():
        blanks = [row for row in entries if role in BOUNDS and _BLANK.fullmatch(row[k + extra])]
        for row in blanks:
            row[k + extra] = str(UNBOUNDED[role])
        if role == "lower" and len(blanks) == len(entries) > 0:
            notes.append("its column of lower bounds is blank, which is no bound, and not 0.")


def _are_only_blanks(cells: list[str], roles: dict[int, str]) -> bool:
    """Unlike a row of units, or an empty row in a table with q."""
    return all(role in BOUNDS and _BLANK.fullmatch(cells[k]) for k, role in roles.items())


def _has_values(row: Row) -> bool:
    """Whether numbers follow the name, as in a row that is labelled upper."""
    return len(row.cells) > 1 and all(map(is_number, row.cells[1:]))


def _is_entry(cell: str) -> bool:
    return is_number(cell) or bool(_BLANK.fullmatch(cell))
