"""Siconos text files: LCPs, relay problems, and friction problems in local or global form."""

import itertools
import re
from typing import Any

import numpy as np

from smplcp.core.problem import Vector
from smplcp.files.faults import Fault, quoted
from smplcp.files.limits import check_bytes, check_sparse_size
from smplcp.io import friction
from smplcp.io.contents import Contents, from_compressed, from_triplets
from smplcp.io.numerals import is_number, to_floats

_DENSE, _BLOCKS, _SPARSE = 0, 1, 2
_TITLE = re.compile(r"(?:[^\S\n]*(?:[^\s\d+.-].*)?\n){0,100}")
_WHOLE = re.compile(r"\+?[0-9]{1,18}")


def recognise(head: str) -> bool:
    """Whether text starts as a Siconos file does, and is not just a table that looks alike."""
    lines = [line.split() for line in _without_title(head).split("\n") if line.strip()]
    widths = {len(line) for line in lines[:-1] or lines}
    is_table = len(lines) > 1 and len(widths) == 1 and widths != {1}
    return not is_table and _kind([*itertools.islice(itertools.chain(*lines), 7)]) is not None


def read(text: str, file_name: str) -> Contents:
    tokens = _Tokens(_without_title(text))
    if _kind(tokens.words[:7]) == "friction":
        return _read_friction(tokens)
    (n,) = tokens.integers(1, "the size")
    contents = Contents({"M": _read_matrix(tokens), "q": tokens.floats(n, "q")})
    # Only the count of the numbers that follow tells a relay problem from an LCP.
    extra, name = tokens.numbers_left(), file_name.lower()
    following = tokens.words[tokens.position : tokens.position + 2 * n]
    all_but_one = len(following) == 2 * n > 2 and sum(map(is_number, following)) >= 2 * n - 1
    if extra >= 2 * n or all_but_one or (extra and "lcp" not in name) or name.startswith("relay"):
        for bound in ("lower", "upper"):
            what = f"the {bound} bounds of a relay problem (an LCP has no numbers after q)"
            contents.variables[bound] = tokens.floats(n, what, finite=False)
    elif extra:
        contents.notes.append(f"the {extra} numbers after q were ignored: too few for bounds.")
    return contents


def _without_title(text: str) -> str:
    title = _TITLE.match(text)
    return "\n" * title[0].count("\n") + text[title.end() :] if title else text


def _kind(words: list[str]) -> str | None:
    head = [int(word) for word in itertools.takewhile(_WHOLE.fullmatch, words)]
    if len(head) >= 6 and head[0] in (2, 3) and head[2] <= _SPARSE and head[3] == head[4] > 0:
        storage_fits = (head[5:] == head[3:5], len(head) == 7, len(head) == 6)[head[2]]
        if head[1] and storage_fits:
            return "friction"
    if len(head) >= 4 and head[1] <= _SPARSE and head[0] == head[2] == head[3] > 0:
        return "lcp"
    return None


class _Tokens:
    """The words of a file, taken in order."""

    def __init__(self, text: str) -> None:
        self.text, self.words, self.position = text, text.split(), 0

    def line_of(self, word: int) -> int:
        ends = np.cumsum([len(line.split()) for line in self.text.split("\n")])
        return int(np.searchsorted(ends, min(word, len(self.words) - 1), side="right")) + 1

    def fault(self, cause: str) -> Fault:
        return Fault(cause, self.line_of(self.position - 1))

    def take(self, count: int, what: str) -> list[str]:
        words = self.words[self.position : self.position + count]
        self.position += len(words)
        if len(words) < count:
            raise self.fault(f"the Siconos file is truncated: it ends in {what}.")
        return words

    def floats(self, count: int, what: str, *, finite: bool = True) -> Vector:
        start, words = self.position, self.take(count, what)
        try:
            return to_floats(words, lambda word: self.line_of(start + word), finite=finite)
        except Fault as fault:
            raise Fault(f"in {what}, {fault}", fault.line) from None

    def integers(self, count: int, what: str) -> list[int]:
        start, words = self.position, self.take(count, what)
        for index, word in enumerate(words, start):
            if not _WHOLE.fullmatch(word):
                cause = f"expected a whole number in {what}, but found {quoted(word)}."
                raise Fault(cause, self.line_of(index))
        return [int(word) for word in words]

    def expect(self, wanted: str) -> None:
        (word,) = self.take(1, "the sparse matrix")
        if word.lower() != wanted:
            raise self.fault(f"expected {wanted!r} in the sparse matrix, but found {quoted(word)}.")

    def numbers_left(self) -> int:
        """The words that follow, up to the first line of prose."""
        if self.position == len(self.words):
            return 0
        count = 0
        for line in self.text.split(maxsplit=self.position)[-1].split("\n"):
            words = line.split()
            if words and not (is_number(words[0]) and 2 * sum(map(is_number, words)) > len(words)):
                break
            count += len(words)
        return count


