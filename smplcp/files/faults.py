"""How a reader reports: errors that name the file and the line, and notes on what it assumed."""

import contextlib
import logging
import os
from collections.abc import Iterator

from smplcp.core.errors import InputError
from smplcp.core.memory import out_of_memory

FilePath = str | os.PathLike[str]


class Fault(InputError):
    """What is wrong with a file, from code that doesn't know its name. `blaming` adds that."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


@contextlib.contextmanager
def blaming(path: FilePath) -> Iterator[None]:
    """Turn whatever goes wrong with a file into an InputError that names it."""
    name = os.fspath(path)
    try:
        yield
    except InputError as error:
        line = f", line {error.line}" if isinstance(error, Fault) and error.line else ""
        kind = InputError if isinstance(error, Fault) else type(error)
        raise kind(f"{name}{line}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}.") from None
    except MemoryError as error:
        raise out_of_memory(f"{name}: this file", error) from None


def note(path: FilePath, text: str) -> None:
    logging.getLogger("smplcp").warning("smplcp: %s: %s", os.fspath(path), text)


def quoted(text: str) -> str:
    """A piece of a user's file, short and printable."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
