import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp import InputError, Problem, sensitivity
from smplcp.forms.derivatives import free_block

pytestmark = pytest.mark.filterwarnings("error")


def boxed(n, seed, form):
    """Nonsymmetric, with rows on each bound, between them, without any, and fixed."""
    rng = np.random.default_rng(seed)
    M = rng.standard_normal((n, n)) * (rng.random((n, n)) < 4 / n)
    M += np.diag(np.abs(M).sum(axis=1) + 1)
    z, kind = rng.standard_normal(n), np.arange(n) % 5
    w = np.choose(kind, [1, -1, 0, 0, 1]) * (0.5 + rng.random(n))
    lower, upper = (
        z - np.choose(kind, [0, 1, 1, np.inf, 0]),
        z + np.choose(kind, [1, 0, 1, np.inf, 0]),
    )
    return Problem(form(M), w - M @ z, lower, upper), rng


@pytest.mark.parametrize(
    ("n", "form", "iterates"),
    [
        (10, np.array, False),
        (10, sp.csr_array, False),
        (300, sp.csr_array, False),
        (300, sp.csr_array, True),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_both_modes_agree_with_finite_differences(n, form, iterates, seed, monkeypatch):
    if iterates:
        monkeypatch.setattr(free_block, "_LEAST_FLOPS", 0)
        monkeypatch.setattr(free_block, "_FLOPS_AN_ENTRY", 0)
    problem, rng = boxed(n, seed, form)
    s, weights = sensitivity(problem, smplcp.solve(problem)), rng.standard_normal(n)
    gradient, data = s.vjp(weights), {k: getattr(problem, k) for k in ("M", "q", "lower", "upper")}
    assert s.differentiable and s.unique and not s.degenerate
    assert sp.issparse(gradient.M) == sp.issparse(problem.M)
    shift = rng.standard_normal(n)
    for changes in (
        {"q": rng.standard_normal(n)},
        {"M": form(rng.standard_normal((n, n)) * (sp.csr_array(problem.M).toarray() != 0))},
        {"lower": shift, "upper": np.where(problem.lower == problem.upper, shift, -shift)},
    ):
        ends = [
            smplcp.solve(**data | {k: data[k] + h * x for k, x in changes.items()}, tol=1e-13).z
            for h in (1e-5, -1e-5)
        ]
        expected = (ends[0] - ends[1]) / 2e-5
        assert s.jvp(**changes) == pytest.approx(expected, abs=1e-6)
        reverse = sum((getattr(gradient, k) * x).sum() for k, x in changes.items())
        assert reverse == pytest.approx(weights @ expected, abs=1e-5)


def test_a_rough_z_gives_the_same_derivatives():
    problem = smplcp.gallery.torsion(20)
    exact, dq = smplcp.solve(problem, tol=1e-13), np.cos(np.arange(400))
    rough = sensitivity(problem, smplcp.solve(problem, method="sor", tol=1e-3))
    expected = sensitivity(problem, exact.z).jvp(q=dq, M=problem.M)
    assert rough.jvp(q=dq, M=problem.M) == pytest.approx(expected, abs=1e-10)


def test_a_kkt_system():
    problem = Problem([[1, 0, 1], [0, 1, 1], [1, 1, 0]], [0, 0, -2], None)
    assert sensitivity(problem, [1, 1, -1]).jvp(q=[0, 0, -1]) == pytest.approx([0.5, 0.5, -0.5])


@pytest.mark.parametrize("z", [[0.1, 0], [0.1 + 5e-10, 1e-9]])
def test_a_degenerate_solution_has_one_sided_derivatives(z):
    with pytest.warns(UserWarning, match="degenerate.* row 1"):
        s = sensitivity(([[2, -1], [-3, 2]], [-0.2, 0.3]), z)
    assert s.degenerate and s.unique and not s.differentiable and s.degenerate_rows.tolist() == [1]
    assert s.jvp(q=[0, 1]) == pytest.approx([0, 0]) and s.jvp(q=[0, -1]) == pytest.approx([1, 2])
    assert s.vjp([1, 0]).q == pytest.approx([-0.5, 0])


def test_a_margin_far_below_tol_is_not_degenerate():
    s = sensitivity(([[2, -1], [-1, 2]], [-2, 1 + 1e-10]), [1, 0])
    assert s.differentiable and s.jvp(q=[0, -1]).tolist() == [0, 0]


@pytest.mark.parametrize("n", [4, 400])
def test_a_solution_that_is_not_unique_has_none(n):
    B = sp.random_array((n, n), density=2 / n, rng=0) + sp.eye_array(n)
    M = sp.csr_array(B.tocsc()[:, 1:] @ B.tocsc()[:, 1:].T)
    with pytest.warns(UserWarning, match="not unique"):
        s = sensitivity((M, -M @ np.ones(n)), np.ones(n))
    assert s.unique is False and not s.differentiable
    for derivative in lambda: s.jvp(q=1), lambda: s.vjp(1):
        with pytest.raises(InputError, match="No derivative exists"):
            derivative()


def test_the_end_of_a_line_of_solutions():
    with pytest.warns(UserWarning, match="degenerate and may not be unique"):
        assert sensitivity((np.ones((2, 2)), [-1, -1]), [1, 0]).unique is None


def test_bad_input():
    problem = Problem([[2, -1], [-1, 2]], [-1, 1])
    with pytest.raises(InputError, match="not a solution"):
        sensitivity(problem, [1, 1])
    s = sensitivity(problem, [0.5, 0])
    with pytest.raises(InputError, match="must be 2 x 2"):
        s.jvp(M=np.eye(3))
    with pytest.raises(InputError, match="dz must have 2 entries"):
        s.vjp([1, 2, 3])
