"""The dual active-set method of Goldfarb and Idnani (1983), for the nearest point of a polyhedron.

The iterate u is always the nearest point of the working set's own constraints, with non-negative
multipliers. Each iteration moves it toward a violated row, until that row holds and joins, or
until a multiplier reaches zero and its row leaves. The distance grows at every full step, so no
working set comes back.
"""

from enum import IntEnum

import numpy as np

from qpcorrect.arrays import Index
from qpcorrect.compiling.kernels import inlined, leaf
from qpcorrect.linalg.panels import get, least_labelled, max_abs
from qpcorrect.linalg.simd import WIDTH, any_less, lane_numbers, where_less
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

# Without a max_iter, a QP gets a fixed number of iterations, and more for each unknown.
BASE_ITERATIONS = 1000
ITERATIONS_EACH = 50

_ROUNDING = 1e-14  # relative, in a sum of some dozens of right-hand sides
_NEGLIGIBLE = 1e-13  # of the largest coefficient; a smaller one is no safe pivot
_WELL_APART = 1e-6  # a guessed row with less than this outside the others' span is passed over


class Outcome(IntEnum):
    """How a run of the method ended."""

    OPTIMAL = 0
    INFEASIBLE = 1  # the row in `counts[CONFLICT]` contradicts the working set
    OUT_OF_ITERATIONS = 2
    UNBOUNDED = 3
    NOT_DEFINITE = 4  # the Cholesky factorisation of P failed
    STALLED = 5  # rounding keeps the error above the tolerance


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


@inlined
def _enforce(constraints: Constraints, working: WorkingSet, p: int) -> bool:
    """Bring the violated row p into the working set, dropping the members that are in its way.

    Returns False if it contradicts the members. `coefficients` then holds the proof.
    """
    fetch(constraints, p, working.remainder)
    violation = dot(working.remainder, working.u) - constraints.h[p]
    length = decompose(working)
    working.counts[ITERATIONS] += 1
    if length == 0 and _is_implied(constraints, working, p):
        limit = constraints.limit[p]  # loosen the row, by at least one unit in the last place
        constraints.limit[p] = max(limit + abs(violation), np.nextafter(limit, np.inf))
        return True
    z = 0.0
    while True:
        independent = length > 0  # a dependent row moves only the multipliers, and not u
        full_step = violation / length**2 if independent else np.inf
        step, leaving = _ratio_test(working, full_step)
        if step == np.inf:
            return False
        add_multiple(working.z, -step, working.coefficients[: working.counts[SIZE]])
        add_multiple(working.u, -step if independent else 0.0, working.remainder)
        z += step
        violation -= step * length**2
        if leaving < 0:
            append(working, p, constraints.h[p], z, length)
            return True
        remove(working, leaving)
        find_coefficients(working)
        length = np.sqrt(dot(working.remainder, working.remainder))
        working.counts[ITERATIONS] += 1


@leaf
def _is_implied(constraints: Constraints, working: WorkingSet, p: int) -> bool:
    """Whether the dependent row p is violated only by rounding. Pivoting on that would cycle."""
    h = constraints.h[p]
    excess = -h
    noise = constraints.limit[p] - h + _ROUNDING * abs(h)
    for k in range(working.counts[SIZE]):
        member = working.members[k]
        member_noise = _ROUNDING * abs(working.rhs[k])
        if member >= 0:
            member_noise += constraints.noise[member]
        excess += working.coefficients[k] * working.rhs[k]
        noise += abs(working.coefficients[k]) * member_noise
    return bool(excess <= noise)


@inlined
def _ratio_test(working: WorkingSet, step: float) -> tuple[float, int]:
    """How far z can go along −coefficients, up to `step`, and the member that stops it, or −1."""
    size = working.counts[SIZE]
    coefficients = working.coefficients
    negligible = _NEGLIGIBLE * max_abs(coefficients[:size])
    leaving = -1
    for first in range(working.counts[PINNED], size, WIDTH):
        rates = get(coefficients, first, size - first)
        z = get(working.z, first, size - first)
        steps = where_less(negligible, rates, where_less(z, 0.0, 0.0, z) / rates, np.inf)
        if any_less(steps, step):
            step, leaving = least_labelled(steps, lane_numbers() + first)
    return step, leaving


@leaf
def admit(working: WorkingSet, member: int, rhs: float, min_length: float) -> bool:
    """Make the unit vector in `remainder` a member, without moving u, and say whether it joined.

    It joins if its part outside the members' span is longer than `min_length`.
    """
    length = decompose(working)
    if length > min_length:
        append(working, member, rhs, 0.0, length)
        return True
    return False


@leaf
def guess_active(constraints: Constraints, working: WorkingSet, p: int) -> None:
    """Add row p of a warm start, unless it is nearly dependent. `move_to_members` must follow."""
    fetch(constraints, p, working.remainder)
    admit(working, p, constraints.h[p], _WELL_APART)


@leaf
def move_to_members(working: WorkingSet) -> None:
    """Move u onto the members' constraints, and drop those whose multiplier would go negative."""
    Q, R = working.Q, working.R
    coordinates = working.coordinates
    while True:
        size = working.counts[SIZE]
        for c in range(size):  # forward substitution: where the constraints meet, in Q
            coordinates[c] = (working.rhs[c] - dot(coordinates[:c], R[c])) * (1 / R[c, c])
        for k in range(size):  # the way there from u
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
