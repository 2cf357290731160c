"""Choose and scale the constraints of a batch. An entry (i, j) has the key i·Nv + j."""

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.linalg.jit import kernel, leaf
from qpcorrect.linalg.panels import panel_product, to_panels
from qpcorrect.linalg.simd import WIDTH, store
from qpcorrect.linalg.vectors import add_multiple, set_multiple
from qpcorrect.lowrank.entries import ZERO_ROW


@kernel
def violated(column: Index, inverse_norms: Array) -> tuple[Index, Index, bool]:
    """From a scan: the violated rows of F, and its columns j in which V_j is not a zero row.

    The last result says whether one of the other columns is violated, which no δ can mend.
    """
    rows, columns = np.empty(column.size, np.int64), np.empty(inverse_norms.size, np.int64)
    row_count = column_count = 0
    blocked = False
    for i in range(column.size):
        if column[i] >= 0:
            rows[row_count] = i
            row_count += 1
            blocked |= inverse_norms[column[i]] >= 1 / ZERO_ROW
    for j in range(inverse_norms.size):
        if inverse_norms[j] < 1 / ZERO_ROW:
            columns[column_count] = j
            column_count += 1
    return rows[:row_count], columns[:column_count], blocked


@kernel
def scaled(
    K: Array,
    V: Array,
    levels: Array,
    inverse_norms: Array,
    depth: Array,
    rows: Index,
    columns: Index,
) -> tuple[Array, Array, float]:
    """G (columns, r) with unit rows, and H (rows, columns), each row over its deepest violation.

    The last result is the most that a residual of 1 in these units can mean for an entry of F.
    """
    m = columns.size
    G, H = np.empty((m, V.shape[1])), np.empty((rows.size, m))
    panels = (m + WIDTH - 1) // WIDTH
    offset, line = np.empty(panels * WIDTH), np.empty(panels * WIDTH)
    longest = deepest = 0.0
    for q in range(m):
        set_multiple(G[q], -inverse_norms[columns[q]], V[columns[q]])
        offset[q], longest = (
            levels[columns[q]] * inverse_norms[columns[q]],
            max(longest, 1 / inverse_norms[columns[q]]),
        )
    G_panels = to_panels(G)
    for p in range(rows.size):
        for panel in range(panels):
            store(line, panel * WIDTH, panel_product(G_panels, panel, K[rows[p]]))
        factor, deepest = -1 / depth[rows[p]], max(deepest, depth[rows[p]])
        add_multiple(line, 1.0, offset[:m])
        set_multiple(H[p], factor, line[:m])
    return G, H, longest * deepest


@kernel
def restore_units(x: Array, depth: Array, rows: Index, delta: Array) -> None:
    """Undo the scaling of x (rows, r), and write it into those rows of `delta` (Nx, r)."""
    for p in range(rows.size):
        set_multiple(delta[rows[p]], depth[rows[p]], x[p])


@kernel
def spread(
    keys: Index, values: Array, rows: Index, columns: Index, G: Array, width: int
) -> tuple[Array, Array]:
    """x (rows, r) and z (rows, columns), from the multipliers of some entries of F."""
    x, z = np.zeros((rows.size, G.shape[1])), np.zeros((rows.size, columns.size))
    for e in range(keys.size):
        p, q = _position(rows, keys[e] // width), _position(columns, keys[e] % width)
        if p >= 0 and q >= 0:
            z[p, q] = values[e]
            add_multiple(x[p], -values[e], G[q])
    return x, z


@leaf
def _position(rising: Index, value: int) -> int:
    """Where the value stands, or −1."""
    low, high = 0, rising.size
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rising[middle] <= value else (low, middle)
    return low if rising[low] == value else -1
