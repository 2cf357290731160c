"""Gram–Schmidt: extend an orthonormal set of vectors, or factorise a matrix."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import inlined, kernel, leaf
from qpcorrect.linalg.panels import get, subtract_combination, transposed
from qpcorrect.linalg.simd import WIDTH, fma, splat, total
from qpcorrect.linalg.vectors import add_multiple, copy, fill, set_multiple

ROUNDING = 1e-15  # a vector is dependent if less than this fraction of its length is new


@inlined
def _inner(a: Array, b: Array) -> float:
    """The inner product, summed in an order that is the same on every processor."""
    lanes = splat(0.0)
    for i in range(0, a.size, WIDTH):
        lanes = fma(get(a, i, a.size - i), get(b, i, a.size - i), lanes)
    return float(total(lanes))


@leaf
def orthogonalise(
    vector: Array, Q: Array, coordinates: Array, work: Array, negligible: float
) -> float:
    """Remove from `vector` (n) its part in the span of the first k orthonormal rows of Q (≥ k, n).

    That part's `coordinates` (k) are written, and `work` (≥ k) is overwritten. Returns the length
    that is left, or 0 if the vector proves dependent by shrinking to the length `negligible`.
    """
    k = coordinates.size
    length = np.sqrt(_inner(vector, vector))
    fill(coordinates, 0.0)
    while length > negligible:
        for c in range(k):
            work[c] = _inner(Q[c], vector)
        subtract_combination(vector, work[:k], Q)
        add_multiple(coordinates, 1.0, work[:k])
        length_before = length
        length = np.sqrt(_inner(vector, vector))
        if length > 0.5 * length_before:  # Kahan's rule: otherwise rounding may dominate it
            return float(length)
    return 0.0


@kernel
def _extend_rows(rows: Array, known: int, most: int, least: float, Rt: Array) -> int:
    """Orthonormalise `rows` (m, n) in place, and return how many result. They come first.

    The first `known` rows are orthonormal already. A row is skipped if less than the fraction
    `least` of its length is new, and the work stops at `most` rows. Row c of Rt (m, most) gets the
    coordinates of the original row c.
    """
    count = known
    work = np.empty(rows.shape[0])
    for c in range(known, rows.shape[0]):
        if count >= most:
            break
        row = rows[count]
        copy(row, rows[c])
        coordinates = Rt[c]
        fill(coordinates, 0.0)
        negligible = least * np.sqrt(_inner(row, row))
        length = orthogonalise(row, rows, coordinates[:count], work, negligible)
        coordinates[count] = length
        if length > 0:
            set_multiple(row, 1 / length, row)
            count += 1
    return count


@kernel
def thin_qr(matrix: Array) -> tuple[Array, Array]:
    """Q (m, k) and R (k, n) of a matrix (m, n) that has k independent columns."""
    rows = transposed(matrix)
    Rt = np.empty((rows.shape[0], rows.shape[0]))
    count = _extend_rows(rows, 0, rows.shape[0], ROUNDING, Rt)
    return transposed(rows[:count]), transposed(Rt)[:count]


def extended(known: Array, *blocks: Array, most: int, least: float = ROUNDING) -> Array:
    """The orthonormal rows of `known`, extended by Gram–Schmidt with the rows of `blocks` in turn.

    A row is skipped if less than the fraction `least` of its length is new. No row is added once
    there are `most`.
    """
    parts = known, *blocks
    rows = np.empty((sum(map(len, parts)), known.shape[1]))
    np.concatenate(parts, out=rows)
    most = min(most, rows.shape[1])
    Rt = np.empty((len(rows), most))
    count = _extend_rows(rows, len(known), most, least, Rt)
    return rows[:count]
