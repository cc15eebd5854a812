import gzip
import io
import json
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from smplcp.files import limits
from smplcp.io import load, load_matrix
from tests.io.samples import (
    HARWELL_BOEING,
    OCTAVE_STRUCTS,
    PETSC,
    WORKBOOK,
    petsc,
    workbook,
    zipped,
)
from tests.io.support import M, Q, assert_same, refusal

CSR, COO = sp.csr_array(M), sp.coo_array(M)
ENTRIES = np.c_[COO.row, COO.col, COO.data]
UPPER = [np.inf, 1.5, np.inf]
TABLE = pd.DataFrame(M).assign(q=Q, upper=[None, 1.5, None])


def as_json(**members):
    return json.dumps(members, default=lambda array: array.tolist())


def excel(table, **options):
    table.to_excel(stream := io.BytesIO(), engine="openpyxl", **options)
    return stream.getvalue()


def edited(book, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        return zipped({name: archive.read(name).replace(old, new) for name in archive.namelist()})


def boeing(kind, sizes, *sections):
    counts = "".join(f"{count:14}" for count in (3, 1, 1, 1))
    body = "".join(" ".join(map(str, section)) + "\n" for section in sections)
    return f"Title\n{counts}\n{kind} {' '.join(map(str, sizes))}\n(9I3) (9I3) (9E9.2)\n{body}"


@pytest.mark.parametrize(
    "content",
    [
        HARWELL_BOEING,
        HARWELL_BOEING.replace("\n", "\r\n"),
        PETSC,
        gzip.compress(PETSC),
        petsc(CSR, Q, integer=">i8"),
        petsc(Q, M),
        WORKBOOK,
        workbook(Notes=[["Made by", "us"]], loads=[["q"], *Q[:, None]], K=[["Title"], [], *M]),
        workbook(M=[["row", "col", "value"], *ENTRIES], q=Q[:, None]),
        workbook(M=ENTRIES, q=Q[:, None]),
        edited(WORKBOOK, b'ref="A1:C3"', b'ref="A1"'),
        as_json(M=M, q=Q, name="plate"),
        as_json(case={"A": M, "q": Q[:, None], "lb": []}).encode("utf-16"),
        as_json(
            q=Q, M={"data": CSR.data, "indices": CSR.indices, "indptr": CSR.indptr, "shape": (3, 3)}
        ),
        as_json(q=Q, M={"row": COO.row, "col": COO.col, "data": COO.data, "shape": (3, 3)}),
        as_json(q=Q, M={"values": COO.data, "i": COO.row + 1, "j": COO.col + 1}),
    ],
    ids=range(16),
)
def test_a_whole_problem(write, content):
    problem = load(write(content))
    assert_same(problem.M, M)
    assert_same(problem.q, Q)


@pytest.mark.parametrize(
    "content",
    [
        excel(TABLE),
        excel(TABLE, index=False, startrow=2, startcol=1),
        workbook(K=M, vectors=[["upper (mm)", "q"], [None, -1.5], [1.5, 2.25], [None, -3]]),
        as_json(M=M, q=Q, ub=[None, 1.5, "inf"]),
        as_json(M=M, q=Q, upper={"1": 1.5, "0": None, "2": None}),
        *(TABLE.to_json(orient=each) for each in ("columns", "index", "records", "split", "table")),
    ],
    ids=range(10),
)
def test_blank_bounds(write, caplog, content):
    problem = load(write(content))
    assert_same(problem.M, M)
    assert_same([problem.q, problem.upper], [Q, UPPER])
    assert not caplog.records


def test_labels_are_matched_across_sheets(write, caplog):
    K = [[None, *"abc"], *([label, *row] for label, row in zip("abc", M, strict=True))]
    path = write(workbook(M=K, q=[["c", Q[2]], ["a", Q[0]], ["b", Q[1]]], mass=np.eye(3)))
    assert_same(load(path).q, Q)
    assert "q was put in the order" in caplog.text and "mass (3 x 3) was not read" in caplog.text


def test_a_sheet_that_cannot_be_read_is_named(write, caplog):
    load(write(workbook(M=M, other=[["q", "upper"], [1, 2], [3, "2..5"], [5, 6]])), Q)
    assert "sheet 'other', row 3: '2..5' is not a number" in caplog.text


def test_the_results_of_formulas(write):
    book = workbook(M=M, vectors=[["q", "upper"], [1, 2], [3, "=2*B2"], [5, 6]])
    assert "no q" in refusal(load, write(book))
    computed = edited(edited(book, b"fullCalcOnLoad", b"forceFullCalc"), b"<v />", b"<v>4</v>")
    assert_same(load(write(edited(computed, b"<v></v>", b"<v>4</v>"))).upper, [2, 4, 6])


def test_harwell_boeing_by_scipy(tmp_path):
    matrix = sp.random_array((40, 40), density=0.2, rng=0, format="csc")
    scipy.io.hb_write(tmp_path / "M.rua", matrix - 0.5 * sp.eye_array(40))
    assert_same(load_matrix(tmp_path / "M.rua"), matrix - 0.5 * sp.eye_array(40))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (boeing("rsa", (2, 2, 3, 0), (1, 3, 4), (1, 2, 2), (4, -1, 5)), [[4, -1], [-1, 5]]),
        (boeing("iza", (2, 2, 1, 0), (1, 2, 2), (2,), (3,)), [[0, -3], [3, 0]]),
        (boeing("rra", (1, 2, 2), (1, 2, 3), (1, 1), (7, 8)), [[7, 8]]),
        (
            boeing("rse", (3, 2, 4, 6), (1, 3, 5), (1, 2, 3, 2), (1, -1, 1, 2, -2, 3)),
            [[1, -1, 0], [-1, 4, -2], [0, -2, 2]],
        ),
        (boeing("rue", (2, 1, 2, 4), (1, 3), (2, 1), (1, 2, 3, 4)), [[4, 2], [3, 1]]),
    ],
)
def test_kinds_of_rutherford_boeing(write, content, expected):
    assert_same(load_matrix(write(content)), expected)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HARWELL_BOEING[:-20], "is truncated"),
        (HARWELL_BOEING.replace("RUA", "CUA"), "complex"),
        (HARWELL_BOEING.replace("RUA", "RSA"), "not one triangle"),
        (HARWELL_BOEING.replace("1212323", "1212324"), "out of range"),
        (boeing("rua", (10**9, 1, 10**12), (1, 2), (1,), (1,)), "expected 1000000000000 indices"),
        (PETSC[:-1], "truncated"),
        (petsc(CSR, scalar=">c16"), "complex"),
        (np.array([1211216, 2**30, 2**30, 5], ">i4").tobytes(), "too large"),
        (WORKBOOK[:-30], "truncated or corrupt"),
        (workbook(M=[[1.5, 2], ["=A1", 3]]), "sheet 'M', row 2: a formula has no result"),
        (edited(WORKBOOK, b'<row r="3"', b'<row r="3000000"'), "too large"),
        (as_json(M=M, q=Q)[:-5], "may be truncated"),
        (as_json(M=[[1, 2], [3]], q=Q), "M has rows of different lengths"),
        (as_json(M=M, q=[1, None, 2]), "q has 'null' where a number should be"),
        (as_json(M=M, q=Q, upper={"index": [1], "value": [3]}), "Write it as a list"),
        (as_json(M=M, q=[1, True, 2]), "q has 'true'"),
        ('{"M": [[1]], "q": [1], "q": [2]}', "'q' twice"),
        ("[" * 10**5 + "1]", "too deeply nested"),
        ('{"a":' * 99 + "[1]" + "}" * 99, "too deeply nested"),
        (b"Octave-1-L\0\1\0", "save -v7"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "RData"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "readRDS"),
        (b"PAR1\x15\x04", "read_parquet"),
        (zipped({"content.xml": ""}), "OpenDocument"),
        ("\\ Problem\nMinimize\n obj: x + y\nSubject To\n c: x >= 1\nEnd\n", "LP format"),
    ],
    ids=range(25),
)
def test_refusals(write, content, cause):
    assert cause in refusal(load, write(content, "case.json" if cause.endswith("nested") else "x"))


