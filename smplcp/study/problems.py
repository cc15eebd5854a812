"""A problem from its text form: a file, two files, or a gallery name."""

import dataclasses
import math
import os
import re
from collections.abc import Mapping
from typing import Any

from smplcp.core.errors import InputError
from smplcp.core.problem import Problem, keep_labels, labels_in


def is_gallery_name(text: str, folder: str = "") -> bool:
    """A file of that name wins. A misspelt name counts, so that the gallery can suggest one."""
    path = os.path.join(folder, text)
    if os.path.exists(path) and not os.path.isdir(path):
        return False
    return bool(re.fullmatch(r"\s*\w+\s*(:(?![\\/]).*)?", text, re.DOTALL))


def open_problem(
    source: str | Problem,
    q: Any = None,
    *,
    names: Mapping[str, str] | None = None,
    folder: str = "",
    **vectors: Any,
) -> Problem:
    """`q`, and `lower`, `upper` and `z0` in `vectors`, are paths or values that replace its own.

    Relative paths start from `folder`.
    """
    given: dict[str, Any] = {
        role: within(folder, value) if isinstance(value, str) else value
        for role, value in {"q": q, **vectors}.items()
        if value is not None
    }
    if isinstance(source, str) and not is_gallery_name(source, folder):
        from smplcp.io import load

        return load(within(folder, source), **given, names=names)
    problem = _from_gallery(source) if isinstance(source, str) else source
    labels = labels_in(problem)
    for role, value in given.items():
        if isinstance(value, str | os.PathLike):
            from smplcp.io.assembly import load_part

            given[role], labels = load_part(value, role, (names or {}).get(role), problem.n, labels)
        else:
            labels, (given[role],) = labels.align(**{role: value})
    if not given:
        return problem
    parts = {field.name: getattr(problem, field.name) for field in dataclasses.fields(problem)}
    changed = Problem(**parts | given)
    keep_labels(changed, labels)
    return changed


def within(folder: str, path: str) -> str:
    return os.path.join(folder, os.path.expanduser(path)) if path else path


def number_or_path(role: str, text: str) -> float | str:
    """A bound or a start, as typed. "none" is no bound."""
    if text.strip().lower() == "none" and role != "z0":
        return math.inf if role == "upper" else -math.inf
    try:
        return float(text)
    except ValueError:
        if re.fullmatch(r"[-+]?\d+,\d+", text):
            raise InputError(
                f"{role} is {text!r}; give one number, as in 0.5, or a file."
            ) from None
        return text


def _from_gallery(text: str) -> Problem:
    from smplcp.gallery import build, names

    try:
        return build(text)
    except InputError as error:
        if text.partition(":")[0].strip().lower() in names():
            raise
        raise InputError(f"{text}: no such file. {error}") from None
