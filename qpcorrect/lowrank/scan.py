"""A scan of F = K Vᵀ: its least entry, and the deepest violation in each row. F is never formed.

A *violation* is an entry under a given level. Its *depth* is (floor − F_ij) / ‖V_j‖, the least
change of row i of K that lifts it to the floor.
"""

from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import kernel, routine
from qpcorrect.linalg.panels import max_abs
from qpcorrect.linalg.vectors import arange, copy
from qpcorrect.lowrank.entries import Columns, Findings, every_column, new_strip, visit
from qpcorrect.lowrank.screening import screen
from qpcorrect.runtime.threads import parallel_for, span

LARGE = 2**18  # entries of F; from here on a scan is screened

_PIECE = 2**20  # entries that a thread takes at a time, at least
_MOST_PIECES = 16


class Scan(NamedTuple):
    """What a scan of F = K Vᵀ for entries under a given level has found."""

    minimum: float  # NaN if K is not finite
    column: Index  # for each row, its deepest entry under the level, or −1
    depth: Array  # (floor − that entry) / ‖V_j‖, or 0
    inverse_norms: Array  # 1 / ‖V_j‖
    lowest: Array  # each row's least entry; in a screened scan, only an upper bound on it
    maximum: float = -np.inf  # sought only where there is a ceiling


def is_large(K: Array, V: Array) -> bool:
    """Whether K Vᵀ has so many entries that its scans are screened."""
    return len(K) * len(V) > LARGE


def scan(
    K: Array, V: Array, floor: float = 0.0, level: float = -np.inf, exact: bool = True
) -> Scan:
    """Scan K Vᵀ for entries under `level`, which is at most `floor`.

    Without `exact`, a minimum above the level may be overstated, which lets screening skip more.
    """
    if is_large(K, V):
        bound = np.inf if exact else level
        return screened_scan(K, V, floor, level, bound)
    return Scan(*full_scan(K, V, floor, level))


def screened_scan(K: Array, V: Array, floor: float, level: float, bound: float = np.inf) -> Scan:
    """Scan with screening, on several threads. The least entry is sought only under `bound`."""
    pieces = max(1, min(len(K) * len(V) // _PIECE, _MOST_PIECES, len(K)))
    column_fields, finding_fields = _set_up(V, len(K), float(floor), float(level))
    columns = Columns(*column_fields)
    found = Findings(*finding_fields)
    minima = np.full(pieces, np.inf)

    def screen_piece(piece: int) -> None:
        first, last = span(piece, pieces, len(K))
        known_bound = min(float(bound), minima.min())  # this spares work, and changes no result
        minima[piece] = _screen_rows(K, V, first, last, columns, found, known_bound)

    parallel_for(screen_piece, pieces)
    inverse_norms = columns.inverse_norms[: len(V)]
    return Scan(float(minima.min()), found.column, found.depth, inverse_norms, found.lowest)


def minimum_after(K: Array, delta: Array, V: Array, changed: Index, before: Scan) -> float:
    """The least entry of (K + δ) Vᵀ, given a scan of K Vᵀ and the rows in which δ is not zero."""
    if is_large(K, V):
        return screened_scan(K + delta, V, 0.0, -np.inf).minimum
    return _rescan_rows(K, delta, V, changed, before.lowest)


@kernel
def full_scan(
    K: Array, V: Array, floor: float, level: float
) -> tuple[float, Index, Array, Array, Array]:
    """The fields of a `Scan`, from every entry of K (Nx, r) times V (Nv, r) transposed."""
    columns = every_column(V)
    found = _no_findings(K.shape[0], floor, level)
    minimum = visit(K, arange(K.shape[0]), columns, found, new_strip())
    if np.isnan(max_abs(K)):  # comparisons pass over a NaN
        minimum = np.nan
    return minimum, found.column, found.depth, columns.inverse_norms[: V.shape[0]], found.lowest


@kernel
def _rescan_rows(K: Array, delta: Array, V: Array, changed: Index, lowest: Array) -> float:
    """The least entry of (K + δ) Vᵀ. `lowest` has that of each row that is not in `changed`."""
    K = K + delta
    found = _no_findings(K.shape[0], 0.0, -np.inf)
    copy(found.lowest, lowest)
    for i in changed:
        found.lowest[i] = np.inf
    minimum = visit(K, changed, every_column(V), found, new_strip())
    for least in found.lowest:
        minimum = min(minimum, least)
    if np.isnan(max_abs(K)):
        return np.nan
    return minimum


@routine
def _no_findings(rows: int, floor: float, level: float) -> Findings:
    found = Findings(floor, level, np.empty(rows, np.int64), np.empty(rows), np.empty(rows))
    for i in range(rows):
        found.column[i] = -1
        found.depth[i] = 0.0
        found.lowest[i] = np.inf
    return found


@kernel
def _set_up(V: Array, rows: int, floor: float, level: float) -> tuple[Any, Any]:
    """The fields of V's `Columns`, and of empty `Findings`, as plain tuples."""
    columns = every_column(V)
    found = _no_findings(rows, floor, level)
    column_fields = columns.panels, columns.inverse_norms, columns.labels, columns.size
    finding_fields = floor, level, found.column, found.depth, found.lowest
    return column_fields, finding_fields


@kernel
def _screen_rows(
    K: Array, V: Array, first: int, last: int, columns: Columns, found: Findings, bound: float
) -> float:
    """Screen the rows from `first` up to `last`. Returns their least entry, or NaN."""
    if np.isnan(max_abs(K[first:last])):
        return np.nan
    return screen(K, arange(last)[first:], V, columns, found, bound)
