import bz2
import gzip
import lzma

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from smplcp.io import load, load_matrix, load_vector, rows
from tests.io.support import M, Q, assert_same, refusal

BANNER = "%%MatrixMarket matrix coordinate real general\n"
SYMMETRIC = BANNER.replace("general", "symmetric")
ARRAY = BANNER.replace("coordinate", "array")
CLEAN = (
    BANNER + "% café\n3 3 7\n1 1 4.5\n1 2 -1.25\n2 1 -2\n2 2 1.5e+03\n2 3 .125\n3 2 -0.75\n3 3 3.\n"
)


@pytest.fixture(params=["numpy", "compiled", "many blocks"])
def parser(request, monkeypatch):
    if request.param != "numpy":
        monkeypatch.setattr(rows, "COMPILED_FROM", 0)
    if request.param == "many blocks":
        monkeypatch.setattr(rows, "BLOCK_BYTES", 9)


FORMS = {
    **{
        code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp437")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN[:-1],
    "final blank": CLEAN[:-1] + " ",
    "upper case": CLEAN.upper(),
    "tabs": CLEAN.replace(" ", "\t"),
    "fortran": CLEAN.replace("e+03", "D+03").replace(" 4.5", " +4.5"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n  "),
    "title": "Case 7\n" + CLEAN,
    "comments": CLEAN.replace("-2\n", "-2 % why\n% more\n"),
    "decimal commas": CLEAN.replace(".", ","),
    "semicolons": CLEAN.replace(".", ",").replace(" ", ";"),
    "commas": CLEAN.replace(" ", ","),
    "float indices": CLEAN.replace("2 3 ", "2.0 3e0 "),
    "duplicates add": CLEAN.replace("3 3 7", "3 3 8").replace("1 1 4.5", "1 1 4\n1 1 .5"),
    "array": ARRAY + "3 3\n" + "\n".join(map(str, M.T.ravel())),
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_that_people_save(write, parser, form):
    assert_same(load_matrix(write(FORMS[form])), M)


@pytest.mark.parametrize("entries", ["2 1 5", "1 2 5", "1 2 5\n2 1 5"])
def test_either_triangle_or_both(write, parser, entries):
    text = f"{SYMMETRIC}3 3 {3 + entries.count(chr(10))}\n1 1 2\n{entries}\n3 2 7\n"
    assert_same(load_matrix(write(text)), [[2, 5, 0], [5, 0, 7], [0, 7, 0]])


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (CLEAN.replace("-2\n", "-2x\n"), ", line 6: '-2x' is not a number"),
        (CLEAN.replace("-2\n", "-2 0\n"), ", line 6: expected 3 numbers"),
        (CLEAN.replace(" -2\n", "\n"), ", line 6: expected 3 numbers"),
        (CLEAN.replace(" -2\n", "-2\n"), ", line 6: expected 3 numbers"),
        (CLEAN.replace("-2\n", "nan\n").replace("\n", "\r\n"), ", line 6: 'nan' is not a finite"),
        (CLEAN.replace("-2\n", "1e999\n").replace("\n", "\r"), ", line 6: '1e999' is too large"),
        (CLEAN.replace("2 1 -2", "0 1 -2"), ", line 6: the row index '0' is out of range"),
        (CLEAN.replace("2 1 -2", "2 4 -2"), ", line 6: the column index '4' is out of range"),
        (CLEAN.replace("2 1 -2", f"{2**64 + 2} 1 -2"), ", line 6: the row index"),
        (CLEAN.replace("3 3 7", "3 3 8"), ", line 10: the file is truncated"),
        (CLEAN.replace("3 3 7", "3 3 5"), ", line 9: line 3 promises 5 entries, but there are 7"),
        (CLEAN.replace("3 3 7", "3 3"), ", line 3: expected the sizes"),
        (CLEAN.replace("real", "integer"), ", line 4: 4.5 is not an integer"),
        (CLEAN.replace("real", "pattern"), ", line 4: expected 2 numbers"),
        (CLEAN.replace("real", "complex"), ", line 1: the matrix is complex"),
        (CLEAN.replace("general", "symetric"), ", line 1: the banner's symmetry is 'symetric'"),
        (CLEAN.replace("general", "symmetric"), ", line 9: the entries (3, 2) and (2, 3)"),
        (CLEAN.replace("general", "skew-symmetric"), ", line 4: a skew-symmetric matrix"),
        (CLEAN.replace(BANNER, ""), ", line 1: the Matrix Market banner is missing"),
        (BANNER + "1 1 1\n1 1 1,500\n", ", line 3: '1,500' is ambiguous"),
        (ARRAY + "2 2\n1 2\n3 4\n", ", line 3: expected 1 number"),
        (ARRAY + "3 1\n1.0000e+02\n2.0000e+02\n3.000", ", line 5: the file seems truncated"),
        (BANNER, ", line 1: the file is truncated"),
    ],
)
def test_refusals_name_the_line(write, parser, text, start):
    assert refusal(load_matrix, write(text, "M.mtx")).startswith(start)


@pytest.mark.parametrize(
    "q",
    [
        ARRAY + "3 1\n-1.5\n2.25\n-3\n",
        ARRAY + "1 3\n-1.5 2.25 -3\n",
        BANNER + "3 1 3\n3 1 -3\n1 1 -1.5\n2 1 2.25\n",
        "%%MatrixMarket vector coordinate real general\n3 3\n1 -1.5\n2 2.25\n3 -3\n",
    ],
)
def test_q_in_every_layout(write, parser, q):
    assert_same(load(write(CLEAN, "M.mtx"), write(q, "q.mtx")).q, Q)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("storage", [sp.coo_array, np.asarray])
def test_what_scipy_writes(tmp_path, parser, symmetry, storage):
    A = sp.random_array((12, 12), density=0.3, rng=np.random.default_rng(1)).toarray()
    A = {"general": A, "symmetric": A + A.T, "skew-symmetric": A - A.T}[symmetry]
    scipy.io.mmwrite(tmp_path / "A.mtx", storage(A), symmetry=symmetry)
    assert_same(load_matrix(tmp_path / "A.mtx"), A)


def test_public_files(data):
    for path in [*data.glob("*/*.mtx"), *data.glob("*/*.mtx.gz")]:
        if "complex" in path.name:
            assert "complex" in refusal(load_matrix, path)
        elif path.name.startswith("vector"):
            assert_same(load_vector(path), [101, 202, 0, 404])
        else:
            matrix, expected = load_matrix(path), scipy.io.mmread(path)
            assert matrix.shape == expected.shape
            assert abs(matrix - expected).max() == 0
