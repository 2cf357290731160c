"""Gram–Schmidt: extend an orthonormal set of vectors, or factorise a matrix."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.linalg.jit import inlined, kernel, leaf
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
def orthogonalise(vector: Array, Q: Array, coordinates: Array, work: Array, least: float) -> float:
    """Remove from `vector` (n) its part in the span of the first k orthonormal rows of Q (≥ k, n).

    That part's `coordinates` (k) are written, and `work` (≥ k) is overwritten. Returns the length
    that is left, or 0 if that is under `least`, which shows the vector to be dependent.
    """
    length, k = np.sqrt(_inner(vector, vector)), coordinates.size
    fill(coordinates, 0.0)
    while length > least:
        for c in range(k):
            work[c] = _inner(Q[c], vector)
        subtract_combination(vector, work[:k], Q)
        add_multiple(coordinates, 1.0, work[:k])
        before, length = length, np.sqrt(_inner(vector, vector))
        if length > 0.5 * before:  # Kahan's rule: otherwise rounding may dominate what is left
            return float(length)
    return 0.0


@kernel
def _extend_rows(rows: Array, known: int, most: int, least: float, Rt: Array) -> int:
    """Orthonormalise `rows` (m, n) in place, but for the first `known`, which are so already.

    A row is passed over if less than `least` of its length is new. The work stops at `most` rows,
    and their number is returned. Row c of Rt (m, most) gets the coordinates of candidate c.
    """
    count, work = known, np.empty(rows.shape[0])
    for candidate in range(known, rows.shape[0]):
        if count >= most:
            break
        row, coordinates = rows[count], Rt[candidate]
        copy(row, rows[candidate])
        fill(coordinates, 0.0)
        negligible = least * np.sqrt(_inner(row, row))
        coordinates[count] = orthogonalise(row, rows, coordinates[:count], work, negligible)
        if coordinates[count] > 0:
            set_multiple(row, 1 / coordinates[count], row)
            count += 1
    return count


@kernel
def thin_qr(matrix: Array) -> tuple[Array, Array]:
    """Q (m, k) and R (k, n) of a matrix (m, n) that has k independent columns."""
    rows = transposed(matrix)
    Rt = np.empty((rows.shape[0], rows.shape[0]))
    count = _extend_rows(rows, 0, rows.shape[0], ROUNDING, Rt)
    return transposed(rows[:count]), transposed(Rt)[:count]


def extended(known: Array, *candidates: Array, most: int, least: float = ROUNDING) -> Array:
    """Orthonormal rows: those of `known`, then what the candidates' rows add to them."""
    parts = known, *candidates
    rows = np.empty((sum(map(len, parts)), known.shape[1]))
    np.concatenate(parts, out=rows)
    most = min(most, rows.shape[1])
    return rows[: _extend_rows(rows, len(known), most, least, np.empty((len(rows), most)))]
