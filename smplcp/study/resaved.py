"""Undoing what a spreadsheet, pandas or R did to a sweep's CSV when it saved the file again."""

import csv
import re

from smplcp.study.rows import MEASURES

Record = tuple[int, list[str]]  # a line's number, and its cells

_SEPARATOR_LINE = re.compile(r'\A"?sep=."?[,;\t]*(?=\n)')
_INDEX_HEADING = re.compile(r"|Unnamed: \d+(\.\d+)?|X(\.\d+)?|\.\.\.\d+|index|level_0")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_COUNTS = {"workers", "max_iter", "repeat", "iterations", "n", "workers_used", "jobs", "cores"}
_SPELLINGS = {"NA": "", "TRUE": "True", "FALSE": "False"}


def dialect(text: str) -> tuple[str, str]:
    """The text without Excel's `sep=` line, and the separator that cuts its header finest."""
    text = _SEPARATOR_LINE.sub("", text)
    header = text.lstrip().partition("\n")[0][: csv.field_size_limit()]
    return text, max(",;\t| ", key=lambda mark: len(next(csv.reader([header], delimiter=mark))))


def restored(header: list[str], body: list[Record]) -> tuple[list[str], list[Record]]:
    """Without columns of row numbers, and with every cell spelled as a sweep spells it."""
    if body and all(len(cells) == len(header) + 1 and cells[0].isdigit() for _, cells in body):
        header = ["", *header]  # R's write.table has no heading over its row numbers
    added = {
        column
        for column, heading in enumerate(header)
        if _INDEX_HEADING.fullmatch(heading)
        and all(re.fullmatch(r"[\d.]*|NA", _cell(cells, column)) for _, cells in body)
    }
    measured = [column for column, heading in enumerate(header) if heading in MEASURES]
    has_commas = any(
        _DECIMAL_COMMA.fullmatch(_cell(cells, column)) for _, cells in body for column in measured
    )

    def kept(cells: list[str]) -> list[str]:
        return [
            _respelled(cell, _cell(header, column), has_commas)
            for column, cell in enumerate(cells)
            if column not in added
        ]

    headings = [heading for column, heading in enumerate(header) if column not in added]
    return headings, [(line, kept(cells)) for line, cells in body]


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""  # a torn row is short


def _respelled(cell: str, heading: str, has_commas: bool) -> str:
    if heading in ("problem", "q"):  # a file may have any name
        return "" if cell == "NA" and heading == "q" else cell
    if has_commas and _DECIMAL_COMMA.fullmatch(cell):
        cell = cell.replace(",", ".")
    if heading in _COUNTS:  # pandas turns a column with a gap into floats
        cell = re.sub(r"^(\d+)\.0+$", r"\1", cell)
    return _SPELLINGS.get(cell, cell)