def test_a_workbook_that_expands_too_far(write, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", 10**5)
    assert "expands to" in refusal(load, write(edited(WORKBOOK, b"<row ", b" " * 10**6 + b"<row ")))


def test_rolling_friction_is_named(tmp_path):
    with h5py.File(tmp_path / "case.h5", "w") as file:
        file["fclib_global_rolling/M/x"] = np.eye(2)
    assert "rolling friction" in refusal(load, tmp_path / "case.h5")


def test_octave_text_with_ranges_integers_and_a_struct_array(write):
    problem = load(write(OCTAVE_STRUCTS))
    assert_same(problem.M, [[4, -1, 0], [-2, 5, -1], [0, -3, 6]])
    assert_same(problem.q, [-3, -2, -1])


def test_octave_hdf5_is_stored_by_columns(tmp_path):
    span = np.array((-3, -1, 1), [("base", "f8"), ("limit", "f8"), ("increment", "f8")])
    variables = {"case": ("scalar struct", None), "case/value/M": ("matrix", M.T)}
    with h5py.File(tmp_path / "case.h5", "w") as file:
        for name, (kind, value) in (variables | {"case/value/q": ("double_range", span)}).items():
            file[f"{name}/type"] = np.bytes_(kind)
            file[name].attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
            if value is not None:
                file[f"{name}/value"] = value
    problem = load(tmp_path / "case.h5")
    assert_same(np.c_[problem.M, problem.q], np.c_[M, [-3, -2, -1]])


def test_julia_stores_by_columns_too(tmp_path):
    with h5py.File(path := tmp_path / "case.jld2", "w", userblock_size=512) as file:
        file.update(M=M.T, q=Q)
    with path.open("r+b") as file:
        file.write(b"HDF5-based Julia Data Format")
    assert_same(load(path).M, M)
