"""Matrices on the grid (Nx, Nv) that are never formed whole, such as f or its collision term.

Bases are given as stacks of rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from qpcorrect.arrays import Array

_BLOCK = 2**18  # entries that exist at a time


class GridMatrix(ABC):
    """A matrix M that can form any block of its rows. A subclass may know quicker products."""

    shape: tuple[int, int]

    @abstractmethod
    def rows(self, points: slice) -> Array:
        """The rows of these points in x."""

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Each block of rows, after the slice of the points that it covers."""
        height, width = self.shape
        size = max(16, _BLOCK // width)
        for first in range(0, height, size):
            points = slice(first, first + size)
            yield points, self.rows(points)

    def times(self, V: Array) -> Array:
        """(M V)ᵀ."""
        return np.hstack([V @ block.T for _, block in self.blocks()])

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

    def rows(self, points: slice) -> Array:
        return self._F[points]


class Factored(GridMatrix):
    """Kᵀ L, where K holds functions of x, and L as many of v."""

    def __init__(self, K: Array, L: Array) -> None:
        self.shape = K.shape[1], L.shape[1]
        self._K = K
        self._L = L

    def rows(self, points: slice) -> Array:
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

    def rows(self, points: slice) -> Array:
        a, A, b, B = self._terms
        return a * A.rows(points) + b * B.rows(points)

    def times(self, V: Array) -> Array:
        a, A, b, B = self._terms
        return a * A.times(V) + b * B.times(V)

    def transposed_times(self, X: Array) -> Array:
        a, A, b, B = self._terms
        return a * A.transposed_times(X) + b * B.transposed_times(X)
