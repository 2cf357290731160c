"""The change of variables u = Lᵀx that turns a QP into a nearest-point problem. P is LLᵀ.

The array `factors` keeps this work from one solve to the next. It holds two flags, then P
and L, and then the stacked rows, their inverse norms and their transformed panels. What it holds is
used only if the matrices are still the same. If it is empty, it keeps nothing.
"""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import inlined, leaf, routine
from qpcorrect.linalg.cholesky import factorise
from qpcorrect.linalg.panels import panel_column, panel_product, to_panels
from qpcorrect.linalg.simd import WIDTH, fma, load, splat, store
from qpcorrect.linalg.vectors import copy

NO_FACTORS = np.empty(0)

_HAS_FACTOR = 0
_ROWS = 1  # how many rows are kept, which may be none
_FLAGS = 2


def new_factors(n: int, rows: int) -> Array:
    """Room for the factors of n variables, and at most so many stacked rows."""
    lanes = rows + WIDTH
    return np.zeros(_FLAGS + 2 * n * n + rows * n + lanes + lanes * n)


@routine
def factor(P: Array, ridge: Array, factors: Array) -> tuple[Array, bool]:
    """L, as from `factorise`, and whether that has succeeded. If it is kept, the ridge is zero."""
    n = P.shape[0]
    if factors.size == 0:
        L = np.empty((n, n))
        return L, factorise(P, ridge, L)
    kept_P = factors[_FLAGS : _FLAGS + n * n]
    L = factors[_FLAGS + n * n : _FLAGS + 2 * n * n].reshape(n, n)
    if not (factors[_HAS_FACTOR] and _is_equal(P.reshape(n * n), kept_P)):
        copy(kept_P, P.reshape(n * n))
        factors[_HAS_FACTOR] = factorise(P, ridge, L)
        factors[_ROWS] = 0
    return L, factors[_HAS_FACTOR] != 0


@routine
def transformed_rows(L: Array, C: Array, factors: Array) -> tuple[Array, Array]:
    """The panels of the unit vectors along L⁻¹c, for each row c of C, and the 1 / ‖L⁻¹c‖."""
    m, n = C.shape
    count = (m + WIDTH - 1) // WIDTH
    lanes = count * WIDTH
    kept = factors[min(_FLAGS + 2 * n * n, factors.size) :]
    norms_start = m * n
    panels_start = norms_start + lanes
    end = panels_start + lanes * n
    has_room = 0 < end <= kept.size
    if has_room and factors[_ROWS] == m and _is_equal(C.reshape(m * n), kept):
        return kept[panels_start:end].reshape(count, n, WIDTH), kept[norms_start:panels_start]

    panels = to_panels(C)
    inverse_norms = np.empty(lanes)
    _transform(L, panels, inverse_norms)
    if has_room:
        copy(kept, C.reshape(m * n))
        copy(kept[norms_start:], inverse_norms)
        copy(kept[panels_start:], panels.reshape(lanes * n))
        factors[_ROWS] = m
    return panels, inverse_norms


@inlined
def _is_equal(a: Array, b: Array) -> bool:
    """Whether b starts with the entries of a."""
    differences = 0
    for i in range(a.size):  # with no early exit, so that it can be vectorised
        differences += int(a[i] != b[i])
    return differences == 0


@leaf
def _transform(L: Array, panels: Array, inverse_norms: Array) -> None:
    """Turn each row c of the panels into the unit vector along L⁻¹c.

    `inverse_norms` gets 1 / ‖L⁻¹c‖ for each lane, or 0 if c is zero.
    """
    n = L.shape[0]
    for panel in range(panels.shape[0]):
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
