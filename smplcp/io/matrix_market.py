"""Matrix Market files: coordinate and array, matrix and vector, every real field and symmetry.

A file of ours holds one array in the usual way (M, or a result's z) and the rest in comments.
"""

import io
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy.sparse as sp

from smplcp.files.faults import Fault, quoted
from smplcp.files.limits import check_bytes, check_sparse_size
from smplcp.files.opening import peek, size_of
from smplcp.files.text import decode, read_whole
from smplcp.io import record as records
from smplcp.io.contents import RECORD, UNNAMED, Contents, Need, with_mirror_images
from smplcp.io.numerals import cut_short, to_floats, write_lines
from smplcp.io.rows import (
    Layout,
    Rows,
    check_last_number,
    data_lines,
    last_words,
    line_at,
    line_of_row,
    read_rows,
    split_fields,
)

BANNER = re.compile(
    r'^[ \t\xa0"]*(?:%%matrix ?market\b|'
    r"%+ ?matrix ?market[\s,;]+(?:matrix|vector)[\s,;]+(?:co|ar))",
    re.I | re.M,
)
_WORDS = {
    "object": ("matrix", "vector"),
    "format": ("coordinate", "array"),
    "field": ("real", "double", "integer", "unsigned-integer", "pattern"),
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
}
_OUR_COMMENT = re.compile(r"\s*%smplcp:(\w+)\s(.*)")


class _Header(NamedTuple):
    coordinate: bool
    field: str
    mirror: int  # the factor from an entry to its mirror image, or 0 for a general matrix
    shape: tuple[int, ...]
    entries: int
    line: int  # of the sizes
    end: int  # in bytes
    ours: dict[str, list[tuple[int, str]]]  # our comments by variable, with their lines


def read(stream: BinaryIO, need: Need) -> Contents:
    header = _read_header(stream)
    finite = need.finite and not header.ours
    if not header.ours:
        check_last_number(stream)
    array = (_read_coordinate if header.coordinate else _read_array)(stream, header, finite)
    if not header.ours:
        return Contents({UNNAMED: array})
    return _with_our_comments(stream, header, array)


def write(stream: BinaryIO, saved: records.Saved) -> None:
    vectors = dict(saved.arrays)
    main = vectors.pop(records.MAIN_ARRAY[saved.record["kind"]])
    if sp.issparse(main):
        entries = main.tocoo()
        storage, sizes, form = "coordinate", (*main.shape, main.nnz), "{} {} {!r}\n"
        columns = [entries.row + 1, entries.col + 1, entries.data]
    else:
        storage, sizes, form = "array", (*main.shape, 1)[:2], "{!r}\n"
        columns = [main.ravel(order="F")]
    last = "".join(map(repr, columns[-1][-1:].tolist()))  # shows a cut inside the last number
    text = json.dumps(saved.record | {"last": last}, separators=(",", ":")).replace(" ", r"\u0020")
    stream.write(f"%%MatrixMarket matrix {storage} real general\n".encode())
    for start in range(0, len(text), 200):  # the format limits the length of a line
        stream.write(f"%smplcp:record {text[start : start + 200]}\n".encode())
    for name, vector in vectors.items():
        whole = len(vector) - len(vector) % 8
        write_lines(stream, f"%smplcp:{name}{' {!r}' * 8}\n", *vector[:whole].reshape(-1, 8).T)
        write_lines(stream, f"%smplcp:{name} {{!r}}\n", vector[whole:])
    stream.write(f"{' '.join(map(str, sizes))}\n".encode())
    write_lines(stream, form, *columns)


def _with_our_comments(stream: BinaryIO, header: _Header, main: Any) -> Contents:
    lines = header.ours.pop("record", [(2, "")])
    text = "".join(part.strip() for _, part in lines)
    record = records.parse(text, lines[0][0])
    ending, last = last_words(stream)[-1], str(record.get("last"))
    if ending and ending != last and last.startswith(ending):
        raise cut_short(ending, line_at(stream, size_of(stream)))
    variables = {RECORD: text, records.MAIN_ARRAY[record["kind"]]: main}
    for name in record["arrays"]:
        if name not in variables:
            variables[name], _ = _spread(header.ours.get(name, []), finite=False)
    return Contents(variables)


