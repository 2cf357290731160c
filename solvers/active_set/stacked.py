"""A general QP with all its constraints in one matrix, and the way back to z, y and z_box."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import inlined, leaf, routine
from qpcorrect.linalg.vectors import copy, dot, fill


class Stacked(NamedTuple):
    """min ½xᵀPx + qᵀx subject to Cx ≤ d, whose first `equalities` rows are equalities."""

    P: Array
    q: Array
    C: Array
    d: Array
    equalities: int
    norms: Array  # of the rows of C
    rounding: Array  # of each row's slack at the current x
    place: Index  # of each row's multiplier in the answer, which is x, z, y and z_box joined
    sign: Array  # that the multiplier has there: −1 for a lower bound
    guessed: Index  # 1 if the row is active in the starting point, and otherwise 0


class Point(NamedTuple):
    """An iterate of a stacked QP, and its residuals."""

    x: Array
    multipliers: Array  # of the stacked constraints
    gradient: Array  # of the Lagrangian
    slack: Array  # d − Cx
    work: Array  # three vectors as long as x


@routine
def new_point(problem: Stacked, x: Array) -> Point:
    """A copy of x, with zero multipliers. The residuals are still to be computed."""
    m, n = problem.C.shape
    point = Point(np.empty(n), np.empty(m), np.empty(n), np.empty(m), np.empty((3, n)))
    copy(point.x, x)
    fill(point.multipliers, 0.0)
    return point


class _Table(NamedTuple):
    """The fields of `Stacked` that are filled row by row."""

    C: Array
    d: Array
    place: Index
    sign: Array


@routine
def stack(
    P: Array, q: Array, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array, answer: Array
) -> Stacked:
    """Stack the rows of A, the fixed variables, the rows of G and the other bounds, in that order.

    Infinite sides are left out. `answer` is the starting point: x, z, y and z_box, joined.
    """
    n = q.size
    z_start = n
    y_start = z_start + h.size
    box_start = y_start + b.size
    capacity = b.size + h.size
    for i in range(n):
        capacity += int(lb[i] > -np.inf) + int(ub[i] < np.inf)
    numbers = np.empty((4, capacity))
    indices = np.empty((2, capacity), np.int64)
    table = _Table(C=np.empty((capacity, n)), d=numbers[0], place=indices[0], sign=numbers[1])

    m = _append_rows(table, 0, A, b, y_start)
    for i in range(n):
        if lb[i] == ub[i]:
            m = _append_bound(table, m, i, 1.0, ub[i], box_start + i)
    equalities = m
    m = _append_rows(table, m, G, h, z_start)
    for i in range(n):
        if lb[i] != ub[i]:
            m = _append_bound(table, m, i, 1.0, ub[i], box_start + i)
            m = _append_bound(table, m, i, -1.0, -lb[i], box_start + i)

    C, d, place, sign = table
    norms = numbers[2]
    rounding = numbers[3]
    guessed = indices[1]
    for p in range(m):
        norms[p] = np.sqrt(dot(C[p], C[p]))
        guessed[p] = sign[p] * answer[place[p]] > 0
    return Stacked(P, q, C[:m], d[:m], equalities, norms, rounding, place, sign, guessed)


@inlined
def _append_rows(table: _Table, m: int, matrix: Array, rhs: Array, first_place: int) -> int:
    """Add the rows with a finite right-hand side to a table of m rows. Returns the new m."""
    for p in range(rhs.size):
        if rhs[p] < np.inf:
            copy(table.C[m], matrix[p])
            table.d[m] = rhs[p]
            table.place[m] = first_place + p
            table.sign[m] = 1.0
            m += 1
    return m


@inlined
def _append_bound(table: _Table, m: int, i: int, sign: float, rhs: float, place: int) -> int:
    """Add sign·x_i ≤ rhs to a table of m rows, if rhs is finite. Returns the new m."""
    if rhs < np.inf:
        fill(table.C[m], 0.0)
        table.C[m, i] = sign
        table.d[m] = rhs
        table.place[m] = place
        table.sign[m] = sign
        m += 1
    return m


@leaf
def unstack(problem: Stacked, point: Point, answer: Array) -> None:
    """Write a point into `answer`, as x, z, y and z_box, joined."""
    fill(answer, 0.0)
    copy(answer, point.x)
    for p in range(point.multipliers.size):
        answer[problem.place[p]] += problem.sign[p] * point.multipliers[p]
