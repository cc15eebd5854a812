"""A thin QR factorisation of k columns that come and go. Q[j] and R[j] each hold a column."""

import math

from smplcp.core.problem import Vector
from smplcp.core.sparse import Flags, Integers, clip, dot, span
from smplcp.jit import FUSED, kernel


@kernel(math=FUSED)
def orthogonalize(Q: Vector, k: int, passes: int, v: Vector, parts: Vector) -> None:
    """Move v's parts along Q into `parts`, by modified Gram-Schmidt.

    Each pass gains 16 digits in the heavy rows, whose entries end far below the light rows'.
    """
    for _ in range(passes):
        for j in span(0, k):
            part = dot(Q[j], v)
            parts[j] += part
            for i in span(0, len(v)):
                v[i] -= part * Q[j, i]


@kernel(math=FUSED)
def back_substitute(R: Vector, k: int, c: Vector, y: Vector) -> float:
    """Solve Ry = c, and return the sum of |R||y|."""
    total = 0.0
    for j in span(0, k):
        y[j] = c[j]
    for j in range(k - 1, -1, -1):
        y[j] = value = y[j] / R[j, j]
        total += abs(value * R[j, j])
        for i in span(0, j):
            y[i] -= value * R[j, i]
            total += abs(value * R[j, i])
    return total


@kernel
def advance(
    members: Integers, step: Vector, c: Vector, x: Vector, lower: Vector, upper: Vector
) -> int:
    """Take the step, or the share of it up to a bound, and shrink c to the share that is left.

    Returns the place of the member that met its bound, or -1.
    """
    share, blocked = 1.0, -1
    for p in range(len(members)):
        j = members[p]
        room = (upper[j] if step[p] > 0 else lower[j]) - x[j]
        if step[p] != 0 and room / step[p] <= share:
            share, blocked = room / step[p], p
    for p in range(len(members)):
        j = members[p]
        x[j] = clip(x[j] + share * step[p], lower[j], upper[j])
        c[p] *= 1 - share
        if p == blocked:
            x[j] = upper[j] if step[p] > 0 else lower[j]
    return blocked


@kernel(math=FUSED)
def remove(Q: Vector, R: Vector, members: Integers, place: int, c: Vector, r: Vector) -> None:
    """Take a column out by Givens rotations, keeping r + Qc as it is."""
    last = len(members) - 1
    for p in range(place, last):
        members[p] = members[p + 1]
        length = math.hypot(R[p + 1, p], R[p + 1, p + 1])
        cos, sin = R[p + 1, p] / length, R[p + 1, p + 1] / length
        for j in span(p + 1, last + 1):
            R[j, p], R[j, p + 1] = (
                cos * R[j, p] + sin * R[j, p + 1],
                cos * R[j, p + 1] - sin * R[j, p],
            )
        for i in span(0, p + 1):
            R[p, i] = R[p + 1, i]
        c[p], c[p + 1] = cos * c[p] + sin * c[p + 1], cos * c[p + 1] - sin * c[p]
        first, second = Q[p], Q[p + 1]
        for i in span(0, len(r)):
            first[i], second[i] = cos * first[i] + sin * second[i], cos * second[i] - sin * first[i]
    for i in span(0, len(r)):
        r[i] += c[last] * Q[last, i]


@kernel
def steepest(pulls: Vector, x: Vector, lower: Vector, upper: Vector, is_member: Flags) -> int:
    """The outsider that is pulled hardest and has room to follow, or -1."""
    best, chosen = 0.0, -1
    for j in range(len(x)):
        has_room = x[j] < upper[j] if pulls[j] > 0 else x[j] > lower[j]
        if abs(pulls[j]) > best and has_room and not is_member[j]:
            best, chosen = abs(pulls[j]), j
    return chosen
