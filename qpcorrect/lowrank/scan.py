"""A scan of F = K Vᵀ: its least entry, and the deepest violation in each row. F is never formed."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.linalg.jit import kernel, leaf, routine
from qpcorrect.linalg.pieces import Share, next_piece, span
from qpcorrect.linalg.team import together
from qpcorrect.linalg.vectors import counted, dot, set_multiple
from qpcorrect.lowrank.entries import Findings, every_column, new_strip, visit
from qpcorrect.lowrank.screening import screen

LARGE = 2**18  # entries; from here on a scan is screened

_PIECES = 16  # at most
_LEAST_PIECE = 32  # rows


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
    pieces = min(_PIECES, -(-len(K) // _LEAST_PIECE))
    found = np.empty(len(K), np.int64), np.empty(len(K)), np.empty(len(K))
    limits = float(floor), float(level), float(ceiling)
    minima = np.full(pieces, np.inf)
    minimum, weights = together(_screen_pieces, pieces, K, V, *limits, *found, minima)
    return Scan(minimum, found[0], found[1], weights, found[2])


def minimum_after(K: Array, delta: Array, V: Array, changed: Index, before: Scan) -> float:
    """The least entry of (K + δ) Vᵀ, given a scan of K Vᵀ and the rows in which δ is not zero."""
    if is_large(K, V):
        return screened_scan(K + delta, V, 0.0, -np.inf).minimum
    return _visit_again(K, delta, V, changed, before.lowest)


@kernel
def full_scan(
    K: Array, V: Array, floor: float, level: float
) -> tuple[float, Index, Array, Array, Array]:
    columns, found = every_column(V), _no_findings(K.shape[0], floor, level)
    minimum = visit(K, counted(K.shape[0]), columns, found, new_strip()) + _poison(K)
    return minimum, found.column, found.depth, columns.weights[: V.shape[0]], found.lowest


@kernel
def _visit_again(K: Array, delta: Array, V: Array, changed: Index, lowest: Array) -> float:
    K = K + delta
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
    _clear(found, 0, rows)
    return found


@leaf
def _clear(found: Findings, first: int, last: int) -> None:
    for i in range(first, last):
        found.column[i], found.depth[i], found.lowest[i] = -1, 0.0, np.inf


@kernel
def _screen_pieces(
    share: Share,
    K: Array,
    V: Array,
    floor: float,
    level: float,
    ceiling: float,
    column: Index,
    depth: Array,
    lowest: Array,
    minima: Array,
) -> tuple[float, Array]:
    """Returns the least entry, and the weights. Each thread lays V out in its own cache."""
    piece = next_piece(share, -1)
    columns, found = every_column(V), Findings(floor, level, column, depth, lowest)
    while piece >= 0:
        first, last = span(share, piece, K.shape[0])
        _clear(found, first, last)
        if np.isnan(_poison(K[first:last])):
            minima[piece] = np.nan
        else:  # what other pieces have found spares work, and changes no result
            known = min(ceiling, minima.min())
            minima[piece] = screen(K, counted(last)[first:], V, columns, found, known)
        piece = next_piece(share, piece)
    return minima.min(), columns.weights[: V.shape[0]]


@leaf
def _poison(values: Array) -> float:
    """Zero, or NaN if a value is not finite: comparisons alone would pass over a NaN."""
    return 0.0 * dot(values, values)  # it runs over the flat array
