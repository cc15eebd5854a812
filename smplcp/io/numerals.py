"""Numbers as people and programs write them."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

import numpy as np

from smplcp.core.problem import Vector
from smplcp.files.faults import Fault, quoted

_EXPONENT = r"(?:[ed][-+]?\d+)?"
_SPECIAL = re.compile(r"[-+]?(?:inf|infinity|nan)", re.I | re.A)
_PLAIN = re.compile(rf"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+){_EXPONENT}", re.I | re.A)
_NO_LETTER = re.compile(r"([-+]?\d*[.,]\d+)([-+]\d{3})", re.A)  # Fortran's 0.15-100
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.A)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.A)  # a fraction, or thousands
_COMPLEX = re.compile(r"\(?[-+\d.e ]*\d[ij]\)?", re.I | re.A)
_SCIENTIFIC = re.compile(r"[-+]?\d?\.(\d{4,})[ed][-+](\d{2,3})", re.I | re.A)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u221e": "inf", "\xa0": " ", "\u202f": " ", "\u2009": " "}
)
_PLAIN_BYTES = b"0123456789+-.eEdD \t\r\n"
_TO_PYTHON = bytes.maketrans(b"dD\r", b"ee\n")


def is_number(cell: str) -> bool:
    cell = cell if cell.isascii() else cell.translate(_TYPOGRAPHY)
    return bool(
        _PLAIN.fullmatch(cell)
        or _SPECIAL.fullmatch(cell)
        or _NO_LETTER.fullmatch(cell)
        or _GROUPED.fullmatch(cell)
    )


def parse_plain(data: bytes, parse: Callable[[bytes], Vector], finite: bool) -> Vector | None:
    """What a fast parser makes of `data`, or None if that holds more than plain numbers."""
    if b"." not in data and re.search(rb"\d,(\d\d?\s|\d{4})", data):
        data = data.replace(b",", b".")
    rest = data.translate(None, _PLAIN_BYTES).lower()
    infinities = 0 if finite else rest.count(b"inf")
    if len(rest) != 3 * infinities:
        return None
    try:
        values = parse(data.translate(_TO_PYTHON))
    except ValueError:
        return None
    return values if np.isinf(values).sum() == infinities else None


def to_floats(
    cells: Sequence[str],
    line_of: Callable[[int], int],
    *,
    finite: bool = True,
    decimal_comma: bool = False,
) -> Vector:
    """The value of each cell. All must use one decimal mark.

    `line_of` gives the line of a cell, for errors. `decimal_comma` says that 1,234 is a fraction
    even if no other cell shows it.
    """
    values = parse_plain("\t".join(cells).encode(), _parse_tabbed, finite)
    if values is not None and len(values) == len(cells):
        return values
    cells = [cell if cell.isascii() else cell.translate(_TYPOGRAPHY) for cell in cells]
    mark = _decimal_mark(cells, line_of, decimal_comma)
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            values[index] = to_float(cell, mark, finite)
        except Fault as fault:
            raise Fault(str(fault), line_of(index)) from None
    return values


def _parse_tabbed(data: bytes) -> Vector:
    return np.array(list(map(float, data.split(b"\t"))))


def _decimal_mark(cells: Sequence[str], line_of: Callable[[int], int], decimal_comma: bool) -> str:
    sure: dict[str, int] = {}
    unsure: dict[str, int] = {}
    for index, cell in enumerate(cells):
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and cell[last] not in sure and cell.count(cell[last]) == 1 and is_number(cell):
            (unsure if _EITHER.fullmatch(cell) else sure).setdefault(cell[last], index)
    seen = unsure | sure
    if len(seen) == 2 and not _shows_thousands(cells, sure):
        first, second = sorted(seen.values())
        raise Fault(
            f"{quoted(cells[second])} and {quoted(cells[first])} (line {line_of(first)}) mix "
            "points and commas, which is ambiguous. Use one decimal mark and no thousands marks.",
            line_of(second),
        )
    if not sure and "," in unsure and not decimal_comma:
        raise Fault(
            f"{quoted(cells[unsure[',']])} is ambiguous: the comma may mark decimals or thousands. "
            "Write the numbers with a decimal point and no thousands marks.",
            line_of(unsure[","]),
        )
    return next(iter(sure or unsure), ".")


def _shows_thousands(cells: Sequence[str], sure: dict[str, int]) -> bool:
    """Whether a cell such as 1,234.5 proves what each mark is for."""
    return len(sure) == 1 and any("." in cell and "," in cell for cell in cells)


def to_float(cell: str, mark: str, finite: bool) -> float:
    if _SPECIAL.fullmatch(cell):
        if finite:
            raise Fault(f"{quoted(cell)} is not a finite number.")
        return float(cell)
    text = cell
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != mark:
        text = cell.replace(grouped[1], "")
    elif bare := _NO_LETTER.fullmatch(cell):
        text = f"{bare[1]}e{bare[2]}"
    if not _PLAIN.fullmatch(text):
        if _COMPLEX.fullmatch(cell):
            raise Fault(f"{quoted(cell)} is complex; an LCP needs real numbers.")
        raise Fault(f"{quoted(cell)} is not a number." if cell else "a cell is empty.")
    value = float(text.lower().replace("d", "e").replace(",", "."))
    if math.isinf(value):
        raise Fault(f"{quoted(cell)} is too large for double precision.")
    return value


def is_cut_short(last: str, others: list[str]) -> bool:
    """Whether a number lacks its end, which shows when those before it have one fixed format."""
    shapes = [_SCIENTIFIC.fullmatch(cell) for cell in others if "." in cell]
    widths = {(len(shape[1]), len(shape[2])) if shape else None for shape in shapes}
    if len(shapes) < 2 or len(widths) > 1 or not (width := widths.pop()):
        return False
    cut = re.fullmatch(r"[-+]?\d?\.(\d*)(?:[ed][-+](\d*))?", last, re.I)
    return bool(cut and len(cut[1]) <= width[0] and len(cut[2] or "") < width[1])


def cut_short(number: str, line: int) -> Fault:
    return Fault(
        f"the file seems truncated inside its last number, {quoted(number)}. "
        "If that number is whole, end the line with a newline.",
        line,
    )


def write_lines(stream: BinaryIO, form: str, *columns: Any) -> None:
    """One line of `form` for each row. A float's {!r} is the shortest that reads back exactly."""
    for start in range(0, len(columns[0]), 2**16):
        values = [column[start : start + 2**16].tolist() for column in columns]
        stream.write("".join(map(form.format, *values)).encode())
