"""Which reader a file goes to. Its first bytes decide, since extensions are often wrong."""

import re
from typing import BinaryIO

from smplcp.files.faults import Fault, FilePath, blaming
from smplcp.files.opening import as_path, open_binary, peek, size_of
from smplcp.files.text import decode, narrowed, read_whole
from smplcp.io import (
    fclib,
    hdf5,
    matlab,
    matrix_market,
    numpy_files,
    octave,
    saved_csv,
    siconos,
    tables,
)
from smplcp.io.contents import Contents, Need
from smplcp.io.record import record_of
from smplcp.io.rows import check_last_number

_HEAD_BYTES = 2**16
_JULIA = (b"HDF5-based Julia", b"Julia data file")
_NOT_READ = {
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded because it can run code. Use smplcp.save",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    rb"(?s).{257}ustar": "a tar archive. Unpack it, and load the file inside",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file whose header is truncated or corrupt",
    rb"\x1f\x8b": "compressed twice. Unpack it first",
}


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
        return numpy_files.read_npz(stream)
    if hdf5.is_hdf5(stream):
        return _read_hdf5(stream, head)
    if matlab.is_v5(head):
        return matlab.read_v5(stream)
    if matlab.is_v4(head):
        return matlab.read_v4(stream)
    for signature, advice in _NOT_READ.items():
        if re.match(signature, head):
            raise Fault(f"this is {advice}.")
    return _read_text(narrowed(stream), name, need)


def _read_hdf5(stream: BinaryIO, head: bytes) -> Contents:
    items = hdf5.read_items(stream)
    if fclib.recognise(items):
        return fclib.read(items)
    if octave.is_hdf5(items):
        return octave.read_hdf5(items, size_of(stream))
    return hdf5.as_contents(items, by_columns=head.startswith(_JULIA))


def _read_text(stream: BinaryIO, name: str, need: Need) -> Contents:
    head = decode(peek(stream, _HEAD_BYTES).replace(b"\0", b"?"))
    if matrix_market.BANNER.search(head) or ".mtx" in name.lower():
        return matrix_market.read(stream, need)
    if header := saved_csv.HEADER.search(head):
        return saved_csv.read(read_whole(stream), header[1])
    if octave.VARIABLE.search(head):
        return octave.read_text(read_whole(stream))
    check_last_number(stream)
    if not need.vector and siconos.recognise(head):
        return siconos.read(read_whole(stream), name)
    return tables.read(stream, need)
