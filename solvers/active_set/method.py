"""The dual active-set method of Goldfarb and Idnani (1983), for the nearest point of a polyhedron.

The iterate u is always the nearest point of the working set's own constraints, with non-negative
multipliers. Each iteration moves it toward a violated row, until that row holds and joins, or
until a multiplier reaches zero and its row leaves. The distance grows at every full step, so no
working set comes back.
"""

import numpy as np

from qpcorrect.linalg.jit import leaf
from qpcorrect.linalg.vectors import add_multiple, dot

from .rows import Rows, fetch, most_violated
from .working_set import (
    ITERATIONS,
    PINNED,
    SIZE,
    WorkingSet,
    append,
    decompose,
    find_shares,
    remove,
)

# How `advance` ends. A row's number means that this row contradicts the working set.
OPTIMAL, OUT_OF_ITERATIONS = -1, -2


@leaf
def advance(rows: Rows, working: WorkingSet, max_iter: int) -> int:
    while True:
        p = most_violated(rows, working.u)
        if p < 0:
            return OPTIMAL
        if working.counts[ITERATIONS] >= max_iter:
            return OUT_OF_ITERATIONS
        if not _enforce(rows, working, p):
            return p


@leaf
def _enforce(rows: Rows, working: WorkingSet, p: int) -> bool:
    """Bring row p into the working set. If that cannot be, `shares` holds the proof."""
    fetch(rows, p, working.rest)
    violation = dot(working.rest, working.u) - rows.h[p]
    length, z = decompose(working), 0.0
    working.counts[ITERATIONS] += 1
    if length == 0 and _is_implied(rows, working, p):
        rows.limit[p] = max(rows.limit[p] + abs(violation), np.nextafter(rows.limit[p], np.inf))
        return True
    while True:
        full = violation / length**2 if length > 0 else np.inf
        step, leaving = _ratio_test(working, full)
        if step == np.inf:
            return False
        add_multiple(working.z, -step, working.shares[: working.counts[SIZE]])
        add_multiple(working.u, -step if length > 0 else 0.0, working.rest)
        z, violation = z + step, violation - step * length**2
        if leaving < 0:
            append(working, p, rows.h[p], z, length)
            return True
        remove(working, leaving)
        find_shares(working)
        length = np.sqrt(dot(working.rest, working.rest))
        working.counts[ITERATIONS] += 1


@leaf
def _is_implied(rows: Rows, working: WorkingSet, p: int) -> bool:
    """Whether a dependent row is violated only by rounding. Pivoting on that would cycle."""
    excess, noise = -rows.h[p], rows.limit[p] - rows.h[p] + 1e-14 * abs(rows.h[p])
    for k in range(working.counts[SIZE]):
        share, member = working.shares[k], working.members[k]
        excess += share * working.side[k]
        noise += abs(share) * (
            1e-14 * abs(working.side[k]) + (rows.noise[member] if member >= 0 else 0)
        )
    return bool(excess <= noise)


@leaf
def _ratio_test(working: WorkingSet, step: float) -> tuple[float, int]:
    """How far z can go along −shares, up to `step`, and the member that stops it, or −1."""
    size, shares = working.counts[SIZE], working.shares
    negligible = 0.0
    for k in range(size):
        negligible = max(negligible, 1e-13 * abs(shares[k]))
    leaving = -1
    for k in range(working.counts[PINNED], size):
        if shares[k] > negligible and max(working.z[k], 0.0) < step * shares[k]:
            step, leaving = max(working.z[k], 0.0) / shares[k], k
    return step, leaving


@leaf
def admit(working: WorkingSet, member: int, side: float, least: float) -> bool:
    """Add the unit vector in `rest` without moving u, if more than `least` of it is new."""
    length = decompose(working)
    if length > least:
        append(working, member, side, 0.0, length)
    return length > least


@leaf
def guess(rows: Rows, working: WorkingSet, p: int) -> None:
    """Offer row p to a warm start. Call `tighten` after the last."""
    fetch(rows, p, working.rest)
    admit(working, p, rows.h[p], 1e-6)


@leaf
def tighten(working: WorkingSet) -> None:
    """Move u onto the members' constraints, and drop those whose multiplier would go negative."""
    Q, R, coordinates = working.Q, working.R, working.coordinates
    while True:
        size = working.counts[SIZE]
        for c in range(size):  # forward substitution: where the constraints meet, in Q
            coordinates[c] = (working.side[c] - dot(coordinates[:c], R[c])) / R[c, c]
        for k in range(size):
            coordinates[k] -= dot(Q[k], working.u)
        find_shares(working)
        step, leaving = _ratio_test(working, 1.0)
        add_multiple(working.z, -step, working.shares[:size])
        if step > 0:
            for k in range(size):
                add_multiple(working.u, step * coordinates[k], Q[k])
        if leaving < 0:
            return
        remove(working, leaving)
        working.counts[ITERATIONS] += 1
