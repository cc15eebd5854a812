"""The one place that turns bytes into text."""

import codecs
import io
import re
import tomllib
from typing import Any, BinaryIO

from smplcp.io.faults import Fault, FilePath, blaming, quoted
from smplcp.io.files import open_binary, peek, size_of
from smplcp.io.limits import check_bytes

_WIDE_MARKS = {  # UTF-32's mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def read_text(path: FilePath) -> str:
    """The text of a file, with \\n for every line end.

    It reads UTF-8, UTF-16 and UTF-32, with or without a byte-order mark, and takes anything else
    for Windows-1252. Numbers and keywords are the same in every legacy code page.
    """
    with blaming(path), open_binary(path) as stream:
        return read_whole(narrowed(stream))


def read_toml(path: FilePath) -> dict[str, Any]:
    text = read_text(path)
    with blaming(path):
        try:
            return tomllib.loads(
                re.sub(r"(?m)^[ \t\xa0]+", lambda m: m[0].replace("\xa0", " "), text)
            )
        except tomllib.TOMLDecodeError as error:
            raise _toml_fault(str(error), text.rstrip("\n").split("\n")) from None
        except (RecursionError, ValueError):
            raise Fault("not valid TOML: a value is too long or too deeply nested.") from None


def _toml_fault(message: str, lines: list[str]) -> Fault:
    cause, _, place = message.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    hints = {
        "[\u2018\u2019\u201c\u201d]": 'Use straight quotes (").',
        r"=\s*[-+]?\d+,\d": "Write decimals with a point, and lists in [brackets].",
        r'"[^"]*\\': "Write a path with / or in 'single quotes'.",
        r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d)|[\d.]+[dD][-+]?\d)": "Write numbers as 0.5 or 1e-8.",
        r"=\s*\[?\s*[A-Za-z]": 'Put text in "quotes", and write true and false in lower case.',
    }
    hint = next((f" {hint}" for sign, hint in hints.items() if re.search(sign, line)), "")
    return Fault(f"not valid TOML: {cause or message} in {quoted(line)}.{hint}", number)


def narrowed(stream: BinaryIO) -> BinaryIO:
    """The same text with one byte for each ASCII character, so that it can be cut at line ends."""
    encoding = _wide_encoding(peek(stream, 4096))
    if encoding is None:
        return stream
    data = stream.read()
    try:
        return io.BytesIO(data.decode(encoding).encode())
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise Fault(f"the {encoding[:6].upper()} text is truncated or corrupt.", line) from None


def read_whole(stream: BinaryIO) -> str:
    check_bytes(8 * size_of(stream), "reading its text")  # with room to cut it into words
    return decode(peek(stream, -1))


def decode(data: bytes) -> str:
    """The text of a `narrowed` stream, or of some of its lines."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise Fault("it has NUL bytes, so it is damaged or in an unknown binary format.", line)
    return text.replace("\ufeff", "").removesuffix("\x1a")  # DOS ended a file with Ctrl-Z


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _WIDE_MARKS.items():
        if head.startswith(mark):
            return encoding
    if b"\0" in head:  # no mark: the right encoding is the one that gives mostly ASCII
        for encoding in _WIDE_MARKS.values():
            text = head.decode(encoding, "replace")
            if "\0" not in text and 2 * len(text.encode("ascii", "ignore")) > len(text):
                return encoding
    return None
