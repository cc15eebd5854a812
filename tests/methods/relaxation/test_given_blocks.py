"""Blocks as index sets."""

import pickle

import numpy as np
import pytest

import smplcp
from tests import reference
from tests.runtime.support import planted


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("form", ["shares", "own rows", "all rows"])
def test_index_sets_follow_bais_definition_in_their_own_order(dense, form):
    problem, rng = planted("h_matrix", box=True, dense=dense), np.random.default_rng(0)
    order, n = rng.permutation(problem.n), problem.n
    sets = [order[:20], order[12:40], order[35:], order[::9], np.arange(5, 9), order[:1]]
    shares = np.zeros((len(sets), n))
    for k, rows in enumerate(sets):
        shares[k, rows] = k + 1 if form == "shares" else rng.uniform(0.1, 1, len(rows))
    shares /= shares.sum(axis=0)
    weights = {
        "shares": np.arange(len(sets)) + 1,
        "own rows": [each[rows] for each, rows in zip(shares, sets, strict=True)],
        "all rows": shares,
    }[form]
    options = {"blocks": sets, "weights": weights, "omega": 0.9, "sweeps": 2}
    result = smplcp.solve(problem, method="chaotic", stop=lambda p: p.iteration == 3, **options)
    z, box = np.clip(0, problem.lower, problem.upper), (problem.lower, problem.upper)
    for _ in range(3):
        local = [z] * len(sets)
        for _ in range(2):
            local = [
                reference.aor_sweep(problem.M, problem.q, x, 0.9, None, *box, rows)
                for x, rows in zip(local, sets, strict=True)
            ]
        z = (shares * local).sum(axis=0)
    np.testing.assert_allclose(result.z, z, atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [{}, {"ordering": "color"}, {"local": "exact"}, {"local": "block_sor", "block_size": 4}],
)
@pytest.mark.parametrize("method", ["sync", "async"])
def test_each_local_step_takes_index_sets(method, options):
    problem = planted("m_matrix")
    blocks = [range(0, 56, 2), np.arange(56) % 2 == 1, {3, 40}]
    assert smplcp.solve(
        problem, method=method, blocks=blocks, backend="emulated", **options
    ).success


def test_two_numbers_are_a_pair_unless_they_stand_among_lists_of_rows():
    def rows(blocks):
        checked = pickle.loads(pickle.dumps(smplcp.Sync(blocks=smplcp.Sync(blocks=blocks).blocks)))
        return [list(b) if type(b) is not tuple else list(range(*b)) for b in checked.blocks]

    assert rows([[0, 3], [3, 5]]) == rows(np.array([[0, 3], [3, 5]])) == [[0, 1, 2], [3, 4]]
    assert rows([[0, 3], [1, 2, 4]]) == [[0, 3], [1, 2, 4]]
    assert rows([(0, 3), [3, 4, 5]]) == [[0, 1, 2], [3, 4, 5]]
    assert rows([{0, 2}, {1, 3}]) == [[0, 2], [1, 3]]


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ([[0, 1, 2], [4]], "row 4, past the 4 rows"),
        ([[0, 1, 3]], "none holds row 2"),
        ([[0, 1, 1, 2, 3]], "row 1 twice"),
        ([[0, 1, 2, 3], []], r"blocks\[1\] has no rows"),
        ([[0, 1, 2.5]], "whole numbers"),
        ([[-1, 0, 1, 2]], "whole numbers"),
        ([["a", "b", "c"]], "whole numbers"),
        ([[[0], [1, 2], [3]]], "pair or list its rows"),
        ([np.ones(3, bool), [3]], "mask of 3 rows, not of 4"),
        ([np.nonzero(np.ones(4))], r"flat list of rows, but its shape is \(1, 4\)"),
        ([0, 1, 2, 3], "pairs or of index sets"),
    ],
)
def test_bad_index_sets_are_named(blocks, cause):
    with pytest.raises(smplcp.InputError, match=cause):
        smplcp.solve(np.eye(4), -np.ones(4), method="sync", blocks=blocks)
