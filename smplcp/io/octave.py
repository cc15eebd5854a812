"""The text files that Octave's `save` writes by default, which are often named .mat."""

import re
from typing import Any

import numpy as np

from smplcp.files.faults import Fault
from smplcp.io.contents import COMPLEX, Contents, Unusable, from_triplets
from smplcp.io.numerals import to_floats

VARIABLE = re.compile(r"^[#%] name: (\S+)\n[#%] type: (?:global )?(.*)$", re.M)

_SIZE = re.compile(r"^[#%] (rows|columns|nnz|length): (\d{1,12}) *$", re.M)
_DENSE = re.compile(r"(float )?(scalar|matrix|diagonal matrix)|null_matrix|bool")


def read(text: str) -> Contents:
    variables: dict[str, Any] = {}
    starts = list(VARIABLE.finditer(text))
    line, position = 1, 0
    fields_left: list[tuple[str, int]] = []  # of each struct that is still open
    for start, stop in zip(starts, [*(s.start() for s in starts[1:]), len(text)], strict=True):
        line, position = line + text.count("\n", position, start.start()), start.start()
        body, kind = text[position:stop], start[2].strip()
        sizes = {key: int(value) for key, value in _SIZE.findall(body)}
        prefix, left = fields_left.pop() if fields_left else ("", 0)
        name = prefix + start[1]
        if left > 1:
            fields_left.append((prefix, left - 1))
        if kind != "scalar struct":
            variables[name] = _read_value(name, kind, body, sizes, line)
        elif sizes.get("length"):
            fields_left.append((f"{name}.", sizes["length"]))
    return Contents(variables)


def _read_value(name: str, kind: str, body: str, sizes: dict[str, int], first: int) -> Any:
    if "complex" in kind:
        return COMPLEX
    sparse, diagonal = kind == "sparse matrix", "diagonal" in kind
    if not (sparse or _DENSE.fullmatch(kind)) or "ndims:" in body:
        return Unusable(f"has Octave's type {kind!r}. Save it as a matrix, or with save -v7")
    lines = [
        (number, line.split())
        for number, line in enumerate(body.split("\n"), first)
        if line.strip() and line[0] not in "#%"
    ]
    shape = (sizes.get("rows", 1), sizes.get("columns", 1))
    count, width = (sizes.get("nnz", 0), 3) if sparse else (min(shape), 1) if diagonal else shape
    wrong = [number for number, cells in lines if len(cells) != width]
    if wrong or len(lines) != count * (width > 0):
        cause = f"{name} is truncated or corrupt: it must have {count} lines of {width} numbers."
        raise Fault(cause, wrong[0] if wrong else lines[-1][0] if lines else first)
    cells = [cell for _, cells in lines for cell in cells]
    table = to_floats(cells, lambda cell: lines[cell // width][0], finite=False)
    if sparse:
        rows, columns, values = table.reshape(-1, 3).T
        return from_triplets(name, shape, rows - 1, columns - 1, values)
    if diagonal:
        return from_triplets(name, shape, np.arange(count), np.arange(count), table)
    return table.reshape(shape if cells else (0, 0))
