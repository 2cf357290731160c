"""Extend an orthonormal set of vectors."""

import numpy as np

from qpcorrect.base.arrays import Array
from qpcorrect.base.compiling import kernel
from qpcorrect.base.vectors import dot, set_multiple, subtract_combination, transposed

ROUNDING = 1e-15  # a row with less than this share of it new is dependent


@kernel
def extend_rows(rows: Array, known: int, most: int, least: float) -> int:
    """Orthonormalise rows in place, leaving the first `known`, which are so already.

    A row is passed over if less than `least` of its length is new. The work stops at `most` rows,
    and their number is returned. Unlike a QR factorisation, this neither redoes the known rows nor
    invents a direction for a dependent one.
    """
    count, shares = known, np.empty(rows.shape[0])
    for candidate in range(known, rows.shape[0]):
        if count >= most:
            break
        row = rows[count]
        set_multiple(row, 1.0, rows[candidate])
        original = length = np.sqrt(dot(row, row))
        while length > least * original:
            for k in range(count):
                shares[k] = dot(rows[k], row)
            subtract_combination(row, shares[:count], rows)
            before, length = length, np.sqrt(dot(row, row))
            if length > 0.5 * before:  # Kahan's rule: otherwise rounding may dominate what is left
                set_multiple(row, 1 / length, row)
                count += 1
                break
    return count


@kernel
def thin_qr(matrix: Array) -> tuple[Array, Array]:
    """Q and R, where Q has a column for each of the matrix's columns that is independent."""
    columns = transposed(matrix)
    rows = columns.copy()
    rows = rows[: extend_rows(rows, 0, matrix.shape[0], ROUNDING)]
    R = np.empty((rows.shape[0], columns.shape[0]))
    for k in range(rows.shape[0]):
        for c in range(columns.shape[0]):
            R[k, c] = dot(rows[k], columns[c]) if c >= k else 0.0
    return transposed(rows), R


def extended(known: Array, *candidates: Array, most: int, least: float = ROUNDING) -> Array:
    """Orthonormal rows: those of `known`, then what the candidates' rows add to them."""
    parts = known, *candidates
    rows = np.empty((sum(map(len, parts)), known.shape[1]))
    np.concatenate(parts, out=rows)
    return rows[: extend_rows(rows, len(known), min(most, rows.shape[1]), least)]
