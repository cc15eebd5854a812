"""Tables and numbers as text."""

import contextlib
import io
import itertools
import json
import re
import textwrap
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from smplcp.core.result import Result

WIDTH = 80

Columns = dict[str, list[str]]  # the cells under each title

_WIDEST_CELL = 24


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[str], tight: bool = False
) -> str:
    """One line a row, however narrow the terminal. The columns in `left` are aligned left."""
    from rich.console import Console
    from rich.table import Table

    grid = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0) if tight else (0, 1))
    for title in header:
        grid.add_column(title, justify="left" if title in left else "right", no_wrap=True)
    for row in rows:
        grid.add_row(*row)
    text = io.StringIO()
    Console(
        file=text, width=10_000, color_system=None, markup=False, emoji=False, force_jupyter=False
    ).print(grid)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def fitted(keys: Columns, others: Columns, left: Collection[str], second: str = "") -> str:
    """Within `WIDTH`: long cells wrap, and columns that don't fit go below, with `keys` again.

    The column `second` and those after it are never in the first table.
    """
    wrapped = {
        title: [textwrap.fill(cell, _WIDEST_CELL) for cell in cells]
        for title, cells in (keys | others).items()
    }
    widths = {
        title: max(map(len, "\n".join([title, *cells]).splitlines()))
        for title, cells in wrapped.items()
    }

    def fits(titles: list[str], gap: int) -> bool:
        return sum(widths[title] + gap for title in titles) - gap <= WIDTH

    parts = [list(keys)]
    for title in others:
        is_full = not fits([*parts[-1], title], 1) and len(parts[-1]) > len(keys)
        if is_full or (title == second and len(parts) == 1):
            parts.append(list(keys))
        parts[-1].append(title)
    return "\n\n".join(
        table(part, zip(*map(wrapped.__getitem__, part), strict=True), left, not fits(part, 2))
        for part in parts
    )


def paragraphs(texts: Iterable[str]) -> str:
    wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, texts))


def shown(value: Any) -> str:
    """A setting or a count, short enough for a table or a legend."""
    if isinstance(value, tuple | list):
        items = [shown(item) for item in value[:8]] + ["..."] * (len(value) > 8)
        return f"[{', '.join(items)}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else getattr(value, "__name__", str(value))


def shown_cell(value: Any) -> str:
    """A sweep's cell, with equal neighbours in a list counted.

    >>> shown_cell("[1.0, 1.0, 1.0, 1.0, 0.25]")
    '[1 (x4), 0.25]'
    """
    if isinstance(value, str) and value.startswith("["):
        with contextlib.suppress(ValueError):
            runs = [(x, len(list(same))) for x, same in itertools.groupby(json.loads(value))]
            groups = ([f"{shown(x)} (x{count})"] if count > 3 else [x] * count for x, count in runs)
            return f"[{', '.join(shown(item) for group in groups for item in group)}]"
    return shown(value)


def subject(problem: str, machine: str) -> str:
    return f"{problem} on {machine}"


def machine_of(result: Result) -> str:
    backend = result.settings.get("backend", "threads")
    return machine_text(result.settings.get("machine"), backend)


def machine_text(machine: str | None, backend: str) -> str:
    if backend != "emulated":
        return {"mpi": "MPI ranks"}.get(backend, backend)
    if machine is None:
        return "an emulated machine"
    is_described = re.match(r"(\d+|any number of) processors?,", machine)
    machine = machine.removeprefix("any number of processors, ")
    return f"an emulated machine ({machine})" if is_described else f"{machine} (emulated)"


def time_text(seconds: float) -> str:
    return f"{seconds:.0f}" if seconds >= 99.95 else f"{seconds:#.3g}"


def time_unit(emulated: bool) -> str:
    return "emulated seconds" if emulated else "seconds"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