def _read_header(stream: BinaryIO) -> _Header:
    words: list[str] = []
    ours = defaultdict(list)
    number = 0
    for number, line, end in _lines(stream):
        if not words:
            words = _read_banner(line, number) if BANNER.match(line) else []
        elif comment := _OUR_COMMENT.match(line):
            ours[comment[1]].append((number, comment[2]))
        elif not line.lstrip().startswith(('"%', '"#')):
            for _, sizes in data_lines(line):
                return _read_sizes(words, sizes, number, end, ours)
    if not words:
        raise Fault(
            "the Matrix Market banner is missing. The first line should read like "
            "'%%MatrixMarket matrix coordinate real general'.",
            1,
        )
    raise Fault("the file is truncated: it ends before the line with the sizes.", number)


def _lines(stream: BinaryIO) -> Iterator[tuple[int, str, int]]:
    """Each line's number, its text and the byte after it."""
    reader, end = io.TextIOWrapper(stream, "latin-1", newline=""), 0
    try:
        for number, line in enumerate(reader, 1):
            end += len(line)
            yield number, decode(line.replace("\0", "?").encode("latin-1")).rstrip("\n"), end
    finally:
        reader.detach()


def _read_banner(line: str, number: int) -> list[str]:
    words = re.findall(r'[^\s,;"]+', line.lower().partition("market")[2].partition("%")[0])
    if "complex" in words:
        raise Fault("the matrix is complex; an LCP needs real numbers.", number)
    if words[:1] == ["vector"] and len(words) == 3:
        words.append("general")
    words = [word.replace("_", "-") for word in words]
    for position, (kind, valid) in enumerate(_WORDS.items()):
        if position >= len(words) or words[position] not in valid:
            found = quoted(words[position]) if position < len(words) else "missing"
            raise Fault(f"the banner's {kind} is {found}. Valid: {', '.join(valid)}.", number)
    if len(words) > 4:
        raise Fault(f"the banner has an extra word, {quoted(words[4])}.", number)
    if words[1:3] == ["array", "pattern"]:
        raise Fault("a pattern matrix must have the coordinate format.", number)
    return words


def _read_sizes(words: list[str], text: str, line: int, end: int, ours: Any) -> _Header:
    kind, storage, field, symmetry = words
    coordinate = storage == "coordinate"
    names = (["rows", "columns"] if kind == "matrix" else ["length"]) + ["entries"] * coordinate
    fields = split_fields(text, len(names))
    if len(fields) != len(names) or not all(re.fullmatch(r"\+?[0-9]{1,40}", f) for f in fields):
        raise Fault(f"expected the sizes ({', '.join(names)}), but found {quoted(text)}.", line)
    sizes = [int(size) for size in fields]
    shape = tuple(sizes[: len(sizes) - coordinate])
    mirror = {"general": 0, "skew-symmetric": -1}.get(symmetry, 1)
    if mirror and shape != (shape[0], shape[0]):
        raise Fault(f"a {symmetry} matrix must be square, but the size is {quoted(text)}.", line)
    if coordinate:
        entries = sizes[-1]
        check_sparse_size((*shape, 1)[:2], entries, line)
    else:
        rows, columns = (*shape, 1)[:2]
        entries = rows * (rows + mirror) // 2 if mirror else rows * columns
        check_bytes(8 * max(rows, 1) * max(columns, 1), f"a dense {rows} x {columns} matrix", line)
    return _Header(coordinate, field, mirror, shape, entries, line, end, ours)


def _read_entries(
    stream: BinaryIO, header: _Header, layout: Layout, other_count: int = -1
) -> tuple[list[Rows], Callable[[int], int]]:
    """The entries in blocks, and a function from an entry's position to its line."""
    blocks = read_rows(stream, header.end, layout)

    def line_of(entry: int) -> int:
        return line_of_row(stream, header.end, blocks, entry)

    count = sum(len(block.values) for block in blocks)
    if count != other_count:
        _check_count(header, count, line_of)
    if "integer" in header.field:
        first = 0
        for _, values in blocks:
            for entry in np.flatnonzero(values != np.floor(values))[:1]:
                raise Fault(
                    f"{values[entry, 0]} is not an integer, but the banner says 'integer'.",
                    line_of(first + int(entry)),
                )
            first += len(values)
    return blocks, line_of


def _check_count(header: _Header, count: int, line_of: Callable[[int], int]) -> None:
    promise = f"line {header.line} promises {header.entries} entries"
    if count > header.entries:
        raise Fault(f"{promise}, but there are {count}: too many.", line_of(header.entries))
    if count < header.entries:
        last = line_of(count - 1) if count else header.line
        raise Fault(f"the file is truncated: {promise}, but it ends after {count}.", last)


