"""Delimited text, cut into cells: the separator is found, and comments and blank rows go."""

import re
from typing import NamedTuple

from smplcp.files.faults import Fault
from smplcp.io.numerals import is_number

BLANKS = " "  # as a separator: any run of white space
SAMPLE_LINES = 200

_COMMENT_STARTS = ("#", "%", "!", "//", '"#', '"%')
_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\t]*\n', re.I)  # Excel's own
_TOUCHING = re.compile(r"-(?<=[eEdD][-+]\d\d-)(?=\d?\.)")  # Fortran's 1.0E+00-2.0E+00
_QUOTED = r'"(?:[^"]|"")*+"'
_LINE = re.compile(rf'(?:(?<![^,;\t\n]){_QUOTED}(?![^,;\t\n])|[^\n"]++|")*+\n?')
_DAMAGED_NUMBER = re.compile(r"[-+(\[]*[.,]?\d(?!.*[^\W\d]{2})|#[A-Z]|(\*+|n/?a|null|none)$", re.I)


class Row(NamedTuple):
    line: int
    cells: list[str]


def content_lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold something, with their numbers. A quoted cell may span lines."""
    found, number = [], 1
    for line in _LINE.findall(text) if '"' in text else text.split("\n"):
        content = line.removesuffix("\n")
        if not content.lstrip().startswith(_COMMENT_STARTS) or _is_spreadsheet_error(content):
            if "#" in content or "%" in content or "!" in content:
                content = content if '"' in content else re.split(r"\s[#%!]\s", content)[0]
            if content.strip(' \t,;"\xa0\f') and not _DECLARATION.match(content + "\n"):
                found.append((number, content))
        number += 1 + line.count("\n", 0, -1)
    return found


def _is_spreadsheet_error(line: str) -> bool:
    return bool(re.match(r'\s*"?#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)', line))


def declared_separator(text: str) -> str | None:
    declaration = _DECLARATION.match(text)
    return declaration[1] if declaration else None


def find_separator(lines: list[str]) -> str:
    """The separator of some lines of data. Commas come last, as they may mark decimals."""
    sample = re.sub(_QUOTED, "0", "\n".join(lines))
    for mark in ";|":
        if mark in sample:
            return mark
    if re.search(r"\S[ \xa0]*\t|\t\S", sample) and not re.search(r",\s*\t|\t,(?!\d)", sample):
        cells = [cell.strip() for cell in re.split(r"[\t\n]", sample)]
        spaced = [cell for cell in cells if " " in cell and not is_number(cell)]
        if not any(is_number(cell.split()[0]) for cell in spaced) and all(
            cell.count(",") < 2 or is_number(cell) for cell in cells
        ):
            return "\t"
    if "," not in sample:
        return BLANKS
    words = sample.split()
    decimal_commas = len(words) > len(lines) and all(
        is_number(word) and word.strip(",") == word for word in words if "," in word
    )
    return BLANKS if decimal_commas else ","


def split(line: str, separator: str, number: int) -> Row:
    if separator == BLANKS:
        line = _TOUCHING.sub(" -", line)
    if '"' not in line:
        cells = line.split() if separator == BLANKS else line.split(separator)
        return Row(number, [cell.strip() for cell in cells])
    if separator == BLANKS:
        cells = re.findall(rf"{_QUOTED}(?!\S)|\S+", line)
    else:
        mark = re.escape(separator)
        cells = re.findall(rf"( *{_QUOTED} *|[^{mark}]*){mark}", line + separator)
    return Row(number, [_unquoted(cell.strip()) for cell in cells])


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"').strip() if re.fullmatch(_QUOTED, cell) else cell


def check_widths(rows: list[Row]) -> None:
    first = rows[0]
    for row in rows:
        if len(row.cells) != len(first.cells):
            cut = row is rows[-1] and len(row.cells) < len(first.cells)
            raise Fault(
                f"this row has {len(row.cells)} values, but line {first.line} has "
                f"{len(first.cells)}.{' The file may be truncated.' * cut}",
                row.line,
            )


def looks_numeric(cell: str) -> bool:
    return is_number(cell) or bool(_DAMAGED_NUMBER.match(cell))


def counts_up(labels: list[str]) -> bool:
    return any(
        all(label == str(number) for number, label in enumerate(labels, first)) for first in (0, 1)
    )
