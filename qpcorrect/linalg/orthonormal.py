"""Gram–Schmidt: extend an orthonormal set of vectors, or factorise a matrix."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.linalg.jit import kernel
from qpcorrect.linalg.vectors import dot, fill, set_multiple, subtract_combination, transposed

ROUNDING = 1e-15  # a row with less than this share of it new is dependent


@kernel
def _extend_rows(rows: Array, known: int, most: int, least: float, R: Array) -> int:
    """Orthonormalise rows in place, leaving the first `known`, which are so already.

    A row is passed over if less than `least` of its length is new. The work stops at `most` rows,
    and their number is returned. Unlike a QR factorisation, this neither redoes the known rows nor
    invents a direction for a dependent one. Column c of R gets the coordinates of candidate c.
    """
    count, shares = known, np.empty(rows.shape[0])
    fill(R, 0.0)
    for candidate in range(known, rows.shape[0]):
        if count >= most:
            break
        row = rows[count]
        set_multiple(row, 1.0, rows[candidate])
        original = length = np.sqrt(dot(row, row))
        while length > least * original:
            for k in range(count):
                shares[k] = dot(rows[k], row)
                R[k, candidate] += shares[k]
            subtract_combination(row, shares[:count], rows)
            before, length = length, np.sqrt(dot(row, row))
            if length > 0.5 * before:  # Kahan's rule: otherwise rounding may dominate what is left
                set_multiple(row, 1 / length, row)
                R[count, candidate] = length
                count += 1
                break
    return count


@kernel
def thin_qr(matrix: Array) -> tuple[Array, Array]:
    """Q and R, where Q has a column for each of the matrix's columns that is independent."""
    rows = transposed(matrix)
    R = np.empty((rows.shape[0], rows.shape[0]))
    count = _extend_rows(rows, 0, rows.shape[0], ROUNDING, R)
    return transposed(rows[:count]), R[:count]


def extended(known: Array, *candidates: Array, most: int, least: float = ROUNDING) -> Array:
    """Orthonormal rows: those of `known`, then what the candidates' rows add to them."""
    parts = known, *candidates
    rows = np.empty((sum(map(len, parts)), known.shape[1]))
    np.concatenate(parts, out=rows)
    most = min(most, rows.shape[1])
    return rows[: _extend_rows(rows, len(known), most, least, np.empty((most, len(rows))))]
