"""The passes over the rows and the bounds in one step of the interior-point iteration."""

import math
from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Flags, Indices, clip, span
from smplcp.jit import REORDERED, kernel


class Box(NamedTuple):
    """The scaled problem's vectors, and the factors that give the caller's residual over tol."""

    q: Vector
    lower: Vector
    upper: Vector
    origin: Vector
    of_w: Vector
    of_x: Vector


class Pairs(NamedTuple):
    """Each finite bound has a slack s > 0 and a multiplier y > 0, with Ax + q = sum of sign y."""

    rows: Indices
    signs: Vector  # 1 for a lower bound, -1 for an upper
    bounds: Vector
    s: Vector
    y: Vector
    held: Flags  # the bounds that seem to be active


@kernel
def place(box: Box, movable: Flags, reach: float, force: float, x: Vector, p: Pairs) -> None:
    """Move x to `reach` inside each bound, and list the pairs."""
    k = 0
    for i in span(0, len(x)):
        lower, upper = box.lower[i], box.upper[i]
        margin = min(reach, upper / 2 - lower / 2)
        x[i] = min(max(x[i], lower + margin), upper - margin)
        for sign, bound in (1.0, lower), (-1.0, upper):
            if movable[i] and abs(bound) < np.inf:
                p.rows[k], p.signs[k], p.bounds[k], p.held[k] = i, sign, bound, False
                p.s[k] = max(sign * (x[i] - bound), margin)
                p.y[k], k = reach * force / p.s[k], k + 1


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


@kernel(math=REORDERED)
def weigh(
    is_uneven: bool, sizes: Vector, movable: Flags, defect: Vector, weights: Vector
) -> tuple[float, float]:
    """Fill in the rows' weights. Returns the weighted norms of the defect and of the sizes."""
    of_defect, of_sizes = 0.0, 0.0
    for i in span(0, len(sizes)):
        weights[i] = movable[i] / max(sizes[i], 1.0) if is_uneven else 1.0 * movable[i]
        of_defect += (weights[i] * defect[i]) ** 2
        of_sizes += (weights[i] * sizes[i]) ** 2
    return math.sqrt(of_defect), math.sqrt(of_sizes)


@kernel
def right_side(p: Pairs, defect: Vector, share: float, products: Vector, b: Vector) -> None:
    """For a step that removes this share of the defect, and makes s y = `products`."""
    for i in span(0, len(b)):
        b[i] = -share * defect[i]
    for k in span(0, len(p.rows)):
        b[p.rows[k]] += p.signs[k] * (products[k] / p.s[k] - p.y[k])


@kernel
def complete(p: Pairs, dx: Vector, products: Vector, steps: Vector) -> float:
    """Fill `steps` with ds and dy, and return the length at which an s or a y reaches 0."""
    ds, dy, fastest = steps[0], steps[1], 0.0
    for k in span(0, len(p.rows)):
        ds[k] = p.signs[k] * dx[p.rows[k]]
        dy[k] = (products[k] - p.y[k] * ds[k]) / p.s[k] - p.y[k]
        fastest = max(fastest, -ds[k] / p.s[k], -dy[k] / p.y[k])
    return 1 / fastest if fastest > 0 else np.inf


@kernel(math=REORDERED)
def aim(p: Pairs, steps: Vector, length: float, gap: float, products: Vector) -> float:
    """Mehrotra's targets, from a predictor. Returns the share of the mean `gap` that is to stay."""
    ds, dy, hoped = steps[0], steps[1], 0.0
    for k in span(0, len(ds)):
        hoped += (p.s[k] + length * ds[k]) * (p.y[k] + length * dy[k])
    share = min(max(hoped / len(ds) / gap, 0.0), 1.0) ** 3
    # The second-order term is that of a whole step, which misleads after a short one.
    weight = 1.0 if length > 0.1 else length
    for k in span(0, len(ds)):
        products[k] = share * gap - weight * ds[k] * dy[k]
    return share


@kernel
def lift(p: Pairs, steps: Vector, wanted: float, centre: float, products: Vector) -> None:
    """Gondzio's correction of the products that would block a step of the length `wanted`."""
    for k in span(0, len(products)):
        reached = (p.s[k] + wanted * steps[0, k]) * (p.y[k] + wanted * steps[1, k])
        products[k] += max(clip(reached, centre / 10, 10 * centre) - reached, -10 * centre) / wanted


@kernel
def move(p: Pairs, steps: Vector, length: float) -> int:
    """Also mark the bounds that seem active, and return how many marks changed."""
    ds, dy, changes = steps[0], steps[1], 0
    for k in span(0, len(ds)):
        p.s[k] += length * ds[k]
        p.y[k] += length * dy[k]
        is_held = ds[k] * p.y[k] < dy[k] * p.s[k]  # Tapia's indicator, which no scaling changes
        changes += is_held != p.held[k]
        p.held[k] = is_held
    return changes


@kernel
def add_multiple(length: float, dx: Vector, x: Vector) -> None:
    for i in span(0, len(x)):
        x[i] += length * dx[i]


@kernel
def hold(p: Pairs, x: Vector) -> None:
    """Move x onto the bounds that seem active."""
    for k in span(0, len(p.rows)):
        x[p.rows[k]] = p.bounds[k] if p.held[k] else x[p.rows[k]]


@kernel
def errors(box: Box, x: Vector, w: Vector) -> tuple[float, float]:
    """The natural residual, and the caller's over tol."""
    own, callers = 0.0, 0.0
    for i in span(0, len(x)):
        below, above = x[i] - box.upper[i], x[i] - box.lower[i]
        own = max(own, abs(clip(w[i], below, above)))
        callers = max(callers, abs(clip(w[i] * box.of_w[i], below, above)) * box.of_x[i])
    return own, callers
