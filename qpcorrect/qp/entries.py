"""Compute entries of F = K Vᵀ in registers, and keep only what a scan reports."""

from typing import NamedTuple

import numpy as np

from qpcorrect.base.arrays import Array, Index
from qpcorrect.base.compiling import leaf, routine
from qpcorrect.base.simd import (
    WIDTH,
    fma,
    lesser,
    load,
    minus,
    smallest,
    splat,
    store,
    times,
    where_less,
)
from qpcorrect.base.vectors import dot, empty_panels, least_labelled, set_panel_row

VOID = 1e-14  # a row of an orthonormal basis that is this short is zero to rounding

_STRIP = 8  # panels that are visited together: at rank 20 they fill most of the first-level cache


class Columns(NamedTuple):
    """Some columns of F, that is, rows of V."""

    panels: Array
    weights: Array  # 1 / ‖V_j‖
    labels: Array  # j, as a float, so that it travels in the lanes
    size: int


class Findings(NamedTuple):
    """For each row of F, its deepest entry under `level`. Depth is (floor − F_ij) / ‖V_j‖."""

    floor: float
    level: float
    column: Index  # −1 where there is none
    depth: Array


@leaf
def weight(row: Array) -> float:
    return float(1.0 / max(np.sqrt(dot(row, row)), VOID))


@routine
def gather_columns(V: Array, weights: Array, chosen: Index) -> Columns:
    panels = empty_panels(chosen.size, V.shape[1])
    lanes = panels.shape[0] * WIDTH
    columns = Columns(panels, np.empty(lanes), np.empty(lanes), chosen.size)
    for p in range(lanes):
        j = chosen[min(p, chosen.size - 1)]
        set_panel_row(panels, p, V[j])
        columns.weights[p], columns.labels[p] = weights[j], j
    return columns


@leaf
def visit(K: Array, rows: Index, columns: Columns, found: Findings, strip: Array) -> float:
    """Compute every entry in these rows and columns, and return the least.

    Rows go in pairs, so that each load of V serves two of them.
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
                    V_a = load(panels, (panel * r + a) * WIDTH)
                    F_i, F_k = fma(splat(K[i, a]), V_a, F_i), fma(splat(K[k, a]), V_a, F_k)
                store(strip[0], (panel - first) * WIDTH, F_i)
                store(strip[1], (panel - first) * WIDTH, F_k)
                least_i, least_k = lesser(F_i, least_i), lesser(F_k, least_k)
            least = smallest(lesser(least_i, least_k))
            minimum = min(minimum, least)
            if least < found.level:
                _note_deepest(i, strip[0], first, last, columns, found)
                _note_deepest(k, strip[1], first, last, columns, found)
    return minimum


@routine
def new_strip() -> Array:
    """Where `visit` keeps the entries of two rows."""
    return np.empty((2, _STRIP * WIDTH))


@leaf
def _note_deepest(i: int, F: Array, first: int, last: int, columns: Columns, found: Findings) -> None:
    lowest = labels = splat(0.0)
    for panel in range(first, last):
        entries = load(F, (panel - first) * WIDTH)
        scaled = times(minus(entries, splat(found.floor)), load(columns.weights, panel * WIDTH))
        scaled = where_less(entries, splat(found.level), scaled, splat(0.0))
        labels = where_less(scaled, lowest, load(columns.labels, panel * WIDTH), labels)
        lowest = lesser(scaled, lowest)
    least, j = least_labelled(lowest, labels)
    if -least > found.depth[i]:
        found.depth[i], found.column[i] = -least, j
