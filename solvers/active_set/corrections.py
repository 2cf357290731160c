"""The method on the two correction structures, each in one compiled call."""

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.linalg.jit import kernel, leaf
from qpcorrect.linalg.pieces import Share, next_piece, span
from qpcorrect.linalg.simd import WIDTH
from qpcorrect.linalg.vectors import fill, next_above, set_multiple, to_panels

from .method import OPTIMAL, admit, advance, guess, tighten
from .rows import Rows, new_rows, plain_rows, set_sides
from .working_set import ITERATIONS, PINNED, SIZE, WorkingSet, clear, new_storage, view


@kernel
def solve_batch(
    share: Share, G: Array, H: Array, tol: float, max_iter: int, x: Array, z: Array, ends: Index
) -> tuple[int, int, int]:
    """Fill x and z. On entry z is the warm start.

    Returns the outcome, the iterations and the first QP that failed. Each piece stops at its own
    first failure, and notes the same three in its row of `ends`.
    """
    piece, n = next_piece(share, -1), G.shape[1]
    rows = plain_rows(to_panels(G))
    numbers, indices = new_storage(n, n)
    working = view(numbers, indices, n)
    while piece >= 0:
        first, last = span(share, piece, H.shape[0])
        ends[piece, 1] = 0
        for i in range(first, last):
            set_sides(rows, 0, H[i], tol)
            clear(working)
            _start_from(rows, working, z[i], H.shape[1])
            outcome = advance(rows, working, max_iter)
            _report(rows, working, outcome, H.shape[1], z[i], z[i])
            set_multiple(x[i], 1.0, working.u)
            ends[piece, 0], ends[piece, 2] = outcome, i
            ends[piece, 1] += working.counts[ITERATIONS]
            if outcome != OPTIMAL:
                break
        piece = next_piece(share, piece)
    outcome, iterations, failed = OPTIMAL, 0, 0
    for piece in range(ends.shape[0]):
        iterations += ends[piece, 1]
        if outcome == OPTIMAL:
            outcome, failed = ends[piece, 0], ends[piece, 2]
    return outcome, iterations, failed


@kernel
def solve_projection(
    left: Array,
    right: Array,
    h: Array,
    A: Array,
    b: Array,
    crossed: bool,
    tol: float,
    max_iter: int,
    numbers: Array,
    indices: Index,
    resume: bool,
    z: Array,
) -> tuple[int, int, Array, Array]:
    """Fill z, and return the outcome, the iterations, x and y. On entry z is the warm start.

    With `resume`, the working set in `numbers` and `indices` is that of the previous round.
    """
    width = right.shape[0]
    rows = new_rows(to_panels(left), to_panels(right), left.shape[0] if crossed else 0)
    for i in range(max(rows.crossed, 1)):
        set_sides(rows, i * rows.right.shape[0] * WIDTH, h[i * width : (i + 1) * width], tol)
    working = view(numbers, indices, A.shape[1])
    if resume:
        working.counts[ITERATIONS] = 0
    else:
        clear(working)
        for e in range(b.size):
            set_multiple(working.rest, 1.0, A[e])
            working.counts[PINNED] += admit(working, -1 - e, b[e], 0.0)
        _start_from(rows, working, z, width)
    outcome = advance(rows, working, max_iter)
    x, y = np.empty(A.shape[1]), np.empty(b.size)
    set_multiple(x, 1.0, working.u)
    _report(rows, working, outcome, width, z, y)
    return outcome, working.counts[ITERATIONS], x, y


@leaf
def _start_from(rows: Rows, working: WorkingSet, z: Array, width: int) -> None:
    lanes = rows.right.shape[0] * WIDTH
    p = next_above(z, 0.0, 0)
    while p < z.size:
        guess(rows, working, p // width * lanes + p % width)
        p = next_above(z, 0.0, p + 1)
    if working.counts[SIZE]:
        tighten(working)


@leaf
def _report(rows: Rows, working: WorkingSet, outcome: int, width: int, z: Array, y: Array) -> None:
    """Write the multipliers or, if a row contradicts the working set, the certificate."""
    lanes = rows.right.shape[0] * WIDTH
    fill(z, 0.0)
    fill(y, 0.0)
    for k in range(working.counts[SIZE]):
        p, value = working.members[k], -working.shares[k] if outcome >= 0 else working.z[k]
        if p < 0:
            y[-1 - p] = value
        else:
            z[p // lanes * width + p % lanes] = max(value, 0.0)
    if outcome >= 0:
        z[outcome // lanes * width + outcome % lanes] = 1.0