def _read_array(stream: BinaryIO, header: _Header, finite: bool) -> Any:
    rows, columns = (*header.shape, 1)[:2]
    if min(rows, columns) == 1 and _has_several_a_line(stream, header):
        return _read_wrapped_vector(stream, header, finite).reshape(header.shape)
    blocks, line_of = _read_entries(stream, header, Layout((), 1, finite), rows * columns)
    values = np.concatenate([np.empty((0, 1)), *(block.values for block in blocks)]).ravel()
    if len(values) == rows * columns:
        matrix = values.reshape(header.shape, order="F")
        if header.mirror:  # listed in full all the same
            for entry in np.flatnonzero(header.mirror * matrix != matrix.T)[:1]:
                raise _asymmetry(entry % rows, entry // rows, line_of(int(entry)))
        return matrix
    upper = np.zeros(header.shape)
    upper[~np.tri(rows, k=-(header.mirror > 0), dtype=bool)] = values
    return upper.T + header.mirror * np.triu(upper, 1)


def _has_several_a_line(stream: BinaryIO, header: _Header) -> bool:
    lines = data_lines(peek(stream, 4096, header.end).decode("latin-1").replace("\r", "\n"))
    return len(next(lines, (0, ""))[1].split()) > 1


def _read_wrapped_vector(stream: BinaryIO, header: _Header, finite: bool) -> Any:
    """Only a vector may share lines: for a matrix, they would suggest the wrong order."""
    lines = [*data_lines(read_whole(stream))]
    lines = [(number, text) for number, text in lines if number > header.line]
    values, line_of = _spread(lines, finite)
    _check_count(header, len(values), line_of)
    return values


def _spread(lines: list[tuple[int, str]], finite: bool) -> tuple[Any, Callable[[int], int]]:
    """All the numbers on some numbered lines, and a function from each to its line."""

    def line_of(cell: int) -> int:
        ends = np.cumsum([len(text.split()) for _, text in lines])
        return lines[np.searchsorted(ends, cell, side="right")][0]

    return to_floats(" ".join(text for _, text in lines).split(), line_of, finite=finite), line_of


def _read_coordinate(stream: BinaryIO, header: _Header, finite: bool) -> Any:
    layout = Layout(header.shape, int(header.field != "pattern"), finite)
    blocks, line_of = _read_entries(stream, header, layout)
    rows, *others = (
        np.concatenate([np.empty(0, np.int32), *(block.indices[:, axis] for block in blocks)])
        for axis in range(len(header.shape))
    )
    columns = others[0] if others else np.zeros_like(rows)
    values = np.concatenate([np.empty(0), *(block.values.ravel() for block in blocks)])
    values = values if layout.values else np.ones(len(rows))
    if header.mirror:
        rows, columns, values = _mirrored(header, rows, columns, values, line_of)
    return sp.coo_array((values, (rows, columns)), shape=(*header.shape, 1)[:2])


def _mirrored(
    header: _Header, rows: Any, columns: Any, values: Any, line_of: Callable[[int], int]
) -> tuple[Any, Any, Any]:
    """Add each entry's mirror image, unless the file lists that too."""
    if header.mirror < 0:
        for entry in np.flatnonzero((rows == columns) & (values != 0))[:1]:
            raise Fault("a skew-symmetric matrix has only zeros on its diagonal.", line_of(entry))
    lone = rows != columns
    if (rows < columns).any() and (rows > columns).any():
        listed, sums = (
            sp.csr_array((data, (rows, columns)), shape=header.shape)
            for data in (np.ones(len(rows)), values)
        )
        paired = lone & (listed[columns, rows] > 0)
        differ = sums[rows, columns] != header.mirror * sums[columns, rows]
        for entry in np.flatnonzero(paired & differ)[-1:]:
            raise _asymmetry(rows[entry], columns[entry], line_of(entry))
        lone &= ~paired
    return with_mirror_images(rows, columns, values, lone, header.mirror)


def _asymmetry(row: int, column: int, line: int) -> Fault:
    return Fault(
        f"the entries ({row + 1}, {column + 1}) and ({column + 1}, {row + 1}) contradict the "
        "banner's symmetry. List one triangle, or write 'general' in the banner.",
        line,
    )
