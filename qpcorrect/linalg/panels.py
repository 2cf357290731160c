"""Vectors and matrices, sixteen entries at a time.

The *panels* of an m × n matrix hold its rows in groups of sixteen, as an array (⌈m/16⌉, n, 16), so
that sixteen rows meet a vector in one pass. Spare lanes of the last panel repeat the last row.
"""

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import inlined, leaf, routine
from qpcorrect.linalg import simd
from qpcorrect.linalg.simd import WIDTH, Lanes, fma, load, smallest, splat, store, where_less
from qpcorrect.linalg.vectors import arange

_CACHE_LINE = 64  # bytes
_DOUBLE = 8  # bytes


@inlined
def get(x: Array, i: int, count: int) -> Lanes:
    """Load the lanes at flat offset i, where `count` entries are left. Missing ones are zero."""
    if count >= WIDTH:
        return load(x, i)  # a masked load can be slow
    return simd.load_part(x, i, count)


@inlined
def put(y: Array, i: int, count: int, lanes: Lanes) -> None:
    """Store the lanes at flat offset i, where there is room for `count` entries."""
    if count >= WIDTH:
        store(y, i, lanes)
    else:
        simd.store_part(y, i, count, lanes)


@inlined
def dot_and_terms(a: Array, b: Array) -> tuple[float, float]:
    """The inner product over the length of `a`, and the sum of the absolute values of its terms."""
    products = terms = splat(0.0)
    for i in range(0, a.size, WIDTH):
        lanes = get(a, i, a.size - i) * get(b, i, a.size - i)
        products = products + lanes
        terms = terms + abs(lanes)
    return float(simd.total(products)), float(simd.total(terms))


@leaf
def subtract_combination(y: Array, factors: Array, matrix: Array) -> None:
    """y −= Σ_k factors[k]·matrix[k]. If `y` is shorter than a row, the row's end is used."""
    n = matrix.shape[1]
    for i in range(0, y.size, WIDTH):
        count = y.size - i
        first = n - y.size + i
        even = get(y, i, count)  # two sums, so that neither waits for the other
        odd = splat(0.0)
        for k in range(0, factors.size - 1, 2):
            even = fma(-factors[k], get(matrix, first + k * n, count), even)
            odd = fma(-factors[k + 1], get(matrix, first + (k + 1) * n, count), odd)
        for k in range(factors.size - factors.size % 2, factors.size):  # one left over, or none
            even = fma(-factors[k], get(matrix, first + k * n, count), even)
        put(y, i, count, even + odd)


@routine
def product(a: Array, b: Array) -> Array:
    """The matrix product, for a b that fits the cache. A call of BLAS would cost more."""
    m, inner = a.shape
    n = b.shape[1]
    result = np.empty((m, n))
    for i in range(0, m, 2):
        k = min(i + 1, m - 1)  # rows go in pairs, so that a load of b serves two
        for first in range(0, n, WIDTH):
            count = n - first
            if count < WIDTH <= n:  # overlapping lanes are quicker than masked ones
                first = n - WIDTH
                count = WIDTH
            row_i = row_k = splat(0.0)
            for c in range(inner):
                lanes = get(b, c * n + first, count)
                row_i = fma(a[i, c], lanes, row_i)
                row_k = fma(a[k, c], lanes, row_k)
            put(result, i * n + first, count, row_i)
            put(result, k * n + first, count, row_k)
    return result


@leaf
def max_abs(x: Array) -> float:
    """The largest |entry| of an array of any shape, or NaN if an entry is not finite."""
    lowest = zero_or_nan = splat(0.0)
    for i in range(0, x.size, WIDTH):
        lanes = get(x, i, x.size - i)
        lowest = simd.lesser(0.0 - abs(lanes), lowest)
        zero_or_nan = fma(0.0, lanes, zero_or_nan)  # 0·∞ and 0·NaN are NaN
    return float(simd.total(zero_or_nan) - smallest(lowest))


@inlined
def next_above(x: Array, threshold: float, start: int) -> int:
    """The first index from `start` on at which x exceeds a threshold ≥ 0, or the size of x."""
    for i in range(start, x.size, WIDTH):
        entries = get(x, i, x.size - i)
        if simd.any_less(threshold, entries):
            return i + int(smallest(where_less(threshold, entries, simd.lane_numbers(), WIDTH)))
    return int(x.size)


@routine
def chosen_panels(matrix: Array, chosen: Index) -> Array:
    """The panels of the chosen rows. They start on a cache line, where loads are fastest."""
    n = matrix.shape[1]
    count = (chosen.size + WIDTH - 1) // WIDTH
    size = count * n * WIDTH
    padded = np.empty(size + _CACHE_LINE // _DOUBLE)
    skip = -np.int64(padded.ctypes.data) % _CACHE_LINE // _DOUBLE
    panels = padded[skip : skip + size].reshape(count, n, WIDTH)
    starts = np.empty(WIDTH, np.int64)
    for panel in range(count):
        for lane in range(WIDTH):
            starts[lane] = n * chosen[min(panel * WIDTH + lane, chosen.size - 1)]
        for a in range(n):
            store(panels, (panel * n + a) * WIDTH, simd.gather(matrix, a, starts))
    return panels


@routine
def to_panels(matrix: Array) -> Array:
    """The panels of all rows."""
    return chosen_panels(matrix, arange(matrix.shape[0]))


@routine
def transposed(matrix: Array) -> Array:
    """A contiguous copy of the transpose."""
    m, n = matrix.shape
    result = np.empty((n, m))
    starts = np.empty(WIDTH, np.int64)
    for first in range(0, m, WIDTH):
        for lane in range(WIDTH):
            starts[lane] = n * min(first + lane, m - 1)
        for a in range(n):
            put(result, a * m + first, m - first, simd.gather(matrix, a, starts))
    return result


@inlined
def panel_column(panels: Array, panel: int, a: int) -> Lanes:
    """Entry a of the sixteen rows of one panel."""
    return load(panels, (panel * panels.shape[1] + a) * WIDTH)


@inlined
def panel_product(panels: Array, panel: int, x: Array) -> Lanes:
    """The sixteen rows of one panel times `x`, over the length of `x`."""
    even = odd = splat(0.0)  # two sums, so that neither waits for the other
    for a in range(0, x.size - 1, 2):
        even = fma(x[a], panel_column(panels, panel, a), even)
        odd = fma(x[a + 1], panel_column(panels, panel, a + 1), odd)
    if x.size % 2:
        even = fma(x[x.size - 1], panel_column(panels, panel, x.size - 1), even)
    return even + odd


@inlined
def least_labelled(values: Lanes, labels: Lanes) -> tuple[float, int]:
    """The least of the values, and the smallest label of a lane that holds it."""
    least = smallest(values)
    return least, int(smallest(where_less(least, values, np.inf, labels)))
