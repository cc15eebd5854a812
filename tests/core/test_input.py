"""Whatever holds the right numbers works, and whatever doesn't gets an error that names it."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp.methods.registry import METHODS

A = np.array([[4.0, -1, 0], [-1, 4, -1], [0, -1, 4]])
Q, Z = np.array([-3.0, -3, 2]), [1, 1, 0]


def read_only(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def with_arrays(change):
    M = sp.csr_array(A)
    M.data, M.indices, M.indptr = change(M.data, M.indices, M.indptr)
    return M


UNSORTED = ([-1.0, 4, -1, 1, -1, 3, 4, -1, 0], [1, 0, 2, 1, 0, 1, 2, 1, 0], [0, 2, 6, 9])
FORMS = {
    "list": A.tolist(),
    "integers": A.astype(np.int8),
    "float32": A.astype(np.float32),
    "fortran": np.asfortranarray(A),
    "strided": A.repeat(2, axis=1)[:, ::2],
    "big-endian": A.astype(">f8"),
    "read-only": read_only(A),
    "np.matrix": sp.csr_matrix(A).todense(),
    **{name: sp.csr_array(A).asformat(name) for name in "csr csc coo dia lil dok bsr".split()},  # noqa: SIM905
    "csr_matrix of integers": sp.csr_matrix(A.astype(int)),
    "unsorted with duplicates": sp.csr_array(UNSORTED, shape=(3, 3)),
    "64-bit indices": with_arrays(lambda d, i, p: (d, i.astype(np.int64), p.astype(np.int64))),
    "read-only csr": with_arrays(lambda *arrays: map(read_only, arrays)),
}


@pytest.mark.parametrize("method", ["auto", "sor", "sync"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_matrix(form, method):
    np.testing.assert_allclose(smplcp.solve(FORMS[form], Q, method=method).z, Z, atol=1e-7)


@pytest.mark.parametrize(
    "q", [[-3, -3, 2], Q[:, None], Q[None, :], read_only(Q), sp.csc_array(Q[:, None]), tuple(Q)]
)
def test_forms_of_q(q):
    np.testing.assert_allclose(smplcp.solve(A, q).z, Z, atol=1e-7)


def test_duplicates_are_summed_in_float64():
    M = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])))
    assert smplcp.solve(M, [-200]).z == pytest.approx([1])


@pytest.mark.parametrize("method", METHODS)
def test_tiny_problems_and_the_callers_arrays(method):
    for M in ([], np.zeros((0, 0)), sp.csr_array((0, 0))):
        assert smplcp.solve(M, [], method=method, stop="survey").success
    for M in ([[2.0]], sp.csr_array([[2.0]])):
        assert smplcp.solve(M, [-3], method=method, workers=3).z == pytest.approx([1.5])
    for M in (A.copy(), sp.csr_array(A), sp.csr_array(UNSORTED, shape=(3, 3))):
        given = {"M": M, "q": Q.copy(), "z0": np.ones(3), "lower": np.zeros(3)}
        arrays = [*([M.data, M.indices] if sp.issparse(M) else [M]), *list(given.values())[1:]]
        before = [array.copy() for array in arrays]
        result = smplcp.solve(**given, method=method)
        np.testing.assert_allclose(result.z, Z, atol=1e-6)
        for array, copy in zip(arrays, before, strict=True):
            assert array.flags.writeable and np.array_equal(array, copy)
            assert not np.shares_memory(array, result.z) and not np.shares_memory(array, result.w)


BAD = [
    ({"M": np.ones((3, 2))}, r"M must be a square matrix.*\(3, 2\)"),
    ({"M": [[1, 2], [3]]}, r"M \(list\) is not an array"),
    ({"M": "M.mtx"}, "M has values of type"),
    ({"M": A + 1j}, "M has complex"),
    ({"M": sp.csr_array(A + 1j)}, "M has complex"),
    ({"M": np.where(A == 0, np.nan, A)}, r"M\[0, 2\] is NaN"),
    ({"M": sp.csr_array(np.where(A == 0, np.inf, A))}, r"M\[0, 2\] is inf"),
    ({"M": with_arrays(lambda d, i, p: (d, i + 1, p))}, "column index 3, out of range"),
    ({"M": with_arrays(lambda d, i, p: (d, i, p[[0, 2, 1, 3]]))}, "index pointers"),
    ({"q": None}, "q is missing"),
    ({"q": [1, 2]}, "q must have 3 entries"),
    ({"q": [1, np.nan, 2]}, r"q\[1\] is NaN"),
    ({"q": Q * 1j}, "q has complex"),
    ({"z0": [0, 0, np.inf]}, r"z0\[2\] is inf"),
    ({"lower": [0, 2, 0], "upper": 1}, r"lower\[1\] = 2.0 > upper\[1\] = 1.0"),
    ({"lower": np.nan}, r"lower\[0\] is NaN"),
    ({"lower": np.inf}, r"lower\[0\] is inf"),
    ({"upper": [1, 2]}, "upper must have 3"),
    ({"M": A - 4 * np.eye(3), "method": "sor"}, r"positive diagonal, but M\[0, 0\] = 0"),
    ({"M": -A, "method": "chaotic"}, r"M\[0, 0\] = -4"),
    ({"M": np.triu(A), "method": "gpsor"}, r"symmetric M, but M\[., .\]"),
    ({"method": "sorr"}, "Did you mean 'sor'.*multigrid"),
    ({"method": "sor", "omgea": 1}, "Did you mean 'omega'.*ordering"),
    ({"omega": 1.5}, "These methods take it: sor"),
    *(({"method": "sor", "omega": omega}, "omega must be") for omega in (0, 2, np.nan, "best")),
    ({"method": "sync", "omega": [1, 2.5]}, r"omega\[1\]"),
    ({"method": "sync", "omega": [1, 1], "workers": 3}, "omega needs one entry for each"),
    ({"method": "sync", "blocks": [(0, 1), (2, 3)]}, "none holds row 1"),
    ({"method": "sync", "blocks": [(0, 4)]}, "past the 3 rows"),
    ({"method": "sync", "blocks": [(0, 2), (1, 3)], "weights": [[1, 1], [1, 1]]}, "add up to 1"),
    ({"method": "chaotic", "sweeps": 0}, "sweeps must be"),
    ({"method": "chaotic", "sweeps": lambda worker, phase: -1}, r"sweeps\(0, 0\)"),
    ({"method": "maor", "M": A + 2}, "two-cyclic"),
    ({"method": "maor", "first_class": 1}, r"M\[1, 2\] links two rows"),
    ({"tol": -1}, "tol must be"),
    ({"max_iter": 2.5}, "max_iter must be"),
    ({"time_limit": "soon"}, "time_limit must be"),
    ({"workers": 0}, "workers must be"),
    ({"stop": "cryer"}, "bai, cottle, thompson, survey"),
    ({"backend": "gpu"}, "threads, processes, emulated, mpi"),
    ({"callback": 3}, "callback must be"),
]


@pytest.mark.parametrize(("arguments", "message"), BAD)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message) as caught:
        smplcp.solve(**{"M": A, "q": Q} | arguments)
    assert isinstance(caught.value, smplcp.InputError)


@pytest.mark.parametrize("convert", [np.array, sp.csr_array])
def test_problems_and_solvers_outlast_changes_to_the_callers_matrix(convert):
    M = convert(A)
    problem, solver = smplcp.Problem(M, Q), smplcp.Solver(M)
    M *= 2
    for result in (smplcp.solve(pickle.loads(pickle.dumps(problem))), solver.solve(Q)):
        np.testing.assert_allclose(result.z, Z, atol=1e-7)


def test_a_problem_is_immutable_and_holds_its_own_data():
    problem = smplcp.Problem(sp.csr_array(A), Q)
    with pytest.raises(AttributeError):
        problem.q = Q
    for array in (problem.q, problem.lower, problem.M.data):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    for extra in ({"q": Q}, {"upper": 3}):
        with pytest.raises(smplcp.InputError, match="holds its own"):
            smplcp.solve(problem, **extra)


def test_a_dense_method_refuses_what_cannot_fit():
    n = 10**6
    with pytest.raises(smplcp.InputError, match=r"GiB.*multigrid"):
        smplcp.solve(sp.eye_array(n), -np.ones(n), method="lemke")


@pytest.mark.parametrize(
    ("array", "value", "cause"),
    [
        ("data", np.nan, "is NaN"),
        ("indices", 1600, "out of range"),
        ("indices", -1, "out of range"),
        ("indptr", 2**30, "corrupt"),
    ],
)
def test_a_large_matrix_that_is_used_in_place_is_checked_all_the_same(array, value, cause):
    M = smplcp.gallery.obstacle(40).M.copy()
    getattr(M, array)[1500] = value
    with pytest.raises(smplcp.InputError, match=cause):
        smplcp.solve(M, -np.ones(1600))
