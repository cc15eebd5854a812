"""Tables for a notebook."""

from collections.abc import Collection, Iterable, Sequence


def html_table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    left: Collection[str] = (),
    notes: Iterable[str] = (),
) -> str:
    """The columns in `left` are aligned left, and `notes` go below."""
    from html import escape

    def line(tag: str, cells: Sequence[str]) -> str:
        sides = ("left" if title in left else "right" for title in header)
        pairs = zip(sides, map(escape, cells), strict=True)
        return "".join(f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in pairs)

    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    below = "<br>".join(map(escape, notes))
    table = f"<table><thead><tr>{line('th', header)}</tr></thead><tbody>{body}</tbody></table>"
    return f"{table}<p>{below}</p>" if below else table
