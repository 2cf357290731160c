"""Where the LDLᵀ factor of a sparse symmetric matrix has its entries."""

from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Index
from qpcorrect.compiling.kernels import leaf, prompt_kernel, routine
from qpcorrect.errors import InputError
from qpcorrect.linalg.ordering import minimum_degree
from qpcorrect.runtime import memory

SHORT = 12  # entries of a column that starts no supernode

_BYTES_PER_ENTRY = 16  # a value and an index, and some room to work in
_MOST_ENTRIES = 2**31  # which are numbered in 32 bits
_WIDEST = 32  # columns of a supernode, so that one stays in the cache
_NO_PARENT = -1


class Pattern(NamedTuple):
    """The pattern of L in CSC form, in the order of elimination. The indices are unsigned.

    Attributes:
        order: The rows of the matrix, as they are eliminated.
        rows: Each column starts with its diagonal.
        supernodes: Where each starts, and the last ends. A *supernode* is a run of columns in
            which each has the rows of the one before, but for that one's diagonal.
        places: In L, of each entry of the matrix's `Triangle`.
    """

    order: Any
    starts: Any
    rows: Any
    supernodes: Any
    places: Any


PatternFields = tuple[Any, Any, Any, Any, Any]


class FactorTooLarge(InputError):
    """The factor of a matrix does not fit in memory."""


class _Permuted(NamedTuple):
    """The lower triangle in the order of elimination, in CSR form, but not sorted."""

    starts: Index
    columns: Any
    entries: Any  # the number that each has in the given triangle


def pattern_of(columns: Any, starts: Any) -> PatternFields:
    """The fields of the `Pattern` for a `Triangle`. It may raise `FactorTooLarge`."""
    most = min(int(memory.memory_limit()) // _BYTES_PER_ENTRY, _MOST_ENTRIES)
    fields = _analyse(columns, starts, most)
    if fields[1][-1] > most:
        raise FactorTooLarge(
            f"the sparse factor would need over {most * _BYTES_PER_ENTRY / 1e9:,.1f} GB of memory, "
            "which is the limit here"
        )
    return fields


@prompt_kernel
def _analyse(columns: Any, starts: Any, most: int) -> PatternFields:
    """If L has more than `most` entries, only the last of its `starts` is set, to show that."""
    n = starts.size - 1
    order = minimum_degree(columns, starts)
    matrix = _permuted(columns, starts, order)
    work = np.zeros((3, n), np.int64)
    parent = work[0]
    counts = work[1]
    seen = work[2]
    total = _count(matrix, parent, counts, seen, most)
    pattern = Pattern(
        np.empty(n, np.uint32),
        np.zeros(n + 1, np.uint32),
        np.empty(total if total <= most else 0, np.uint32),
        np.empty(n + 1, np.uint32),
        np.empty(starts[n], np.uint32),
    )
    if total > most:
        pattern.starts[n] = most + 1
        return pattern[:]
    for j in range(n):
        pattern.order[j] = order[j]
        pattern.starts[j + 1] = pattern.starts[j] + counts[j]
    count = _find_supernodes(parent, counts, pattern.supernodes)
    _list_rows(matrix, parent, pattern, counts, seen)
    order_32, L_starts, rows, supernodes, places = pattern
    return order_32, L_starts, rows, supernodes[: count + 1], places


@routine
def _permuted(columns: Any, starts: Any, order: Index) -> _Permuted:
    n = order.size
    rank = np.empty(n, np.int64)
    for k in range(n):
        rank[order[k]] = k
    # A counting sort, in which free[k + 1] is the next place of row k, and at last its end.
    free = np.zeros(n + 2, np.int64)
    for i in range(n):
        for e in range(starts[i], starts[i + 1]):
            free[max(rank[i], rank[columns[e]]) + 2] += 1
    for k in range(n):
        free[k + 2] += free[k + 1]
    matrix = _Permuted(
        free[: n + 1], np.empty(starts[n], np.uint32), np.empty(starts[n], np.uint32)
    )
    for i in range(n):
        for e in range(starts[i], starts[i + 1]):
            row = max(rank[i], rank[columns[e]])
            matrix.columns[free[row + 1]] = min(rank[i], rank[columns[e]])
            matrix.entries[free[row + 1]] = e
            free[row + 1] += 1
    return matrix


@leaf
def _count(matrix: _Permuted, parent: Index, counts: Index, seen: Index, most: int) -> int:
    """Find the elimination tree, and the entries of each column. It stops once they exceed `most`.

    Row k of L has an entry in each column on the paths from the matrix's row k up to k (Liu, 1990).
    """
    total = 0
    for k in range(parent.size):
        parent[k] = _NO_PARENT
        seen[k] = k
        counts[k] = 1
        total += 1
        for e in range(matrix.starts[k], matrix.starts[k + 1]):
            j = np.int64(matrix.columns[e])
            while seen[j] != k:
                seen[j] = k
                counts[j] += 1
                total += 1
                if parent[j] == _NO_PARENT:
                    parent[j] = k
                j = parent[j]
        if total > most:
            break
    return total


@leaf
def _list_rows(
    matrix: _Permuted, parent: Index, pattern: Pattern, last: Index, seen: Index
) -> None:
    """Walk the paths of `_count` again. `last` gets the place of each column's latest entry."""
    for k in range(parent.size):
        seen[k] = k
        last[k] = pattern.starts[k]
        pattern.rows[last[k]] = k
        for e in range(matrix.starts[k], matrix.starts[k + 1]):
            j = np.int64(matrix.columns[e])
            while seen[j] != k:
                seen[j] = k
                last[j] += 1
                pattern.rows[last[j]] = k
                j = parent[j]
            pattern.places[matrix.entries[e]] = last[matrix.columns[e]]


@leaf
def _find_supernodes(parent: Index, counts: Index, supernodes: Any) -> int:
    """Write where they start and the last ends, and return their number."""
    count = width = 0
    for j in range(parent.size):
        goes_on = 0 < width < _WIDEST and parent[j - 1] == j and counts[j - 1] == counts[j] + 1
        if not goes_on or counts[j - width] <= SHORT:
            supernodes[count] = j
            count += 1
            width = 0
        width += 1
    supernodes[count] = parent.size
    return count
