"""The method on the two correction structures, each in one compiled call."""

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.linalg.jit import kernel, leaf
from qpcorrect.linalg.panels import (
    next_above,
    to_panels,
)
from qpcorrect.linalg.simd import WIDTH
from qpcorrect.linalg.vectors import copy, fill

from .constraints import Constraints, new_constraints, plain_constraints, set_rhs
from .method import Outcome, admit, advance, guess, tighten
from .working_set import CONFLICT, ITERATIONS, PINNED, SIZE, WorkingSet, clear, new_storage, view


@kernel
def solve_batch(
    G: Array, H: Array, tol: float, budget: Index, x: Array, z: Array
) -> tuple[int, int, int]:
    """Fill x (k, n) and z (k, m), for G (m, n) and H (k, m). On entry z is the warm start.

    It stops at the first QP that fails. Returns the outcome, the iterations, and the last QP tried.
    """
    n, iterations = G.shape[1], 0
    constraints = plain_constraints(to_panels(G))
    numbers, indices = new_storage(n, n)
    working = view(numbers, indices, n)
    for i in range(H.shape[0]):
        set_rhs(constraints, 0, H[i], tol)
        clear(working)
        _start_from(constraints, working, z[i], H.shape[1])
        outcome = advance(constraints, working, budget)
        _report(constraints, working, outcome, H.shape[1], z[i], z[i])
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
    """Fill z, and return the outcome, the iterations, x and y. On entry z is the warm start.

    With `resume`, the working set in `numbers` and `indices` is that of the previous round.
    """
    width = right.shape[0]
    constraints = new_constraints(
        to_panels(left), to_panels(right), left.shape[0] if crossed else 0
    )
    for i in range(max(constraints.crossed, 1)):
        set_rhs(
            constraints, i * constraints.right.shape[0] * WIDTH, h[i * width : (i + 1) * width], tol
        )
    working = view(numbers, indices, A.shape[1])
    if resume:
        working.counts[ITERATIONS] = 0
    else:
        clear(working)
        for e in range(b.size):
            copy(working.rest, A[e])
            working.counts[PINNED] += admit(working, -1 - e, b[e], 0.0)
        _start_from(constraints, working, z, width)
    outcome = advance(constraints, working, budget)
    x, y = np.empty(A.shape[1]), np.empty(b.size)
    copy(x, working.u)
    _report(constraints, working, outcome, width, z, y)
    return outcome.value, working.counts[ITERATIONS], x, y


@leaf
def _start_from(constraints: Constraints, working: WorkingSet, z: Array, width: int) -> None:
    lanes = constraints.right.shape[0] * WIDTH
    p = next_above(z, 0.0, 0)
    while p < z.size:
        guess(constraints, working, p // width * lanes + p % width)
        p = next_above(z, 0.0, p + 1)
    if working.counts[SIZE]:
        tighten(working)


@leaf
def _report(
    constraints: Constraints, working: WorkingSet, outcome: Outcome, width: int, z: Array, y: Array
) -> None:
    """Write the multipliers or, if a row contradicts the working set, the certificate."""
    lanes = constraints.right.shape[0] * WIDTH
    conflict = working.counts[CONFLICT] if outcome == Outcome.INFEASIBLE else -1
    fill(z, 0.0)
    fill(y, 0.0)
    for k in range(working.counts[SIZE]):
        p, value = working.members[k], -working.coefficients[k] if conflict >= 0 else working.z[k]
        if p < 0:
            y[-1 - p] = value
        else:
            z[p // lanes * width + p % lanes] = max(value, 0.0)
    if conflict >= 0:
        z[conflict // lanes * width + conflict % lanes] = 1.0
