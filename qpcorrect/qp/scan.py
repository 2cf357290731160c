"""A scan of F = K Vᵀ: its least entry, and the deepest violation in each row. F is never formed."""

from typing import NamedTuple

import numpy as np

from qpcorrect.base.arrays import Array, Index
from qpcorrect.base.compiling import kernel, leaf, routine
from qpcorrect.base.threads import in_parallel
from qpcorrect.base.vectors import counted, dot, set_multiple
from qpcorrect.qp.entries import Columns, Findings, every_column, new_strip, visit
from qpcorrect.qp.screening import screen

LARGE = 2**18  # entries; from here on a scan is screened

_SHARED = 2**21  # entries; a smaller scan is over before a second thread has woken
_PIECES = 8  # at most
_LEAST_PIECE = 512  # rows


class Scan(NamedTuple):
    minimum: float  # NaN if K is not finite
    column: Index  # for each row, its deepest entry under the level, or −1
    depth: Array  # (floor − that entry) / ‖V_j‖, or 0
    weights: Array  # 1 / ‖V_j‖
    lowest: Array  # each row's least entry; in a screened scan, only an upper bound on it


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


def screened_scan(K: Array, V: Array, floor: float, level: float, ceiling: float = np.inf) -> Scan:
    panels, weights, labels = _prepare(V)
    found = np.full(len(K), -1), np.zeros(len(K)), np.full(len(K), np.inf)
    count = min(_PIECES, -(-len(K) // _LEAST_PIECE))

    def scan_piece(piece: int) -> float:
        rows = np.arange(piece * len(K) // count, (piece + 1) * len(K) // count)
        return _screen_rows(K, rows, V, panels, weights, labels, floor, level, ceiling, *found)

    run = in_parallel if len(K) * len(V) > _SHARED else map
    minimum = float(np.min(list(run(scan_piece, range(count)))))
    return Scan(minimum, found[0], found[1], weights[: len(V)], found[2])


def minimum_after(K: Array, V: Array, changed: Index, before: Scan) -> float:
    """The least entry of F, given a scan from before some rows of K changed."""
    if is_large(K, V):
        return screened_scan(K, V, 0.0, -np.inf).minimum
    return _visit_again(K, V, changed, before.lowest)


@kernel
def full_scan(
    K: Array, V: Array, floor: float, level: float
) -> tuple[float, Index, Array, Array, Array]:
    columns, found = every_column(V), _no_findings(K.shape[0], floor, level)
    minimum = visit(K, counted(K.shape[0]), columns, found, new_strip()) + _poison(K)
    return minimum, found.column, found.depth, columns.weights[: V.shape[0]], found.lowest


@kernel
def _visit_again(K: Array, V: Array, changed: Index, lowest: Array) -> float:
    found = _no_findings(K.shape[0], 0.0, -np.inf)
    set_multiple(found.lowest, 1.0, lowest)
    for i in changed:
        found.lowest[i] = np.inf
    minimum = visit(K, changed, every_column(V), found, new_strip())
    for least in found.lowest:
        minimum = min(minimum, least)
    return minimum + _poison(K)


@routine
def _no_findings(rows: int, floor: float, level: float) -> Findings:
    found = Findings(floor, level, np.empty(rows, np.int64), np.empty(rows), np.empty(rows))
    for i in range(rows):
        found.column[i], found.depth[i], found.lowest[i] = -1, 0.0, np.inf
    return found


@kernel
def _prepare(V: Array) -> tuple[Array, Array, Array]:
    columns = every_column(V)
    return columns.panels, columns.weights, columns.labels


@kernel
def _screen_rows(
    K: Array,
    rows: Index,
    V: Array,
    panels: Array,
    weights: Array,
    labels: Array,
    floor: float,
    level: float,
    ceiling: float,
    column: Index,
    depth: Array,
    lowest: Array,
) -> float:
    if np.isnan(_poison(K[rows[0] : rows[0] + rows.size])):
        return np.nan
    columns = Columns(panels, weights, labels, V.shape[0])
    return screen(K, rows, V, columns, Findings(floor, level, column, depth, lowest), ceiling)


@leaf
def _poison(values: Array) -> float:
    """Zero, or NaN if a value is not finite: comparisons alone would pass over a NaN."""
    return 0.0 * dot(values, values)  # it runs over the flat array
