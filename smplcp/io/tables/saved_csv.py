"""The CSV files that `save` writes. Both kinds open as plain tables, with our record in one cell.

A problem has one row an entry (name, row, column, value), and a result one row an unknown (z, w).
"""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Vector
from smplcp.files.faults import Fault, quoted
from smplcp.files.limits import check_bytes
from smplcp.io import record as records
from smplcp.io.contents import RECORD, Contents, from_triplets
from smplcp.io.numerals import cut_short, to_floats, write_lines
from smplcp.io.tables import cells
from smplcp.io.tables.cells import Row

# The line of headings, which also shows the separator.
HEADER = re.compile(
    rf'^(?=.*\b{RECORD}\b)(?=.*\b(?:value|w)\b)[\w "]*([,;\t|])[\w ",;\t|]*$', re.I | re.M
)

_ENTRY_COLUMNS = ["name", "row", "column", "value"]


def write(stream: BinaryIO, saved: records.Saved) -> None:
    record, arrays = saved.record, saved.arrays
    if record["kind"] == "problem":
        tables = list(_entry_tables(arrays))
        headings, first_row = _ENTRY_COLUMNS, []
    else:
        tables = [("{!r}," * len(arrays) + ",\n", list(arrays.values()))]
        headings, first_row = [*arrays, "status"], [record["status"]]
    tables = [(form, columns) for form, columns in tables if len(columns[0])]
    record = record | {"rows": sum(len(columns[0]) for _, columns in tables)}
    # Users' text stays inside JSON. Without its semicolons no spreadsheet splits it into cells.
    cell = json.dumps(record).replace(";", r"\u003b").replace('"', '""')
    start = "," * (len(headings) - len(first_row))
    if tables:
        form, columns = tables[0]
        start = form.format(*(column[0].item() for column in columns)).rstrip(",\n") + ","
        tables[0] = form, [column[1:] for column in columns]
    ending = ",".join([*first_row, f'"{cell}"'])
    stream.write(f"{','.join(headings)},{RECORD}\n{start}{ending}\n".encode())
    for form, columns in tables:
        write_lines(stream, form, *columns)


def _entry_tables(arrays: dict[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    for name, array in arrays.items():
        if name != "M":
            yield name + ",{},1,{!r},\n", [np.arange(1, len(array) + 1), array]
            continue
        if sp.issparse(array):
            entries = array.tocoo()
            rows, columns, values = entries.row, entries.col, entries.data
        else:
            rows, columns = np.nonzero((array != 0) | np.signbit(array))
            values = array[rows, columns]
        yield "M,{},{},{!r},\n", [rows + 1, columns + 1, values]


def read(text: str, separator: str) -> Contents:
    lines = itertools.dropwhile(lambda line: not HEADER.match(line[1]), cells.content_lines(text))
    table = [cells.split(line, separator, number) for number, line in lines]
    headings = [heading.lower() for heading in table[0].cells] if table else []
    if len(table) < 2 or RECORD not in headings[: len(table[1].cells)]:
        raise Fault("the file is truncated or corrupt: its first row has no record.", 2)
    rows, width = table[1:], headings.index(RECORD)
    if not text.endswith("\n") and len(rows[-1].cells) < len(headings):
        raise cut_short(rows[-1].cells[-1], rows[-1].line)
    record_text = rows[0].cells[width]
    record = records.parse(record_text, rows[0].line)
    names = _ENTRY_COLUMNS if record["kind"] == "problem" else record["arrays"]
    if not set(names) <= set(headings):
        raise Fault(f"the columns must include {', '.join(names)}.", table[0].line)
    columns = [headings.index(name) for name in names]
    for row in rows:
        if len(row.cells) <= max(columns) or (row is not rows[0] and any(row.cells[width:][:1])):
            raise Fault(f"this row must have {len(names)} values.", row.line)
    rows = [Row(row.line, [row.cells[column] for column in columns]) for row in rows]
    rows = rows if any(rows[0].cells) else rows[1:]
    if len(rows) != record.get("rows"):
        cause = f"it has {len(rows)} rows, but was saved with {record.get('rows')}"
        raise Fault(f"the file is truncated or was edited: {cause}.", table[-1].line)
    if record["kind"] == "problem":
        variables = _read_entries(rows, record)
    else:
        variables = {name: _column(rows, k) for k, name in enumerate(names)}
    return Contents({**variables, RECORD: record_text})


def _column(rows: list[Row], column: int) -> Vector:
    texts = [row.cells[column] for row in rows]
    return to_floats(texts, lambda k: rows[k].line, finite=False, decimal_comma=True)


def _read_entries(rows: list[Row], record: dict[str, Any]) -> dict[str, Any]:
    n, variables = record["n"], {}
    codes = {name.lower(): code for code, name in enumerate(record["arrays"])}
    owners = np.array([codes.get(row.cells[0].lower(), -1) for row in rows])
    i, j, values = (_column(rows, column) for column in (1, 2, 3))
    if not 0 <= n <= len(rows):
        raise Fault(f"its record claims n = {n}, but there are {len(rows)} rows.", 2)
    inside = (np.clip(np.floor(i), 1, n) == i) & (np.clip(np.floor(j), 1, n) == j)
    for k in np.flatnonzero((owners < 0) | ~inside)[:1]:
        entry = quoted(",".join(rows[k].cells[:3]))
        raise Fault(f"{entry} is not an entry of a problem with n = {n}.", rows[k].line)
    for code, name in enumerate(record["arrays"]):
        mine = np.flatnonzero(owners == code)
        if name != "M":
            mine = mine[np.argsort(i[mine], kind="stable")]
            if not np.array_equal(i[mine], np.arange(1, n + 1)) or (j[mine] != 1).any():
                line = rows[mine[-1] if len(mine) else -1].line
                raise Fault(f"{name} must have the rows 1 to {n} once each, in column 1.", line)
            variables[name] = values[mine]
            continue
        matrix = from_triplets(name, (n, n), i[mine] - 1, j[mine] - 1, values[mine])
        if not record.get("sparse"):
            check_bytes(8 * n * n, f"a dense {n} x {n} matrix")
            entries, matrix = matrix, np.zeros((n, n))
            matrix[entries.row, entries.col] = entries.data
        variables[name] = matrix
    return variables
