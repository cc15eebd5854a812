import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from smplcp.io import load, load_matrix
from tests.io.support import SICONOS_MATRICES, M, Q, assert_same, dense, refusal

LCP = f"3\n{SICONOS_MATRICES['dense']}-1.5 2.25 -3\n"


@pytest.mark.parametrize("storage", SICONOS_MATRICES)
def test_each_storage_and_kind(write, caplog, storage):
    body = f"{SICONOS_MATRICES[storage]}-1.5 2.25 -3\n"
    lcp = load(write(f"3\n{body}\n2 solutions, see page 4\n1 2 3 4 5 6\n"))
    assert_same(lcp.M, M)
    assert_same(lcp.q, Q)
    assert_same(lcp.upper, [np.inf] * 3)
    relay = load(write(f"Title\n3\n{body}-1 -2 -inf\n1 2 3".upper().encode("utf-16")))
    assert_same([relay.lower, relay.upper], [[-1, -2, -np.inf], [1, 2, 3]])
    assert not caplog.records
    contact = load(write(f"3\n1\n{body}0.3\n0\n"))
    assert_same([contact.M[0, 0], *contact.q], [4.5, -1.5])
    assert "friction was dropped" in caplog.text


def test_global_friction(write):
    mass = "0 3 3 3 3\n2 1 0 1 2 0 0 0 4\n"
    H = "0 3 2 3 2\n1 0 2 0 1 1\n"
    problem = load(write(f"2\n1\n{mass}{H}3 0 4\n0.5 9\n0.3\n"))
    assert [problem.M[0, 0], *problem.q] == pytest.approx([2 / 3 + 1, 4.5])


def test_a_table_that_starts_like_a_siconos_file(write):
    table = np.array([[2, 1, 2, 2], [1, 1, 1, 2], [2, 2, 1, 0], [1, 0, 0, 2]])
    assert_same(load_matrix(write("\n".join(" ".join(map(str, row)) for row in table))), table)


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (LCP[:-4], ", line 9: the Siconos file is truncated: it ends in q"),
        (LCP + "-1 -1 -1\n1 1\n", ", line 11: the Siconos file is truncated: it ends in the upper"),
        (LCP + "-1 -1 -1\n1 x 1\n", ", line 11: in the upper bounds"),
        (LCP + "-1x -1 -1\n1 1 1\n", ", line 10: in the lower bounds"),
        (LCP.replace("1500", "15OO"), ", line 7: in the matrix, '15OO' is not a number"),
        ("3\n" + SICONOS_MATRICES["triplets"].replace("2 2 :", "2 3 :"), ", line 14: the entry"),
    ],
)
def test_refusals_name_the_line(write, text, start):
    assert refusal(load, write(text)).startswith(start)


def test_public_lcps_and_relays(data):
    paths = [*data.glob("siconos/lcp/*"), *data.glob("siconos/relay/*")]
    assert len(paths) == 27
    for path in paths:
        words = path.with_name(path.name.replace("_block", "")).read_text().split()
        n, vectors = int(words[0]), 3 if path.parent.name == "relay" else 1
        numbers = np.array(words[6 : 6 + n * (n + vectors)], float).reshape(-1, n)
        problem = load(path)
        assert_same(problem.M, numbers[:n].T)
        assert_same([problem.q, problem.lower, problem.upper][:vectors], numbers[n:])


def test_public_friction_files_match_their_conversions(data):
    for path in data.glob("siconos/friction/*"):
        problem, expected = load(path), scipy.io.loadmat(data / f"contact/normal_{path.stem}.mat")
        assert np.array_equal(dense(problem.M), dense(expected["M"]))
        assert np.array_equal(problem.q, expected["q"].ravel())


def fclib_matrix(group):
    shape, count = (group["m"][0], group["n"][0]), group["nz"][0]
    p, i, x = (group[name][:] for name in "pix")
    return sp.csc_array(sp.csr_array((x, i, p), shape) if count == -2 else ((x, (i, p))), shape)


def test_public_fclib_files(data):
    for path in data.glob("siconos/fclib/*"):
        with h5py.File(path) as file:
            if group := file.get("fclib_local"):
                W, q = fclib_matrix(group["W"]), group["vectors/q"][:]
            else:
                group = file["fclib_global"]
                mass, H = fclib_matrix(group["M"]), fclib_matrix(group["H"])
                W = H.T @ sp.linalg.spsolve(mass, H)
                q = H.T @ sp.linalg.spsolve(mass, group["vectors/f"][:]) + group["vectors/w"][:]
        problem = load(path)
        assert abs(problem.M - W[::3, ::3]).max() <= 1e-14 * abs(W).max()
        assert abs(problem.q - q[::3]).max() <= 1e-14 * abs(q).max()
