"""Blocks that follow the workers' speeds, against the time that an ideal share would take."""

import numpy as np
import pytest

import smplcp
from smplcp import Machine, gallery
from smplcp.core.matrix import Matrix
from smplcp.runtime.partition import balanced_ranges, compact_sets

GRID = gallery.obstacle(60)
SPEEDS = [1, 0.25, 2, 1]


def solved(problem=GRID, **keywords):
    result = smplcp.solve(problem, **keywords)
    assert result.success
    return result


def test_ranges_and_compact_sets_have_their_shares():
    matrix, shares = Matrix(GRID.M), np.array(SPEEDS) / sum(SPEEDS)
    sets = compact_sets(matrix, 4, lambda f, *items: list(map(f, *items)), SPEEDS)
    for blocks in balanced_ranges(matrix, 4, shares=SPEEDS), sets:
        assert sorted(np.concatenate(blocks)) == list(range(GRID.n))
        np.testing.assert_allclose([len(rows) / GRID.n for rows in blocks], shares, atol=0.003)
    assert min(map(len, balanced_ranges(matrix, 3, shares=[1e-9, 1, 1e-9]))) == 1


@pytest.mark.parametrize("method", ["sync", "chaotic", "async"])
@pytest.mark.parametrize(("balance", "slack"), [("speeds", 1.2), ("dynamic", 1.6)])
def test_uneven_processors_are_nearly_as_good_as_even_ones_of_the_same_total(
    method, balance, slack
):
    even = solved(method="sync", omega=1.8, machine=Machine(speeds=[np.mean(SPEEDS)] * 4))
    result = solved(method=method, omega=1.8, balance=balance, machine=Machine(speeds=SPEEDS))
    assert result.seconds < slack * even.seconds
    np.testing.assert_allclose(result.details["shares"], np.divide(SPEEDS, 4.25), rtol=0.2)
    np.testing.assert_allclose(result.z, even.z, atol=1e-6)


@pytest.mark.parametrize(
    ("method", "problem"), [("gpsor", GRID), ("multigrid", gallery.obstacle(120))]
)
def test_other_methods_gain_from_shares_by_speed(method, problem):
    keywords = {"method": method, "machine": Machine(speeds=[1, 0.2, 1])}
    assert (
        solved(problem, balance="speeds", **keywords).seconds
        < 0.6 * solved(problem, **keywords).seconds
    )


def test_dynamic_follows_a_change_and_leaves_even_processors_alone():
    keywords = {"method": "sync", "omega": 1.5, "balance": "dynamic"}
    even = solved(machine=Machine(3, jitter=0.03), **keywords)
    assert even.details["moves"] == 0
    changes = [
        (0, 0.1 * even.seconds, 0.2),
        (0, 0.5 * even.seconds, 1),
        (2, 0.5 * even.seconds, 0.5),
    ]
    result = solved(machine=Machine(3, speed_changes=changes), **keywords)
    assert 2 <= result.details["moves"] <= 4
    np.testing.assert_allclose(result.details["shares"], [0.4, 0.4, 0.2], atol=0.04)


def test_a_solver_starts_each_run_from_equal_shares():
    with smplcp.Solver(
        GRID, method="sync", balance="dynamic", machine=Machine(speeds=SPEEDS)
    ) as solver:
        first, second = solver.solve(), solver.solve()
    assert first.details["moves"] and first.details == second.details
    assert np.array_equal(first.z, second.z)


def test_real_workers_shift_rows_from_a_slow_one():
    result = solved(method="sync", omega=1.0, balance="dynamic", speeds=[1, 0.02])
    assert result.details["moves"] and result.details["shares"][1] < 0.3


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"method": "sync", "balance": "speed"}, "Did you mean 'speeds'"),
        ({"method": "gpsor", "balance": "speeds", "blocks": [(0, 3600)]}, "balance or blocks"),
        ({"method": "multigrid", "balance": "dynamic"}, 'use balance="speeds"'),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(smplcp.InputError, match=cause):
        smplcp.solve(GRID, **keywords)
