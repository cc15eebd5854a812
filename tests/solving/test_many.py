"""`solve_many`, against `solve` and the reference residual."""

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp.solving import many
from tests import reference


def stack(count=6, n=4, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((count, n, n))
    return A @ A.transpose(0, 2, 1) + np.eye(n), rng.standard_normal((count, n))


def assert_same(results, expected):
    assert [each.status for each in results] == [each.status for each in expected]
    for result, alone in zip(results, expected, strict=True):
        np.testing.assert_allclose([result.z, result.w], [alone.z, alone.w], atol=1e-12)
        assert result.objective == pytest.approx(alone.objective)
        assert result.settings == alone.settings


def test_every_form_of_input_gives_what_solve_gives():
    Ms, qs = stack(4)
    expected = [smplcp.solve(M, q) for M, q in zip(Ms, qs, strict=True)]
    Ms.flags.writeable = False
    for arguments in [
        (Ms, qs),
        (Ms.tolist(), qs.tolist()),
        (np.asfortranarray(Ms), qs[:, :, None]),
        (zip(Ms, qs, strict=True),),
        (map(smplcp.Problem, Ms, qs),),
        ([sp.coo_array(M) for M in Ms], list(qs)),
    ]:
        assert_same(smplcp.solve_many(*arguments), expected)
    for M in (Ms[0], Ms[0].tolist(), sp.csr_array(Ms[0])):
        assert_same(smplcp.solve_many(M, qs), [smplcp.solve(M, q) for q in qs])
    assert smplcp.solve_many([]) == smplcp.solve_many(Ms[:0], qs[:0]) == []


def test_bounds_are_shared_or_given_for_each_problem():
    Ms, qs = stack()
    for lower, upper in [(None, 0.1), ([-1, None, 0, 0], [0, 1, 0, None]), (-abs(qs) / 9, abs(qs))]:
        each = [np.broadcast_to(np.array(bound, object), qs.shape) for bound in (lower, upper)]
        expected = [
            smplcp.solve(M, q, lower=list(low), upper=list(high))
            for M, q, low, high in zip(Ms, qs, *each, strict=True)
        ]
        assert_same(smplcp.solve_many(Ms, qs, lower=lower, upper=upper), expected)


def test_mixed_sizes_keep_their_order_and_failures_fall_back():
    problems = [
        smplcp.Problem([[2]], [-1], upper=0.25),
        smplcp.Problem([[0]], [-1]),
        smplcp.gallery.obstacle(16),
        smplcp.Problem([[0, 2], [3, 0]], [-1, -1]),
        smplcp.Problem([], []),
        smplcp.Problem([[0]], [0], z0=3),
        smplcp.Problem([[2]], [-1]),
    ]
    results = smplcp.solve_many(problems)
    assert_same(results, [smplcp.solve(each) for each in problems])
    assert results[1].certificate.tolist() == [1]


def test_the_batch_reports_the_true_residual_on_several_workers():
    Ms, qs = stack(900, 20)
    rows = 10 ** np.random.default_rng(1).uniform(-12, 12, qs.shape)
    Ms, qs = Ms * rows[:, :, None], qs * rows
    results = smplcp.solve_many(Ms, qs, workers=3)
    assert all("batch" in each.attempts[0].reason for each in results)
    for k in range(0, 900, 30):
        assert reference.residual(Ms[k], qs[k], results[k].z) < 1e-12
        assert results[k].residual == smplcp.solve(Ms[k], qs[k], z0=results[k].z).residual
    assert "batch" not in smplcp.solve_many(Ms[:1], qs[:1], tol=1e-30)[0].attempts[0].reason


def test_other_keywords_reach_each_solve():
    Ms, qs = stack()
    options = {"method": "sor", "omega": 1.2, "max_iter": 2}
    expected = [smplcp.solve(Ms[0], q, z0=abs(q), **options) for q in qs]
    assert_same(smplcp.solve_many(Ms[0], qs, z0=abs(qs), **options), expected)


def test_bad_input_names_the_problem():
    Ms, qs = stack()
    holed = Ms.copy()
    holed[4, 1, 2] = np.nan
    crossed = np.ones_like(qs)
    crossed[3, 0] = -1
    for arguments, keywords, cause in [
        ((holed, qs), {}, r"Problem 4: M\[1, 2\] is NaN"),
        (([(Ms[0], qs[0]), (Ms[1], [1, 2])],), {}, "Problem 1: q must have 4"),
        (([(Ms[0], qs[0]), (Ms[1] * 1j, qs[1])],), {}, "Problem 1: M has complex"),
        ((Ms, qs), {"upper": crossed}, "Problem 3: The bounds cross"),
        (([Ms[0], -Ms[1]], qs[:2]), {"method": "sor"}, "Problem 1: .*positive diagonal"),
        ((Ms, qs[:5]), {}, "6 matrices but 5"),
        ((Ms,), {}, "Problem 0 must be"),
        ((Ms[0], qs[0]), {}, "one vector for each"),
        ((3,), {}, "must be a list"),
        (([smplcp.Problem([[1]], [1])],), {"upper": 2}, "own bounds"),
        ((Ms, qs), {"tol": -1}, "tol"),
    ]:
        with pytest.raises(smplcp.InputError, match=cause):
            smplcp.solve_many(*arguments, **keywords)


def test_ctrl_c_in_a_batch_keeps_what_is_done(monkeypatch):
    solve_chunk = many._solve_chunk

    def interrupted(*arguments):
        solve_chunk(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(many, "_solve_chunk", interrupted)
    Ms, qs = stack(900, 20)
    results = smplcp.solve_many(Ms, qs, lower=0.5, workers=1)
    assert (results[0].status, results[-1].status, len(results)) == ("solved", "interrupted", 900)
    assert results[-1].residual == reference.residual(Ms[-1], qs[-1], results[-1].z, 0.5)
    np.testing.assert_allclose(results[-1].w, Ms[-1] @ results[-1].z + qs[-1])


def test_ctrl_c_in_one_solve_ends_them_all():
    def interrupt(progress):
        if progress.z[0] > 1:
            raise KeyboardInterrupt

    results = smplcp.solve_many([[2]], [[-1], [-4], [-1]], method="lemke", callback=interrupt)
    assert results[0].success
    assert results[2].status == "interrupted"
