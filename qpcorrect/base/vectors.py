"""Small compiled operations on vectors, and the panel layout of a matrix.

Panels hold the rows of an m × n matrix sixteen at a time, as an array (⌈m/16⌉, n, 16), so that
sixteen rows meet a vector in one pass. Spare lanes of the last panel repeat the last row.
"""

import numpy as np

from qpcorrect.base.arrays import Array
from qpcorrect.base.compiling import leaf, routine
from qpcorrect.base.simd import (
    WIDTH,
    Lanes,
    fma,
    load,
    plus,
    smallest,
    splat,
    store,
    total,
    where_less,
)


@leaf
def dot(a: Array, b: Array) -> float:
    """The inner product over the length of `a`."""
    whole = a.size - a.size % WIDTH
    result = 0.0
    if whole:
        lanes = splat(0.0)
        for i in range(0, whole, WIDTH):
            lanes = fma(load(a, i), load(b, i), lanes)
        result = total(lanes)
    for i in range(whole, a.size):
        result += a[i] * b[i]
    return result


@leaf
def add_multiple(y: Array, factor: float, x: Array) -> None:
    """y += factor·x, over the length of `x`."""
    whole = x.size - x.size % WIDTH
    for i in range(0, whole, WIDTH):
        store(y, i, fma(splat(factor), load(x, i), load(y, i)))
    for i in range(whole, x.size):
        y[i] += factor * x[i]


@leaf
def set_multiple(y: Array, factor: float, x: Array) -> None:
    """y = factor·x, over the length of `x`."""
    for i in range(x.size):
        y[i] = factor * x[i]


@leaf
def fill(y: Array, value: float) -> None:
    for i in range(y.size):
        y[i] = value


@leaf
def max_abs(x: Array) -> float:
    """The maximum norm, which is NaN if an entry is."""
    result = 0.0
    for value in x:
        if abs(value) > result or value != value:
            result = abs(value)
    return result


@leaf
def panel_count(rows: int) -> int:
    return (rows + WIDTH - 1) // WIDTH


@routine
def empty_panels(m: int, n: int) -> Array:
    """Room for panels, on a cache line: a load that straddles two costs double."""
    size = panel_count(m) * n * WIDTH
    room = np.empty(size + 8)
    skip = -np.int64(room.ctypes.data) % 64 // 8
    return room[skip : skip + size].reshape(panel_count(m), n, WIDTH)


@leaf
def set_panel_row(panels: Array, p: int, row: Array) -> None:
    for a in range(row.size):
        panels[p // WIDTH, a, p % WIDTH] = row[a]


@routine
def to_panels(matrix: Array) -> Array:
    m, n = matrix.shape
    panels = empty_panels(m, n)
    for p in range(panels.shape[0] * WIDTH):
        set_panel_row(panels, p, matrix[min(p, m - 1)])
    return panels


@leaf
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


@leaf
def least_labelled(values: Lanes, labels: Lanes) -> tuple[float, int]:
    """The least of the values, and the smallest label that it has."""
    least = smallest(values)
    return least, int(smallest(where_less(splat(least), values, splat(np.inf), labels)))
