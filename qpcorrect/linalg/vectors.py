"""Small compiled operations on vectors, and the panel layout of a matrix.

Any contiguous array counts as the vector of its entries.
Panels hold the rows of an m × n matrix sixteen at a time, as an array (⌈m/16⌉, n, 16), so that
sixteen rows meet a vector in one pass. Spare lanes of the last panel repeat the last row.
"""

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.linalg.jit import inlined, leaf, routine
from qpcorrect.linalg.simd import (
    WIDTH,
    Lanes,
    counting,
    fma,
    gather,
    lesser,
    load,
    load_part,
    magnitude,
    minus,
    plus,
    smallest,
    splat,
    store,
    store_part,
    times,
    total,
    where_less,
)


@inlined
def _get(x: Array, i: int, count: int) -> Lanes:
    """The lanes at i, of which `count` exist. Masks are slow on some processors."""
    return load(x, i) if count >= WIDTH else load_part(x, i, count)


@inlined
def put(y: Array, i: int, count: int, lanes: Lanes) -> None:
    """Store the lanes at i, where there is room for `count`."""
    if count >= WIDTH:
        store(y, i, lanes)
    else:
        store_part(y, i, count, lanes)


@inlined
def dot(a: Array, b: Array) -> float:
    """The inner product over the length of `a`."""
    lanes = splat(0.0)
    for i in range(0, a.size, WIDTH):
        lanes = fma(_get(a, i, a.size - i), _get(b, i, a.size - i), lanes)
    return float(total(lanes))


@inlined
def add_multiple(y: Array, factor: float, x: Array) -> None:
    """y += factor·x, over the length of `x`."""
    for i in range(0, x.size, WIDTH):
        count = x.size - i
        put(y, i, count, fma(splat(factor), _get(x, i, count), _get(y, i, count)))


@leaf
def subtract_combination(y: Array, factors: Array, rows: Array) -> None:
    """y −= Σ_k factors[k]·rows[k], where `y` lines up with the end of a row."""
    n = rows.shape[1]
    for i in range(0, y.size, WIDTH):
        count, first = y.size - i, n - y.size + i
        even, odd = _get(y, i, count), splat(0.0)
        for k in range(0, factors.size - 1, 2):
            even = fma(splat(-factors[k]), _get(rows, first + k * n, count), even)
            odd = fma(splat(-factors[k + 1]), _get(rows, first + (k + 1) * n, count), odd)
        for k in range(factors.size - factors.size % 2, factors.size):
            even = fma(splat(-factors[k]), _get(rows, first + k * n, count), even)
        put(y, i, count, plus(even, odd))


@inlined
def set_multiple(y: Array, factor: float, x: Array) -> None:
    """y = factor·x, over the length of `x`."""
    for i in range(0, x.size, WIDTH):
        put(y, i, x.size - i, times(splat(factor), _get(x, i, x.size - i)))


@inlined
def fill(y: Array, value: float) -> None:
    for i in range(0, y.size, WIDTH):
        put(y, i, y.size - i, splat(value))


@leaf
def max_abs(x: Array) -> float:
    """The maximum norm, which is NaN unless every entry is finite."""
    lowest = poison = splat(0.0)
    for i in range(0, x.size, WIDTH):
        lanes = _get(x, i, x.size - i)
        lowest = lesser(minus(splat(0.0), magnitude(lanes)), lowest)
        poison = fma(splat(0.0), lanes, poison)
    return float(total(poison) - smallest(lowest))


@inlined
def next_above(x: Array, threshold: float, start: int) -> int:
    """The first index from `start` on at which x exceeds a threshold ≥ 0, or the size of x."""
    for i in range(start, x.size, WIDTH):
        lane = smallest(
            where_less(splat(threshold), _get(x, i, x.size - i), counting(), splat(WIDTH))
        )
        if lane < WIDTH:
            return i + int(lane)
    return int(x.size)


@inlined
def panel_count(rows: int) -> int:
    return (rows + WIDTH - 1) // WIDTH


@routine
def empty_panels(m: int, n: int) -> Array:
    """Room for panels, on a cache line: a load that straddles two costs double."""
    size = panel_count(m) * n * WIDTH
    room = np.empty(size + 8)
    skip = -np.int64(room.ctypes.data) % 64 // 8
    return room[skip : skip + size].reshape(panel_count(m), n, WIDTH)


@routine
def chosen_panels(matrix: Array, chosen: Index) -> Array:
    """The panels of some rows of the matrix."""
    n = matrix.shape[1]
    panels, starts = empty_panels(chosen.size, n), np.empty(WIDTH, np.int64)
    for panel in range(panels.shape[0]):
        for lane in range(WIDTH):
            starts[lane] = n * chosen[min(panel * WIDTH + lane, chosen.size - 1)]
        for a in range(n):
            store(panels, (panel * n + a) * WIDTH, gather(matrix, a, starts))
    return panels


@routine
def to_panels(matrix: Array) -> Array:
    return chosen_panels(matrix, counted(matrix.shape[0]))


@routine
def transposed(matrix: Array) -> Array:
    m, n = matrix.shape
    result, starts = np.empty((n, m)), np.empty(WIDTH, np.int64)
    for first in range(0, m, WIDTH):
        for lane in range(WIDTH):
            starts[lane] = n * min(first + lane, m - 1)
        for a in range(n):
            put(result, a * m + first, m - first, gather(matrix, a, starts))
    return result


@routine
def counted(size: int) -> Index:
    numbers = np.empty(size, np.int64)
    for i in range(size):
        numbers[i] = i
    return numbers


@inlined
def panel_product(panels: Array, panel: int, x: Array) -> Lanes:
    """The sixteen rows of one panel times `x`, over the length of `x`."""
    base = panel * panels.shape[1] * WIDTH
    even, odd = splat(0.0), splat(0.0)  # two sums, so that neither waits for the other
    for a in range(0, x.size - 1, 2):
        even = fma(splat(x[a]), load(panels, base + a * WIDTH), even)
        odd = fma(splat(x[a + 1]), load(panels, base + (a + 1) * WIDTH), odd)
    if x.size % 2:
        even = fma(splat(x[x.size - 1]), load(panels, base + (x.size - 1) * WIDTH), even)
    return plus(even, odd)


@inlined
def least_labelled(values: Lanes, labels: Lanes) -> tuple[float, int]:
    """The least of the values, and the smallest label that it has."""
    least = smallest(values)
    return least, int(smallest(where_less(splat(least), values, splat(np.inf), labels)))
