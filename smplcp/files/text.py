"""The one place that turns bytes into text."""

import codecs
import io
import re
import tomllib
from collections.abc import Callable
from typing import Any, BinaryIO

from smplcp.files.faults import Fault, FilePath, blaming, note, quoted
from smplcp.files.limits import MAX_NESTING, check_bytes
from smplcp.files.opening import as_path, open_binary, peek, size_of

_WIDE_MARKS = {  # UTF-32's mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LEGACY = {0xDC00 + code: bytes([code]).decode("cp1252", "replace") for code in range(128, 256)}
_TOML_SLIPS = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\\n])*"|'  # strings and comments stay as they are
    r"'''.*?'{3,5}|'[^'\n]*'|#[^\n]*|\xa0|"
    r"(?<![\w.:+-])(?:(?P<truth>true|false)|"
    r"(?P<number>[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?))(?![\w.:-]|\s*=)",
    re.I | re.S,
)


def read_text(path: FilePath) -> str:
    """The text of a file, with \\n for every line end.

    It reads UTF-8, UTF-16 and UTF-32, with or without a byte-order mark, and takes other bytes
    for Windows-1252. Numbers and keywords are the same in every legacy code page.
    """
    with blaming(path), open_binary(path) as stream:
        return read_whole(narrowed(stream))


def read_toml(path: FilePath, amend: Callable[[str], str] = str) -> dict[str, Any]:
    """A TOML file's table. Numbers such as 1D-8 and .5, and True and False, are taken too."""
    text = amend(read_text(path))
    with blaming(path):
        try:
            table = tomllib.loads(_TOML_SLIPS.sub(_as_toml, text))
        except tomllib.TOMLDecodeError as error:
            raise _toml_fault(str(error), text.rstrip("\n").split("\n")) from None
        except (RecursionError, ValueError):
            raise Fault("not valid TOML: a value is too long or too deeply nested.") from None
        if _depth(table) > MAX_NESTING:  # dotted headings nest without the parser's recursing
            raise Fault(f"its tables or lists are too deeply nested: over {MAX_NESTING} levels.")
        if not repr(table).isascii() and _is_legacy(path):
            note(path, "it is not UTF-8, and was read as Windows-1252. Save it as UTF-8.")
    return table


def _depth(table: dict[str, Any]) -> int:
    depth, level = 0, [table]
    while level:
        members = (each.values() if isinstance(each, dict) else each for each in level)
        inner: list[Any] = [x for values in members for x in values if isinstance(x, dict | list)]
        depth, level = depth + 1, inner
    return depth


def _as_toml(slip: re.Match[str]) -> str:
    if slip["number"]:
        number = slip["number"].lower().replace("d", "e")
        return re.sub(r"\.(?!\d)", ".0", re.sub(r"(?<!\d)\.", "0.", number))
    return " " if slip[0] == "\xa0" else slip[0].lower() if slip["truth"] else slip[0]


def _is_legacy(path: FilePath) -> bool:
    if not as_path(path).is_file():  # a pipe can't be read again
        return False
    with open_binary(path) as stream:
        data = narrowed(stream).read()
    return data.decode(errors="ignore").encode() != data


def _toml_fault(message: str, lines: list[str]) -> Fault:
    cause, _, place = message.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    hints = {
        "[\u2018\u2019\u201c\u201d]": 'Use straight quotes (").',
        r"=\s*[-+]?\d+,\d": "Write decimals with a point, and lists in [brackets].",
        r'"[^"]*\\': "Write a path with / or in 'single quotes'.",
        ";": "Separate a list's items with commas, and write decimals with a point.",
        r"=\s*\[?\s*[A-Za-z]": 'Put text in "quotes".',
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
        text = data.decode(errors="surrogateescape").translate(_LEGACY)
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