def _read_friction(tokens: _Tokens) -> Contents:
    dimension, contacts = tokens.integers(2, "the header")
    matrix, unknowns = _read_matrix(tokens), dimension * contacts
    rows = matrix.shape[0]
    following = tokens.words[tokens.position : tokens.position + 3]
    if following[1:] == [str(rows), str(unknowns)] and len(tokens.words) - tokens.position > (
        unknowns + contacts + 1
    ):
        H, f, w = _read_matrix(tokens), tokens.floats(rows, "f"), tokens.floats(unknowns, "w")
        contents = friction.global_part(dimension, matrix, H, f, w)
    elif rows == unknowns:
        contents = friction.local_part(dimension, matrix, tokens.floats(rows, "q"))
    else:
        cause = f"{contacts} contacts of dimension {dimension} need {unknowns} rows, not {rows}."
        raise Fault(cause, tokens.line_of(3))
    tokens.floats(contacts, "the friction coefficients")
    return contents


def _read_matrix(tokens: _Tokens) -> Any:
    storage, rows, columns = tokens.integers(3, "the matrix's header")
    if storage == _BLOCKS:
        return _read_blocks(tokens, (rows, columns))
    if storage == _SPARSE:
        return _read_sparse(tokens, (rows, columns))
    if storage != _DENSE or tokens.integers(2, "the matrix's header") != [rows, columns]:
        raise tokens.fault(f"a dense Siconos matrix starts with 0 and then {rows} {columns} twice.")
    if rows * columns > len(tokens.words):
        line = tokens.line_of(tokens.position - 1)
        check_bytes(8 * rows * columns, f"a dense {rows} x {columns} matrix", line)
    return tokens.floats(rows * columns, "the matrix").reshape(columns, rows).T


def _read_blocks(tokens: _Tokens, shape: tuple[int, int]) -> Any:
    count, *grid = tokens.integers(3, "the block counts")
    row_ends, column_ends = ([0, *tokens.integers(size, "the block sizes")] for size in grid)
    for ends, size in zip((row_ends, column_ends), shape, strict=True):
        if ends[-1] != size or ends != sorted(ends):
            raise tokens.fault(f"the ends of the blocks must rise to the matrix's size, {size}.")
    lengths = tokens.integers(2, "the block index")
    pointers, indices = (tokens.integers(length, "the block index") for length in lengths)
    pointers += (pointers[-1:] or [0]) * (len(row_ends) - len(pointers))  # empty last rows
    if pointers[-1] != count:
        raise tokens.fault(f"the block index lists {pointers[-1]} blocks, not {count}.")
    try:
        arrays = (np.array(pointers), np.array(indices), np.ones(len(indices)))
        blocks = from_compressed("of blocks", grid, *arrays, by_rows=True)
    except Fault as fault:
        raise tokens.fault(str(fault)) from None
    rows: list[int] = []
    columns: list[int] = []
    values = [np.empty(0)]
    for serial, (i, j) in enumerate(zip(blocks.row.tolist(), blocks.col.tolist(), strict=True)):
        if tokens.integers(1, "a block's serial number") != [serial]:
            raise tokens.fault(f"expected the serial number of block {serial}.")
        down, across = range(*row_ends[i : i + 2]), range(*column_ends[j : j + 2])
        values.append(tokens.floats(len(down) * len(across), f"block {serial}"))
        if down and across:
            rows += [*down] * len(across)
            columns += [column for column in across for _ in down]
    return from_triplets("M", shape, np.array(rows), np.array(columns), np.concatenate(values))


def _read_sparse(tokens: _Tokens, shape: tuple[int, int]) -> Any:
    """As CSparse prints it."""
    (code,) = tokens.integers(1, "the sparse format")
    if code not in (1, 2):
        raise tokens.fault(f"the sparse format must be 1 (triplets) or 2 (CSC), not {code}.")
    while tokens.take(1, "the sparse matrix's banner")[0].lower() != "nnz:":
        pass
    count = tokens.take(1, "the count of entries")[0].removesuffix(",")
    if not _WHOLE.fullmatch(count):
        raise tokens.fault(f"expected the count of entries, but found {quoted(count)}.")
    check_sparse_size(shape, int(count), tokens.line_of(tokens.position - 1))
    rows: list[int] = []
    columns: list[int] = []
    places: list[int] = []

    def read_entry(column: int | None) -> None:
        index = tokens.integers(2 if column is None else 1, "the sparse matrix")
        row, column = index[0], index[1] if column is None else column
        if row >= shape[0] or column >= shape[1]:
            raise tokens.fault(f"the entry ({row}, {column}) is out of range for the size {shape}.")
        tokens.expect(":")
        tokens.take(1, "the sparse matrix")
        rows.append(row)
        columns.append(column)
        places.append(tokens.position - 1)

    if code == 1:
        for _ in range(int(count)):
            read_entry(None)
    else:
        tokens.expect("1-norm:")
        tokens.take(1, "the sparse matrix")
        for column in range(shape[1]):
            for _ in range(_read_column_header(tokens, column, len(rows))):
                read_entry(column)
        if len(rows) != int(count):
            raise tokens.fault(f"the sparse matrix has {len(rows)} entries, not {count}.")
    values = to_floats([tokens.words[p] for p in places], lambda k: tokens.line_of(places[k]))
    return from_triplets("M", shape, np.array(rows), np.array(columns), values)


def _read_column_header(tokens: _Tokens, column: int, first: int) -> int:
    """The count of entries that `col j : locations a to b` announces."""
    for word in ("col", str(column), ":", "locations", str(first), "to"):
        tokens.expect(word)
    (last,) = tokens.take(1, "the sparse matrix")
    if last != "-1" and not _WHOLE.fullmatch(last):
        raise tokens.fault(f"expected the last location of column {column}, not {quoted(last)}.")
    return int(last) + 1 - first
