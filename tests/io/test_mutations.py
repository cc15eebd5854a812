"""Damaged files are refused by name or read for what they say. Nothing else may happen."""

import io
import json
import os
import random
import re
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from smplcp import InputError, Problem
from smplcp.io import hdf5, load, load_matrix, load_qp, load_result, rows, save
from tests.io.samples import HARWELL_BOEING, MPS, OCTAVE_STRUCTS, PETSC, WORKBOOK, zipped
from tests.io.support import OCTAVE, SICONOS_MATRICES, M, Q, assert_same, dense, save_v73
from tests.io.test_matrix_market import CLEAN
from tests.io.test_saving import ENDINGS, result

ROUNDS = int(os.environ.get("SMPLCP_MUTATIONS", "100"))
PROBLEM = Problem(sp.csr_array(M), Q, -1, [1.5, np.inf, 2.25])
INSERTS = [*(bytes([c]) for c in b'0189 \t\r\n,;.+-eDx%#"\0\xff'), b"9" * 20, b"\xff\xff\xff\x7f"]


def mutations(data, rounds=ROUNDS):
    choose = random.Random(len(data))
    for _ in range(rounds):
        at, new = choose.randrange(len(data)), choose.choice(INSERTS)
        yield choose.choice(
            [
                data[:at] + new + data[at + len(new) :],
                data[:at] + bytes([data[at] ^ 1 << choose.randrange(8)]) + data[at + 1 :],
                data[:at] + new + data[at:],
                data[:at] + data[at + choose.choice([1, 1, 8]) :],
                data[:at] + data[choose.randrange(len(data)) :],
            ]
        )


def accepted(read, path, contents):
    """Each content that is not refused, with what was read from it."""
    for content in contents:
        path.write_bytes(content)
        try:
            yield content, read(path)
        except InputError as error:
            assert str(error).startswith(str(path)), content


def assert_is_the_problem(problem):
    for name in ("M", "q", "lower", "upper"):
        assert_same(getattr(problem, name), getattr(PROBLEM, name))


def written(write, *arguments, **options):
    stream = io.BytesIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


SAMPLES = {
    "v4": written(scipy.io.savemat, {"M": PROBLEM.M, "q": Q}, format="4"),
    "struct": written(scipy.io.savemat, {"P": {"A": PROBLEM.M, "title": "x", "q": Q}}),
    "v7": written(scipy.io.savemat, {"M": M, "q": Q}, do_compression=True),
    "npy": written(np.save, M),
    "bsr": written(sp.save_npz, PROBLEM.M.tobsr()),
    "octave": OCTAVE.encode(),
    "table": b'Title\n,a,b,"q"\n0,1.5,2,3\n1,-4e1,5,6\n',
    "german": "1,5;2\r\n-3;1.000,25\r\n".encode("utf-16"),
    **{name: f"3\n{text}-1.5 2.25 -3\n".encode() for name, text in SICONOS_MATRICES.items()},
    "friction": f"3\n1\n{SICONOS_MATRICES['blocks']}-1.5 2.25 -3\n0.3\n".encode(),
    "octave struct": OCTAVE_STRUCTS.encode(),
    "boeing": HARWELL_BOEING.encode(),
    "petsc": PETSC,
    "json": json.dumps({"M": M.tolist(), "ub": [None, 1, 2], "q": Q.tolist()}).encode(),
    "sparse json": b'{"M": {"row": [0, 1, 2], "col": [0, 1, 2], "x": [1, 2, 3], "shape": [3, 3]}}',
    "pandas json": pd.DataFrame(M).assign(q=Q).to_json(orient="split").encode(),
    "triplets": b"1 1 4.5\n2 1 -2\n2 2 15\n3 2 -0.75\n3 3 3\n",
    "abaqus": b"1,1, 1,1, 4.5\n1,2, 1,1, -2\n1,2, 1,2, 15\n2,1, 2,1, 3\n",
    "bounds": b"0,1,2,q,upper (mm)\n4.5,1,0,-1,\n-2,15,0,2,1.5\n0,1,3,-3,\n",
}


@pytest.mark.parametrize("sample", SAMPLES)
def test_no_damage_crashes(tmp_path, sample):
    data = SAMPLES[sample]
    damaged = [*mutations(data), *(data[:size] for size in range(0, len(data), 3))]
    loaded = list(accepted(lambda path: load(path, [1, 2, 3]), tmp_path / "file", damaged))
    loaded += accepted(load_matrix, tmp_path / "file", damaged)
    assert 0 < len(loaded) < 2 * len(damaged)


