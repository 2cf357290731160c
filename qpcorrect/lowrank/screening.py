"""Prove that most entries of F = K Vᵀ do not matter to a scan, without computing them.

If some rows of K lie in a box with centre c and half-widths h, their entries in column j lie within
``V_j·c ± |V_j|·h``. A column is dropped when that shows that it holds neither the least entry of F
nor the deepest violation of any of those rows. The box is then cut in two, and each half starts
from the columns that are left. So the result is exactly that of a scan of every entry.
"""

import numpy as np

from qpcorrect.arrays import EPS, Array, Index
from qpcorrect.compiling.kernels import leaf, routine
from qpcorrect.linalg.panels import panel_column
from qpcorrect.linalg.simd import WIDTH, fma, splat, store
from qpcorrect.lowrank.entries import Columns, Findings, gather_columns, new_strip, visit

_SMALLEST_BOX = 64  # rows; below this, bounding and gathering cost more than the entries
_WORTH_GATHERING = 0.75  # if more than this fraction of the columns is kept, all of them stay
_SAMPLED_COLUMNS = 24  # at most, by which the coordinate that cuts a box is chosen


@routine
def screen(
    K: Array, rows: Index, V: Array, all_columns: Columns, found: Findings, bound: float
) -> float:
    """Scan some rows of K (Nx, r) against V (Nv, r), update `found`, and return the least entry.

    The least entry is sought only under `bound`, which falls as bounds on it are proved.
    `rows` is reordered.
    """
    inverse_norms = all_columns.inverse_norms
    centre = np.empty(K.shape[1])
    half_widths = np.empty(K.shape[1])
    strip = new_strip()
    lower = np.empty(inverse_norms.size)
    upper = np.empty(inverse_norms.size)
    kept = np.empty(all_columns.size, np.int64)
    minimum = np.inf
    boxes = [(rows, all_columns)]
    while boxes:
        rows, columns = boxes.pop()
        _enclose(K, rows, centre, half_widths)
        _bound_columns(columns, centre, half_widths, lower, upper)
        count, bound = _keep_columns(columns, lower, upper, min(bound, minimum), found, kept)
        if count == 0:
            continue
        if count < _WORTH_GATHERING * columns.size:
            columns = gather_columns(V, inverse_norms, kept[:count])
        if rows.size <= _SMALLEST_BOX or count <= 2 * WIDTH:
            minimum = min(minimum, visit(K, rows, columns, found, strip))
        else:
            coordinate = _widest_coordinate(V, inverse_norms, kept[:count], half_widths)
            cut = _partition(K, rows, coordinate)
            boxes.append((rows[:cut], columns))
            boxes.append((rows[cut:], columns))
    return minimum


@leaf
def _enclose(K: Array, rows: Index, centre: Array, half_widths: Array) -> None:
    """Write the box around these rows of K, widened by the rounding of an entry and its bounds."""
    r = K.shape[1]
    low, high = centre, half_widths  # the outputs hold the corners first
    for a in range(r):
        low[a] = np.inf
        high[a] = -np.inf
    for i in rows:
        for a in range(r):
            entry = K[i, a]
            low[a] = min(low[a], entry)
            high[a] = max(high[a], entry)
    for a in range(r):
        least = low[a]
        greatest = high[a]
        rounding = 2 * (r + 2) * EPS * max(abs(least), abs(greatest))
        centre[a] = (least + greatest) / 2
        half_widths[a] = (greatest - least) / 2 + rounding


@leaf
def _bound_columns(
    columns: Columns, centre: Array, half_widths: Array, lower: Array, upper: Array
) -> None:
    """Write, for each column, bounds on the entries of F in the rows that lie in the box."""
    for panel in range(columns.panels.shape[0]):
        middle = spread = splat(0.0)
        for a in range(centre.size):
            V_a = panel_column(columns.panels, panel, a)
            middle = fma(centre[a], V_a, middle)
            spread = fma(half_widths[a], abs(V_a), spread)
        store(lower, panel * WIDTH, middle - spread)
        store(upper, panel * WIDTH, middle + spread)


@leaf
def _keep_columns(
    columns: Columns, lower: Array, upper: Array, bound: float, found: Findings, kept: Index
) -> tuple[int, float]:
    """List in `kept` the columns that may hold the least entry, or a row's deepest violation.

    Returns their number, and the new upper bound on the least entry.
    """
    proved_depth = 0.0  # every row of the box has a violation at least this deep
    for p in range(columns.size):
        bound = min(bound, upper[p])
        if upper[p] < found.level:
            proved_depth = max(proved_depth, (found.floor - upper[p]) * columns.inverse_norms[p])
    count = 0
    for p in range(columns.size):  # without a branch: each is written, and only some are counted
        may_be_least = lower[p] <= bound
        may_violate = lower[p] < found.level
        may_be_deepest = (found.floor - lower[p]) * columns.inverse_norms[p] >= proved_depth
        kept[count] = int(columns.labels[p])
        count += int(may_be_least | (may_violate & may_be_deepest))
    return count, bound


@leaf
def _widest_coordinate(V: Array, inverse_norms: Array, kept: Index, half_widths: Array) -> int:
    """The coordinate of the box that widens the bounds most, in a sample of the kept columns."""
    widest = 0
    width = -1.0
    for a in range(half_widths.size):
        influence = 0.0
        for p in range(0, kept.size, 1 + kept.size // _SAMPLED_COLUMNS):
            influence += abs(V[kept[p], a]) * inverse_norms[kept[p]]
        if influence * half_widths[a] > width:
            widest = a
            width = influence * half_widths[a]
    return widest


@leaf
def _partition(K: Array, rows: Index, a: int) -> int:
    """Move the rows whose coordinate a is under its mean to the front, and return where to cut.

    That is after those rows, or in the middle if one side would be empty.
    """
    mean = 0.0
    for i in rows:
        mean += K[i, a] / rows.size
    cut = 0
    for p in range(rows.size):  # without a branch: each is swapped, and only some are counted
        i = rows[p]
        rows[p], rows[cut] = rows[cut], i
        cut += int(K[i, a] < mean)
    if cut == 0 or cut == rows.size:
        return rows.size // 2
    return cut
