"""How the scripts count and print."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

import smplcp
from smplcp import Problem, Result, Status


def finished(result: Result) -> bool:
    return result.status in (Status.SOLVED, Status.STOPPED)


def count(result: Result) -> float:
    """The iterations to the paper's stopping rule; infinite if it was never met."""
    return result.iterations if finished(result) else math.inf


def seconds(problem: Problem, **options: Any) -> float:
    """The best of three times to `tol`. Testing a paper's rule at each sweep would swamp them."""
    results = [smplcp.solve(problem, **options) for _ in range(3)]
    return min(result.seconds if result.success else math.inf for result in results)


def beside(paper: Any, ours: Any, spec: str = "g") -> str:
    return f"{_text(paper, spec)} | {_text(ours, spec)}"


def show(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]], note: str = "") -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for column in columns:
        table.add_column(column, justify="right")
    for row in rows:
        table.add_row(*(_text(cell, "g") for cell in row))
    console = Console(width=110, highlight=False, markup=False)
    pairs = any(" | " in str(cell) for column in table.columns for cell in column.cells)
    console.print(f"\n{title}{' (paper | ours)' * pairs}", style="bold")
    console.print(table)
    if note:
        console.print(note)


def _text(value: Any, spec: str) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    return format(value, spec) if math.isfinite(value) else "fails"
