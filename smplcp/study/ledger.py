"""The CSV file of a sweep: a row is appended as each run ends, and read back to resume."""

import codecs
import contextlib
import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from smplcp.core.errors import InputError
from smplcp.files.faults import Fault, FilePath, blaming
from smplcp.files.opening import as_path, atomic_write, check_writable
from smplcp.files.text import decode, narrowed
from smplcp.study import resaved
from smplcp.study.plan import Plan
from smplcp.study.rows import FIRST_SETTINGS, LATER_COLUMNS, MEASURES, SYSTEM, Row, Runs
from smplcp.study.timing import FINISHED

Cells = dict[str, str]

FORMAT = "smplcp-sweep-1"

_TEXT_COLUMNS = {"problem", "q", "machine", "machine.name", "details", "message", *SYSTEM}
_TEXT_COLUMNS -= {"cores"}
_FORMULA = re.compile(r"'*\s*[-+=@\uff0b\uff0d\uff1d\uff20]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")
_ELSEWHERE = "It was left as it is; write this sweep to another file."


def to_cells(row: Row) -> Cells:
    return {key: _to_cell(value) for key, value in row.items()}


def to_row(cells: Cells) -> Row:
    return {key: _from_cell(text, key in _TEXT_COLUMNS) for key, text in cells.items()}


def _to_cell(value: Any) -> str:
    """On one line. An apostrophe keeps a spreadsheet from taking text for a formula."""
    text = _CONTROL.sub(" ", "" if value is None else str(value))
    is_number = isinstance(value, int | float) and text != "-inf"
    return "'" + text if not is_number and _FORMULA.match(text) else text


