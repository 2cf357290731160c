"""A Cholesky factor UᵀU of a Gram matrix, to which rows are added and from which they leave."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import inlined, kernel, leaf
from qpcorrect.linalg.panels import get, put
from qpcorrect.linalg.simd import WIDTH, fma, load, store
from qpcorrect.linalg.vectors import add_multiple, copy, dot


class Factor(NamedTuple):
    """UᵀU is the Gram matrix of the rows in `members`. The arrays have room for more."""

    U: Array  # only the upper triangle of its leading block is read
    members: Index  # the rows' numbers
    size: Index  # one number, in an array so that kernels can change it


def with_capacity(old: Factor | None, capacity: int) -> Factor:
    """A copy of a factor, or else an empty one, with room for that many members."""
    odd_width = capacity | 1
    U = np.empty((capacity, odd_width))
    new = Factor(U, np.empty(capacity, np.int64), np.zeros(1, np.int64))
    if old is not None:
        k = old.size[0]
        new.U[:k, :k] = old.U[:k, :k]
        new.members[:k] = old.members[:k]
        new.size[0] = k
    return new


@leaf
def forward(factor: Factor, x: Array) -> float:
    """x ← U⁻ᵀ x. Returns the square of its length."""
    U = factor.U
    size = factor.size[0]
    for k in range(size):
        x[k] /= U[k, k]
        add_multiple(x[k + 1 :], -x[k], U[k, k + 1 : size])
    return dot(x[:size], x)


@leaf
def backward(factor: Factor, x: Array) -> None:
    """x ← U⁻¹ x."""
    U = factor.U
    size = factor.size[0]
    for k in range(size - 1, -1, -1):
        x[k] = (x[k] - dot(U[k, k + 1 : size], x[k + 1 :])) / U[k, k]


@leaf
def append(factor: Factor, member: int, coordinates: Array, length: float) -> None:
    """Add a row, given U⁻ᵀ times its inner products, and its length outside the members' span."""
    size = factor.size[0]
    for k in range(size):
        factor.U[k, size] = coordinates[k]
    factor.U[size, size] = length
    factor.members[size] = member
    factor.size[0] = size + 1


@leaf
def remove(factor: Factor, position: int, coordinates: Array) -> None:
    """Drop a member by Givens rotations, which also turn `coordinates` from `position` on."""
    U = factor.U
    last = factor.size[0] - 1
    for k in range(position + 1):  # close the gap that its column leaves
        row = U[k, position : last + 1]
        for c in range(row.size - 1):
            row[c] = row[c + 1]
    for k in range(position, last):
        upper = U[k, k:last]
        lower = U[k + 1, k : last + 1]  # this row is moved left as it is rotated
        radius = np.sqrt(upper[0] ** 2 + lower[1] ** 2)
        cos, sin = upper[0] / radius, lower[1] / radius
        for c in range(upper.size):
            a, b = upper[c], lower[c + 1]
            upper[c], lower[c] = cos * a + sin * b, cos * b - sin * a
        a, b = coordinates[k], coordinates[k + 1]
        coordinates[k], coordinates[k + 1] = cos * a + sin * b, cos * b - sin * a
        factor.members[k] = factor.members[k + 1]
    factor.size[0] = last


@kernel
def remove_several(U: Array, members: Index, size: Index, positions: Index) -> None:
    """Drop the members at these ascending positions of a `Factor`, in one sweep over U.

    Their rows of U are set aside, and each later row takes in its share of them by a reflection.
    """
    kept = size[0] - positions.size
    aside = np.zeros((positions.size, (kept + 2 * WIDTH) | 1))
    count = 0  # of the rows that are aside
    for old in range(size[0]):
        new = old - count
        if count < positions.size and positions[count] == old:
            _copy_kept(aside[count, new:], U[old, : size[0]], old + 1, positions[count + 1 :])
            count += 1
            continue
        _copy_kept(U[new, new:], U[old, : size[0]], old, positions[count:])
        members[new] = members[old]
        if count:
            _reflect(U[new, new:kept], aside[:count], new)
    size[0] = kept


@inlined
def _copy_kept(target: Array, row: Array, first: int, positions: Index) -> None:
    """Copy a row from `first` on, without the entries at some later positions."""
    written = 0
    for position in positions:
        _move(target[written:], row[first:position])
        written += position - first
        first = position + 1
    _move(target[written:], row[first:])


@inlined
def _move(target: Array, source: Array) -> None:
    """`copy`, for a target that may overlap the source from the left."""
    whole = source.size - source.size % WIDTH
    for i in range(0, whole, WIDTH):
        store(target, i, load(source, i))
    copy(target[whole:], source[whole:])


@inlined
def _reflect(row: Array, aside: Array, column: int) -> None:
    """Clear a column of the rows that are aside into ``row[0]``, by Householder's reflection."""
    count, width = aside.shape
    square = row[0] ** 2
    for d in range(count):
        square += aside[d, column] ** 2
    length = np.sqrt(square)
    head = row[0] + length  # of the reflection's vector, whose other entries are the column's
    factor = -1 / (length * head)
    for i in range(1, row.size, WIDTH):
        entries = get(row, i, row.size - i)
        overlap = head * entries
        for d in range(count):
            overlap = fma(aside[d, column], load(aside, d * width + column + i), overlap)
        overlap = factor * overlap
        put(row, i, row.size - i, 0.0 - fma(head, overlap, entries))  # the diagonal stays positive
        for d in range(count):
            place = d * width + column + i
            store(aside, place, fma(aside[d, column], overlap, load(aside, place)))
    row[0] = length
