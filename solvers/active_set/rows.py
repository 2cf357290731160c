"""The constraints as the method sees them: find the most violated one, and fetch one.

Every row is a Kronecker product ``left ⊗ right`` of unit vectors, which covers all three problem
structures. A plain matrix is the case in which `left` is the single number 1.
"""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.linalg.jit import leaf, routine
from qpcorrect.linalg.simd import (
    WIDTH,
    counting,
    fma,
    lesser,
    load,
    minus,
    plus,
    splat,
    where_less,
)
from qpcorrect.linalg.vectors import (
    add_multiple,
    fill,
    least_labelled,
    max_abs,
    panel_product,
    set_multiple,
)


class Rows(NamedTuple):
    """gᵀu ≤ h for each row g. Rows are numbered by lane, so spare lanes have numbers too."""

    left: Array  # panels
    right: Array  # panels
    crossed: int  # each of this many left rows meets every right row; 0 pairs them one to one
    h: Array
    limit: Array  # a row is violated beyond this; infinite on a spare lane
    noise: Array  # the rounding in h
    work: Array  # as long as a right row


@routine
def new_rows(left: Array, right: Array, crossed: int) -> Rows:
    """Rows whose sides are still to be set."""
    sides = np.empty((3, max(crossed, 1) * right.shape[0] * WIDTH))
    return Rows(left, right, crossed, sides[0], sides[1], sides[2], np.empty(right.shape[1]))


@routine
def plain_rows(panels: Array) -> Rows:
    one = np.empty((1, 1, WIDTH))
    one[0, 0, 0] = 1.0
    return new_rows(one, panels, one.shape[0])


@leaf
def most_violated(rows: Rows, u: Array) -> int:
    """The row that u exceeds the most, or −1."""
    left, right, width = rows.left, rows.right, rows.right.shape[1]
    slack = labels = splat(0.0)
    terms = left.shape[1] if max_abs(u) != 0 else 0  # at the origin there is nothing to multiply
    for i in range(max(rows.crossed, 1)):
        if rows.crossed:
            fill(rows.work, 0.0)
            for a in range(terms):
                add_multiple(
                    rows.work, left[i // WIDTH, a, i % WIDTH], u[a * width : (a + 1) * width]
                )
        for panel in range(right.shape[0]):
            if rows.crossed:
                values = panel_product(right, panel, rows.work[: width if terms else 0])
            else:
                values = splat(0.0)
                for a in range(terms):
                    partial = panel_product(right, panel, u[a * width : (a + 1) * width])
                    values = fma(load(left, (panel * left.shape[1] + a) * WIDTH), partial, values)
            first = (i * right.shape[0] + panel) * WIDTH
            here = minus(load(rows.limit, first), values)
            labels = where_less(here, slack, plus(counting(), splat(first)), labels)
            slack = lesser(here, slack)
    least, row = least_labelled(slack, labels)
    return row if least < 0 else -1


@leaf
def fetch(rows: Rows, p: int, normal: Array) -> None:
    width = rows.right.shape[1]
    i, j = divmod(p, rows.right.shape[0] * WIDTH) if rows.crossed else (p, p)
    for b in range(width):
        rows.work[b] = rows.right[j // WIDTH, b, j % WIDTH]
    for a in range(rows.left.shape[1]):
        set_multiple(normal[a * width :], rows.left[i // WIDTH, a, i % WIDTH], rows.work)


@leaf
def set_sides(rows: Rows, first: int, h: Array, tol: float) -> None:
    """Give a run of rows their sides, and switch off the spare lanes that follow it."""
    lanes, used = slice(first, first + rows.right.shape[0] * WIDTH), slice(first, first + h.size)
    set_multiple(rows.h[used], 1.0, h)
    fill(rows.noise[used], 1e-3 * tol)
    fill(rows.limit[lanes], np.inf)
    fill(rows.limit[used], tol)
    add_multiple(rows.limit[used], 1.0, h)
