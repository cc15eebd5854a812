"""Bimatrix games: seeing one in an LCP, and turning an equilibrium into its solution."""

from typing import NamedTuple

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, is_standard
from smplcp.core.sparse import Integers
from smplcp.methods.base import Run

_SPARSEST, _FEW_ROWS = 16, 600  # past so many rows, one in so many costs must be stored


class Player(NamedTuple):
    rows: Integers
    costs: Vector  # a row for each of the other's strategies, a column for each of this one's
    value: int | None  # the unknown that holds the least cost, and whose row sums the weights


Game = tuple[Player, Player]


def as_game(run: Run) -> Game | None:
    """M = [[0, A], [B', 0]] >= 0 with q < 0; or any A and B, bordered by the two sums of weights.

    The rows may be in any order and units.
    """
    matrix, q = run.matrix, run.q
    if matrix.diagonal_is_positive or matrix.diagonal.any():
        return None
    values = np.flatnonzero(q)
    is_bordered = len(values) == 2 < matrix.n
    if is_bordered:
        sides = [_block(matrix, values[[k]], np.arange(matrix.n))[0] / q[values[k]] for k in (0, 1)]
        first, second = (side < 0 for side in sides)
        weights = first | second
        is_game = weights.sum() == matrix.n - 2 == np.count_nonzero(sides) and not q[weights].any()
    else:
        weights = q < 0
        is_game = weights.all() and (matrix.given if matrix.is_dense else matrix.csr).min() >= 0
        first, second = _two_colours(matrix) if is_game else (weights, weights)
        is_game = is_game and (first ^ second).all()
    if not (is_game and first.any() and second.any()):
        return None
    if matrix.n > _FEW_ROWS and 2 * first.sum() * second.sum() > _SPARSEST * matrix.stored:
        return None
    if not is_standard(run.lower[weights], run.upper[weights]):
        return None
    one, two = np.flatnonzero(first), np.flatnonzero(second)
    players = [
        _player(run, rows, others, values[[k, 1 - k]] if is_bordered else None)
        for k, (rows, others) in enumerate([(one, two), (two, one)])
    ]
    return (players[0], players[1]) if players[0] and players[1] else None


def solution(run: Run, game: Game, strategies: list[Vector]) -> Vector:
    """It solves the LCP if the equilibrium's least costs have the signs that the form allows."""
    z = np.zeros(run.matrix.n)
    for player, other, weights in zip(game, game[::-1], strategies[::-1], strict=True):
        used = np.flatnonzero(weights)
        least = (weights[used, None] * player.costs[used]).sum(axis=0).min()
        if player.value is None or other.value is None:
            z[other.rows] = weights / (least if least > 0 else 1.0)
            continue
        sums = _block(run.matrix, np.array([other.value]), other.rows)[0]
        total = (sums * weights).sum() / -run.q[other.value]
        sign = np.sign(run.matrix.given[player.rows[0], player.value])
        z[other.rows], z[player.value] = weights / total, -sign * least / total
    return z


def _player(run: Run, rows: Integers, others: Integers, values: Integers | None) -> Player | None:
    units = run.q[rows]
    if values is not None:
        units, unrelated = _block(run.matrix, rows, values).T
        is_one_sign = units.min() > 0 or units.max() < 0
        if not is_one_sign or unrelated.any() or _block(run.matrix, rows, rows).any():
            return None
    with np.errstate(over="ignore"):
        costs = np.divide(_block(run.matrix, rows, others).T, np.abs(units), order="C")
    is_finite = np.isfinite(costs).all()
    return Player(rows, costs, None if values is None else int(values[0])) if is_finite else None


def _two_colours(matrix: Matrix) -> Vector:
    """The rows that lead to row 0 by an even and by an odd number of links, for M >= 0."""
    colours = np.zeros((2, matrix.n), bool)
    colours[0, 0] = True
    for _ in range(_SPARSEST):
        before = colours.sum()
        for k in (0, 1):
            colours[1 - k] |= matrix.times(colours[k].astype(float)) > 0
        if colours.sum() == before or colours.all(axis=0).any():
            return colours
    return np.zeros_like(colours)


def _block(matrix: Matrix, rows: Integers, columns: Integers) -> Vector:
    M = matrix.dense if matrix.is_dense else matrix.csr
    block = M[_index(rows)][:, _index(columns)]
    return block if isinstance(block, np.ndarray) else block.toarray()


def _index(places: Integers) -> Integers | slice:
    """A slice where one will do, which spares a copy."""
    return slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places