def test_a_damaged_workbook(tmp_path):
    for _, problem in accepted(load, tmp_path / "file", mutations(WORKBOOK, ROUNDS // 3)):
        assert_same(np.c_[problem.M, problem.q], np.c_[M, Q])  # it has checksums
    with zipfile.ZipFile(io.BytesIO(WORKBOOK)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = "xl/worksheets/sheet2.xml"
    damaged = [zipped(parts | {name: sheet}) for sheet in mutations(parts[name], ROUNDS // 2)]
    assert 0 < len(list(accepted(load, tmp_path / "file", damaged))) < len(damaged)


def test_a_damaged_program(tmp_path):
    data, path = MPS.encode(), tmp_path / "file"
    assert not list(accepted(load_qp, path, (data[:size] for size in range(len(data) - 1))))
    variables = {"P": M, "q": Q, "A": np.ones((2, 3)), "l": [0, 1], "u": [1, 1], "r": 2}
    as_json = json.dumps(variables, default=np.ndarray.tolist).encode()
    for sample in data, as_json, written(scipy.io.savemat, variables):
        assert 0 < len(list(accepted(load_qp, path, mutations(sample)))) < ROUNDS


def test_octave_hdf5_with_parts_lost_or_swapped(tmp_path, monkeypatch):
    """The items are changed after the child has read them, as a child a round would be slow."""
    columns = sp.csc_array(M)
    parts = {
        "nr": 3,
        "nc": 3,
        "cidx": columns.indptr,
        "ridx": columns.indices,
        "data": columns.data,
    }
    span = np.array((-3, -1, 1), [("base", "f8"), ("limit", "f8"), ("increment", "f8")])
    kinds = {"M": "sparse matrix", "q": "double_range", "ub": "matrix"}
    with h5py.File(path := tmp_path / "case.h5", "w") as file:
        file.update({f"M/value/{name}": part for name, part in parts.items()})
        file.update({"q/value": span, "ub/value": Q[None] + 9})
        for name, kind in kinds.items():
            file[f"{name}/type"] = np.bytes_(kind)
            file[name].attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    with path.open("rb") as stream:
        items = hdf5.read_items(stream)
    choose, names = random.Random(0), list(items)

    def damaged(_):
        name, other = choose.sample(names, 2)
        lost = {key: item for key, item in items.items() if key != name}
        return choose.choice([lost, items | {name: items[other]}])

    monkeypatch.setattr(hdf5, "read_items", damaged)
    assert 0 < len(list(accepted(load, path, [path.read_bytes()] * ROUNDS))) < ROUNDS


def test_hdf5_damage_crashes_only_the_child(tmp_path):
    path = tmp_path / "case.mat"
    save_v73(path, {"M": PROBLEM.M, "q": Q})
    data = path.read_bytes()
    damaged = [data[:-9], *mutations(data, ROUNDS // 50)]
    assert len(list(accepted(load, path, damaged))) < len(damaged)


@pytest.mark.parametrize("ending", ENDINGS[:5])
def test_our_files(tmp_path, ending):
    path = tmp_path / f"case{ending}"
    save(path, PROBLEM)
    data = path.read_bytes()
    cuts = [data[:size] for size in range(len(data)) if len(data) < 1000 or size % 4 == 0]
    for _, problem in accepted(load, path, cuts):
        assert_is_the_problem(problem)
    for _, problem in accepted(load, path, mutations(data)):
        if ending in (".npz", ".mtx.gz"):  # these have checksums
            assert_is_the_problem(problem)
    save(path, result(Q, history=()))
    assert len(list(accepted(load_result, path, mutations(path.read_bytes())))) < ROUNDS


def numbers_in(content):
    """An independent reading: every word outside comments, in order."""
    text = re.sub(r"[%#][^\r\n]*", "", content.decode("latin-1").removesuffix("\x1a"))
    return [float(word.lower().replace("d", "e")) for word in re.findall(r"[^\s,;]+", text)]


@pytest.mark.parametrize("compiled", [False, True])
def test_matrix_market_is_read_as_it_stands(tmp_path, monkeypatch, compiled):
    monkeypatch.setattr(rows, "COMPILED_FROM", 0 if compiled else 2**30)
    banner, _, body = CLEAN.encode().split(b"\n", 2)
    damaged = [banner + b"\n" + content for content in mutations(body, 3 * ROUNDS)]
    loaded = list(accepted(load_matrix, tmp_path / "M.mtx", damaged))
    assert len(loaded) > ROUNDS // 4
    for content, matrix in loaded:
        sizes, *entries = np.reshape(numbers_in(content), (-1, 3))
        expected = np.zeros(sizes[:2].astype(int))
        for row, column, value in entries:
            expected[int(row) - 1, int(column) - 1] += value
        assert len(entries) == sizes[2], content
        assert np.array_equal(dense(matrix), expected), content


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_a_table_is_read_as_it_stands(tmp_path, separator):
    small = M.clip(max=15.5)  # 1,500 would be one number
    data = "".join(separator.join(map(str, row)) + "\n" for row in small).encode()
    damaged = mutations(data, 3 * ROUNDS)
    loaded = list(accepted(lambda path: load(path, Q), tmp_path / "M.csv", damaged))
    assert len(loaded) > ROUNDS // 4
    for content, problem in loaded:
        assert problem.M.ravel().tolist() == numbers_in(content), content
