"""The constraints as the method sees them: find the most violated one, and fetch one.

Every row is a Kronecker product ``left ⊗ right`` of unit vectors, which covers all three problem
structures. A plain matrix is the case in which `left` is the single number 1. Both factors are
stored as the panels of `qpcorrect.linalg.panels`: sixteen rows side by side, one in each *lane*.
"""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import inlined, leaf, routine
from qpcorrect.linalg.panels import least_labelled, max_abs, panel_column, panel_product
from qpcorrect.linalg.simd import (
    WIDTH,
    Lanes,
    any_less,
    fma,
    lane_numbers,
    lesser,
    load,
    splat,
    where_less,
)
from qpcorrect.linalg.vectors import add_multiple, fill, set_multiple

_RHS_NOISE = 1e-3  # of the tolerance: the error that is assumed in a right-hand side


class Constraints(NamedTuple):
    """gᵀu ≤ h for each row g. Rows are numbered by lane, so spare lanes have numbers too."""

    left: Array  # panels
    right: Array  # panels
    crossed_rows: int  # each of this many left rows meets every right row; 0 pairs them one to one
    h: Array
    limit: Array  # a row is violated beyond this; infinite on a spare lane
    noise: Array  # the rounding in h
    work: Array  # as long as a right row


@routine
def new_constraints(left: Array, right: Array, crossed_rows: int) -> Constraints:
    """Constraints from panels, with right-hand sides that are still to be set."""
    block = np.empty((3, max(crossed_rows, 1) * right.shape[0] * WIDTH))
    work = np.empty(right.shape[1])
    return Constraints(
        left, right, crossed_rows, h=block[0], limit=block[1], noise=block[2], work=work
    )


@routine
def plain_constraints(panels: Array) -> Constraints:
    """The rows of a plain matrix as constraints, with right-hand sides that are still to be set."""
    one = np.empty((1, 1, WIDTH))
    one[0, 0, 0] = 1.0
    return new_constraints(one, panels, one.shape[0])


@inlined
def right_lanes(constraints: Constraints) -> int:
    """The number of right rows, with the spare lanes of their last panel."""
    return int(constraints.right.shape[0] * WIDTH)


@inlined
def most_violated(constraints: Constraints, u: Array) -> int:
    """The row whose limit u exceeds the most, or −1 if it exceeds none."""
    left, right = constraints.left, constraints.right
    height, width = left.shape[1], right.shape[1]  # of u as a matrix U; gᵀu is leftᵀ U right
    if u[0] == 0 and max_abs(u) == 0:  # at the origin there is nothing to multiply
        height = width = 0
    least_slack = labels = splat(0.0)
    for i in range(max(constraints.crossed_rows, 1)):
        if constraints.crossed_rows:
            _left_product(left, i, u, height, width, constraints.work)
        for panel in range(right.shape[0]):
            if constraints.crossed_rows:
                values = panel_product(right, panel, constraints.work[:width])
            else:
                values = _paired_products(left, right, panel, u, height, width)
            first = (i * right.shape[0] + panel) * WIDTH
            slack = load(constraints.limit, first) - values
            if any_less(slack, 0.0):
                labels = where_less(slack, least_slack, lane_numbers() + first, labels)
                least_slack = lesser(slack, least_slack)
    if not any_less(least_slack, 0.0):
        return -1
    _, row = least_labelled(least_slack, labels)
    return row


@inlined
def _left_product(left: Array, i: int, u: Array, height: int, width: int, out: Array) -> None:
    """Write left_iᵀ U into `out`, where U is u as a matrix (height, width)."""
    fill(out, 0.0)
    for a in range(height):
        add_multiple(out, left[i // WIDTH, a, i % WIDTH], u[a * width : (a + 1) * width])


@inlined
def _paired_products(
    left: Array, right: Array, panel: int, u: Array, height: int, width: int
) -> Lanes:
    """left_pᵀ U right_p for the rows p of one panel, where U is u as a matrix (height, width)."""
    values = splat(0.0)
    for a in range(height):
        partial = panel_product(right, panel, u[a * width : (a + 1) * width])
        values = fma(panel_column(left, panel, a), partial, values)
    return values


@inlined
def fetch(constraints: Constraints, p: int, normal: Array) -> None:
    """Write row p into `normal`, which is as long as u."""
    left, right = constraints.left, constraints.right
    if constraints.crossed_rows:
        i, j = divmod(p, right_lanes(constraints))
    else:
        i = j = p
    width = right.shape[1]
    right_row = constraints.work
    for b in range(width):
        right_row[b] = right[j // WIDTH, b, j % WIDTH]
    for a in range(left.shape[1]):
        set_multiple(normal[a * width :], left[i // WIDTH, a, i % WIDTH], right_row)


@leaf
def switch_off(constraints: Constraints, tol: float) -> None:
    """Let no row count as violated until `set_rhs` gives it a side. Spare lanes stay that way."""
    fill(constraints.limit, np.inf)
    fill(constraints.noise, _RHS_NOISE * tol)


@inlined
def set_rhs(constraints: Constraints, first: int, h: Array, tol: float) -> None:
    """Give the rows from `first` on the right-hand sides h. They are violated beyond h + tol."""
    sides = constraints.h[first:]
    limits = constraints.limit[first:]
    for p in range(h.size):
        sides[p] = h[p]
        limits[p] = h[p] + tol
