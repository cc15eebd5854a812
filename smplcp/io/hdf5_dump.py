"""A script: turn the HDF5 file on standard input into a form that is safe to read.

A corrupt file can crash or hang the HDF5 library, so that runs only here, in a process of its own.
Each item is a line of JSON, followed by the bytes of its array if it has one.
"""

import contextlib
import io
import json
import sys
from typing import Any

_ATTRIBUTES = ("MATLAB_class", "MATLAB_sparse", "MATLAB_empty", "OCTAVE_NEW_FORMAT")
_RANGE = ("base", "limit", "increment")  # Octave's


def main(byte_limit: int, seconds: int) -> None:
    import h5py

    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))  # in case the parent is killed
        resource.setrlimit(resource.RLIMIT_DATA, (2 * byte_limit + 2**30,) * 2)
    output, total = sys.stdout.buffer, 0

    def dump(name: str, item: Any) -> None:
        nonlocal total
        if name.startswith("#"):  # what MATLAB's cells and objects refer to
            return
        header: dict[str, Any] = {
            key: _plain(item.attrs[key]) for key in _ATTRIBUTES if key in item.attrs
        }
        data = b""
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            size = item.size * item.dtype.itemsize
            if item.is_virtual or item.external:
                header["other"] = "unknown"
            elif item.dtype.kind not in "biuf":
                header |= _described(item)
            elif total + size > byte_limit:
                header["oversize"] = (total + size, byte_limit)
            else:
                total += size
                header |= {"dtype": item.dtype.str, "shape": item.shape}
                data = item[...].tobytes()
        output.write(json.dumps(header | {"name": name}).encode() + b"\n")
        output.write(data)

    with h5py.File(io.BytesIO(sys.stdin.buffer.read()), "r") as file:
        file.visititems(dump)


def _described(dataset: Any) -> dict[str, Any]:
    """A dataset that is no array of real numbers. A short text or a range is given in full."""
    dtype, is_small = dataset.dtype, dataset.shape == () and dataset.dtype.itemsize < 100
    is_complex = dtype.kind == "c" or dtype.names in (("real", "imag"), ("r", "i"), ("re", "im"))
    described: dict[str, Any] = {"other": "complex" if is_complex else "unknown"}
    if is_small and dtype.kind == "S":
        described["text"] = _plain(dataset[()])
    elif is_small and dtype.names == _RANGE:
        described["range"] = [float(number) for number in dataset[()]]
    return described


def _plain(attribute: Any) -> str | int:
    if isinstance(attribute, bytes | str):
        return attribute.decode("latin-1") if isinstance(attribute, bytes) else attribute
    return int(attribute.ravel()[0])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
