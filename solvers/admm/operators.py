"""min ½xᵀPx + qᵀx subject to lower ≤ Cx ≤ upper, as the few operations that ADMM needs.

Vectors are rows, and several of them may be stacked: the QPs of a batch iterate together.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import linalg

from qpcorrect.arrays import Array, Index, largest
from qpcorrect.linalg.equilibrate import equilibrate
from qpcorrect.qp.backend import Projection

SIGMA = 1e-6  # the proximal weight that keeps the linear system definite

LinearSolve = Callable[[Array], Array]


class Operator(ABC):
    """The problem may be equilibrated: x = column_scale · x̄, and so on."""

    P: Array | None = None  # None is the identity
    q: Array
    column_scale: Array | float = 1.0
    row_scale: Array | float = 1.0
    cost_scale: float = 1.0

    def curvature(self, x: Array) -> Array:
        return x if self.P is None else np.asarray(x @ self.P)

    def terms(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The sizes of the terms of Cx, and of Px + q + Cᵀy, or else lower bounds on them."""
        return np.zeros(y.size), np.abs(x)

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """Cx."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Cᵀy."""

    @abstractmethod
    def rows(self, chosen: Index) -> Array:
        """A few rows of C."""

    @abstractmethod
    def factorise(self, rho: Array) -> LinearSolve:
        """The inverse of P + σI + Cᵀ diag(ρ) C."""


class Dense(Operator):
    def __init__(self, P: Array | None, q: Array, C: Array) -> None:
        self.P, self.q, self.C = P, q, C

    @classmethod
    def equilibrated(cls, P: Array, q: Array, C: Array) -> "Dense":
        """Ruiz's scaling of the matrix of the optimality conditions, and of the objective."""
        columns, rows = equilibrate(P, C)
        P, C = P * np.outer(columns, columns), C * np.outer(rows, columns)
        cost = 1 / (max(np.abs(P).max(axis=0).mean(), largest(q * columns)) or 1.0)
        scaled = cls(cost * P, cost * q * columns, C)
        scaled.column_scale, scaled.row_scale, scaled.cost_scale = columns, rows, cost
        return scaled

    def terms(self, x: Array, y: Array) -> tuple[Array, Array]:
        x, C = np.abs(x), np.abs(self.C)
        return C @ x, (x if self.P is None else np.abs(self.P) @ x) + np.abs(self.q) + np.abs(y) @ C

    def apply(self, x: Array) -> Array:
        return np.asarray(x @ self.C.T)

    def adjoint(self, y: Array) -> Array:
        return np.asarray(y @ self.C)

    def rows(self, chosen: Index) -> Array:
        return self.C[chosen]

    def factorise(self, rho: Array) -> LinearSolve:
        identity = np.eye(self.q.size)
        P = identity if self.P is None else self.P
        return _cholesky_solve(P + SIGMA * identity + (self.C.T * rho) @ self.C)


class Paired(Operator):
    """Some Kronecker rows. Their inner products give the linear solve, by Woodbury's identity."""

    def __init__(self, projection: Projection) -> None:
        self.left, self.right, self.h, self.A = projection[:4]
        self.q = np.zeros(self.A.shape[1])

    def apply(self, x: Array) -> Array:
        return np.append(self._entries(x.reshape(self.left.shape[1], -1)), self.A @ x[0])[None]

    def adjoint(self, y: Array) -> Array:
        m = self.h.size
        return np.asarray(self._spread(y[0, :m]).ravel() + y[:, m:] @ self.A)

    def rows(self, chosen: Index) -> Array:
        m = self.h.size
        i, j = self._pairs(chosen[chosen < m])
        G = Projection(self.left[i], self.right[j], self.h[i], self.A, self.h[:0], False).matrix()
        return np.vstack([G, self.A[chosen[chosen >= m] - m]])

    def factorise(self, rho: Array) -> LinearSolve:
        m = self.h.size
        gram = np.empty((rho.size, rho.size))
        gram[:m, :m] = (self.left @ self.left.T) * (self.right @ self.right.T)
        for e, row in enumerate(self.A):
            gram[m + e] = gram[:, m + e] = self.apply(row[None])[0]
        inner = _cholesky_solve(gram + np.diag((1 + SIGMA) / rho))
        return lambda rhs: (rhs - self.adjoint(inner(self.apply(rhs)))) / (1 + SIGMA)

    def _entries(self, x: Array) -> Array:
        return np.asarray(((self.left @ x) * self.right).sum(axis=1))

    def _spread(self, z: Array) -> Array:
        return np.asarray((self.left.T * z) @ self.right)

    def _pairs(self, chosen: Index) -> tuple[Index, Index]:
        return chosen, chosen


class Crossed(Paired):
    """All rows, unscaled. The bases are orthonormal, so GᵀG = I: nothing needs factorising."""

    def factorise(self, rho: Array) -> LinearSolve:
        diagonal, extra = 1 + SIGMA + rho[0], rho[self.h.size :]
        return lambda rhs: (rhs - (rhs @ self.A.T * extra / (diagonal + extra)) @ self.A) / diagonal

    def _entries(self, x: Array) -> Array:
        return np.asarray(self.left @ x @ self.right.T).ravel()

    def _spread(self, z: Array) -> Array:
        return np.asarray(self.left.T @ z.reshape(len(self.left), -1) @ self.right)

    def _pairs(self, chosen: Index) -> tuple[Index, Index]:
        return np.divmod(chosen, len(self.right))


def _cholesky_solve(matrix: Array) -> LinearSolve:
    factor = linalg.cholesky(matrix, check_finite=False)
    return lambda rhs: linalg.lapack.dpotrs(factor, rhs.T)[0].T
