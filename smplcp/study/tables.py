"""Tables and numbers as text."""

import io
from collections.abc import Collection, Iterable, Sequence
from typing import Any


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[str]) -> str:
    """One line a row, however narrow the terminal. The columns in `left` are aligned left."""
    from rich.console import Console
    from rich.table import Table

    grid = Table(box=None, pad_edge=False)
    for title in header:
        grid.add_column(title, justify="left" if title in left else "right", no_wrap=True)
    for row in rows:
        grid.add_row(*row)
    text = io.StringIO()
    Console(
        file=text, width=10_000, color_system=None, markup=False, emoji=False, force_jupyter=False
    ).print(grid)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def shown(value: Any) -> str:
    """A setting or a count, short enough for a table or a legend."""
    if isinstance(value, tuple | list):
        items = [shown(item) for item in value[:8]] + ["..."] * (len(value) > 8)
        return f"[{', '.join(items)}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else getattr(value, "__name__", str(value))


def time_text(seconds: float) -> str:
    return f"{seconds:.0f}" if seconds >= 99.95 else f"{seconds:#.3g}"


def time_unit(emulated: bool) -> str:
    return "emulated seconds" if emulated else "seconds"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
