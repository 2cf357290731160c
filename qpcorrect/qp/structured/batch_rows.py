"""Choose and scale the constraints of a batch. Their keys are those of `Solution.active`."""

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import kernel, leaf
from qpcorrect.linalg.panels import panel_product, to_panels
from qpcorrect.linalg.simd import WIDTH, store
from qpcorrect.linalg.vectors import add_multiple, set_multiple
from qpcorrect.lowrank.entries import ZERO_ROW


@kernel
def violated(column: Index, inverse_norms: Array) -> tuple[Index, Index, bool]:
    """From a scan: the violated rows of F, and its columns j in which V_j is not a zero row.

    The last result says whether the problem is infeasible, because a column in which V_j is zero
    has a violation.
    """
    rows = np.empty(column.size, np.int64)
    columns = np.empty(inverse_norms.size, np.int64)
    row_count = column_count = 0
    infeasible = False
    for i in range(column.size):
        if column[i] >= 0:
            rows[row_count] = i
            row_count += 1
            infeasible |= inverse_norms[column[i]] >= 1 / ZERO_ROW
    for j in range(inverse_norms.size):
        if inverse_norms[j] < 1 / ZERO_ROW:
            columns[column_count] = j
            column_count += 1
    return rows[:row_count], columns[:column_count], infeasible


@kernel
def scaled(
    K: Array,
    normals: Array,
    bounds: Array,
    inverse_norms: Array,
    depth: Array,
    rows: Index,
    columns: Index,
) -> tuple[Array, Array, float]:
    """State ``normals @ (K_i + δ_i) ≥ bounds``, for some rows i and columns, as G x_i ≤ H_i.

    G (columns, r) has unit rows, and x_i is δ_i over the depth of row i's deepest violation.
    Returns G, H (rows, columns), and the most that a residual of 1 can mean for an entry of F.
    """
    m = columns.size
    panels = (m + WIDTH - 1) // WIDTH
    G = np.empty((m, normals.shape[1]))
    scaled_bounds = np.empty(m)
    longest = 0.0
    for q in range(m):
        j = columns[q]
        set_multiple(G[q], -inverse_norms[j], normals[j])
        scaled_bounds[q] = bounds[j] * inverse_norms[j]
        longest = max(longest, 1 / inverse_norms[j])

    G_panels = to_panels(G)
    H = np.empty((rows.size, m))
    violations = np.empty(panels * WIDTH)  # of one row
    deepest = 0.0
    for p in range(rows.size):
        i = rows[p]
        for panel in range(panels):
            store(violations, panel * WIDTH, panel_product(G_panels, panel, K[i]))
        add_multiple(violations, 1.0, scaled_bounds)
        set_multiple(H[p], -1 / depth[i], violations[:m])
        deepest = max(deepest, depth[i])
    return G, H, longest * deepest


@kernel
def restore_units(x: Array, depth: Array, rows: Index, delta: Array) -> None:
    """Undo the scaling of x (rows, r), and write it into those rows of `delta` (Nx, r)."""
    for p in range(rows.size):
        set_multiple(delta[rows[p]], depth[rows[p]], x[p])


@kernel
def starting_point(
    keys: Index, multipliers: Array, rows: Index, columns: Index, G: Array, width: int
) -> tuple[Array, Array]:
    """x (rows, r) and z (rows, columns) of a block, from multipliers with keys i·width + j.

    Those outside the block are left out, and x is −Gᵀz.
    """
    x = np.zeros((rows.size, G.shape[1]))
    z = np.zeros((rows.size, columns.size))
    for e in range(keys.size):
        p = _position(rows, keys[e] // width)
        q = _position(columns, keys[e] % width)
        if p >= 0 and q >= 0:
            z[p, q] = multipliers[e]
            add_multiple(x[p], -multipliers[e], G[q])
    return x, z


@leaf
def _position(ascending: Index, value: int) -> int:
    """The index of a value in a sorted array, by bisection, or −1 if it is not there."""
    low = 0
    high = ascending.size
    while high - low > 1:
        middle = (low + high) // 2
        if ascending[middle] <= value:
            low = middle
        else:
            high = middle
    return low if ascending[low] == value else -1
