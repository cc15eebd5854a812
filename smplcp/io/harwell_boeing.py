"""Harwell-Boeing and Rutherford-Boeing files, assembled or by elements, with right-hand sides."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from smplcp.core.problem import Vector
from smplcp.files.faults import Fault, quoted
from smplcp.io.contents import (
    Contents,
    from_compressed,
    from_triplets,
    whole_numbers,
    with_mirror_images,
)
from smplcp.io.numerals import to_floats

_HEADER = re.compile(
    r".*\n(?P<lines>(?: *\d{1,14}(?!\d)){4,5}) *\n"
    r" *(?P<type>[rcpiq][suhzr][ae])(?P<sizes>(?: +\d{1,14}){3,4}) *\n(?P<formats> *\(.*)\n",
    re.I | re.A,
)
_FORMAT = re.compile(r"\((?:(-?\d)P,?)?\d*\(?(?:I|E[SN]?|D|F|G)([1-9]\d?)\b", re.I)


def recognise(head: str) -> bool:
    return bool(_HEADER.match(head))


def read(text: str) -> Contents:
    header = _HEADER.match(text)
    if header is None:
        raise Fault("the Harwell-Boeing header is corrupt.", 1)
    field, symmetry, storage = list(header["type"].upper())
    if field in "CQ":
        cause = "is complex; an LCP needs real numbers" if field == "C" else "has no values"
        raise Fault(f"the matrix {cause}.", 3)
    counts = [*map(int, header["lines"].split()[1:]), 0][:4]
    rows, columns, entries, in_elements = [*map(int, header["sizes"].split()), 0][:4]
    lines = text.rstrip().split("\n")
    sections = _sections(lines, counts, _FORMAT.findall(header["formats"].replace(" ", "")))
    pointers = _numbers(next(sections), columns + 1, "pointers") - 1
    indices = _numbers(next(sections), entries, "indices") - 1
    count = in_elements if storage == "E" else entries
    if field == "P" and storage == "E":
        raise Fault("the elements have no values.", 3)
    section = next(sections)
    values = np.ones(count) if field == "P" else _numbers(section, count, "values")
    if storage == "E":
        M = _assembled(rows, pointers, indices, values, is_triangle=symmetry in "SH")
    elif pointers[-1] != entries:
        raise Fault(f"the last pointer does not fit the {entries} entries of line 3.")
    else:
        M = from_compressed("M", (rows, columns), pointers, indices, values, by_rows=False)
    if symmetry in "SHZ" and storage + symmetry != "EZ":
        M = _mirrored(M, -1 if symmetry == "Z" else 1, is_checked=storage == "A")
    contents = Contents({"M": M})
    if counts[3]:
        _add_right_hand_sides(contents, lines[4], next(sections), rows)
    return contents


_Section = tuple[int, list[str], tuple[str, str]]  # its first line, its lines, its scale and width


def _sections(lines: list[str], counts: list[int], formats: list[Any]) -> Iterator[_Section]:
    start = 4 + bool(counts[3])
    if len(lines) != start + sum(counts):
        cause = "is truncated" if len(lines) < start + sum(counts) else "has lines to spare"
        promise = f"line 2 promises {sum(counts)} lines of numbers, but {len(lines) - start} follow"
        raise Fault(f"the file {cause}: {promise}.", len(lines))
    if len(formats) < 2:
        raise Fault("expected Fortran's formats, as in (16I5) (16I5) (5E16.8).", 4)
    for k, count in enumerate(counts):
        yield start + 1, lines[start : start + count], formats[min(k, len(formats) - 1)]
        start += count


def _numbers(section: _Section, count: int, what: str) -> Vector:
    """Blanks go before the stated width, which SciPy's own files don't keep to."""
    first, lines, (scale, digits) = section
    fields, width = [line.split() for line in lines], int(digits)
    if sum(map(len, fields)) != count:
        fields = [
            [line[k : k + width].replace(" ", "") for k in range(0, len(line.rstrip()), width)]
            for line in lines
        ]
    cells, ends = [cell for line in fields for cell in line], np.cumsum(list(map(len, fields)))
    if len(cells) != count:
        raise Fault(f"expected {count} {what} from here on, but found {len(cells)}.", first)
    values = to_floats(cells, lambda cell: first + int(np.searchsorted(ends, cell, "right")))
    if scale:  # it counts only where there is no exponent
        values[[not re.search(r"(?i)[ed]|.[-+]", cell) for cell in cells]] /= 10.0 ** int(scale)
    return values


def _assembled(n: int, pointers: Vector, indices: Vector, values: Vector, is_triangle: bool) -> Any:
    """The sum of the elements, each of which is stored by columns."""
    starts = whole_numbers(pointers, "the pointers")
    sizes = np.diff(starts)
    if starts[0] or starts[-1] != len(indices) or not ((sizes >= 0) & (sizes <= starts[-1])).all():
        raise Fault("the pointers of the elements don't fit their indices.")
    if (sizes * (sizes + 1) // 2 if is_triangle else sizes**2).sum() != len(values):
        raise Fault(f"the sizes of the elements don't fit their {len(values)} values.")
    places = [np.empty((2, 0))]
    for start, size in zip(starts, sizes, strict=False):
        pairs = np.triu_indices(size) if is_triangle else np.indices((size, size)).reshape(2, -1)
        places.append(indices[start + np.array(pairs)])
    columns, rows = np.hstack(places)
    return from_triplets("M", (n, n), rows, columns, values)


def _mirrored(M: Any, sign: int, is_checked: bool) -> Any:
    if M.shape[0] != M.shape[1] or (is_checked and (M.row < M.col).any() and (M.row > M.col).any()):
        raise Fault("its type is symmetric, but it is not one triangle of a square matrix.", 3)
    entries = with_mirror_images(M.row, M.col, M.data, M.row != M.col, sign)
    return from_triplets("M", M.shape, *entries)


def _add_right_hand_sides(contents: Contents, line: str, section: _Section, n: int) -> None:
    found = re.match(r" *([FM])([G N]?)([X N]?) +(\d{1,9})\b", line, re.I | re.A)
    if found is None:
        raise Fault(f"expected the type of the right-hand sides, but found {quoted(line)}.", 5)
    if found[1].upper() == "M":
        contents.notes.append("its sparse right-hand sides were left out.")
        return
    count, parts = int(found[4]), 1 + (found[2].upper() == "G") + (found[3].upper() == "X")
    values = _numbers(section, n * count * parts, "values of right-hand sides")
    for k in range(count if n else 0):  # a guess and a solution are of Mx = b, and of no use here
        contents.variables[f"b{k + 1}" if k else "b"] = values[k * n : (k + 1) * n]
