import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp import Machine, gallery
from smplcp.runtime import strips
from tests import reference

KINDS = {
    "band": lambda: gallery.plate(24).M + sp.eye_array(576) * gallery.plate(24).M.max() / 100,
    "shuffled": lambda: gallery.shuffled(gallery.obstacle(70)).M,
    "scattered": lambda: gallery.gram(5000).M + 0.05 * sp.eye_array(5000),
}


@pytest.fixture(params=KINDS)
def planted(request, monkeypatch):
    monkeypatch.setattr(strips, "_PIECE_WORK", 500)  # so that these small ones are cut up too
    monkeypatch.setattr(strips, "_SCATTERED_WORK", 500)
    M = sp.csr_array(KINDS[request.param]())
    q, lower, upper, z = reference.plant(M, np.random.default_rng(0), True)
    return smplcp.Problem(M, q, lower, upper), z


def test_the_iterates_are_the_same_on_any_number_of_workers(planted):
    problem, z = planted
    first, *others = (smplcp.solve(problem, method="active_cg", workers=k) for k in (1, 2, 3))
    others.append(smplcp.solve(problem, method="active_cg", machine=Machine(2, jitter=0.3)))
    assert first.success and [len(each.workers) for each in others] == [2, 3, 2]
    np.testing.assert_allclose(first.z, z, atol=1e-5)
    assert all(np.array_equal(each.z, first.z) for each in others)


def test_the_objective_never_rises_on_many_processors(planted):
    (problem, _), values = planted, []
    watch = {"callback": lambda at: values.append(at.z @ (at.w + problem.q))}
    assert smplcp.solve(problem, method="active_cg", machine=Machine(37), **watch).success
    assert len(values) > 2 and (np.diff(values) <= 1e-12 * abs(values[-1])).all()


def test_processes_agree_with_threads_and_emulated_processors_gain():
    problem = gallery.obstacle(120)
    threads, processes = (
        smplcp.solve(problem, method="active_cg", workers=2, backend=backend)
        for backend in ("threads", "processes")
    )
    assert threads.success and np.array_equal(threads.z, processes.z)
    one, eight = (smplcp.solve(problem, method="active_cg", machine=Machine(k)) for k in (1, 8))
    assert eight.success and one.seconds > 4 * eight.seconds
