"""The LDLᵀ factorisation of a sparse matrix whose pivots have known signs, for compiled code.

Such a matrix, as a definite or a quasi-definite one, needs no pivoting for its stability. The
method is left-looking: each supernode in turn gets the updates of the earlier ones that reach it.
Only a short column, for which that bookkeeping would outweigh the arithmetic, passes its own on.
"""

from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import inlined, leaf, routine
from qpcorrect.linalg.panels import put
from qpcorrect.linalg.pattern import SHORT, Pattern, PatternFields
from qpcorrect.linalg.simd import WIDTH, fma, load, splat, store
from qpcorrect.linalg.vectors import fill

_NONE = -1
_LEAST_RUN = 4  # of adjacent entries, which are then updated as lanes
_ONE = np.uint64(1)  # a plain 1 would make an index signed, and so slower
_QUICK_TO_SEARCH = 24  # entries of a column
_TILE = 4  # columns that one pass over a supernode updates
_LEAST_FOR_LANES = 24  # entries of a supernode that take part in an update


class Factor(NamedTuple):
    """A `Pattern`'s fields, and then the numbers, and room to work in."""

    order: Any
    starts: Any
    rows: Any
    supernodes: Any
    places: Any
    values: Array  # of L D under the diagonal, and of 1 / D on it
    work: Array  # a vector in the order of elimination, or a tile
    position: Any  # of each row, in the first column of the supernode in hand
    supernode_of: Any  # each column
    waiting: Any  # for each supernode, the first of a list of earlier ones that update it next
    next_waiting: Any
    unused: Any  # for each supernode, how many of its last rows have not had their update


@routine
def new_factor(fields: PatternFields) -> Factor:
    pattern = Pattern(*fields)
    n = pattern.order.size
    values = np.empty(pattern.rows.size + WIDTH)  # lanes may reach beyond the last column
    work = np.empty(max(n, (_TILE + 1) * WIDTH))
    numbers = np.empty((2, n), np.uint32)
    lists = np.empty((3, pattern.supernodes.size), np.int64)
    for node in range(pattern.supernodes.size - 1):
        for j in range(pattern.supernodes[node], pattern.supernodes[node + 1]):
            numbers[1, j] = node
    return Factor(*fields, values, work, numbers[0], numbers[1], lists[0], lists[1], lists[2])


@leaf
def factorise(factor: Factor, entries: Array, shift: Array, least_pivots: Array) -> int:
    """Factorise M + diag(shift), where M is the `Triangle` with these entries.

    A pivot that has not the sign and at least the size of its entry of `least_pivots` has been
    lost, in rounding or for want of definiteness, and is mended. Returns how many were.
    """
    values = factor.values
    fill(values, 0.0)
    for e in range(entries.size):
        values[factor.places[e]] = entries[e]
    fill(factor.waiting, _NONE)
    lost = 0
    for node in range(factor.supernodes.size - 1):
        first, end = _columns(factor, node)
        height = _height(factor, first)
        if factor.waiting[node] != _NONE or end - first > 1:
            _take_updates(factor, node)
        for j in range(first, end):
            if j > first:
                _subtract(factor, first, j, height - (j - first), 1, first)
            row = factor.order[j]
            pivot = values[factor.starts[j]] + shift[row]
            least = least_pivots[row]
            if not np.copysign(1.0, least) * pivot >= abs(least):
                lost += 1
                pivot = np.copysign(abs(pivot) + abs(least), least)
            values[factor.starts[j]] = 1 / pivot
        unused = height - (end - first)
        if end - first == 1 and height <= SHORT:
            unused = _pass_on(factor, first)
        _wait(factor, node, unused)
    return lost


@inlined
def _columns(factor: Factor, node: int) -> tuple[Any, Any]:
    return np.int64(factor.supernodes[node]), np.int64(factor.supernodes[node + 1])


@inlined
def _height(factor: Factor, column: int) -> Any:
    return np.int64(factor.starts[column + 1]) - np.int64(factor.starts[column])


@inlined
def _pass_on(factor: Factor, column: int) -> int:
    """Let a short column update others at once, as long as those are quick to search.

    Returns how many of its rows are left.
    """
    values = factor.values
    rows = factor.rows
    top = np.uint64(factor.starts[column])
    bottom = np.uint64(factor.starts[column + 1])
    for a in range(top + _ONE, bottom):
        if _height(factor, rows[a]) > _QUICK_TO_SEARCH:
            return int(np.int64(bottom - a))
        multiplier = values[a] * values[top]
        place = np.uint64(factor.starts[rows[a]])
        values[place] -= multiplier * values[a]
        for b in range(a + _ONE, bottom):
            place += _ONE
            while rows[place] != rows[b]:
                place += _ONE
            values[place] -= multiplier * values[b]
    return 0


@inlined
def _wait(factor: Factor, node: int, unused: int) -> None:
    """List a supernode with the next one that its last `unused` rows reach, if there is one."""
    factor.unused[node] = unused
    if unused > 0:
        end = np.int64(factor.starts[factor.supernodes[node + 1]])
        target = factor.supernode_of[factor.rows[end - unused]]
        factor.next_waiting[node] = factor.waiting[target]
        factor.waiting[target] = node


