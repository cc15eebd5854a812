"""Which reader a file goes to. Its first bytes decide, since extensions are often wrong."""

import re
import zipfile
from typing import BinaryIO

import numpy as np

from smplcp.core.errors import InputError
from smplcp.files.faults import Fault, FilePath, blaming
from smplcp.files.opening import as_path, open_binary, peek, size_of
from smplcp.files.text import decode, narrowed, read_whole
from smplcp.io import (
    fclib,
    harwell_boeing,
    hdf5,
    json_files,
    matlab,
    matrix_market,
    mps,
    numpy_files,
    octave,
    petsc,
    siconos,
    unread,
)
from smplcp.io.contents import UNNAMED, Contents, Need
from smplcp.io.record import record_of
from smplcp.io.rows import check_last_number, data_lines
from smplcp.io.tables import reading, saved_csv, triplets, workbook

_HEAD_BYTES = 2**16
_JULIA = (b"HDF5-based Julia", b"Julia data file")
_OF_ENTRIES = re.compile(r"\.(mtx|sti|mas)\b", re.I)  # the last two hold CalculiX's triangles


def read_file(path: FilePath, need: Need) -> Contents:
    name = as_path(path).name
    with blaming(path), open_binary(path) as stream:
        contents = _read_any(stream, name, need)
        contents.record = record_of(contents)
        return contents


def _read_any(stream: BinaryIO, name: str, need: Need) -> Contents:
    head = peek(stream, 512)
    if not head:
        raise Fault("the file is empty.")
    if head.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(stream)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return _read_archive(stream, need)
    if hdf5.is_hdf5(stream):
        return _read_hdf5(stream, head)
    if matlab.is_v5(head):
        return matlab.read_v5(stream)
    if matlab.is_v4(head):
        return matlab.read_v4(stream)
    if integer := petsc.index_type(head):
        return petsc.read(stream, integer)
    unread.check_first_bytes(peek(stream, 4096))
    return _read_text(narrowed(stream), name, need)


def _read_archive(stream: BinaryIO, need: Need) -> Contents:
    try:
        with zipfile.ZipFile(stream) as archive:
            # A damaged directory can hide an array, such as a bound, and no checksum covers it.
            for member in archive.infolist():
                archive.open(member).close()  # compares the name with the member's own header
                if b"PK\1\2" in member.comment + member.extra:
                    raise zipfile.BadZipFile("its directory is damaged")
            if any(name.endswith(".npy") for name in archive.namelist()):
                return numpy_files.read_npz(archive, size_of(stream))
            if workbook.MAIN_PART in archive.namelist():
                return workbook.read(stream, archive, need)
            raise unread.of_archive(archive.namelist())
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:  # zipfile and openpyxl let each parser's own errors through
        cause = " ".join(str(error).split())[:200]
        raise Fault(f"the .npz archive or workbook is truncated or corrupt ({cause}).") from None


def _read_hdf5(stream: BinaryIO, head: bytes) -> Contents:
    items = hdf5.read_items(stream)
    if fclib.recognise(items):
        return fclib.read(items)
    if octave.is_hdf5(items):
        return octave.read_hdf5(items, size_of(stream))
    return hdf5.as_contents(items, by_columns=head.startswith(_JULIA))


def _read_text(stream: BinaryIO, name: str, need: Need) -> Contents:
    head = decode(peek(stream, _HEAD_BYTES).replace(b"\0", b"?"))
    if matrix_market.BANNER.search(head):
        return matrix_market.read(stream, need)
    if json_files.recognise(head, name):
        return json_files.read(read_whole(stream), need)
    if mps.recognise(head):
        return mps.read(read_whole(stream))
    if harwell_boeing.recognise(head):
        check_last_number(stream)
        return harwell_boeing.read(read_whole(stream))
    if ending := _OF_ENTRIES.search(name):
        if entries := _read_entries(stream, head, need, ending[1].lower()):
            return entries
        if ending[1].lower() == "mtx":
            return matrix_market.read(stream, need)
    if header := saved_csv.HEADER.search(head):
        return saved_csv.read(read_whole(stream), header[1])
    if octave.VARIABLE.search(head):
        return octave.read_text(read_whole(stream))
    check_last_number(stream)
    if not need.vector and siconos.recognise(head):
        return siconos.read(read_whole(stream), name)
    return reading.read(stream, need)


def _read_entries(stream: BinaryIO, head: str, need: Need, ending: str) -> Contents | None:
    """The bare list that a finite-element code writes. None for Matrix Market without a banner."""
    whole_lines = "\n".join(head.split("\n")[:-1][:9])
    widths = {len(re.split(r"[\s,;]+", line)) for _, line in data_lines(whole_lines)}
    if need.vector or widths not in ({3}, {5}):
        return None
    check_last_number(stream)
    contents = reading.read(stream, Need())
    table = contents.variables.get(UNNAMED)
    if not isinstance(table, np.ndarray):
        return contents
    if not triplets.could_be_list(table) or (ending == "mtx" and triplets.has_size_line(table)):
        return None
    matrix = triplets.from_bare(table, contents.notes, symmetric=ending != "mtx")
    return Contents({UNNAMED: matrix}, contents.notes)
