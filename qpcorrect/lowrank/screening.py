"""Prove that most entries of F = K Vᵀ do not matter to a scan, without computing them.

If some rows of K lie in a box with centre c and half-widths h, their entries in column j lie within
``V_j·c ± |V_j|·h``. A column is dropped when that shows that it holds neither the least entry of F
nor the deepest violation of any of those rows. The box is then cut in two, and each half starts
from the columns that are left. So the result is exactly that of a scan of every entry.
"""

import numpy as np

from qpcorrect.arrays import EPS, Array, Index
from qpcorrect.linalg.jit import leaf, routine
from qpcorrect.linalg.panels import panel_column
from qpcorrect.linalg.simd import WIDTH, fma, splat, store
from qpcorrect.lowrank.entries import Columns, Findings, gather_columns, new_strip, visit

_SMALLEST_BOX = 64  # rows; below this, bounding and gathering cost more than the entries
_WORTH_GATHERING = 0.75  # if more than this fraction of the columns is kept, all of them stay


@routine
def screen(K: Array, rows: Index, V: Array, every: Columns, found: Findings, bound: float) -> float:
    """Scan some rows of K (Nx, r) against V (Nv, r), update `found`, and return the least entry.

    The least entry is sought only under `bound`, which falls as bounds on it are proved.
    `rows` is reordered.
    """
    centre, half, strip = np.empty(K.shape[1]), np.empty(K.shape[1]), new_strip()
    lower, upper = np.empty(every.inverse_norms.size), np.empty(every.inverse_norms.size)
    kept = np.empty(every.size, np.int64)
    minimum = np.inf
    boxes = [(rows, every)]
    while boxes:
        rows, columns = boxes.pop()
        _enclose(K, rows, centre, half)
        _bound_columns(columns, centre, half, lower, upper)
        count, bound = _keep(columns, lower, upper, min(bound, minimum), found, kept)
        if count == 0:
            continue
        if count < _WORTH_GATHERING * columns.size:
            columns = gather_columns(V, every.inverse_norms, kept[:count])
        if rows.size <= _SMALLEST_BOX or count <= 2 * WIDTH:
            minimum = min(minimum, visit(K, rows, columns, found, strip))
        else:
            cut = _partition(K, rows, _widest(V, every.inverse_norms, kept[:count], half))
            boxes.append((rows[:cut], columns))
            boxes.append((rows[cut:], columns))
    return minimum


@leaf
def _enclose(K: Array, rows: Index, centre: Array, half: Array) -> None:
    """The box around the rows, widened by the rounding of an entry and of its bounds."""
    low, high, r = centre, half, K.shape[1]
    for a in range(r):
        low[a], high[a] = np.inf, -np.inf
    for i in rows:
        for a in range(r):
            low[a], high[a] = min(low[a], K[i, a]), max(high[a], K[i, a])
    for a in range(r):
        rounding = 2 * (r + 2) * EPS * max(abs(low[a]), abs(high[a]))
        centre[a], half[a] = (low[a] + high[a]) / 2, (high[a] - low[a]) / 2 + rounding


@leaf
def _bound_columns(
    columns: Columns, centre: Array, half: Array, lower: Array, upper: Array
) -> None:
    for panel in range(columns.panels.shape[0]):
        middle = spread = splat(0.0)
        for a in range(centre.size):
            V_a = panel_column(columns.panels, panel, a)
            middle = fma(centre[a], V_a, middle)
            spread = fma(half[a], abs(V_a), spread)
        store(lower, panel * WIDTH, middle - spread)
        store(upper, panel * WIDTH, middle + spread)


@leaf
def _keep(
    columns: Columns, lower: Array, upper: Array, bound: float, found: Findings, kept: Index
) -> tuple[int, float]:
    """List the columns that may matter. Returns their number, and the new bound."""
    proved_depth = 0.0  # every row of the box has a violation at least this deep
    for p in range(columns.size):
        bound = min(bound, upper[p])
        if upper[p] < found.level:
            proved_depth = max(proved_depth, (found.floor - upper[p]) * columns.inverse_norms[p])
    count = 0
    for p in range(columns.size):
        deep = (found.floor - lower[p]) * columns.inverse_norms[p] >= proved_depth
        kept[count] = int(columns.labels[p])
        count += (lower[p] <= bound) | (deep & (lower[p] < found.level))
    return count, bound


@leaf
def _widest(V: Array, inverse_norms: Array, kept: Index, half: Array) -> int:
    """The coordinate that widens the bounds most, judged on a few of the columns."""
    widest, width = 0, -1.0
    for a in range(half.size):
        influence = 0.0
        for p in range(0, kept.size, 1 + kept.size // 24):
            influence += abs(V[kept[p], a]) * inverse_norms[kept[p]]
        if influence * half[a] > width:
            widest, width = a, influence * half[a]
    return widest


@leaf
def _partition(K: Array, rows: Index, a: int) -> int:
    """Move the rows whose coordinate a is under its mean to the front, and count them."""
    mean = 0.0
    for i in rows:
        mean += K[i, a] / rows.size
    cut = 0
    for p in range(rows.size):
        i = rows[p]
        rows[p], rows[cut] = rows[cut], i
        cut += K[i, a] < mean
    return cut if 0 < cut < rows.size else rows.size // 2
