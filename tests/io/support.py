import h5py
import numpy as np
import pytest
import scipy.sparse as sp

from smplcp import InputError

M = np.array([[4.5, -1.25, 0.0], [-2.0, 1500.0, 0.125], [0.0, -0.75, 3.0]])
Q = np.array([-1.5, 2.25, -3.0])


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def assert_same(actual, expected):
    """Bit for bit, so that the sign of a zero counts too."""
    actual, expected = dense(actual), dense(expected).astype(float)
    assert actual.shape == expected.shape
    assert actual.tobytes() == expected.tobytes()


def refusal(function, path, *arguments, **options):
    """The message with which a file is refused, after the file's name."""
    with pytest.raises(InputError) as caught:
        function(path, *arguments, **options)
    message = str(caught.value)
    assert "\n" not in message
    assert message.startswith(str(path.parent))
    return message.removeprefix(str(path))


SICONOS_MATRICES = {
    "dense": "0\n3\n3\n3\t3\n4.5 -2 0\n-1.25 1500 -0.75\n0 0.125 3\n",
    "blocks": (
        "1\n3\n3\n4\n2\n2\n2 3\n1 3\n3\n4\n0 2 4\n0 1 0 1\n"
        "0\n4.5 -2\n1\n-1.25 1500 0 0.125\n2\n0\n3\n-0.75 3\n"
    ),
    "triplets": (
        "2\n3\n3\n1\nCSparse Version 3.1.9\ntriplet: 3-by-3, nzmax: 9 nnz: 7\n"
        "0 0 : 4.5\n0 1 : -1.25\n1 0 : -2\n1 1 : 1500\n1 2 : 0.125\n2 1 : -0.75\n2 2 : 3\n"
    ),
    "columns": (
        "2\n3\n3\n2\nCSparse Version 3.1.9\n3-by-3, nzmax: 7 nnz: 7, 1-norm: 1502\n"
        "col 0 : locations 0 to 1\n0 : 4.5\n1 : -2\n"
        "col 1 : locations 2 to 4\n0 : -1.25\n1 : 1500\n2 : -0.75\n"
        "col 2 : locations 5 to 6\n1 : 0.125\n2 : 3\n"
    ),
}

OCTAVE = (
    "# Created by Octave 8.4.0\n# name: M\n# type: sparse matrix\n# nnz: 7\n# rows: 3\n"
    "# columns: 3\n1 1 4.5\n2 1 -2\n1 2 -1.25\n2 2 1500\n3 2 -0.75\n2 3 0.125\n3 3 3\n\n\n"
    "# name: q\n# type: matrix\n# rows: 3\n# columns: 1\n -1.5\n 2.25\n -3\n\n\n"
)


def save_v73(path, variables):
    """As MATLAB's save -v7.3 lays a file out."""

    def store(group, name, value):
        if isinstance(value, dict):
            item = group.create_group(name)
            for field in value.items():
                store(item, *field)
        elif sp.issparse(value):
            item, columns = group.create_group(name), value.tocsc()
            item["data"] = columns.data
            item["ir"], item["jc"] = columns.indices.astype("u8"), columns.indptr.astype("u8")
            item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif np.size(value):
            item = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
        else:
            item = group.create_dataset(name, data=np.zeros(2, "u8"))
            item.attrs["MATLAB_empty"] = np.uint8(1)
        item.attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        for variable in variables.items():
            store(file, *variable)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
