"""A scan of F = K Vᵀ: its least entry, and the deepest violation in each row. F is never formed."""

from typing import NamedTuple

import numpy as np

from qpcorrect.base.arrays import Array, Index
from qpcorrect.base.compiling import kernel, leaf, routine
from qpcorrect.base.threads import in_parallel
from qpcorrect.base.vectors import dot
from qpcorrect.qp.entries import Columns, Findings, gather_columns, new_strip, visit, weight
from qpcorrect.qp.screening import screen

LARGE = 2**18  # entries; from here on a scan is screened, and shared between threads

_PIECES = 8  # at most
_LEAST_PIECE = 512  # rows


class Scan(NamedTuple):
    minimum: float  # NaN if K is not finite
    column: Index  # for each row, its deepest entry under the level, or −1
    depth: Array  # (floor − that entry) / ‖V_j‖, or 0
    weights: Array  # 1 / ‖V_j‖


def is_large(K: Array, V: Array) -> bool:
    return len(K) * len(V) > LARGE


def scan(K: Array, V: Array, floor: float = 0.0, level: float = -np.inf) -> Scan:
    """Scan for entries under `level`, which is at most `floor`."""
    if is_large(K, V):
        return screened_scan(K, V, floor, level)
    return Scan(*full_scan(K, V, floor, level))


def screened_scan(K: Array, V: Array, floor: float, level: float) -> Scan:
    panels, weights, labels = _prepare(V)
    column, depth = np.full(len(K), -1), np.zeros(len(K))
    count = min(_PIECES, -(-len(K) // _LEAST_PIECE))

    def scan_piece(piece: int) -> float:
        rows = np.arange(piece * len(K) // count, (piece + 1) * len(K) // count)
        return _screen_rows(K, rows, V, panels, weights, labels, floor, level, column, depth)

    minimum = float(np.min(in_parallel(scan_piece, range(count))))
    return Scan(minimum, column, depth, weights[: len(V)])


@kernel
def full_scan(K: Array, V: Array, floor: float, level: float) -> tuple[float, Index, Array, Array]:
    columns, rows = _every_column(V), _counted(K.shape[0])
    found = Findings(floor, level, np.empty(rows.size, np.int64), np.empty(rows.size))
    for i in rows:
        found.column[i], found.depth[i] = -1, 0.0
    minimum = visit(K, rows, columns, found, new_strip()) + _poison(K.reshape(K.size))
    return minimum, found.column, found.depth, columns.weights[: V.shape[0]]


@kernel
def _prepare(V: Array) -> tuple[Array, Array, Array]:
    columns = _every_column(V)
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
    column: Index,
    depth: Array,
) -> float:
    block = K[rows[0] : rows[0] + rows.size]
    if np.isnan(_poison(block.reshape(block.size))):
        return np.nan
    columns = Columns(panels, weights, labels, V.shape[0])
    return screen(K, rows, V, columns, Findings(floor, level, column, depth))


@routine
def _every_column(V: Array) -> Columns:
    weights = np.empty(V.shape[0])
    for j in range(V.shape[0]):
        weights[j] = weight(V[j])
    return gather_columns(V, weights, _counted(V.shape[0]))


@routine
def _counted(size: int) -> Index:
    numbers = np.empty(size, np.int64)
    for i in range(size):
        numbers[i] = i
    return numbers


@leaf
def _poison(values: Array) -> float:
    """Zero, or NaN if a value is not finite: comparisons alone would pass over a NaN."""
    return 0.0 * dot(values, values)