@inlined
def _take_updates(factor: Factor, node: int) -> None:
    target, target_end = _columns(factor, node)
    rows = factor.rows[factor.starts[target] : factor.starts[target + 1]]
    for t in range(rows.size):
        factor.position[rows[t]] = t
    source = factor.waiting[node]
    while source != _NONE:
        following = factor.next_waiting[source]
        first, end = _columns(factor, source)
        height = factor.unused[source]
        top = np.int64(factor.starts[end]) - height
        width = 1
        while width < height and factor.rows[top + width] < target_end:
            width += 1
        _subtract(factor, first, end, height, width, target)
        _wait(factor, source, height - width)
        source = following


@inlined
def _subtract(factor: Factor, first: int, end: int, height: int, width: int, target: int) -> None:
    """Update the supernode that starts at column `target`, by the columns from `first` to `end`.

    Their last `height` rows take part, of which the first `width` name the columns to update.
    """
    if (end - first) * height >= _LEAST_FOR_LANES:
        _subtract_in_tiles(factor, first, end, height, width, target)
        return
    values = factor.values
    for k in range(first, end):
        reciprocal = values[factor.starts[k]]
        bottom = np.uint64(factor.starts[k + 1])
        top = bottom - np.uint64(height)
        for a in range(top, top + np.uint64(width)):
            multiplier = values[a] * reciprocal
            origin = _origin(factor, factor.rows[a], target)
            for b in range(a, bottom):
                values[origin + factor.position[factor.rows[b]]] -= multiplier * values[b]


@inlined
def _origin(factor: Factor, column: int, target: int) -> Any:
    """What to add to a row's `position`, for its place in this column of the target supernode."""
    return np.uint64(np.int64(factor.starts[column]) - np.int64(column) + target)


@inlined
def _subtract_in_tiles(
    factor: Factor, first: int, end: int, height: int, width: int, target: int
) -> None:
    """`_subtract`, with the sums for four columns and sixteen rows kept in registers."""
    values = factor.values
    top = np.int64(factor.starts[end]) - height
    for a in range(0, width, _TILE):
        for b in range(a, height, WIDTH):
            sum_0 = sum_1 = sum_2 = sum_3 = splat(0.0)
            for k in range(first, end):
                own_top = np.int64(factor.starts[k + 1]) - height
                lanes = load(values, own_top + b) * values[factor.starts[k]]
                place = np.uint64(own_top + a)
                sum_0 = fma(values[place], lanes, sum_0)
                sum_1 = fma(values[place + _ONE], lanes, sum_1)
                sum_2 = fma(values[place + np.uint64(2)], lanes, sum_2)
                sum_3 = fma(values[place + np.uint64(3)], lanes, sum_3)
            store(factor.work, 0, sum_0)
            store(factor.work, WIDTH, sum_1)
            store(factor.work, 2 * WIDTH, sum_2)
            store(factor.work, 3 * WIDTH, sum_3)
            count = min(WIDTH, height - b)
            for c in range(min(_TILE, width - a)):
                origin = _origin(factor, factor.rows[top + a + c], target)
                skipped = max(a + c - b, 0)  # lanes above the diagonal
                _scatter(factor, c * WIDTH + skipped, top + b + skipped, count - skipped, origin)


@inlined
def _scatter(factor: Factor, first: int, first_row: Any, count: int, origin: Any) -> None:
    """Subtract `count` entries of the tile from a column, in the rows listed from `first_row`."""
    values = factor.values
    if count >= _LEAST_RUN:
        position = np.int64(factor.position[factor.rows[np.uint64(first_row)]])
        last = np.int64(factor.position[factor.rows[np.uint64(first_row + count - 1)]])
        if last - position == count - 1:
            place = int(np.int64(origin) + position)
            put(values, place, count, load(values, place) - load(factor.work, first))
            return
    for t in range(count):
        row = factor.rows[np.uint64(first_row + t)]
        values[origin + factor.position[row]] -= factor.work[np.uint64(first + t)]


@leaf
def solve(factor: Factor, x: Array) -> None:
    """x ← (LDLᵀ)⁻¹ x."""
    values = factor.values
    rows = factor.rows
    work = factor.work
    for j in range(x.size):
        work[j] = x[factor.order[j]]
    for j in range(x.size):
        multiplier = work[j] * values[factor.starts[j]]
        for e in range(factor.starts[j] + _ONE, np.uint64(factor.starts[j + 1])):
            work[rows[e]] -= multiplier * values[e]
    for k in range(x.size):
        i = np.uint64(x.size - 1 - k)
        total = work[i]
        for e in range(factor.starts[i] + _ONE, np.uint64(factor.starts[i + _ONE])):
            total -= values[e] * work[rows[e]]
        work[i] = x[factor.order[i]] = total * values[factor.starts[i]]
