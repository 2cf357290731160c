"""Products with a circulant matrix, which is what a spectral operator on a periodic axis is."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import kernel
from qpcorrect.linalg.panels import put
from qpcorrect.linalg.simd import WIDTH, fma, load, splat


def diagonals(first_row: Array) -> Array:
    """An n × n circulant matrix as one vector, in which entry (k, j) is at n + j − k."""
    return np.resize(first_row, 2 * first_row.size + WIDTH)


@kernel
def multiply(rows: Array, matrix: Array, out: Array) -> None:
    """Write rows · C into `out`, both (m, n). `matrix` holds the `diagonals` of the circulant C.

    That is about 2n numbers, where BLAS would read n².
    """
    m, n = rows.shape
    if matrix.size != 2 * n + WIDTH or out.shape != rows.shape:
        raise ValueError("the rows do not have the length of the grid")
    for upper in range(0, m, 2):  # in pairs, so that each load serves two rows
        lower = min(upper + 1, m - 1)
        for j in range(0, n, WIDTH):
            first = second = splat(0.0)
            for k in range(n):
                entries = load(matrix, n + j - k)
                first = fma(rows[upper, k], entries, first)
                second = fma(rows[lower, k], entries, second)
            put(out, upper * n + j, n - j, first)
            put(out, lower * n + j, n - j, second)
