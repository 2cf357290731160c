"""A scan of F = K Vᵀ: its least entry, and the deepest violation in each row. F is never formed.

A *violation* is an entry under a given level. Its *depth* is (floor − F_ij) / ‖V_j‖, the least
change of row i of K that lifts it to the floor.
"""

from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.linalg.jit import kernel, routine
from qpcorrect.linalg.panels import max_abs
from qpcorrect.linalg.vectors import copy, counted
from qpcorrect.lowrank.entries import Columns, Findings, every_column, new_strip, visit
from qpcorrect.lowrank.screening import screen
from qpcorrect.runtime.parallel import parallel_for, span

LARGE = 2**18  # entries of F; from here on a scan is screened

_PIECE = 2**20  # entries that a thread takes at a time, at least
_MOST_PIECES = 16


class Scan(NamedTuple):
    minimum: float  # NaN if K is not finite
    column: Index  # for each row, its deepest entry under the level, or −1
    depth: Array  # (floor − that entry) / ‖V_j‖, or 0
    inverse_norms: Array  # 1 / ‖V_j‖
    lowest: Array  # each row's least entry; in a screened scan, only an upper bound on it
    maximum: float = -np.inf  # sought only where there is a ceiling


def is_large(K: Array, V: Array) -> bool:
    return len(K) * len(V) > LARGE


def scan(
    K: Array, V: Array, floor: float = 0.0, level: float = -np.inf, exact: bool = True
) -> Scan:
    """Scan for entries under `level`, which is at most `floor`.

    Without `exact`, a minimum above the level may be overstated, which lets screening skip more.
    """
    if is_large(K, V):
        return screened_scan(K, V, floor, level, np.inf if exact else level)
    return Scan(*full_scan(K, V, floor, level))


def screened_scan(K: Array, V: Array, floor: float, level: float, bound: float = np.inf) -> Scan:
    """Scan with screening, on several threads. The least entry is sought only under `bound`."""
    pieces = max(1, min(len(K) * len(V) // _PIECE, _MOST_PIECES, len(K)))
    layout, findings = _set_up(V, len(K), float(floor), float(level))
    columns, found, minima = Columns(*layout), Findings(*findings), np.full(pieces, np.inf)

    def screen_piece(piece: int) -> None:
        known = min(float(bound), minima.min())  # this spares work, and changes no result
        minima[piece] = _screen_rows(K, V, *span(piece, pieces, len(K)), columns, found, known)

    parallel_for(screen_piece, pieces)
    inverse_norms = columns.inverse_norms[: len(V)]
    return Scan(float(minima.min()), found.column, found.depth, inverse_norms, found.lowest)


def minimum_after(K: Array, delta: Array, V: Array, changed: Index, before: Scan) -> float:
    """The least entry of (K + δ) Vᵀ, given a scan of K Vᵀ and the rows in which δ is not zero."""
    if is_large(K, V):
        return screened_scan(K + delta, V, 0.0, -np.inf).minimum
    return _visit_again(K, delta, V, changed, before.lowest)


@kernel
def full_scan(
    K: Array, V: Array, floor: float, level: float
) -> tuple[float, Index, Array, Array, Array]:
    """The fields of a `Scan`, from every entry of K (Nx, r) times V (Nv, r) transposed."""
    columns, found = every_column(V), _no_findings(K.shape[0], floor, level)
    minimum = visit(K, counted(K.shape[0]), columns, found, new_strip())
    minimum = np.nan if np.isnan(max_abs(K)) else minimum  # comparisons pass over a NaN
    return minimum, found.column, found.depth, columns.inverse_norms[: V.shape[0]], found.lowest


@kernel
def _visit_again(K: Array, delta: Array, V: Array, changed: Index, lowest: Array) -> float:
    K = K + delta
    found = _no_findings(K.shape[0], 0.0, -np.inf)
    copy(found.lowest, lowest)
    for i in changed:
        found.lowest[i] = np.inf
    minimum = visit(K, changed, every_column(V), found, new_strip())
    for least in found.lowest:
        minimum = min(minimum, least)
    return np.nan if np.isnan(max_abs(K)) else minimum


@routine
def _no_findings(rows: int, floor: float, level: float) -> Findings:
    found = Findings(floor, level, np.empty(rows, np.int64), np.empty(rows), np.empty(rows))
    for i in range(rows):
        found.column[i], found.depth[i], found.lowest[i] = -1, 0.0, np.inf
    return found


@kernel
def _set_up(V: Array, rows: int, floor: float, level: float) -> tuple[Any, Any]:
    """The fields of V's `Columns`, and of empty `Findings`."""
    (panels, inverse_norms, labels, size), found = every_column(V), _no_findings(rows, floor, level)
    return (panels, inverse_norms, labels, size), (
        floor,
        level,
        found.column,
        found.depth,
        found.lowest,
    )


@kernel
def _screen_rows(
    K: Array, V: Array, first: int, last: int, columns: Columns, found: Findings, bound: float
) -> float:
    if np.isnan(max_abs(K[first:last])):
        return np.nan
    return screen(K, counted(last)[first:], V, columns, found, bound)
