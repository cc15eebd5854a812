"""Opening files to read, compressed or not, and writing them whole or not at all."""

import contextlib
import errno
import importlib
import io
import os
import re
import shutil
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from smplcp.core.errors import InputError
from smplcp.files.faults import Fault, FilePath
from smplcp.files.limits import byte_limit, unpacked_limit

_COMPRESSIONS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\0"}


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    name = os.fsdecode(path)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not the path of a file.")
    return Path(os.path.expanduser(name))


@contextlib.contextmanager
def open_binary(path: FilePath) -> Iterator[BinaryIO]:
    """A seekable stream of what the file holds, unpacked if it is gzip, bzip2 or xz."""
    source = as_path(path)
    try:
        mode = source.stat().st_mode
    except FileNotFoundError:
        raise Fault("no such file.") from None
    if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode)):
        raise Fault(f"this is a {'folder' if stat.S_ISDIR(mode) else 'device'}, not a file.")
    with source.open("rb") as file:
        yield _unpacked(file if file.seekable() else _drained(file, byte_limit()))


def size_of(stream: BinaryIO) -> int:
    position = stream.tell()
    size = stream.seek(0, os.SEEK_END)
    stream.seek(position)
    return size


def peek(stream: BinaryIO, count: int, start: int = 0) -> bytes:
    """Up to `count` bytes from `start`. The stream stays where it was."""
    position = stream.tell()
    stream.seek(start)
    data = stream.read(count)
    stream.seek(position)
    return data


def _unpacked(stream: BinaryIO) -> BinaryIO:
    head = peek(stream, 10)
    for module, signature in _COMPRESSIONS.items():
        if re.match(signature, head):
            limit = unpacked_limit(size_of(stream))
            try:
                with importlib.import_module(module).open(stream) as packed:
                    return _drained(packed, limit)
            except (Fault, MemoryError):
                raise
            except Exception as error:  # each library has errors of its own
                raise Fault(f"the compressed data is truncated or corrupt ({error}).") from None
    return stream


def _drained(stream: BinaryIO, limit: int) -> BinaryIO:
    copy = io.BytesIO()
    while block := stream.read(2**20):
        if copy.tell() + len(block) > limit:
            raise Fault(
                f"it expands to over {limit / 1e6:.0f} MB, the limit for this compressed or piped "
                "file. If it really is that large, unpack it to a plain file and load that."
            )
        copy.write(block)
    copy.seek(0)
    return copy


def check_writable(path: FilePath) -> None:
    """Raise InputError now if `atomic_write(path)` would fail later. Nothing is left behind."""
    with _writing(path):
        draft = _draft_for(_target(path))
        draft.touch(exist_ok=False)
        draft.unlink()


@contextlib.contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """A binary stream that replaces `path` when the block ends. An error leaves the old file."""
    with _writing(path):
        target = _target(path)
        draft = _draft_for(target)
        try:
            with draft.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            with contextlib.suppress(OSError):
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


@contextlib.contextmanager
def _writing(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)}: {error.strerror or error}.") from None


def _target(path: FilePath) -> Path:
    """The file to replace: a link is followed, so that it stays a link."""
    target = Path(os.path.realpath(as_path(path)))
    if target.is_dir() or os.fsdecode(path).endswith(os.sep):
        raise OSError(errno.EISDIR, "it is a folder")
    if not target.parent.is_dir():
        raise OSError(errno.ENOENT, f"the folder {as_path(path).parent} does not exist")
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "it is not a regular file")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "the file is read-only")
    return target


def _draft_for(target: Path) -> Path:
    return target.with_name(f".smplcp-{uuid.uuid4().hex[:12]}.tmp")
