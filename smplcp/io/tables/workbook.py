"""Excel's .xlsx workbooks. Each sheet is a table, and goes by its name unless its columns do."""

import re
import warnings
import zipfile
from collections import Counter
from typing import Any, BinaryIO

from smplcp.files.faults import Fault
from smplcp.files.limits import check_bytes, expands_too_far, unpacked_limit
from smplcp.files.opening import size_of
from smplcp.io.contents import UNNAMED, Contents, Need, Unusable
from smplcp.io.names import BOUNDS, USUAL_NAMES, plain, roles_of
from smplcp.io.tables.reading import read_grid

MAIN_PART = "xl/workbook.xml"

_MAX_ROWS = 2**20  # Excel's own limit
_BYTES_A_CELL = 100  # as a Python object, and then as text
_NEVER_COMPUTED = re.compile(rb"fullCalcOnLoad=.(1|true)")
_FORMULA_ALONE = re.compile(rb"</(\w+:)?f>\s*</")

Grid = list[list[Any]]


def read(stream: BinaryIO, archive: zipfile.ZipFile, need: Need) -> Contents:
    grids = _grids(stream, archive)
    if not grids:
        raise Fault("the workbook has no numbers.")
    main = _main_sheet(list(grids), need)
    try:
        tables = {main: _table(grids.pop(main), _need_of(main, need, need.length))}
    except Fault as fault:
        raise Fault(f"{_place(main, fault)}{fault}") from None
    if not grids and not (need.square and roles_of([main])):
        return tables[main]
    n = need.length or max(array.shape[0] for array in tables[main].variables.values())
    book = Contents({}, lines=(1, 1))
    for title, grid in grids.items():
        other = need._replace(square=False, vector=_is_of_vectors(grid, n, need), length=n, role="")
        try:
            tables[title] = _table(grid, _need_of(title, other, n))
        except Fault as fault:
            book.variables[title] = Unusable(f"can't be read: {_place(title, fault)}{fault}"[:-1])
            book.notes.append(f"{_place(title, fault)}{fault} The sheet was left out.")
    _merge(book, tables)
    return book


def _grids(stream: BinaryIO, archive: zipfile.ZipFile) -> dict[str, Grid]:
    """The cells of each sheet that has numbers."""
    import openpyxl

    size, limit = (
        sum(part.file_size for part in archive.infolist()),
        unpacked_limit(size_of(stream)),
    )
    if size > limit:
        raise Fault(f"it {expands_too_far(size, limit)}.")
    # Libraries write formulas without results, or with zeros for them.
    is_stale = _NEVER_COMPUTED.search(archive.read(MAIN_PART)) or any(
        _FORMULA_ALONE.search(archive.read(name))
        for name in archive.namelist()
        if "sheets/" in name
    )
    grids, cells = {}, 0
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions
        book = openpyxl.load_workbook(stream, read_only=True, data_only=not is_stale)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the stated size may be wrong, and would cut the table
            grid: Grid = []
            for row in sheet.iter_rows(values_only=True):
                grid.append(list(row))
                cells += len(row) + 1
                if len(grid) > _MAX_ROWS or cells > limit // 8:
                    raise Fault(f"the sheet {sheet.title!r} is too large. Delete its stray cells.")
            check_bytes(_BYTES_A_CELL * cells, f"{cells} cells")
            if any(re.match(r"=|[-+]?\.?\d", str(cell)) for row in grid for cell in row):
                grids[sheet.title] = grid
    return grids


def _table(grid: Grid, need: Need) -> Contents:
    for line, row in enumerate(grid, 1):
        if any(isinstance(cell, str) and re.match(r"=[^=\s]", cell) for cell in row):
            raise Fault("a formula has no result yet. Open the workbook, and save it again.", line)
    return read_grid(grid, need)


def _main_sheet(titles: list[str], need: Need) -> str:
    """The sheet with the name of what is asked for, or else the first that is no other part."""
    role = need.role or ("q" if need.vector else "M")
    for name in ((need.names or {}).get(role, role), *USUAL_NAMES[role]):
        for title in titles:
            if plain(title) == plain(name):
                return title
    return next((title for title in titles if not roles_of([title], need.names)), titles[0])


def _need_of(title: str, need: Need, n: int | None) -> Need:
    role = roles_of([title], need.names).get(0)
    if role is None:
        return need
    return Need(vector=True, length=n, finite=role not in BOUNDS, role=role, names=need.names)


def _is_of_vectors(grid: Grid, n: int, need: Need) -> bool:
    texts = ([cell for cell in row if isinstance(cell, str)] for row in grid[:20])
    return max(map(len, grid)) < n or any(roles_of(row, need.names) for row in texts)


def _merge(book: Contents, tables: dict[str, Contents]) -> None:
    """A heading that several sheets have goes by sheet.heading."""
    counts = Counter(key for table in tables.values() for key in table.variables)
    for title, table in tables.items():
        renamed = {}
        for key, value in table.variables.items():
            is_taken = counts[key] > 1 or (key != title and key in tables)
            is_all = key == UNNAMED or (len(table.variables) == 1 and roles_of([title]))
            renamed[title if is_all else f"{title}.{key}" if is_taken else key] = value
        table.variables = renamed
        book.variables |= renamed
        book.sheets |= dict.fromkeys(renamed, table)
        book.notes += [f"sheet {title!r}: {text}" for text in table.notes]
        table.notes = book.notes  # for what is noted later, when labels are matched


def _place(title: str, fault: Fault) -> str:
    return f"sheet {title!r}{f', row {fault.line}' if fault.line else ''}: "
