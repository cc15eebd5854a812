"""Which rows of a table are titles and headings, and which column each heading stands over."""

import re

from smplcp.files.faults import Fault, quoted
from smplcp.io.contents import Need
from smplcp.io.names import INDEX_HEADINGS, plain, roles_of
from smplcp.io.numerals import is_number
from smplcp.io.tables import cells
from smplcp.io.tables.cells import BLANKS, Row, counts_up, looks_numeric
from smplcp.io.tables.triplets import columns_of_triplets

_TAIL_OF_A_HEADING = re.compile(r"[(\[].*[)\]]|bounds?|limits?", re.I)


def split_heading(rows: list[Row], separator: str, need: Need) -> tuple[list[Row], list[Row]]:
    """The rows of titles, headings and units, and the rows of numbers."""
    last = next((row for row in reversed(rows) if _has_number(row)), None)
    if last is None:
        line, found = rows[-1] if rows else (1, [""])
        raise Fault(f"found no numbers, only text such as {quoted(' '.join(found))}.", line)
    start = next(
        k for k, row in enumerate(rows) if row is last or _is_data(row, last, separator, need)
    )
    named = [k for k in range(start) if _heads_vectors(rows[k].cells, need)]
    if named:  # below those, a row with any number is data, however damaged
        start = next(
            k for k in range(named[0] + 1, start + 1) if _has_number(rows[k]) or k == start
        )
    start += heads_the_same_labels(rows[start].cells, rows[start + 1 :])
    above = rows[:start]
    if separator == BLANKS:
        above = [Row(row.line, _joined(row.cells)) for row in above]
    return above, rows[start:]


def _heads_vectors(row: list[str], need: Need) -> bool:
    return len(roles_of(row, need.names)) == len(row) > 1


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def names_columns(row: list[str], need: Need) -> bool:
    """Whether a row has a heading that says what its column is."""
    return bool(roles_of(row, need.names) or columns_of_triplets(row[-3:]))


def in_comment(text: str, separator: str, rows: list[Row], need: Need) -> list[str]:
    """The headings in the comments above the numbers, where np.savetxt writes them."""
    width = len(rows[0].cells)
    for line in reversed(text.split("\n", rows[0].line - 1)[:-1]):
        for mark in (separator, ",", BLANKS) if line.lstrip().startswith(("#", "%")) else ():
            words = _joined(cells.split(line.lstrip("#% \t"), mark, 0).cells)
            if len(words) != width or width == 1 or any(w.endswith(",") for w in words):
                continue
            # Over a square matrix or a single row, as many words are more likely a remark.
            is_whole = len(rows) == 1 != need.length if need.vector else len(rows) == width
            if columns_of_triplets(words) or (not is_whole and roles_of(words, need.names)):
                return words
    return []


def heads_the_same_labels(heading: list[str], rows: list[Row]) -> bool:
    """Whether a row is a corner and then the first column's cells, which may well be numbers."""
    if not len(heading) - 1 == len(rows) > 1 or looks_numeric(heading[0]):
        return False
    return len({row.cells[0] for row in rows} & set(heading[1:])) == len(rows)


def _joined(words: list[str]) -> list[str]:
    """Headings that blanks cut in two, such as "upper (mm)" and "lower bound", made whole."""
    joined = words[:1]
    for word in words[1:]:
        if _TAIL_OF_A_HEADING.fullmatch(word) and plain(joined[-1])[:1].isalpha():
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _is_data(row: Row, last: Row, separator: str, need: Need) -> bool:
    """Damaged numbers count as data too, so that they are reported and never skipped."""
    first, *rest = row.cells
    same_width = len(row.cells) == len(last.cells)
    if not first:  # pandas and R leave the corner empty
        return same_width and all(map(is_number, rest)) and not counts_up(rest)
    if len(rest) + 2 == len(last.cells) and row.cells[-1] == last.cells[0] and counts_up(row.cells):
        return False  # numbered columns with no corner, over rows that are numbered alike
    if all(map(looks_numeric, row.cells)):
        return True
    numbers = list(filter(is_number, row.cells))
    if counts_up(numbers) and any(k > 0 for k in roles_of(row.cells, need.names)):
        return False  # numbered columns, and q beside them
    if not same_width:
        return 2 * len(numbers) > len(row.cells) and is_number(first)
    is_corner = first.lower() in INDEX_HEADINGS or (roles_of([first]) and is_number(last.cells[0]))
    if is_corner and counts_up(rest):
        return False
    if separator == BLANKS and len(rest) == 1 and is_number(last.cells[0]):
        return is_number(first)  # not a title such as "Case 2"
    return len(numbers) >= max(1, sum(map(is_number, last.cells)) - 1)
