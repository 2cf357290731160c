"""The constraints that hold with equality, and the QR factorisation of their normals.

Those constraints are the *members*, and one that is about to join is the *entering* row. Adding a
member is a step of Gram–Schmidt, and dropping one is a sweep of Givens rotations.
"""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import inlined, routine
from qpcorrect.linalg.orthonormal import orthogonalise
from qpcorrect.linalg.shapes import shaped
from qpcorrect.linalg.vectors import add_multiple, copy, fill, set_multiple

# The places in `WorkingSet.counts`.
SIZE = 0  # the number of members
PINNED = 1  # how many of them are equalities, which come first and never leave
ITERATIONS = 2
CONFLICT = 3  # the row that contradicts the members, once the problem has proved infeasible
_COUNTS = 4

_SHORT_VECTORS = 4  # fields with an entry for each member: z, rhs, coordinates and coefficients
_LONG_VECTORS = 2  # fields with an entry for each variable: u and remainder

_DEPENDENT = 2e-14  # what rounding leaves of a unit vector, for each unit of its coefficients


class WorkingSet(NamedTuple):
    """The state of the method. The normal of member c is ``Σ_k R[c, k] Q[k]``, over k ≤ c."""

    Q: Array
    R: Array
    members: Index  # a row's number, or −1 − e for equality e
    z: Array  # the members' multipliers
    rhs: Array  # the members' right-hand sides
    counts: Index
    u: Array  # the iterate
    remainder: Array  # the entering normal; after `decompose`, its part outside the members' span
    coordinates: Array  # its part within that span, in the basis Q
    coefficients: Array  # the same part, as a combination of the members' normals


def _sizes_of_storage(n: int, capacity: int) -> tuple[int, int]:
    numbers = (capacity + _LONG_VECTORS) * n + capacity * (capacity + _SHORT_VECTORS)
    return numbers, _COUNTS + capacity


sizes_of_storage = inlined(_sizes_of_storage)


def storage(n: int, capacity: int) -> tuple[Array, Index]:
    """The floats and the integers of an empty working set, for n variables and so many members.

    Python can hold these two arrays between compiled calls, so that the next call can go on.
    """
    numbers, indices = _sizes_of_storage(n, capacity)
    return np.empty(numbers), np.zeros(indices, np.int64)


@routine
def new_storage(n: int, capacity: int) -> tuple[Array, Index]:
    """`storage`, for compiled code."""
    numbers, indices = sizes_of_storage(n, capacity)
    return np.empty(numbers), np.zeros(indices, np.int64)


def _view(numbers: Array, indices: Index, n: int) -> WorkingSet:
    """The working set that lives in the two arrays of `storage`."""
    capacity = indices.size - _COUNTS
    R_start = capacity * n
    short_start = R_start + capacity * capacity
    long_start = short_start + _SHORT_VECTORS * capacity
    short = shaped(numbers[short_start:], (_SHORT_VECTORS, capacity))
    long = shaped(numbers[long_start:], (_LONG_VECTORS, n))
    return WorkingSet(
        Q=shaped(numbers, (capacity, n)),
        R=shaped(numbers[R_start:], (capacity, capacity)),
        members=indices[_COUNTS:],
        z=short[0],
        rhs=short[1],
        counts=indices[:_COUNTS],
        u=long[0],
        remainder=long[1],
        coordinates=short[2],
        coefficients=short[3],
    )


view = routine(_view)
view_in_leaf = inlined(_view)


@inlined
def clear(working: WorkingSet) -> None:
    """Start afresh: no members, no iterations, and u at the origin."""
    fill(working.u, 0.0)
    working.counts[SIZE] = working.counts[PINNED] = working.counts[ITERATIONS] = 0


@inlined
def decompose(working: WorkingSet) -> float:
    """Split the unit vector in `remainder` into its parts within and outside the members' span.

    Returns the length of the part outside, or 0 if that is only rounding or the set is full.
    """
    size = working.counts[SIZE]
    work = working.coefficients
    coordinates = working.coordinates[:size]
    length = orthogonalise(working.remainder, working.Q, coordinates, work, _DEPENDENT)
    find_coefficients(working)
    terms = 1.0
    for k in range(size):
        terms += abs(working.coefficients[k])
    if length > _DEPENDENT * terms and size < working.Q.shape[0]:
        return length
    return 0.0


@inlined
def find_coefficients(working: WorkingSet) -> None:
    """Compute `coefficients` from `coordinates`, by back substitution."""
    size = working.counts[SIZE]
    coefficients = working.coefficients
    copy(coefficients, working.coordinates[:size])
    for c in range(size - 1, -1, -1):
        coefficients[c] *= 1 / working.R[c, c]  # so that the division need not wait for the last
        add_multiple(coefficients, -coefficients[c], working.R[c, :c])


@inlined
def append(working: WorkingSet, member: int, rhs: float, z: float, length: float) -> None:
    """Make the decomposed entering row a member. `length` is that of its `remainder`."""
    k = working.counts[SIZE]
    set_multiple(working.Q[k], 1 / length, working.remainder)
    copy(working.R[k], working.coordinates[:k])
    working.R[k, k] = length
    working.members[k] = member
    working.rhs[k] = rhs
    working.z[k] = z
    working.counts[SIZE] = k + 1


@inlined
def remove(working: WorkingSet, position: int) -> None:
    """Drop a member. `remainder` and `coordinates` stay a decomposition of the entering row."""
    Q, R = working.Q, working.R
    coordinates = working.coordinates
    last = working.counts[SIZE] - 1
    for c in range(position, last):
        copy(R[c], R[c + 1, : c + 2])
        working.members[c] = working.members[c + 1]
        working.z[c] = working.z[c + 1]
        working.rhs[c] = working.rhs[c + 1]
    for k in range(position, last):  # each rotation clears R[k, k + 1]
        radius = np.sqrt(R[k, k] ** 2 + R[k, k + 1] ** 2)  # of unit normals, so in range
        cos, sin = R[k, k] / radius, R[k, k + 1] / radius
        for c in range(k, last):
            R[c, k], R[c, k + 1] = _rotated(R[c, k], R[c, k + 1], cos, sin)
        coordinates[k], coordinates[k + 1] = _rotated(coordinates[k], coordinates[k + 1], cos, sin)
        upper, lower = Q[k], Q[k + 1]
        for i in range(upper.size):
            upper[i], lower[i] = _rotated(upper[i], lower[i], cos, sin)
    add_multiple(working.remainder, coordinates[last], Q[last])
    working.counts[SIZE] = last


@inlined
def _rotated(a: float, b: float, cos: float, sin: float) -> tuple[float, float]:
    return cos * a + sin * b, cos * b - sin * a
