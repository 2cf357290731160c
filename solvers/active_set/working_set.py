"""The constraints that hold with equality, and the QR factorisation of their normals.

Adding a constraint is a step of Gram–Schmidt, and dropping one is a sweep of Givens rotations.
"""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.linalg.jit import leaf, routine
from qpcorrect.linalg.orthonormal import orthogonalise
from qpcorrect.linalg.vectors import add_multiple, copy, fill, set_multiple

SIZE, PINNED, ITERATIONS, CONFLICT = range(4)  # places in `counts`

_DEPENDENT = 2e-14  # what rounding leaves of a unit vector, for each unit of its coefficients


class WorkingSet(NamedTuple):
    """Normal c is ``Σ_k R[c, k] Q[k]`` for k ≤ c. The pinned members, equalities, come first."""

    Q: Array
    R: Array
    members: Index  # a row's number, or −1 − e for equality e
    z: Array  # the members' multipliers
    rhs: Array  # the members' right-hand sides
    counts: Index
    u: Array  # the iterate
    # A candidate's normal, which `decompose` splits into its part outside the members' span,
    rest: Array
    coordinates: Array  # its coordinates in Q,
    coefficients: Array  # and the same as a combination of the members' normals.


def storage(n: int, capacity: int) -> tuple[Array, Index]:
    """Room for an empty working set. It outlives a compiled call, so that the next can go on."""
    numbers = np.empty((capacity + 2) * n + capacity * (capacity + 4))
    return numbers, np.zeros(capacity + 4, np.int64)


new_storage = routine(storage)


@routine
def view(numbers: Array, indices: Index, n: int) -> WorkingSet:
    k = indices.size - 4
    Q, R = numbers[: k * n].reshape(k, n), numbers[k * n : k * (n + k)].reshape(k, k)
    short = numbers[k * (n + k) : k * (n + k + 4)].reshape(4, k)
    long = numbers[k * (n + k + 4) :].reshape(2, n)
    return WorkingSet(
        Q, R, indices[4:], short[0], short[1], indices[:4], long[0], long[1], short[2], short[3]
    )


@leaf
def clear(working: WorkingSet) -> None:
    fill(working.u, 0.0)
    working.counts[SIZE] = working.counts[PINNED] = working.counts[ITERATIONS] = 0


@leaf
def decompose(working: WorkingSet) -> float:
    """Split the unit vector in `rest`. Returns the length that is left, or 0 if it is dependent."""
    size, work = working.counts[SIZE], working.coefficients
    length = orthogonalise(working.rest, working.Q, working.coordinates[:size], work, _DEPENDENT)
    find_coefficients(working)
    cancelled = 1.0
    for k in range(size):
        cancelled += abs(working.coefficients[k])
    return length if length > _DEPENDENT * cancelled and size < working.Q.shape[0] else 0.0


@leaf
def find_coefficients(working: WorkingSet) -> None:
    """Back substitution, from `coordinates` to `coefficients`."""
    size, coefficients = working.counts[SIZE], working.coefficients
    copy(coefficients, working.coordinates[:size])
    for c in range(size - 1, -1, -1):
        coefficients[c] /= working.R[c, c]
        add_multiple(coefficients, -coefficients[c], working.R[c, :c])


@leaf
def append(working: WorkingSet, member: int, rhs: float, z: float, length: float) -> None:
    """Make the decomposed candidate a member."""
    k = working.counts[SIZE]
    set_multiple(working.Q[k], 1 / length, working.rest)
    copy(working.R[k], working.coordinates[:k])
    working.R[k, k], working.members[k], working.rhs[k], working.z[k] = length, member, rhs, z
    working.counts[SIZE] = k + 1


@leaf
def remove(working: WorkingSet, position: int) -> None:
    """Drop a member. `rest` and `coordinates` stay a decomposition of the candidate."""
    Q, R, coordinates = working.Q, working.R, working.coordinates
    last = working.counts[SIZE] - 1
    for c in range(position, last):
        copy(R[c], R[c + 1, : c + 2])
        working.members[c], working.z[c] = working.members[c + 1], working.z[c + 1]
        working.rhs[c] = working.rhs[c + 1]
    for k in range(position, last):
        radius = np.hypot(R[k, k], R[k, k + 1])
        cos, sin = R[k, k] / radius, R[k, k + 1] / radius
        for c in range(k, last):
            R[c, k], R[c, k + 1] = _rotated(R[c, k], R[c, k + 1], cos, sin)
        coordinates[k], coordinates[k + 1] = _rotated(coordinates[k], coordinates[k + 1], cos, sin)
        upper, lower = Q[k], Q[k + 1]
        for i in range(upper.size):
            upper[i], lower[i] = _rotated(upper[i], lower[i], cos, sin)
    add_multiple(working.rest, coordinates[last], Q[last])
    working.counts[SIZE] = last


@leaf
def _rotated(a: float, b: float, cos: float, sin: float) -> tuple[float, float]:
    return cos * a + sin * b, cos * b - sin * a
