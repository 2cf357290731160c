"""Judge an answer to a scaled correction: min ½‖x‖² subject to Gx ≤ h and Ax = b.

Multipliers of the wrong sign count as zero.
"""

import numpy as np

from qpcorrect.arrays import Array, Index, largest
from qpcorrect.linalg.jit import kernel, leaf
from qpcorrect.linalg.panels import max_abs, next_above
from qpcorrect.linalg.vectors import add_multiple, dot, fill
from qpcorrect.qp.general.optimality import TRACE
from qpcorrect.qp.general.proofs import is_contradiction

# The dual residual, the gap, and the larger of the two after each is divided by max(1, its terms).
Optimality = tuple[float, float, float]


@kernel
def judge_batch(
    G: Array, H: Array, x: Array, z: Array, rows: Index, columns: Index, width: int, by_row: Array
) -> tuple[Optimality, tuple[Index, Array]]:
    """Judge x (rows, r) and z (rows, columns), and write each row's result into `by_row` (Nx, 3).

    Returns the worst of all that `by_row` holds, and `active_entries`.
    """
    Gt_z = np.empty(G.shape[1])
    for p, i in enumerate(rows):
        fill(Gt_z, 0.0)
        h_z, q = 0.0, next_above(z[p], 0.0, 0)
        while q < H.shape[1]:
            add_multiple(Gt_z, z[p, q], G[q])
            h_z, q = h_z + z[p, q] * H[p, q], next_above(z[p], 0.0, q + 1)
        by_row[i, 0], by_row[i, 1], by_row[i, 2] = _residuals(x[p], Gt_z, h_z, 1.0, 1.0)
    dual = gap = relative = 0.0
    for i in range(by_row.shape[0]):
        dual, gap = max(dual, by_row[i, 0]), max(gap, by_row[i, 1])
        relative = max(relative, by_row[i, 2])
    return (dual, gap, relative), active_entries(z, rows, columns, width)


@kernel
def projection_optimality(
    left: Array,
    right: Array,
    h: Array,
    A: Array,
    b: Array,
    crossed: bool,
    x: Array,
    z: Array,
    y: Array,
) -> Optimality:
    """Judge x (n), z (as h) and y (as b), given the fields of a `Projection`."""
    Gt_z, width = np.empty(x.size), right.shape[1]
    fill(Gt_z, 0.0)
    h_z = dot(b, y)
    for e in range(y.size):
        add_multiple(Gt_z, y[e], A[e])
    sizes = max(1.0, max_abs(Gt_z)), max(1.0, abs(h_z))
    for p in range(z.size):
        if z[p] > 0:
            i, j = divmod(p, right.shape[0]) if crossed else (p, p)
            for a in range(left.shape[1]):
                add_multiple(Gt_z[a * width : (a + 1) * width], z[p] * left[i, a], right[j])
            h_z += z[p] * h[p]
    return _residuals(x, Gt_z, h_z, *sizes)


@leaf
def _residuals(x: Array, Gt_z: Array, h_z: float, dual_size: float, gap_size: float) -> Optimality:
    """From Gt_z = Gᵀz + Aᵀy, which is overwritten, and h_z = hᵀz + bᵀy."""
    dual_size, square = max(dual_size, max_abs(x), max_abs(Gt_z)), dot(x, x)
    add_multiple(Gt_z, 1.0, x)
    dual, gap = max_abs(Gt_z), abs(square + h_z)
    if not np.isfinite(dual + gap):
        return (np.inf, np.inf, np.inf)
    return (dual, gap, max(dual / dual_size, gap / max(gap_size, square, abs(h_z))))


@kernel
def active_entries(z: Array, rows: Index, columns: Index, width: int) -> tuple[Index, Array]:
    """The entries of F whose multiplier is more than the trace that interior-point codes leave.

    ``z[p, q]`` belongs to the flat index ``rows[p] · width + columns[q]``.
    """
    keys, values = np.empty(z.size, np.int64), np.empty(z.size)
    count = 0
    for p in range(z.shape[0]):
        trace = TRACE * max_abs(z[p])
        q = next_above(z[p], trace, 0)
        while q < z.shape[1]:
            keys[count], values[count] = rows[p] * width + columns[q], z[p, q]
            count, q = count + 1, next_above(z[p], trace, q + 1)
    return keys[:count].copy(), values[:count].copy()


def is_certificate(rows: Array, rhs: Array, multipliers: Array) -> bool:
    """Whether these multipliers of these rows prove that they contradict each other."""
    return is_contradiction(
        largest(multipliers @ rows),
        largest(np.abs(multipliers) @ np.abs(rows)),
        float(multipliers @ rhs),
        float(np.abs(multipliers) @ np.abs(rhs)),
    )