def _from_cell(text: str, is_text: bool) -> Any:
    if text.startswith("'") and _FORMULA.match(text):
        text = text[1:]
    for kind in () if is_text else (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text or None


def check_table_path(path: FilePath, subject: str) -> None:
    if as_path(path).suffix.lower() in (".xlsx", ".xls", ".json", ".npz", ".mat", ".gz"):
        raise InputError(f"Cannot write {os.fspath(path)}: {subject} is saved as CSV.")
    check_writable(path)


def write_table(path: FilePath, rows: Sequence[Row]) -> None:
    """All at once, in place of any file of that name."""
    header = max(map(list, rows), key=len)  # a row that failed has fewer keys
    with atomic_write(path) as stream:
        stream.write(_lines(header, map(to_cells, rows), with_header=True))


def read_runs(path: FilePath) -> Runs:
    """The rows of a sweep's CSV file."""
    with blaming(path):
        return Runs(map(to_row, _parse(as_path(path).read_bytes())[1]))


def finished_runs(path: FilePath, plan: Plan) -> dict[str, Cells]:
    """The rows of the plan's runs that the file has, by id, if there is such a file."""
    with blaming(path):
        return _matching(_parse(_read_if_there(path))[1], plan)


class Ledger:
    """The file, locked against other sweeps, with a torn last row gone and new columns added."""

    def __init__(self, path: FilePath, plan: Plan) -> None:
        self._path = path
        check_table_path(path, "a sweep")
        with blaming(path), contextlib.ExitStack() as stack:
            stack.enter_context(_sole_writer(path))
            self._tidy(plan)
            self._stream = stack.enter_context(as_path(path).open("ab", buffering=0))
            self._held = stack.pop_all()

    def _tidy(self, plan: Plan) -> None:
        data = _read_if_there(self._path)
        header, rows = _parse(data)
        self.done = _matching(rows, plan)
        place = header.index("repeat") if header else 0
        added = [key for key in plan.settings if key not in header]
        self._header = header[:place] + added + (header[place:] or list(LATER_COLUMNS))
        _label(self.done, plan, added, self._header)
        tidy = _lines(self._header, rows, with_header=True)
        if tidy != data:
            with atomic_write(self._path) as draft:
                draft.write(tidy)

    def append(self, cells: Cells) -> None:
        """In one unbuffered write. A kill can tear that row at worst, and then it is run again."""
        line = memoryview(_lines(self._header, [cells]))
        with blaming(self._path):
            while line:
                line = line[self._stream.write(line) :]

    def close(self) -> None:
        with contextlib.suppress(OSError):
            os.fsync(self._stream.fileno())
        self._held.close()


def _lines(header: list[str], rows: Iterable[Cells], *, with_header: bool = False) -> bytes:
    text = io.StringIO()
    records = [header] * with_header + [[cells.get(key, "") for key in header] for cells in rows]
    csv.writer(text, lineterminator="\n").writerows(records)
    return text.getvalue().encode(errors="backslashreplace")


@contextlib.contextmanager
def locking(path: Path, *, wait: bool) -> Iterator[bool]:
    """Whether the lock was had. The system frees it if the process dies."""
    import filelock

    lock = filelock.FileLock(path, thread_local=False)
    try:
        lock.acquire(blocking=wait)
        is_ours = True
    except (OSError, NotImplementedError) as error:  # some network file systems have no locks
        is_ours = not isinstance(error, filelock.Timeout)
    try:
        yield is_ours
    finally:
        lock.release()


@contextlib.contextmanager
def _sole_writer(path: FilePath) -> Iterator[None]:
    """The lock is on a file beside the table, which can then be replaced, and read on Windows."""
    table = Path(os.path.realpath(as_path(path)))
    with locking(beside := table.with_name(f".{table.name}.lock"), wait=False) as is_ours:
        if not is_ours:
            raise Fault("another sweep is writing to this file. Wait for it, or use another file.")
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # on Windows, filelock removes it
                beside.unlink()


def _read_if_there(path: FilePath) -> bytes:
    return as_path(path).read_bytes() if as_path(path).is_file() else b""


def _parse(data: bytes) -> tuple[list[str], list[Cells]]:
    """The header and the whole rows. Only the last row may be torn."""
    data = narrowed(io.BytesIO(data)).read().removeprefix(codecs.BOM_UTF8)
    if not data.strip():
        return [], []
    records = _records(data.rstrip(b"\0"))  # a power cut can leave zeros
    header, body = resaved.restored(next(records, (0, []))[1], list(records))
    if not {*FIRST_SETTINGS, *LATER_COLUMNS} <= set(header) or len(set(header)) < len(header):
        raise Fault(f"this file is not the output of a sweep. {_ELSEWHERE}")
    rows = []
    for line, fields in body:
        cells = dict(zip(header, fields, strict=False))
        version = cells.get("format", "")
        if len(fields) == len(header) and version == FORMAT and _has_numbers(cells):
            rows.append(cells)
        elif version != FORMAT and re.fullmatch(r"smplcp-sweep-\d+", version):
            raise Fault(f"its format is {version}, and this smplcp knows {FORMAT}.", line)
        elif line != body[-1][0] or data.endswith(b"\n") or FORMAT in "".join(fields):
            raise Fault("this row is damaged. Delete the line, and its run is done again.", line)
    return header, rows


def _records(data: bytes) -> Iterator[tuple[int, list[str]]]:
    if b"\0" in data:
        return
    whole, _, last = data.rpartition(b"\n")  # the last line may end inside a character
    text, separator = resaved.dialect(decode(whole) + "\n" + decode(last))
    reader = csv.reader(io.StringIO(text), delimiter=separator)
    try:
        yield from ((reader.line_num - (not whole), row) for row in reader if "".join(row).strip())
    except csv.Error as error:
        raise Fault(f"this is not a sweep's CSV ({error}). {_ELSEWHERE}", reader.line_num) from None


def _has_numbers(cells: Cells) -> bool:
    values = (_from_cell(cells[key], is_text=False) for key in MEASURES)
    return cells["status"] not in FINISHED or all(isinstance(x, int | float) for x in values)


def _label(done: dict[str, Cells], plan: Plan, added: list[str], header: list[str]) -> None:
    """Fill in the new columns. A row of bearing:n=20 may now be of bearing, with problem.n = 20."""
    split = {key.partition(".")[0] for key in header if "." in key}
    keys = [key for key in plan.settings if key in added or key.partition(".")[0] in split]
    for run in plan.runs:
        if run.id in done:
            done[run.id] |= to_cells({key: run.cells[key] for key in keys})


def _matching(rows: Sequence[Cells], plan: Plan) -> dict[str, Cells]:
    """A file is this sweep's if they share a run. Rows of a grid since narrowed stay in it."""
    planned = {run.id.partition("-")[0]: run.id for run in plan.runs}
    renamed = {run.former_id: run.id for run in plan.runs}
    aliases = {run.alias: run.id for run in plan.runs}
    done = {}
    for cells in rows:
        wanted = planned.get(cells["run"].partition("-")[0])
        if wanted == cells["run"]:
            done[wanted] = cells
        elif cells["run"] in aliases:
            done[aliases[cells["run"]]] = cells
        elif cells["smplcp"] == "0.1.0" and cells["run"] in renamed:
            done[renamed[cells["run"]]] = cells
        elif wanted:
            raise Fault(
                f"the problem {cells['problem']} or the machine has changed since its runs were "
                f"saved here, or else a function that makes their steps. {_ELSEWHERE}"
            )
    if rows and not done:
        raise Fault(f"this file holds another sweep, with no run in common. {_ELSEWHERE}")
    return done
