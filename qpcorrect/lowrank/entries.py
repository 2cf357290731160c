"""Compute entries of F = K Vᵀ in registers, and keep only what a scan reports."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.linalg.jit import inlined, leaf, routine
from qpcorrect.linalg.panels import chosen_panels, least_labelled, panel_column, to_panels
from qpcorrect.linalg.simd import WIDTH, fma, lesser, load, smallest, splat, store, where_less
from qpcorrect.linalg.vectors import dot

ZERO_ROW = 1e-14  # a row of an orthonormal basis that is this short is zero to rounding

_STRIP = 8  # panels that are visited together: at rank 20 they fill most of the first-level cache


class Columns(NamedTuple):
    """Some columns of F, that is, rows of V."""

    panels: Array
    inverse_norms: Array  # 1 / ‖V_j‖
    labels: Array  # j, as a float, so that it travels in the lanes
    size: int


class Findings(NamedTuple):
    """For each row of F, its deepest entry under `level`. Depth is (floor − F_ij) / ‖V_j‖."""

    floor: float
    level: float
    column: Index  # −1 where there is none
    depth: Array
    lowest: Array  # the least entry that was computed


@inlined
def inverse_norm(row: Array) -> float:
    """1 / ‖row‖, which is at most 1 / ZERO_ROW."""
    return float(1.0 / max(np.sqrt(dot(row, row)), ZERO_ROW))


@routine
def gather_columns(V: Array, inverse_norms: Array, chosen: Index) -> Columns:
    panels = chosen_panels(V, chosen)
    lanes = np.empty((2, panels.shape[0] * WIDTH))
    for p in range(lanes.shape[1]):
        j = chosen[min(p, chosen.size - 1)]
        lanes[0, p], lanes[1, p] = inverse_norms[j], j
    return Columns(panels, lanes[0], lanes[1], chosen.size)


@routine
def every_column(V: Array) -> Columns:
    """Lay out V (Nv, r) for a scan."""
    panels = to_panels(V)
    inverse_norms, labels = np.empty(panels.shape[0] * WIDTH), np.empty(panels.shape[0] * WIDTH)
    for panel in range(panels.shape[0]):
        squares = splat(0.0)
        for a in range(V.shape[1]):
            V_a = panel_column(panels, panel, a)
            squares = fma(V_a, V_a, squares)
        store(inverse_norms, panel * WIDTH, squares)
    for p in range(inverse_norms.size):
        inverse_norms[p], labels[p] = (
            1.0 / max(np.sqrt(inverse_norms[p]), ZERO_ROW),
            min(p, V.shape[0] - 1),
        )
    return Columns(panels, inverse_norms, labels, V.shape[0])


@leaf
def visit(K: Array, rows: Index, columns: Columns, found: Findings, strip: Array) -> float:
    """Compute the entries of F in some rows of K (Nx, r) and some columns, and return the least.

    `found` is updated, and `strip` is overwritten. Rows go in pairs, so a load of V serves two.
    """
    panels, r = columns.panels, K.shape[1]
    minimum = np.inf
    for first in range(0, panels.shape[0], _STRIP):
        last = min(first + _STRIP, panels.shape[0])
        for pair in range(0, rows.size, 2):
            i, k = rows[pair], rows[min(pair + 1, rows.size - 1)]
            least_i = least_k = splat(np.inf)
            for panel in range(first, last):
                F_i = F_k = splat(0.0)
                for a in range(r):
                    V_a = panel_column(panels, panel, a)
                    F_i, F_k = fma(K[i, a], V_a, F_i), fma(K[k, a], V_a, F_k)
                store(strip[0], (panel - first) * WIDTH, F_i)
                store(strip[1], (panel - first) * WIDTH, F_k)
                least_i, least_k = lesser(F_i, least_i), lesser(F_k, least_k)
            for half in range(2):
                row, least = (k, smallest(least_k)) if half else (i, smallest(least_i))
                minimum, found.lowest[row] = min(minimum, least), min(found.lowest[row], least)
                if least < found.level:
                    _note_deepest(row, strip[half], first, last, columns, found)
    return minimum


@routine
def new_strip() -> Array:
    """Where `visit` keeps the entries of two rows."""
    return np.empty((2, _STRIP * WIDTH))


@inlined
def _note_deepest(
    i: int, F: Array, first: int, last: int, columns: Columns, found: Findings
) -> None:
    lowest = labels = splat(0.0)
    for panel in range(first, last):
        entries = load(F, (panel - first) * WIDTH)
        scaled = (entries - found.floor) * load(columns.inverse_norms, panel * WIDTH)
        scaled = where_less(entries, found.level, scaled, 0.0)
        labels = where_less(scaled, lowest, load(columns.labels, panel * WIDTH), labels)
        lowest = lesser(scaled, lowest)
    least, j = least_labelled(lowest, labels)
    if -least > found.depth[i]:
        found.depth[i], found.column[i] = -least, j
