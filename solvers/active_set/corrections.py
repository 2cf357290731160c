"""The active-set method on a `Batch` and on a `Projection`, each in one compiled call."""

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import inlined, kernel, leaf
from qpcorrect.linalg.panels import next_above, to_panels
from qpcorrect.linalg.vectors import copy, fill

from .constraints import (
    Constraints,
    new_constraints,
    plain_constraints,
    right_lanes,
    set_rhs,
    switch_off,
)
from .method import Outcome, admit, advance, guess_active, move_to_members
from .working_set import CONFLICT, ITERATIONS, PINNED, SIZE, WorkingSet, clear, new_storage, view


@kernel
def solve_batch(
    G: Array, H: Array, tol: float, budget: Index, x: Array, z: Array
) -> tuple[int, int, int]:
    """Solve min ½‖x_i‖² subject to G x_i ≤ H_i, for G (m, n) and each row of H (k, m).

    It fills x (k, n) and z (k, m), which on entry is the warm start, and stops at the first QP that
    fails. Returns the outcome, the iterations, and the index of the last QP that it worked on.
    """
    m, n = G.shape
    constraints = plain_constraints(to_panels(G))
    numbers, indices = new_storage(n, n)
    working = view(numbers, indices, n)
    switch_off(constraints, tol)
    no_y = np.empty(0)
    iterations = 0
    for i in range(H.shape[0]):
        set_rhs(constraints, 0, H[i], tol)
        clear(working)
        _start_from(constraints, working, z[i], m)
        outcome = advance(constraints, working, budget)
        _write_multipliers(constraints, working, outcome, m, z[i], no_y)
        copy(x[i], working.u)
        iterations += working.counts[ITERATIONS]
        if outcome != Outcome.OPTIMAL:
            return outcome.value, iterations, i
    return Outcome.OPTIMAL.value, iterations, H.shape[0] - 1


@kernel
def solve_projection(
    left: Array,
    right: Array,
    h: Array,
    A: Array,
    b: Array,
    crossed: bool,
    tol: float,
    budget: Index,
    numbers: Array,
    indices: Index,
    resume: bool,
    z: Array,
) -> tuple[int, int, Array, Array]:
    """Solve the `Projection` with these fields. Returns the outcome, the iterations, x and y.

    It fills z, which on entry is the warm start. `numbers` and `indices` are the `storage` of the
    working set; with `resume`, that is the one of the previous round, and the method goes on there.
    """
    right_rows = right.shape[0]
    crossed_rows = left.shape[0] if crossed else 0
    constraints = new_constraints(to_panels(left), to_panels(right), crossed_rows)
    switch_off(constraints, tol)
    for i in range(max(crossed_rows, 1)):
        h_i = h[i * right_rows : (i + 1) * right_rows]
        set_rhs(constraints, i * right_lanes(constraints), h_i, tol)
    working = view(numbers, indices, A.shape[1])
    if resume:
        working.counts[ITERATIONS] = 0
    else:
        clear(working)
        for e in range(b.size):
            copy(working.remainder, A[e])
            if admit(working, -1 - e, b[e], 0.0):
                working.counts[PINNED] += 1
        _start_from(constraints, working, z, right_rows)
    outcome = advance(constraints, working, budget)
    x = np.empty(A.shape[1])
    copy(x, working.u)
    y = np.empty(b.size)
    _write_multipliers(constraints, working, outcome, right_rows, z, y)
    return outcome.value, working.counts[ITERATIONS], x, y


@inlined
def _renumbered(p: int, old_width: int, new_width: int) -> int:
    """The flat index of entry p of a matrix, once its rows are given another length.

    z has an entry for each pair of a left and a right row, and `Constraints` also has spare lanes.
    """
    return p // old_width * new_width + p % old_width


@leaf
def _start_from(constraints: Constraints, working: WorkingSet, z: Array, right_rows: int) -> None:
    """Warm-start the working set with the rows whose multiplier in z is positive."""
    lanes = right_lanes(constraints)
    p = next_above(z, 0.0, 0)
    while p < z.size:
        guess_active(constraints, working, _renumbered(p, right_rows, lanes))
        p = next_above(z, 0.0, p + 1)
    if working.counts[SIZE] > 0:
        move_to_members(working)


@leaf
def _write_multipliers(
    constraints: Constraints,
    working: WorkingSet,
    outcome: Outcome,
    right_rows: int,
    z: Array,
    y: Array,
) -> None:
    """Fill z and y with the multipliers or, if the problem is infeasible, with the certificate."""
    lanes = right_lanes(constraints)
    infeasible = outcome == Outcome.INFEASIBLE
    fill(z, 0.0)
    fill(y, 0.0)
    for k in range(working.counts[SIZE]):
        member = working.members[k]
        multiplier = -working.coefficients[k] if infeasible else working.z[k]
        if member < 0:
            y[-1 - member] = multiplier
        else:
            z[_renumbered(member, lanes, right_rows)] = max(multiplier, 0.0)
    if infeasible:
        z[_renumbered(working.counts[CONFLICT], lanes, right_rows)] = 1.0
