import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from smplcp import InputError, gallery
from smplcp.analysis import analyze, spectrum


def radius(A):
    return abs(np.linalg.eigvals(A)).max()


def random_matrix(seed):
    """Of any density, symmetry and signs, with a diagonal around the critical size."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 30)
    M = rng.uniform(-1, 1, (n, n)) * (rng.random((n, n)) < rng.choice([0.08, 0.2, 1]))
    if seed % 2:
        M = M + M.T
    if seed % 3 == 0:
        M = -abs(M)
    np.fill_diagonal(M, 0)
    critical = radius(abs(M) if seed % 5 else M) + 0.1
    np.fill_diagonal(M, critical * rng.uniform(0.5, 1.5) * rng.uniform(0.8, 1.2, n))
    scale = 10 ** rng.uniform(-3, 3, n) if seed % 7 == 0 else np.ones(n)
    return scale[:, None] * M * scale


def truths(M):
    root = np.sqrt(np.diag(M))
    J = np.eye(len(M)) - M / np.outer(root, root)
    definite = np.linalg.eigvalsh(J + J.T).max() < 2
    h_matrix, z_matrix = radius(abs(J)) < 1, (J > -1e-15).all()
    return J, {
        "symmetric": np.allclose(M, M.T, rtol=1e-13, atol=0),
        "positive_definite": definite,
        "positive_semidefinite": definite,
        "z_matrix": z_matrix,
        "h_matrix": h_matrix,
        "m_matrix": z_matrix and h_matrix,
    }


def limits(found):
    return {guarantee.method: guarantee.omega_limit for guarantee in found.guarantees}


@pytest.mark.parametrize("factorize", [True, False])
def test_claims_agree_with_dense_eigenvalues(factorize, monkeypatch):
    if not factorize:  # take the paths of a large matrix
        monkeypatch.setattr(spectrum, "_BAND_WORK", -1)
    radii = 0
    for seed in range(150):
        M = random_matrix(seed)
        found, (J, expected) = analyze(M), truths(M)
        for name, truth in expected.items():
            claim = getattr(found, name)
            assert claim == truth or (claim is None and not factorize), (seed, name)
        if found.jacobi_radius is not None:
            radii += 1
            assert found.jacobi_radius == pytest.approx(radius(J), abs=1e-5), seed
        if found.h_matrix:
            assert 1 <= limits(found)["jacobi"] <= 2 / (1 + radius(abs(J))) + 1e-9, seed
    assert radii >= 135


@pytest.mark.parametrize("n", [2, 30, 250])
def test_the_laplacian_has_youngs_values(n):
    found = analyze(gallery.laplacian(n))
    assert found.m_matrix and found.positive_definite and found.consistently_ordered
    assert 1 - found.jacobi_radius == pytest.approx(1 - np.cos(np.pi / (n + 1)), rel=1e-5)
    assert found.omega == pytest.approx(2 / (1 + np.sin(np.pi / (n + 1))))


def test_a_radius_that_has_not_settled_is_unknown(monkeypatch):
    monkeypatch.setattr(spectrum, "_LANCZOS_WORK", 1)
    found = analyze(gallery.laplacian(250))
    assert found.m_matrix
    assert found.jacobi_radius is None and found.omega is None


def test_a_long_chain_is_resolved():
    n = 100_000
    found = analyze(sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)))
    assert 1 - found.jacobi_radius == pytest.approx((np.pi / (n + 1)) ** 2 / 2, rel=1e-3)


def test_strong_convection_does_not_spoil_the_radius():
    n = 400  # dense eigenvalue routines are far out here
    found = analyze(sp.diags_array([-1.9, 2.0, -0.1], offsets=[-1, 0, 1], shape=(n, n)))
    assert found.jacobi_radius == pytest.approx(np.sqrt(0.19) * np.cos(np.pi / (n + 1)))


def test_shuffling_loses_only_the_ordering():
    problem = gallery.stopping(20)
    before, after = analyze(problem), analyze(gallery.shuffled(problem))
    assert before.consistently_ordered and not after.consistently_ordered
    assert after.two_cyclic and after.m_matrix and not after.symmetric
    assert after.omega == pytest.approx(before.omega)


@pytest.mark.parametrize(
    ("M", "expected"),
    [
        ([[1, -1], [-1, 1]], {"positive_definite": False, "positive_semidefinite": True}),
        ([[1, -1], [-1, 1]], {"m_matrix": False, "jacobi_radius": 1, "omega": None}),
        ([[0, 1], [-1, 0]], {"positive_semidefinite": True, "jacobi_radius": None}),
        ([[0, 1], [1, 0]], {"positive_semidefinite": False, "h_matrix": False}),
        ([[0.0]], {"positive_definite": False, "positive_semidefinite": True, "m_matrix": False}),
        ([[-2, -1], [-1, -2]], {"h_matrix": True, "m_matrix": False, "omega": None}),
        ([[1, -9], [0, 1]], {"m_matrix": True, "positive_definite": False, "jacobi_radius": 0}),
        ([[2, 1], [-1, 2]], {"positive_definite": True, "omega": None}),
        ([[3, 1, 1], [1, 3, 1], [1, 1, 3]], {"two_cyclic": False, "h_matrix": True}),
        ([[1, -1, 0], [-1, 1, 0], [0, -1, 5]], {"m_matrix": False}),
        ([[1e-300, 1e300], [1e300, 1e-300]], {"symmetric": True, "positive_semidefinite": False}),
        (np.zeros((0, 0)), {"n": 0, "nonzeros": 0}),
    ],
)
def test_small_cases(M, expected):
    found = json.loads(json.dumps(analyze(M).as_dict(), allow_nan=False))
    assert {name: found[name] for name in expected} == expected


def test_guarantees_follow_the_class():
    assert limits(analyze(gallery.laplacian(5)))["sor"] == 2
    assert limits(analyze(gallery.laplacian(5)))["sync"] == pytest.approx(2 / (1 + 3**0.5 / 2))
    plate = limits(analyze(gallery.plate(20)))
    assert limits(analyze(gallery.laplacian(5)))["async"] == pytest.approx(2 / (1 + 3**0.5 / 2))
    assert "hybrid" in plate and not {"sync", "async", "jacobi", "lp"} & set(plate)
    singular = limits(analyze(gallery.thompson_semidefinite(100)))
    assert "tsor" in singular and not {"sor", "hybrid"} & set(singular)
    drifting = limits(analyze(gallery.stopping(10)))
    assert 1 < drifting["sor"] < 1.2 and "gpsor" not in drifting
    assert not analyze([[1, 2], [2, 1]]).guarantees


def test_what_cannot_be_factored_is_unknown():
    found = analyze(gallery.thompson_semidefinite(20_000))
    assert found.symmetric and found.h_matrix is False
    assert found.positive_definite is None and found.positive_semidefinite is None


def test_contact_matrices_are_semidefinite_to_rounding(data):
    for path in sorted(data.glob("contact/bowl_1*.mat")):
        found = analyze(scipy.io.loadmat(path)["M"])
        assert found.symmetric and found.positive_semidefinite, path.name


def test_bad_input_is_named():
    with pytest.raises(InputError, match="square"):
        analyze(np.ones((2, 3)))
