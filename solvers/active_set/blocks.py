"""The dual method of `gram` with many rows at a time, so that its work is matrix products.

With hundreds of members, one row's two triangular solves run at the speed of the memory. A pass
here takes a pool of violated rows, and solves two small problems of the same form, min ½zᵀMz + cᵀz
subject to z ≥ 0:

1. With the members' multipliers free of their sign, which rows of the pool join. M is their Schur
   complement.
2. With those rows added, which members leave. M is a block of the inverse of the Gram matrix.

Each pass solves the dual problem on its rows exactly, so the dual objective grows. What is left
when few rows are violated, or when rounding stops the progress, is left to `gram`.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import kernel
from qpcorrect.linalg.vectors import add_multiple, copy
from qpcorrect.qp.backend import Projection

from . import cholesky
from .cholesky import Factor
from .gram import enforce

_POOL = 128  # rows
_FEWEST_VIOLATED = 6  # with fewer, a pass takes longer than adding them one by one
_WELL_APART = 1e-10  # the squared length that a unit row must have outside the members' span
_DEPENDENT = 1e-13  # the same for the members that leave


class _GramBlocks(NamedTuple):
    """The constraints, with the equalities eliminated as in `gram`."""

    left: Array
    right: Array
    a: Array
    rhs: Array

    def products(self, some: Index, others: Index) -> Array:
        """A block of the Gram matrix."""
        block: Array = self.left[some] @ self.left[others].T
        block *= self.right[some] @ self.right[others].T
        block -= self.a[some] @ self.a[others].T
        return block

    def slacks(self, members: Index, z: Array) -> Array:
        """Of all rows, at the point that has these multipliers of the members."""
        combination = (self.left[members].T * z) @ self.right[members]
        products = np.einsum("pb,pb->p", self.left @ combination, self.right)
        slacks: Array = self.rhs + products - self.a @ (z @ self.a[members])
        return slacks


def advance(projection: Projection, tol: float, max_iter: int, factor: Factor, z: Array) -> int:
    """Update the factor and z (m) while many rows are violated. Returns the iterations."""
    left, right, h, A, b, _ = projection
    a = np.einsum("epb,pb->pe", left @ A.reshape(b.size, left.shape[1], right.shape[1]), right)
    rows = _GramBlocks(left, right, a, h - a @ b)
    iterations = 0
    reached = -np.inf
    while iterations + 2 * _POOL < max_iter:
        members = factor.members[: factor.size[0]]
        objective = -float(rows.rhs[members] @ z[members])  # twice that of the dual problem
        slack = rows.slacks(members, z[members])
        slack[members] = np.inf
        violated = np.flatnonzero(slack < -tol)
        if violated.size < _FEWEST_VIOLATED or not objective > reached:
            break
        reached = objective
        pool = violated[np.argsort(slack[violated])[:_POOL]]
        iterations += _add(rows, factor, pool, slack[pool], tol)
        iterations += _drop(rows, factor, z)
    return iterations


def prepare() -> None:
    """Load the kernels, on as few rows as make a pass."""
    unit = np.eye(_FEWEST_VIOLATED)
    sides = -np.ones(len(unit))
    rows = Projection(unit, unit, sides, np.empty((0, unit.size)), np.empty(0), False)
    advance(rows, 0.0, 4 * _POOL, cholesky.with_capacity(None, sides.size), np.zeros(sides.size))


def _coordinates(factor: Factor, rows: Array) -> Array:
    """U⁻ᵀ times each of these vectors, which may be overwritten."""
    size = factor.size[0]
    if size == 0:
        return rows
    lower = factor.U[:size].T  # LAPACK reads the leading block, without a copy
    solved: Array = lapack.dtrtrs(lower, rows.T, lower=True, overwrite_b=True)[0]
    return solved.T


@kernel
def _substitute(U: Array, members: Index, size: Index, x: Array, is_forward: bool) -> Array:
    """x ← U⁻ᵀ x, or U⁻¹ x. For one vector, LAPACK would take three times as long."""
    if is_forward:
        cholesky.forward(Factor(U, members, size), x)
    else:
        cholesky.backward(Factor(U, members, size), x)
    return x


def _add(rows: _GramBlocks, factor: Factor, pool: Index, slack: Array, tol: float) -> int:
    """Append the rows of the pool that would bind if no member had to leave. Returns how many."""
    size = factor.size[0]
    coordinates = _coordinates(factor, rows.products(pool, factor.members[:size]))
    complement = rows.products(pool, pool) - coordinates @ coordinates.T
    joining = cholesky.with_capacity(None, min(pool.size, factor.members.size - size))
    _solve_small(complement, slack, tol / 2, _WELL_APART, *joining)

    count = int(joining.size[0])
    chosen = joining.members[:count]
    new = slice(size, size + count)
    factor.U[:size, new] = coordinates[chosen].T
    factor.U[new, new] = joining.U[:count, :count]
    factor.members[new] = pool[chosen]
    factor.size[0] += count
    return count


def _drop(rows: _GramBlocks, factor: Factor, z: Array) -> int:
    """Write the best z ≥ 0 on the members, and drop those that get none. Returns how many."""
    size = factor.size[0]
    members = factor.members[:size]
    unbounded = _substitute(*factor, -rows.rhs[members], True)  # U z, if signs were free
    multipliers = _substitute(*factor, unbounded.copy(), False)

    watched = leaving = np.empty(0, np.int64)  # positions of the members whose sign is enforced
    normals = np.empty((0, size))  # of those constraints on U z, with unit length
    while True:
        is_negative = multipliers < 0
        is_negative[watched] = False
        negative = np.flatnonzero(is_negative)
        if negative.size == 0:
            break
        units = np.zeros((negative.size, size))
        units[np.arange(negative.size), negative] = 1.0
        new = _coordinates(factor, units)
        normals = np.concatenate([normals, new / np.linalg.norm(new, axis=1, keepdims=True)])
        watched = np.concatenate([watched, negative])
        binding = cholesky.with_capacity(None, watched.size)
        weights = _solve_small(normals @ normals.T, normals @ unbounded, 0.0, _DEPENDENT, *binding)
        leaving = watched[binding.members[: binding.size[0]]]
        multipliers = _substitute(*factor, unbounded + weights @ normals, False)

    multipliers[leaving] = 0.0
    z[members] = np.maximum(multipliers, 0.0)
    cholesky.remove_several(*factor, np.sort(leaving))
    return leaving.size


@kernel
def _solve_small(
    M: Array, c: Array, tol: float, least_square: float, U: Array, members: Index, size: Index
) -> Array:
    """The z ≥ 0 that minimises ½zᵀMz + cᵀz. The last three arguments are an empty `Factor`.

    A row is passed over if its squared length outside the members' span is under `least_square`.
    """
    m = c.size
    factor = Factor(U, members, size)
    z = np.zeros(m)
    slack = np.empty(m)
    coordinates = np.empty(m)
    coefficients = np.empty(m)
    lengths = np.empty(m)
    for p in range(m):
        lengths[p] = np.sqrt(max(M[p, p], least_square))  # infinite once it is passed over
    for _ in range(4 * m):
        copy(slack, c)
        for p in members[: size[0]]:
            add_multiple(slack, z[p], M[p])
        entering = -1
        steepest = 0.0
        for p in range(m):
            if slack[p] < -tol and z[p] == 0 and slack[p] / lengths[p] < steepest:
                entering = p
                steepest = slack[p] / lengths[p]
        if entering < 0 or size[0] == members.size:
            break
        for k in range(size[0]):
            coordinates[k] = M[entering, members[k]]
        square = M[entering, entering] - cholesky.forward(factor, coordinates)
        if square < least_square:
            lengths[entering] = np.inf
        else:
            enforce(factor, z, entering, -slack[entering], square, coordinates, coefficients)
    return z
