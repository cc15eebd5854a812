import re

import numpy as np
import pytest

import smplcp
from experiments.papers import cottle, cryer, thompson_tables, thompson_two_stage
from experiments.papers.block_work import counted_block_sor
from smplcp import gallery


def pairs(text):
    return [
        (float(paper), float(ours)) for paper, ours in re.findall(r"([\d.]+) \| ([\d.]+)", text)
    ]


def test_cryers_rate_of_convergence_is_met(capsys):
    cryer.rates(gallery.infinite_bearing(50))
    found = pairs(capsys.readouterr().out)
    assert len(found) == 6
    assert all(abs(ours / paper - 1) < 0.05 for paper, ours in found)


def test_cottles_counts_with_a_random_q_are_close(capsys):
    cottle.random_q()
    found = pairs(capsys.readouterr().out)
    assert len(found) == 18
    assert all(abs(ours / paper - 1) < 0.2 for paper, ours in found)


@pytest.mark.parametrize("problem", [gallery.jb(12), gallery.laplacian_random(12, 4, 8)])
def test_the_counted_block_sor_is_the_products(problem):
    z, iterations, work = counted_block_sor(problem, 12, 1.3)
    result = smplcp.solve(problem, method="block_sor", omega=1.3, stop="cottle")
    assert iterations == result.iterations
    np.testing.assert_allclose(z, result.z, rtol=0, atol=1e-12 * z.max())
    assert work.right_sides == iterations * 2 * 11 * 12
    assert 3 < work.subproblems / (iterations * problem.n) < 5


def test_a_warm_start_goes_on_with_block_sors_iteration():
    problem, options = gallery.jb(12), {"method": "block_sor", "omega": 1.0, "stop": "cottle"}
    whole = smplcp.solve(problem, **options)
    rest = smplcp.solve(problem, z0=cottle.first_iterate(problem), **options)
    assert rest.iterations + 1 == whole.iterations
    np.testing.assert_allclose(rest.z, whole.z, rtol=1e-12)


def test_cottles_counts_after_a_first_omega_of_1_are_close(capsys):
    cottle.first_omega(cottle.TABLE_11[9:10])
    found = pairs(capsys.readouterr().out)
    assert len(found) == 4
    assert all(abs(ours / paper - 1) < 0.2 for paper, ours in found)


def test_thompsons_hybrids_take_fewer_multiply_adds_than_lemke(capsys):
    thompson_two_stage.comparison(thompson_tables.CHAPTER_7[:1])
    hybrid, modified, _, _ = (ours for _, ours in pairs(capsys.readouterr().out))
    assert min(hybrid, modified) > 2
