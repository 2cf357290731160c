"""A general QP with all its constraints in one matrix, and the way back to z, y and z_box."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import inlined
from qpcorrect.linalg.vectors import copy, dot, fill, is_equal


class Table(NamedTuple):
    """Room for the rows of Cx ≤ d."""

    C: Array
    d: Array
    norms: Array  # of the rows of C
    rounding: Array  # of each row's slack at the current x
    place: Index  # of each row's multiplier in the answer, which is x, z, y and z_box joined
    sign: Array  # that the multiplier has there: −1 for a lower bound


class Stacked(NamedTuple):
    """min ½xᵀPx + qᵀx subject to Cx ≤ d, whose first `equalities` rows are equalities.

    The last fields are those of a `Table`, and `d` has as many entries as there are rows.
    """

    P: Array
    q: Array
    equalities: int
    C: Array
    d: Array
    norms: Array
    rounding: Array
    place: Index
    sign: Array


class Point(NamedTuple):
    """An iterate of a stacked QP, and its residuals."""

    x: Array
    multipliers: Array  # of the stacked constraints
    gradient: Array  # of the Lagrangian
    slack: Array  # d − Cx
    work: Array  # three vectors as long as x


@inlined
def stack(
    table: Table, held: int, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array,
    is_trusted: bool,
) -> tuple[int, int, bool]:  # fmt: skip
    """Stack the rows of A, the fixed variables, the rows of G and the other bounds, in that order.

    Infinite sides are left out. Returns the numbers of rows and of equalities, and whether C is
    still the matrix of so many rows that the table has `held`. If G and A are known to be the
    same, they are `is_trusted`, and not compared.
    """
    n = lb.size
    z_start = n
    y_start = z_start + h.size
    box_start = y_start + b.size
    m, kept = _append_rows(table, 0, held, A, b, y_start, is_trusted)
    for i in range(n):
        if lb[i] == ub[i]:
            m, kept = _append_bound(table, m, kept, i, 1.0, ub[i], box_start + i)
    equalities = m
    m, kept = _append_rows(table, m, kept, G, h, z_start, is_trusted)
    for i in range(n):
        if lb[i] != ub[i]:
            m, kept = _append_bound(table, m, kept, i, 1.0, ub[i], box_start + i)
            m, kept = _append_bound(table, m, kept, i, -1.0, -lb[i], box_start + i)
    return m, equalities, kept == held == m


@inlined
def _append_rows(
    table: Table, m: int, kept: int, matrix: Array, rhs: Array, first_place: int, is_trusted: bool
) -> tuple[int, int]:
    """Add the rows with a finite side to a table of m rows, in which so many old ones are `kept`.

    Returns the new m, and the new `kept`, which is −1 from the first difference on.
    """
    for p in range(rhs.size):
        if rhs[p] < np.inf:
            table.d[m] = rhs[p]
            is_there = m < kept and table.place[m] == first_place + p
            if not (is_there and (is_trusted or is_equal(matrix[p], table.C[m]))):
                kept = -1
                copy(table.C[m], matrix[p])
                table.norms[m] = np.sqrt(dot(matrix[p], matrix[p]))
                table.place[m] = first_place + p
                table.sign[m] = 1.0
            m += 1
    return m, kept


@inlined
def _append_bound(
    table: Table, m: int, kept: int, i: int, sign: float, rhs: float, place: int
) -> tuple[int, int]:
    """`_append_rows`, for the row sign·x_i ≤ rhs."""
    if not rhs < np.inf:
        return m, kept
    table.d[m] = rhs
    if m < kept and table.place[m] == place and table.sign[m] == sign:
        return m + 1, kept
    fill(table.C[m], 0.0)
    table.C[m, i] = sign
    table.norms[m] = 1.0
    table.place[m] = place
    table.sign[m] = sign
    return m + 1, -1


@inlined
def is_guessed(problem: Stacked, p: int, answer: Array, trace: float) -> bool:
    """Whether row p has more than a trace of a multiplier in a start: x, z, y and z_box, joined."""
    return bool(problem.sign[p] * answer[problem.place[p]] > trace)


@inlined
def unstack(problem: Stacked, point: Point, answer: Array) -> None:
    """Write a point into `answer`, as x, z, y and z_box, joined."""
    fill(answer, 0.0)
    copy(answer, point.x)
    for p in range(point.multipliers.size):
        answer[problem.place[p]] += problem.sign[p] * point.multipliers[p]
