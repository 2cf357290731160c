"""Judge an answer to a scaled correction: min ½‖x‖² subject to Gx ≤ h and Ax = b.

Multipliers of the wrong sign count as zero.
"""

import numpy as np

from qpcorrect.arrays import Array, Index, largest
from qpcorrect.compiling.kernels import kernel, leaf
from qpcorrect.linalg.panels import max_abs, next_above
from qpcorrect.linalg.vectors import add_multiple, dot, fill
from qpcorrect.qp.verify.optimality import NEGLIGIBLE_MULTIPLIER
from qpcorrect.qp.verify.proofs import is_contradiction

# The dual residual, the gap, and the larger of the two after each is divided by max(1, its terms).
Optimality = tuple[float, float, float]
_DUAL, _GAP, _RELATIVE = range(3)


@kernel
def judge_batch(
    G: Array, H: Array, x: Array, z: Array, rows: Index, columns: Index, width: int, by_row: Array
) -> tuple[Optimality, tuple[Index, Array]]:
    """Judge x (rows, r) and z (rows, columns), the answer to the batch G x_p ≤ H_p.

    Each QP's `Optimality` is written into its row of `by_row` (Nx, 3). Returns the worst that
    `by_row` holds, earlier blocks included, and the `active_entries` of z.
    """
    Gt_z = np.empty(G.shape[1])
    for p, i in enumerate(rows):
        fill(Gt_z, 0.0)
        h_z = 0.0
        q = next_above(z[p], 0.0, 0)
        while q < H.shape[1]:
            add_multiple(Gt_z, z[p, q], G[q])
            h_z += z[p, q] * H[p, q]
            q = next_above(z[p], 0.0, q + 1)
        by_row[i, _DUAL], by_row[i, _GAP], by_row[i, _RELATIVE] = _residuals(
            x[p], Gt_z, h_z, 1.0, 1.0
        )
    dual = gap = relative = 0.0
    for i in range(by_row.shape[0]):
        dual = max(dual, by_row[i, _DUAL])
        gap = max(gap, by_row[i, _GAP])
        relative = max(relative, by_row[i, _RELATIVE])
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
    width = right.shape[1]
    Gt_z = np.empty(x.size)
    fill(Gt_z, 0.0)
    h_z = dot(b, y)
    for e in range(y.size):
        add_multiple(Gt_z, y[e], A[e])
    dual_size = max(1.0, max_abs(Gt_z))  # the equalities' terms, before others can cancel them
    gap_size = max(1.0, abs(h_z))
    for p in range(z.size):
        if z[p] > 0:
            if crossed:
                i, j = divmod(p, right.shape[0])
            else:
                i = j = p
            for a in range(left.shape[1]):
                add_multiple(Gt_z[a * width : (a + 1) * width], z[p] * left[i, a], right[j])
            h_z += z[p] * h[p]
    return _residuals(x, Gt_z, h_z, dual_size, gap_size)


@leaf
def _residuals(x: Array, Gt_z: Array, h_z: float, dual_size: float, gap_size: float) -> Optimality:
    """The optimality of x, given Gt_z = Gᵀz + Aᵀy, which is overwritten, and h_z = hᵀz + bᵀy.

    The dual residual and the gap are made relative to their terms, or to the given sizes if those
    are larger.
    """
    square = dot(x, x)
    dual_size = max(dual_size, max_abs(x), max_abs(Gt_z))
    gap_size = max(gap_size, square, abs(h_z))
    add_multiple(Gt_z, 1.0, x)
    dual = max_abs(Gt_z)
    gap = abs(square + h_z)
    if not np.isfinite(dual + gap):
        return np.inf, np.inf, np.inf
    return dual, gap, max(dual / dual_size, gap / gap_size)


@kernel
def active_entries(z: Array, rows: Index, columns: Index, width: int) -> tuple[Index, Array]:
    """The keys and the multipliers of the active constraints.

    ``z[p, q]`` has the key ``rows[p] · width + columns[q]``. It counts as active if it is more than
    `NEGLIGIBLE_MULTIPLIER` times the largest in its row, which interior-point codes leave anywhere.
    """
    keys = np.empty(z.size, np.int64)
    values = np.empty(z.size)
    count = 0
    for p in range(z.shape[0]):
        trace = NEGLIGIBLE_MULTIPLIER * max_abs(z[p])
        q = next_above(z[p], trace, 0)
        while q < z.shape[1]:
            keys[count] = rows[p] * width + columns[q]
            values[count] = z[p, q]
            count += 1
            q = next_above(z[p], trace, q + 1)
    return keys[:count].copy(), values[:count].copy()


def is_certificate(rows: Array, rhs: Array, multipliers: Array) -> bool:
    """Whether these multipliers of these rows prove that they contradict each other."""
    return is_contradiction(
        largest(multipliers @ rows),
        largest(np.abs(multipliers) @ np.abs(rows)),
        float(multipliers @ rhs),
        float(np.abs(multipliers) @ np.abs(rhs)),
    )
