"""Compute entries of F = K Vᵀ in registers, and keep only what a scan reports."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import inlined, leaf, routine
from qpcorrect.linalg.panels import chosen_panels, least_labelled, panel_column, to_panels
from qpcorrect.linalg.simd import (
    WIDTH,
    Lanes,
    any_less,
    fma,
    lesser,
    load,
    smallest,
    splat,
    store,
    where_less,
)
from qpcorrect.linalg.vectors import dot

ZERO_ROW = 1e-14  # a row of an orthonormal basis that is this short is zero to rounding

_STRIP = 8  # panels that are visited together: at rank 20 they fill most of the first-level cache


class Columns(NamedTuple):
    """Some columns of F = K Vᵀ, that is, rows of V, laid out for a scan."""

    panels: Array
    inverse_norms: Array  # 1 / ‖V_j‖
    labels: Array  # j, as a float, so that it travels in the lanes
    size: int  # how many there are, without the spare lanes of the last panel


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
    """Lay out the chosen rows of V (Nv, r) for a scan. `inverse_norms` are those of all rows."""
    panels = chosen_panels(V, chosen)
    block = np.empty((2, panels.shape[0] * WIDTH))
    chosen_inverse_norms = block[0]
    labels = block[1]
    for p in range(labels.size):
        j = chosen[min(p, chosen.size - 1)]
        chosen_inverse_norms[p] = inverse_norms[j]
        labels[p] = j
    return Columns(panels, chosen_inverse_norms, labels, chosen.size)


@routine
def every_column(V: Array) -> Columns:
    """Lay out all rows of V (Nv, r) for a scan."""
    panels = to_panels(V)
    lanes = panels.shape[0] * WIDTH
    inverse_norms = np.empty(lanes)  # it holds the squared norms first
    for panel in range(panels.shape[0]):
        squares = splat(0.0)
        for a in range(V.shape[1]):
            V_a = panel_column(panels, panel, a)
            squares = fma(V_a, V_a, squares)
        store(inverse_norms, panel * WIDTH, squares)
    labels = np.empty(lanes)
    for p in range(lanes):
        inverse_norms[p] = 1.0 / max(np.sqrt(inverse_norms[p]), ZERO_ROW)
        labels[p] = min(p, V.shape[0] - 1)
    return Columns(panels, inverse_norms, labels, V.shape[0])


@routine
def new_strip() -> Array:
    """The scratch array in which `visit` keeps some entries of two rows of F."""
    return np.empty((2, _STRIP * WIDTH))


@leaf
def visit(K: Array, rows: Index, columns: Columns, found: Findings, strip: Array) -> float:
    """Compute the entries of F = K Vᵀ in the given rows and columns, and return the least.

    `found` is updated, and `strip` is overwritten. Rows go in pairs, so a load of V serves two.
    """
    panels = columns.panels
    r = K.shape[1]
    minimum = np.inf
    for first in range(0, panels.shape[0], _STRIP):
        last = min(first + _STRIP, panels.shape[0])
        for pair in range(0, rows.size, 2):
            i = rows[pair]
            k = rows[min(pair + 1, rows.size - 1)]  # an odd row out is paired with itself
            K_i = K[i]
            K_k = K[k]
            least_i = least_k = splat(np.inf)
            for panel in range(first, last):
                F_i = F_k = splat(0.0)
                for a in range(r):
                    V_a = panel_column(panels, panel, a)
                    F_i = fma(K_i[a], V_a, F_i)
                    F_k = fma(K_k[a], V_a, F_k)
                store(strip[0], (panel - first) * WIDTH, F_i)
                store(strip[1], (panel - first) * WIDTH, F_k)
                least_i = lesser(F_i, least_i)
                least_k = lesser(F_k, least_k)
            minimum = min(minimum, _note_row(i, least_i, strip[0], first, last, columns, found))
            minimum = min(minimum, _note_row(k, least_k, strip[1], first, last, columns, found))
    return minimum


@inlined
def _note_row(
    i: int, minima: Lanes, F: Array, first: int, last: int, columns: Columns, found: Findings
) -> float:
    """Update `found` with some entries of row i, and return the least of them.

    F holds the entries in the panels from `first` up to `last`, and `minima` each lane's least.
    """
    least = float(smallest(minima))
    found.lowest[i] = min(found.lowest[i], least)
    if least < found.level:
        _note_deepest(i, F, first, last, columns, found)
    return least


@inlined
def _note_deepest(
    i: int, F: Array, first: int, last: int, columns: Columns, found: Findings
) -> None:
    """Record the deepest violation among the entries F of row i, if it is the deepest so far."""
    lowest = labels = splat(0.0)
    for panel in range(first, last):
        entries = load(F, (panel - first) * WIDTH)
        if not any_less(entries, found.level):
            continue
        scaled = (entries - found.floor) * load(columns.inverse_norms, panel * WIDTH)  # −depth
        scaled = where_less(entries, found.level, scaled, 0.0)
        labels = where_less(scaled, lowest, load(columns.labels, panel * WIDTH), labels)
        lowest = lesser(scaled, lowest)
    least, j = least_labelled(lowest, labels)
    if -least > found.depth[i]:
        found.depth[i] = -least
        found.column[i] = j
