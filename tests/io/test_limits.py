import bz2
import gzip
import io
import os
import struct
import threading
import zlib

import h5py
import numpy as np
import pytest
import scipy.io

from smplcp.files import limits
from smplcp.io import load_matrix
from tests.io.support import assert_same, refusal

BANNER = "%%MatrixMarket matrix coordinate real general\n"
MATLAB = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"


def npy_header(shape):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"{BANNER}{10**12} {10**12} 1\n1 1 1\n", "line 2: a size of"),
        (f"{BANNER}{10**8} {10**8} 1\n1 1 1\n", "100 rows for each entry"),
        (f"{BANNER}3 3 {10**15}\n1 1 1\n", "too large"),
        (f"{BANNER}3 3 {10**7}\n1 1 1\n", "truncated"),
        (BANNER.replace("coordinate", "array") + f"{10**7} {10**7}\n1\n", "over the limit"),
        (f"{10**7}\n0\n" + f"{10**7}\n" * 4 + "1 2 3\n", "line 6: a dense"),
        (npy_header((10**7, 10**7)), "claims the shape"),
        (npy_header((10**17, 0)), "over the limit"),
    ],
)
def test_absurd_sizes(write, content, cause):
    assert cause in refusal(load_matrix, write(content))


@pytest.mark.parametrize("module", [gzip, bz2])
def test_endless_expansion(write, monkeypatch, module):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", 2**20)
    path = write(module.compress(BANNER.encode()) + 30 * module.compress(b" " * 2**19))
    assert "unpack it to a plain file" in refusal(load_matrix, path)


def test_a_matlab_variable_expands_no_further_than_it_says(write):
    packed = zlib.compress(struct.pack("<II", 14, 64) + bytes(10**6))
    path = write(MATLAB + struct.pack("<II", 15, len(packed)) + packed)
    assert "the size that it declares" in refusal(load_matrix, path)


def test_compressed_arrays(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_ARRAYS", 2**20)
    variables = {"M": np.zeros((1000, 1000)), "small": np.eye(2)}
    np.savez_compressed(tmp_path / "M.npz", **variables)
    scipy.io.savemat(tmp_path / "M.mat", variables, do_compression=True)
    for name in ("M.npz", "M.mat"):
        assert "without compression" in refusal(load_matrix, tmp_path / name)
    assert_same(load_matrix(tmp_path / "M.npz", name="small"), np.eye(2))


def test_an_hdf5_dataset_with_nothing_behind_it(tmp_path):
    with h5py.File(tmp_path / "M.h5", "w") as file:
        file.create_dataset("M", (10**5, 10**4), "f8", chunks=True)
    assert "too large" in refusal(load_matrix, tmp_path / "M.h5")


def test_a_pipe_is_read_and_a_folder_is_not(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=("1 2\n3 4\n",), daemon=True).start()
    assert_same(load_matrix(pipe), [[1, 2], [3, 4]])
    assert "a folder" in refusal(load_matrix, tmp_path)
