"""The passes over the bounds in one step of the interior-point iteration."""

from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Flags, Indices, span
from smplcp.jit import REORDERED, kernel


class Pairs(NamedTuple):
    """Each finite bound has a slack s > 0 and a multiplier y > 0, with Ax + q = sum of sign y."""

    rows: Indices
    signs: Vector  # 1 for a lower bound, -1 for an upper
    bounds: Vector
    s: Vector
    y: Vector


@kernel(math=REORDERED)
def linearize(p: Pairs, w: Vector, movable: Flags, diagonal: Vector, defect: Vector) -> float:
    """Fill in what the bounds add to A's diagonal, and w less the multipliers. Returns s'y."""
    for i in span(0, len(w)):
        diagonal[i], defect[i] = 0.0, w[i] if movable[i] else 0.0
    gap = 0.0
    for k in span(0, len(p.rows)):
        diagonal[p.rows[k]] += p.y[k] / p.s[k]
        defect[p.rows[k]] -= p.signs[k] * p.y[k]
        gap += p.s[k] * p.y[k]
    return gap


@kernel
def right_side(p: Pairs, defect: Vector, share: float, products: Vector, b: Vector) -> None:
    """For a step that removes this share of the defect, and makes s y = `products`."""
    for i in span(0, len(b)):
        b[i] = -share * defect[i]
    for k in span(0, len(p.rows)):
        b[p.rows[k]] += p.signs[k] * (products[k] / p.s[k] - p.y[k])


@kernel
def complete(p: Pairs, dx: Vector, products: Vector, ds: Vector, dy: Vector) -> float:
    """Fill in ds and dy, and return the length of the step at which an s or a y reaches 0."""
    fastest = 0.0
    for k in span(0, len(p.rows)):
        ds[k] = p.signs[k] * dx[p.rows[k]]
        dy[k] = (products[k] - p.y[k] * ds[k]) / p.s[k] - p.y[k]
        fastest = max(fastest, -ds[k] / p.s[k], -dy[k] / p.y[k])
    return 1 / fastest if fastest > 0 else np.inf


@kernel(math=REORDERED)
def aim(p: Pairs, ds: Vector, dy: Vector, length: float, gap: float, products: Vector) -> float:
    """Mehrotra's targets, from a predictor. Returns the share of the mean `gap` that is to stay."""
    hoped = 0.0
    for k in span(0, len(ds)):
        hoped += (p.s[k] + length * ds[k]) * (p.y[k] + length * dy[k])
    share = min(max(hoped / len(ds) / gap, 0.0), 1.0) ** 3
    # The second-order term is that of a whole step, which misleads after a short one.
    weight = 1.0 if length > 0.1 else length
    for k in span(0, len(ds)):
        products[k] = share * gap - weight * ds[k] * dy[k]
    return share


@kernel
def move(p: Pairs, ds: Vector, dy: Vector, length: float, held: Flags) -> int:
    """Also mark the bounds that seem active, and return how many marks changed."""
    changes = 0
    for k in span(0, len(ds)):
        p.s[k] += length * ds[k]
        p.y[k] += length * dy[k]
        is_held = ds[k] * p.y[k] < dy[k] * p.s[k]  # Tapia's indicator, which no scaling changes
        changes += is_held != held[k]
        held[k] = is_held
    return changes
