"""MATLAB, HDF5, Octave and NumPy files, and how their variables are chosen."""

import pickle
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from smplcp import InputError
from smplcp.io import hdf5, load, load_matrix
from tests.io.support import OCTAVE, M, Q, assert_same, dense, refusal, save_v73

SAVERS = {
    "v4": lambda path, variables: scipy.io.savemat(path, variables, format="4"),
    "v6": scipy.io.savemat,
    "v7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v7.3": save_v73,
}


@pytest.fixture
def mat(tmp_path):
    def make(version="v7", **variables):
        SAVERS[version](tmp_path / "case.mat", variables)
        return tmp_path / "case.mat"

    return make


@pytest.mark.parametrize("version", SAVERS)
@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
def test_each_matlab_version(mat, version, storage):
    problem = load(
        mat(version, M=storage(M), q=Q, lb=np.empty((0, 0)), ub=7.0, x0=np.int8([1, 2, 3]))
    )
    assert_same(problem.M, M)
    assert_same(
        [problem.q, problem.lower, problem.upper, problem.z0], [Q, [0] * 3, [7] * 3, [1, 2, 3]]
    )


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_suitesparse_struct(mat, caplog, version):
    problem = load(mat(version, Problem={"A": sp.csc_array(M), "b": Q, "aux": {"coord": M}}))
    assert_same(problem.M, M)
    assert_same(problem.q, Q)
    assert "Problem.b was read as q in w = Mz + q" in caplog.text


def test_choosing_variables(mat):
    path = mat(K=M, mass=np.eye(3), force=Q, cap=abs(Q), junk=np.array([1j]), title="x")
    assert "K (3 x 3), mass (3 x 3), force (1 x 3)" in refusal(load, path)
    assert "no q" in refusal(load, path, names={"M": "K"})
    assert "no variable 'k2'" in refusal(load_matrix, path, name="k2")
    assert "junk has complex values" in refusal(load_matrix, path, name="junk")
    problem = load(path, names={"M": "K", "q": "force", "upper": "cap"})
    assert_same([problem.q, problem.upper], [Q, abs(Q)])
    with pytest.raises(InputError, match="Did you mean 'lower'"):
        load(path, names={"lowr": "cap"})


def test_names_that_mean_something_else(mat, caplog):
    assert "no q" in refusal(load, mat(A=M, B=Q, Q=M))
    assert_same(load(mat(m=3, K=M, Q=Q, u=Q)).upper, [np.inf] * 3)
    assert "u was not read as a bound" in caplog.text
    assert_same(load(mat(M=M, q=Q, l=Q, u=Q + 1)).upper, Q + 1)
    assert "could each be M" in refusal(load, mat(one={"M": M}, two={"M": M}))


def test_arguments_replace_the_file(mat, write):
    path = mat(M=M, q=Q, lower=Q, upper=Q + 9)
    problem = load(path, [1, 2, 3], lower=write("-inf"), upper=2, z0=write("1 1 0", "z0"))
    assert_same([problem.q, problem.lower, problem.upper], [[1, 2, 3], [-np.inf] * 3, [2] * 3])
    assert_same(problem.z0, [1, 1, 0])
    assert "file.txt, line 1: q must have 3 entries" in refusal(load, path, write("1 2"))
    assert "bounds cross" in refusal(load, path, upper=write("-5"))
    assert "Give q as a second file" in refusal(load, write("1 2\n3 4"))
    assert refusal(load, path.with_name("absent")) == ": no such file."


def test_octave_text(write):
    problem = load(write(OCTAVE, "case.mat"))
    assert_same(problem.M, M)
    assert_same(problem.q, Q)


def test_plain_hdf5_and_its_failures(tmp_path, monkeypatch):
    path = tmp_path / "case.h5"
    with h5py.File(path, "w") as file:
        file["M"], file["q"] = M, Q
    assert_same(load(path).M, M)
    monkeypatch.setattr(hdf5, "SECONDS", 0)
    assert "reading it took over" in refusal(load, path)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "'hdf5' extra" in refusal(load, path)


def test_files_that_matlab_itself_wrote():
    """SciPy ships them, from versions 4 to 8 and in both byte orders."""
    paths = sorted((Path(scipy.io.matlab.__file__).parent / "tests" / "data").glob("test*_*.mat"))
    if not paths:
        pytest.skip("this SciPy has no test data")
    compared = 0
    for path in (path for path in paths if "hdf5" not in path.name):
        for name, value in scipy.io.loadmat(path).items():
            if getattr(value, "ndim", 0) == 2 and value.dtype.kind in "biuf" and name[0] != "_":
                assert_same(load_matrix(path, name=name), value)
                compared += 1
    assert compared > 20


def test_public_matlab_files(data):
    for path in data.glob("contact/*.mat"):
        problem, expected = load(path), scipy.io.loadmat(path)
        assert not (expected["M"] != problem.M).sum()
        assert_same(problem.q, expected["q"].ravel())
    for path in data.glob("matrices/*.mat"):
        file = scipy.io.loadmat(path, simplify_cells=True)
        assert np.array_equal(dense(load_matrix(path)), dense(file.get("Problem", file)["A"]))
        assert "no q" in refusal(load, path)


@pytest.mark.parametrize("storage", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipy_sparse_files(tmp_path, storage):
    matrix = sp.kron(M, [[1, 2]]).tobsr((1, 2)).asformat(storage)
    sp.save_npz(tmp_path / "M.npz", matrix)
    assert np.array_equal(dense(load_matrix(tmp_path / "M.npz")), dense(matrix))


def test_numpy_files(tmp_path):
    np.save(tmp_path / "M.npy", np.asfortranarray(M.astype(">f4")))
    np.savez_compressed(tmp_path / "case.npz", M, Q)
    assert_same(load(tmp_path / "M.npy", Q).M, M)
    assert_same(load(tmp_path / "case.npz").q, Q)
    np.savez(tmp_path / "bad.npz", data=[1], indices=[5], indptr=[0, 1], shape=[1, 1])
    assert "column index out of range" in refusal(load_matrix, tmp_path / "bad.npz")


def test_nothing_is_unpickled(tmp_path, write):
    class MakesAFile:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    np.savez(tmp_path / "case.npz", M=np.array(MakesAFile()), q=Q)
    assert "pickle" in refusal(load, tmp_path / "case.npz")
    assert "pickle" in refusal(load, write(pickle.dumps(MakesAFile())))
    assert not (tmp_path / "unpickled").exists()
