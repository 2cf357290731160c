"""The change of variables u = Lᵀx that turns a QP into a nearest-point problem. P is LLᵀ.

What the memory holds of this work is used again while the matrices stay the same.
"""

from typing import Any

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import inlined, leaf
from qpcorrect.linalg.cholesky import factorise
from qpcorrect.linalg.panels import max_abs, panel_column, panel_product
from qpcorrect.linalg.shapes import shaped
from qpcorrect.linalg.simd import WIDTH, fma, load, splat, store
from qpcorrect.linalg.vectors import is_equal
from qpcorrect.qp.general.convexity import symmetrise

from .memory import CURVATURE, EQUALITIES, HAS_FACTOR, HAS_PANELS, ROWS, SetUp
from .stacked import stack


@inlined
def take_matrices(
    set_up: SetUp, P: Array, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array,
    ridge: Array, is_trusted: Any,
) -> bool:  # fmt: skip
    """Factorise P + diag(ridge) and stack the rows, unless the memory has that already.

    Returns whether the matrices hold numbers, and P is symmetric and definite. They are
    `is_trusted` if they are known to be those of the last call. A memory serves only one ridge.
    """
    flags = set_up.flags
    flat = (P.size,)
    is_same = is_trusted or is_equal(shaped(P, flat), shaped(set_up.P, flat))
    if not (is_same and flags[HAS_FACTOR]):
        flags[HAS_PANELS] = flags[CURVATURE] = 0
        is_symmetric = symmetrise(P, set_up.P, set_up.diagonal)
        flags[HAS_FACTOR] = is_symmetric and factorise(set_up.P, ridge, set_up.L)
        if not flags[HAS_FACTOR]:
            return False
    m, equalities, is_same = stack(set_up.table, flags[ROWS], G, h, A, b, lb, ub, is_trusted)
    if not (is_same and equalities == flags[EQUALITIES]):
        flags[HAS_PANELS] = 0
        flags[EQUALITIES] = equalities
        flags[ROWS] = m if max_abs(G) + max_abs(A) < np.inf else -1
    return bool(flags[ROWS] >= 0)


@leaf
def transform(L: Array, C: Array, panels: Array, inverse_norms: Array) -> None:
    """Write into the panels the unit vector along L⁻¹c, for each row c of C.

    `inverse_norms` gets 1 / ‖L⁻¹c‖ for each lane, or 0 if c is zero.
    """
    n = L.shape[0]
    for panel in range(panels.shape[0]):
        for lane in range(WIDTH):
            row = C[min(panel * WIDTH + lane, C.shape[0] - 1)]
            for i in range(n):
                panels[panel, i, lane] = row[i]
        base = panel * n * WIDTH
        squares = splat(0.0)
        for i in range(n):  # forward substitution, in sixteen rows at once
            residual = panel_column(panels, panel, i) - panel_product(panels, panel, L[i, :i])
            entries = residual * L[i, i]
            store(panels, base + i * WIDTH, entries)
            squares = fma(entries, entries, squares)
        store(inverse_norms, panel * WIDTH, squares)
        for p in range(panel * WIDTH, (panel + 1) * WIDTH):
            square = inverse_norms[p]
            inverse_norms[p] = 1 / np.sqrt(square) if square > 0 else 0.0
        for i in range(n):
            unit = panel_column(panels, panel, i) * load(inverse_norms, panel * WIDTH)
            store(panels, base + i * WIDTH, unit)
