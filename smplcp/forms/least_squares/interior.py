"""A draft by Mehrotra's (1992) interior-point method, which minds neither rank nor condition."""

import numpy as np

from smplcp.core.problem import Vector, max_norm
from smplcp.forms.least_squares.drafts import restored, tempered
from smplcp.forms.least_squares.normal_equations import ShiftedSolver
from smplcp.forms.least_squares.system import System
from smplcp.forms.least_squares.watch import Watch

_STEPS = 100
_FAR = 1e15  # a bound that counts as none
_STIFF = 1e30  # holds an unknown whose bounds are equal
_SMALL_GAP, _LEAST_GAP = 1e-16, 1e-34
_SIGNS = np.array([[1.0], [-1.0]])  # arrays with two rows hold the lower bounds, then the upper


def by_interior_points(system: System, watch: Watch, start: Vector, augmented: bool) -> Vector:
    A, b, units = tempered(system)
    bounds = np.array([system.lower, system.upper]) / units
    is_fixed, solver = bounds[0] == bounds[1], ShiftedSolver(A, augmented)
    is_bound = (np.abs(bounds) < _FAR) & ~is_fixed
    if (solve := solver.factor(np.where(is_fixed, _STIFF, 0.0))) is None:
        return start
    unbounded = solve(b - A @ (start / units), np.zeros(system.n))[0]
    size = max(max_norm(start / units), max_norm(unbounded)) or 1.0  # a small start is slow
    margin = np.minimum(size / 10, (bounds[1] - bounds[0]) / 2)
    x = np.clip(start / units, bounds[0] + margin, bounds[1] - margin)
    room, forces = np.where(is_bound, _SIGNS * (x - bounds), 1.0), is_bound * size / 10
    draft, count = start, max(np.count_nonzero(is_bound), 1)
    for _ in range(_STEPS):
        watch.permit()
        stiffness, gap = forces / room, (room * forces).sum() / count
        solve = solver.factor(np.where(is_fixed, _STIFF, stiffness.sum(axis=0)))
        if solve is None:
            break
        misfit, wanted = b - A @ x, np.zeros_like(room)
        for is_predictor in (True, False):
            step = solve(misfit, (_SIGNS * wanted / room).sum(axis=0))[0]
            more_room = is_bound * _SIGNS * step
            more_force = wanted / room - forces - stiffness * more_room
            shrinkage = np.minimum(more_room / room, more_force / np.where(is_bound, forces, 1.0))
            share = 0.995 / max(-shrinkage.min(), 0.995)
            new_room, new_forces = room + share * more_room, forces + share * more_force
            if is_predictor and gap:
                centring = ((new_room * new_forces).sum() / count / gap) ** 3
                wanted = is_bound * (centring * gap - more_room * more_force)
        if not np.isfinite(step).all():
            break
        # Tapia's indicator: at a bound that holds, the room shrinks faster than the force.
        is_held = is_bound & (new_room * forces < new_forces * room)
        x, room, forces = x + share * step, new_room, new_forces
        before, draft = draft, restored(system, np.select(list(is_held), list(bounds), x), units)
        inside = restored(system, x, units)
        watch.count(inside, system.plain_misfit(inside))
        is_steady = np.array_equal(system.is_inside(before), system.is_inside(draft))
        if gap <= _LEAST_GAP * size**2 or (
            is_steady and share > 0.9 and gap <= _SMALL_GAP * size**2
        ):
            break
    return draft
