"""JSON: an array, an object of named arrays and sparse matrices, or one of pandas' tables."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from smplcp.files.faults import Fault, quoted
from smplcp.files.limits import MAX_NESTING, check_bytes
from smplcp.io.contents import UNNAMED, Contents, Need, Unusable
from smplcp.io.names import UNBOUNDED, roles_of
from smplcp.io.numpy_files import join_sparse_parts
from smplcp.io.tables import triplets
from smplcp.io.tables.cells import counts_up
from smplcp.io.tables.reading import read_grid

_START = re.compile(
    r'\s*(\{\s*["}]|\[\s*(\{|(\[\s*)*([-\d][\d.eE+-]*|null|-?Infinity|"\S*")\s*[,\]]))'
)
_NUMBER = re.compile(r"[-+]?(inf(inity)?|\d+(\.\d*)?(e[-+]?\d+)?)", re.I | re.A)  # as text
_BYTES_A_CHARACTER = 16  # "0," becomes a float and a pointer to it
_TOO_DEEP = f"its objects or lists are too deeply nested: over {MAX_NESTING} levels."


def recognise(head: str, name: str) -> bool:
    """R prints its rows as [1,], and units over a table may start with a bracket too."""
    return ".json" in name.lower() or bool(
        _START.match(head) and not re.match(r"\s*\[1,?\] ", head)
    )


def read(text: str, need: Need) -> Contents:
    check_bytes(_BYTES_A_CHARACTER * len(text), "the parsed JSON")
    try:
        document = json.loads(text, parse_int=float, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        is_open = sum(map(text.count, "[{")) > sum(map(text.count, "]}"))
        cut = " The file may be truncated." * is_open
        raise Fault(f"not valid JSON: {error.msg.lower()}.{cut}", error.lineno) from None
    except RecursionError:
        raise Fault(_TOO_DEEP) from None
    contents = Contents({})
    if grid := _grid(document, need, contents.notes):
        try:
            table = read_grid(grid, need)
        except Fault as fault:  # its lines are not the file's
            raise Fault(f"row {(fault.line or 2) - 1} of its table: {fault}") from None
        table.notes += contents.notes
        return table
    if isinstance(document, dict):
        _add_members(contents, document, "", need)
    else:
        contents.variables[UNNAMED] = _value(document, need.role)
    return contents


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise Fault(f"an object has the key {quoted(key)} twice.")
    return members


def _add_members(contents: Contents, members: dict[str, Any], prefix: str, need: Need) -> None:
    if prefix.count(".") > MAX_NESTING:
        raise Fault(_TOO_DEEP)
    roles = roles_of(list(members), need.names)
    for k, (name, member) in enumerate(members.items()):
        if isinstance(member, dict) and k in roles:
            contents.variables[prefix + name] = _by_numbers(member, roles[k])
        elif isinstance(member, dict):
            _add_members(contents, member, f"{prefix}{name}.", need)
        else:
            role = roles.get(k, need.role if len(members) == 1 else "")
            contents.variables[prefix + name] = _value(member, role)
    _join_triplets(contents, list(members), prefix)
    join_sparse_parts(contents, prefix)


def _by_numbers(entries: dict[str, Any], role: str) -> Any:
    """A vector whose keys count its entries, as in the to_dict of a pandas Series."""
    keys = sorted(entries, key=lambda key: (len(key), key))
    if len(keys) < 2 or not counts_up(keys):
        return Unusable("is an object whose keys don't count from 0 or 1. Write it as a list")
    return _value([entries[key] for key in keys], role)


def _join_triplets(contents: Contents, names: list[str], prefix: str) -> None:
    """Replace three lists such as row, col and value by their matrix, and a shape if it has one."""
    variables = contents.variables
    keys = [prefix + name for name in names if name not in ("shape", "format")]
    order = triplets.columns_of_triplets([key.removeprefix(prefix) for key in keys])
    parts: list[Any] = [variables.get(keys[k]) for k in order]
    shapes: set[Any] = {getattr(part, "shape", ()) for part in parts}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        return
    table, size = np.column_stack(parts), variables.pop(prefix + "shape", None)
    if not triplets.are_indices(table[:, :2]):
        raise Fault(f"{keys[order[0]]} and {keys[order[1]]} must be whole numbers from 0 or 1 up.")
    for key in (*keys, prefix + "format"):
        variables.pop(key, None)
    variables[prefix[:-1] or "M"] = triplets.as_matrix(table, contents.notes, shape=size)


def _value(member: Any, role: str) -> Any:
    """An array, text or `Unusable`. A null is no bound, and where it is all there is, no value."""
    if member is None:
        return np.array(UNBOUNDED[role]) if role in UNBOUNDED else np.empty(0)
    if isinstance(member, str) and not _NUMBER.fullmatch(member):
        return member
    try:
        cells = np.array(member, dtype=object)
    except ValueError:
        return Unusable("is not a table of numbers")
    if cells.ndim > MAX_NESTING:
        raise Fault(_TOO_DEEP)
    flat = cells.reshape(-1)
    for k, cell in enumerate(flat) if set(map(type, flat)) != {float} else ():
        if cell is None and role in UNBOUNDED:
            flat[k] = UNBOUNDED[role]
        elif isinstance(cell, list):
            return Unusable("has rows of different lengths")
        elif not (type(cell) is float or (isinstance(cell, str) and _NUMBER.fullmatch(cell))):
            found = "an object" if isinstance(cell, dict) else quoted(json.dumps(cell).strip('"'))
            return Unusable(f"has {found} where a number should be")
    return flat.astype(float).reshape(cells.shape)


def _grid(document: Any, need: Need, notes: list[str]) -> list[list[Any]] | None:
    """The cells of a table in one of the layouts of pandas' to_json, headings first."""
    if isinstance(document, list):  # "records"
        return [[*document[0]], *_rows(document)] if _are_records(document) else None
    if not isinstance(document, dict) or not document:
        return None
    if document.keys() == {"schema", "data"}:  # "table"
        return _grid(document["data"], need, notes)
    if {"data"} < document.keys() <= {"data", "index", "columns", "name"}:  # "split"
        return _split_grid(document)
    is_series = len(document) == need.length or counts_up(list(document))
    if need.vector and is_series and _are_records([document]):
        is_named = roles_of(list(document), need.names)
        return None if is_named else [["", need.role or "q"], *map(list, document.items())]
    inner = list(document.values())
    if not _are_records(inner):
        return None
    grid = [
        ["", *inner[0]],
        *([key, *row] for key, row in zip(document, _rows(inner), strict=True)),
    ]
    if roles_of(list(inner[0]), need.names) and not roles_of(list(document), need.names):
        return grid  # "index"
    if not roles_of(list(document), need.names) and len(document) > 1:
        notes.append("its outer keys were read as the columns, as pandas writes by default.")
    return [list(column) for column in zip(*grid, strict=True)]


def _split_grid(document: dict[str, Any]) -> list[list[Any]] | None:
    data, headings = document["data"], document.get("columns", [document.get("name") or "x"])
    if not isinstance(data, list) or not isinstance(headings, list):
        return None
    rows = [row if isinstance(row, list) else [row] for row in data]
    index = document.get("index", list(range(len(rows))))
    if not isinstance(index, list) or len(index) != len(rows):
        raise Fault(f"its index does not fit its {len(rows)} rows.")
    return [["", *headings], *([label, *row] for label, row in zip(index, rows, strict=True))]


def _are_records(items: list[Any]) -> bool:
    """Whether these are objects with the same keys, and one number or word for each."""
    return bool(items) and all(
        isinstance(item, dict)
        and item.keys() == items[0].keys()
        and not any(isinstance(cell, dict | list) for cell in item.values())
        for item in items
    )


def _rows(records: list[dict[str, Any]]) -> list[list[Any]]:
    return [[record[key] for key in records[0]] for record in records]
