"""A general QP with all its constraints in one matrix, and the way back to z, y and z_box."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.linalg.jit import leaf, routine
from qpcorrect.linalg.vectors import copy, dot, fill


class Stacked(NamedTuple):
    """min ½xᵀPx + qᵀx subject to Cx ≤ d, of which the first constraints hold with equality."""

    P: Array
    q: Array
    C: Array
    d: Array
    equalities: int
    norms: Array  # of the constraints
    rounding: Array  # of each row's slack at the current x
    place: Index  # of each row's multiplier in the answer
    sign: Array  # that it has there
    guessed: Index  # whether the row is active in the starting point


class Point(NamedTuple):
    x: Array
    multipliers: Array  # of the stacked constraints
    gradient: Array  # of the Lagrangian
    slack: Array
    work: Array  # three vectors as long as x


@routine
def stack(
    P: Array, q: Array, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array, answer: Array
) -> Stacked:
    n = q.size
    z_at, y_at, box_at = n, n + h.size, n + h.size + b.size
    most = b.size + h.size
    for i in range(n):
        most += int(lb[i] > -np.inf) + int(ub[i] < np.inf)
    C, numbers, indices = np.empty((most, n)), np.empty((4, most)), np.empty((2, most), np.int64)
    d, sign, place = numbers[0], numbers[1], indices[0]
    m = equalities = 0
    for equal in (True, False):
        matrix, rhs, first = (A, b, y_at) if equal else (G, h, z_at)
        for p in range(rhs.size):
            if rhs[p] < np.inf:
                copy(C[m], matrix[p])
                d[m], sign[m], place[m] = rhs[p], 1.0, first + p
                m += 1
        for i in range(n):
            for direction, bound in ((1.0, ub[i]), (-1.0, -lb[i])):
                if bound < np.inf and (lb[i] == ub[i]) == equal and (direction > 0 or not equal):
                    fill(C[m], 0.0)
                    C[m, i], d[m], sign[m], place[m] = direction, bound, direction, box_at + i
                    m += 1
        equalities = m if equal else equalities
    norms, rounding, guessed = numbers[2], numbers[3], indices[1]
    for p in range(m):
        norms[p], guessed[p] = np.sqrt(dot(C[p], C[p])), sign[p] * answer[place[p]] > 0
    return Stacked(P, q, C[:m], d[:m], equalities, norms, rounding, place, sign, guessed)


@leaf
def unstack(problem: Stacked, x: Array, multipliers: Array, answer: Array) -> None:
    fill(answer, 0.0)
    copy(answer, x)
    for p in range(multipliers.size):
        answer[problem.place[p]] += problem.sign[p] * multipliers[p]
