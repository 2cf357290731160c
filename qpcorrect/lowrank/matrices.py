"""Matrices on the grid (Nx, Nv) that are never formed whole, such as f or its collision term.

Bases are given as stacks of rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.linalg.orthonormal import extended

_BLOCK = 2**18  # entries that exist at a time

# What a factor of a `Separable` may lose is under two fractions of its singular values.
_OF_FIRST = 1e-9
_OF_SECOND = 1e-6  # which is the size of a small perturbation
_ROUNDING = 1e-15

Points = slice | Index


class GridMatrix(ABC):
    """A matrix M that can form any block of its rows. A subclass may know quicker products."""

    shape: tuple[int, int]

    @abstractmethod
    def rows(self, points: Points) -> Array:
        """The rows of these points in x."""

    def columns(self, points: Index) -> Array:
        """The columns of these points in v. A subclass may form them without the others."""
        return np.vstack([block[:, points] for _, block in self.blocks()])

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Each block of rows, after the slice of the points that it covers."""
        height, width = self.shape
        size = max(16, _BLOCK // width)
        for first in range(0, height, size):
            points = slice(first, first + size)
            yield points, self.rows(points)

    def times(self, V: Array) -> Array:
        """(M V)ᵀ."""
        products = [V @ block.T for _, block in self.blocks()]
        return products[0] if len(products) == 1 else np.hstack(products)

    def transposed_times(self, X: Array) -> Array:
        """Xᵀ M."""
        return np.asarray(sum(X[:, points] @ block for points, block in self.blocks()))

    def moments(self, functions: Array) -> Array:
        """`times`, for a few functions of v."""
        return self.times(functions)


class Dense(GridMatrix):
    """A matrix that exists already."""

    def __init__(self, F: Array) -> None:
        self.shape = len(F), F.shape[1]
        self._F = F

    def rows(self, points: Points) -> Array:
        return self._F[points]


class Factored(GridMatrix):
    """Kᵀ L, where K holds functions of x, and L as many of v."""

    def __init__(self, K: Array, L: Array) -> None:
        self.shape = K.shape[1], L.shape[1]
        self._K = K
        self._L = L

    def rows(self, points: Points) -> Array:
        return self._K[:, points].T @ self._L

    def times(self, V: Array) -> Array:
        return V @ self._L.T @ self._K

    def transposed_times(self, X: Array) -> Array:
        return X @ self._K.T @ self._L


class Sum(GridMatrix):
    """a·A + b·B."""

    def __init__(self, a: float, A: GridMatrix, b: float, B: GridMatrix) -> None:
        self.shape = A.shape
        self._terms = a, A, b, B

    def rows(self, points: Points) -> Array:
        a, A, b, B = self._terms
        return a * A.rows(points) + b * B.rows(points)

    def columns(self, points: Index) -> Array:
        a, A, b, B = self._terms
        return a * A.columns(points) + b * B.columns(points)

    def times(self, V: Array) -> Array:
        a, A, b, B = self._terms
        return a * A.times(V) + b * B.times(V)

    def transposed_times(self, X: Array) -> Array:
        a, A, b, B = self._terms
        return a * A.transposed_times(X) + b * B.transposed_times(X)


class Squares(Factored):
    """The square of each entry of Kᵀ L."""

    def rows(self, points: Points) -> Array:
        return super().rows(points) ** 2

    def columns(self, points: Index) -> Array:
        return (self._K.T @ self._L[:, points]) ** 2

    times = GridMatrix.times
    transposed_times = GridMatrix.transposed_times

    def moments(self, functions: Array) -> Array:
        """With M = L diag(b) Lᵀ, the sum over v of b times row i is K_iᵀ M K_i."""
        K, L = self._K, self._L
        return np.array([np.einsum("ai,ai->i", (L * b) @ L.T @ K, K) for b in functions])


class Roots(GridMatrix):
    """The root of each entry of a matrix, and zero where that is negative."""

    def __init__(self, matrix: GridMatrix) -> None:
        self.shape = matrix.shape
        self._matrix = matrix

    def rows(self, points: Points) -> Array:
        return np.sqrt(np.maximum(self._matrix.rows(points), 0.0))

    def columns(self, points: Index) -> Array:
        return np.sqrt(np.maximum(self._matrix.columns(points), 0.0))


class OuterProducts(GridMatrix):
    """Each row is the outer product of that row of several `factors`, flattened in C order."""

    def __init__(self, factors: Sequence[Array]) -> None:
        self.factors = factors
        self._widths = [factor.shape[1] for factor in factors]
        self.shape = len(factors[0]), int(np.prod(self._widths))

    def rows(self, points: Points) -> Array:
        block: Array = self.factors[0][points]
        for factor in self.factors[1:]:
            block = (block[:, :, None] * factor[points][:, None, :]).reshape(len(block), -1)
        return block

    def columns(self, points: Index) -> Array:
        places = np.unravel_index(points, self._widths)
        parts = [factor[:, own] for factor, own in zip(self.factors, places, strict=True)]
        return np.asarray(np.prod(parts, axis=0))


class Separable:
    """The products with `OuterProducts`, at the cost of the ranks of their factors.

    Each factor is C W, with orthonormal rows W. So the matrix is the outer products of the C, which
    are few, times the Kronecker product of the W, which is applied one axis at a time.
    """

    def __init__(self, matrix: OuterProducts) -> None:
        self._bases = [_row_basis(factor) for factor in matrix.factors]
        pairs = zip(matrix.factors, self._bases, strict=True)
        self._coefficients = OuterProducts([factor @ W.T for factor, W in pairs])

    def times(self, V: Array) -> Array:
        core = V
        for W in reversed(self._bases):  # it takes the last axis, and puts the new one first
            core = W @ core.reshape(-1, W.shape[1]).T
        return self._coefficients.times(core.reshape(-1, len(V)).T)

    def transposed_times(self, X: Array) -> Array:
        core = self._coefficients.transposed_times(X).T
        for W in self._bases:  # it takes the first axis, and puts the new one last
            core = core.reshape(len(W), -1).T @ W
        return core.reshape(len(X), -1)


def _row_basis(factor: Array) -> Array:
    _, values, rows = np.linalg.svd(np.linalg.qr(factor, mode="r"), full_matrices=False)
    tol = max(min(_OF_FIRST * values[0], _OF_SECOND * values[1]), _ROUNDING * values[0])
    return np.asarray(rows[: max(np.count_nonzero(values > tol), 1)])


def projected(matrix: GridMatrix, X: Array, V: Array, width: int) -> tuple[Array, Array, Array]:
    """The matrix as X̄ᵀ S̄ V̄, on `width` directions: X̄ = qr([M V, X]), and V̄, S̄ᵀ = qr(Mᵀ X̄)."""
    X = extended(X[:0], matrix.times(V), X, most=width)
    S, V = factorised(matrix.transposed_times(X), V)
    return X, S, V


def factorised(L: Array, old: Array) -> tuple[Array, Array]:
    """S and orthonormal rows V with L = S V. Where L lacks rank, the rows of `old` fill V up."""
    V = extended(L[:0], L, old, most=len(L))
    return L.dot(V.T), V
