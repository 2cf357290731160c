"""The dual active-set method of Goldfarb and Idnani (1983), for the nearest point of a polyhedron.

The iterate u is always the nearest point of the working set's own constraints, with non-negative
multipliers. Each iteration moves it toward a violated row, until that row holds and joins, or
until a multiplier reaches zero and its row leaves. The distance grows at every full step, so no
working set comes back.
"""

from enum import IntEnum

import numpy as np

from qpcorrect.arrays import Index
from qpcorrect.linalg.jit import leaf
from qpcorrect.linalg.vectors import add_multiple, dot

from .constraints import Constraints, fetch, most_violated
from .working_set import (
    CONFLICT,
    ITERATIONS,
    PINNED,
    SIZE,
    WorkingSet,
    append,
    decompose,
    find_coefficients,
    remove,
)

_ROUNDING = 1e-14  # relative, in a sum of some dozens of right-hand sides
_NEGLIGIBLE = 1e-13  # of the largest coefficient; a smaller one is no safe pivot
_WELL_APART = 1e-6  # a guessed row with less than this outside the others' span is passed over


class Outcome(IntEnum):
    OPTIMAL = 0
    INFEASIBLE = 1  # the row in `counts[CONFLICT]` contradicts the working set
    OUT_OF_ITERATIONS = 2
    UNBOUNDED = 3
    NOT_DEFINITE = 4
    STALLED = 5


@leaf
def advance(constraints: Constraints, working: WorkingSet, budget: Index) -> Outcome:
    """Enforce violated rows until none is left, or until ``budget[0]`` iterations are spent.

    Another thread can stop it by setting that to zero.
    """
    while True:
        p = most_violated(constraints, working.u)
        if p < 0:
            return Outcome.OPTIMAL
        if working.counts[ITERATIONS] >= budget[0]:
            return Outcome.OUT_OF_ITERATIONS
        if not _enforce(constraints, working, p):
            working.counts[CONFLICT] = p
            return Outcome.INFEASIBLE


@leaf
def _enforce(constraints: Constraints, working: WorkingSet, p: int) -> bool:
    """Bring row p into the working set. If that cannot be, `coefficients` holds the proof."""
    fetch(constraints, p, working.rest)
    violation = dot(working.rest, working.u) - constraints.h[p]
    length, z = decompose(working), 0.0
    working.counts[ITERATIONS] += 1
    if length == 0 and _is_implied(constraints, working, p):
        constraints.limit[p] = max(
            constraints.limit[p] + abs(violation), np.nextafter(constraints.limit[p], np.inf)
        )
        return True
    while True:
        full = violation / length**2 if length > 0 else np.inf
        step, leaving = _ratio_test(working, full)
        if step == np.inf:
            return False
        add_multiple(working.z, -step, working.coefficients[: working.counts[SIZE]])
        add_multiple(working.u, -step if length > 0 else 0.0, working.rest)
        z, violation = z + step, violation - step * length**2
        if leaving < 0:
            append(working, p, constraints.h[p], z, length)
            return True
        remove(working, leaving)
        find_coefficients(working)
        length = np.sqrt(dot(working.rest, working.rest))
        working.counts[ITERATIONS] += 1


@leaf
def _is_implied(constraints: Constraints, working: WorkingSet, p: int) -> bool:
    """Whether a dependent row is violated only by rounding. Pivoting on that would cycle."""
    excess, noise = (
        -constraints.h[p],
        constraints.limit[p] - constraints.h[p] + _ROUNDING * abs(constraints.h[p]),
    )
    for k in range(working.counts[SIZE]):
        coefficient, member = working.coefficients[k], working.members[k]
        excess += coefficient * working.rhs[k]
        noise += abs(coefficient) * (
            _ROUNDING * abs(working.rhs[k]) + (constraints.noise[member] if member >= 0 else 0)
        )
    return bool(excess <= noise)


@leaf
def _ratio_test(working: WorkingSet, step: float) -> tuple[float, int]:
    """How far z can go along −coefficients, up to `step`, and the member that stops it, or −1."""
    size, coefficients = working.counts[SIZE], working.coefficients
    negligible = 0.0
    for k in range(size):
        negligible = max(negligible, _NEGLIGIBLE * abs(coefficients[k]))
    leaving = -1
    for k in range(working.counts[PINNED], size):
        if coefficients[k] > negligible and max(working.z[k], 0.0) < step * coefficients[k]:
            step, leaving = max(working.z[k], 0.0) / coefficients[k], k
    return step, leaving


@leaf
def admit(working: WorkingSet, member: int, rhs: float, least: float) -> bool:
    """Add the unit vector in `rest` without moving u, if more than `least` of it is new."""
    length = decompose(working)
    if length > least:
        append(working, member, rhs, 0.0, length)
    return length > least


@leaf
def guess(constraints: Constraints, working: WorkingSet, p: int) -> None:
    """Offer row p to a warm start. Call `tighten` after the last."""
    fetch(constraints, p, working.rest)
    admit(working, p, constraints.h[p], _WELL_APART)


@leaf
def tighten(working: WorkingSet) -> None:
    """Move u onto the members' constraints, and drop those whose multiplier would go negative."""
    Q, R, coordinates = working.Q, working.R, working.coordinates
    while True:
        size = working.counts[SIZE]
        for c in range(size):  # forward substitution: where the constraints meet, in Q
            coordinates[c] = (working.rhs[c] - dot(coordinates[:c], R[c])) / R[c, c]
        for k in range(size):
            coordinates[k] -= dot(Q[k], working.u)
        find_coefficients(working)
        step, leaving = _ratio_test(working, 1.0)
        add_multiple(working.z, -step, working.coefficients[:size])
        if step > 0:
            for k in range(size):
                add_multiple(working.u, step * coordinates[k], Q[k])
        if leaving < 0:
            return
        remove(working, leaving)
        working.counts[ITERATIONS] += 1
