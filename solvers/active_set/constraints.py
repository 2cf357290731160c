"""The constraints as the method sees them: find the most violated one, and fetch one.

Every row is a Kronecker product ``left ⊗ right`` of unit vectors, which covers all three problem
structures. A plain matrix is the case in which `left` is the single number 1.
"""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.linalg.jit import leaf, routine
from qpcorrect.linalg.panels import (
    least_labelled,
    max_abs,
    panel_column,
    panel_product,
)
from qpcorrect.linalg.simd import WIDTH, fma, lane_numbers, lesser, load, splat, where_less
from qpcorrect.linalg.vectors import add_multiple, copy, fill, set_multiple


class Constraints(NamedTuple):
    """gᵀu ≤ h for each row g. Rows are numbered by lane, so spare lanes have numbers too."""

    left: Array  # panels
    right: Array  # panels
    crossed: int  # each of this many left rows meets every right row; 0 pairs them one to one
    h: Array
    limit: Array  # a row is violated beyond this; infinite on a spare lane
    noise: Array  # the rounding in h
    work: Array  # as long as a right row


@routine
def new_constraints(left: Array, right: Array, crossed: int) -> Constraints:
    """Constraints whose right-hand sides are still to be set."""
    sides = np.empty((3, max(crossed, 1) * right.shape[0] * WIDTH))
    return Constraints(left, right, crossed, sides[0], sides[1], sides[2], np.empty(right.shape[1]))


@routine
def plain_constraints(panels: Array) -> Constraints:
    one = np.empty((1, 1, WIDTH))
    one[0, 0, 0] = 1.0
    return new_constraints(one, panels, one.shape[0])


@leaf
def most_violated(constraints: Constraints, u: Array) -> int:
    """The row that u exceeds the most, or −1."""
    left, right, width = constraints.left, constraints.right, constraints.right.shape[1]
    slack = labels = splat(0.0)
    terms = left.shape[1] if max_abs(u) != 0 else 0  # at the origin there is nothing to multiply
    for i in range(max(constraints.crossed, 1)):
        if constraints.crossed:
            fill(constraints.work, 0.0)
            for a in range(terms):
                add_multiple(
                    constraints.work, left[i // WIDTH, a, i % WIDTH], u[a * width : (a + 1) * width]
                )
        for panel in range(right.shape[0]):
            if constraints.crossed:
                values = panel_product(right, panel, constraints.work[: width if terms else 0])
            else:
                values = splat(0.0)
                for a in range(terms):
                    partial = panel_product(right, panel, u[a * width : (a + 1) * width])
                    values = fma(panel_column(left, panel, a), partial, values)
            first = (i * right.shape[0] + panel) * WIDTH
            here = load(constraints.limit, first) - values
            labels = where_less(here, slack, lane_numbers() + first, labels)
            slack = lesser(here, slack)
    least, row = least_labelled(slack, labels)
    return row if least < 0 else -1


@leaf
def fetch(constraints: Constraints, p: int, normal: Array) -> None:
    """Write row p into `normal`, which is as long as u."""
    width = constraints.right.shape[1]
    i, j = divmod(p, constraints.right.shape[0] * WIDTH) if constraints.crossed else (p, p)
    for b in range(width):
        constraints.work[b] = constraints.right[j // WIDTH, b, j % WIDTH]
    for a in range(constraints.left.shape[1]):
        set_multiple(
            normal[a * width :], constraints.left[i // WIDTH, a, i % WIDTH], constraints.work
        )


@leaf
def set_rhs(constraints: Constraints, first: int, h: Array, tol: float) -> None:
    """Give a run of rows their right-hand sides, and switch off the spare lanes that follow it."""
    lanes, used = (
        slice(first, first + constraints.right.shape[0] * WIDTH),
        slice(first, first + h.size),
    )
    copy(constraints.h[used], h)
    fill(constraints.noise[used], 1e-3 * tol)
    fill(constraints.limit[lanes], np.inf)
    fill(constraints.limit[used], tol)
    add_multiple(constraints.limit[used], 1.0, h)
