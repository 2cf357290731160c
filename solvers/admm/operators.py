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

SIGMA = 1e-6  # the coefficient of the proximal term, which keeps the linear system definite

LinearSolve = Callable[[Array], Array]


class Operator(ABC):
    """P, q and C of a QP, which may have been equilibrated.

    The original x is then `column_scale` times this problem's. The rows of C have been multiplied
    by `row_scale`, and the objective by `cost_scale`.
    """

    P: Array | None = None  # None is the identity
    q: Array
    column_scale: Array | float = 1.0
    row_scale: Array | float = 1.0
    cost_scale: float = 1.0

    def apply_P(self, x: Array) -> Array:
        """Px."""
        return x if self.P is None else np.asarray(x @ self.P)

    def terms(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The summed absolute terms of Cx, and of Px + q + Cᵀy, or else lower bounds on them."""
        return np.zeros(y.size), np.abs(x)

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """Cx."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Cᵀy."""

    @abstractmethod
    def rows(self, chosen: Index) -> Array:
        """The chosen rows of C, as a dense matrix."""

    @abstractmethod
    def factorise(self, rho: Array) -> LinearSolve:
        """A solver for the matrix P + σI + Cᵀ diag(ρ) C."""


class Dense(Operator):
    """A problem whose C is a dense matrix."""

    def __init__(self, P: Array | None, q: Array, C: Array) -> None:
        self.P = P
        self.q = q
        self.C = C

    @classmethod
    def equilibrated(cls, P: Array, q: Array, C: Array) -> "Dense":
        """The problem after Ruiz's scaling of its KKT matrix, with an objective of size 1."""
        column_scale, row_scale = equilibrate(P, C)
        P = P * np.outer(column_scale, column_scale)
        C = C * np.outer(row_scale, column_scale)
        objective_size = max(np.abs(P).max(axis=0).mean(), largest(q * column_scale))
        cost_scale = 1 / (objective_size or 1.0)
        scaled = cls(cost_scale * P, cost_scale * q * column_scale, C)
        scaled.column_scale = column_scale
        scaled.row_scale = row_scale
        scaled.cost_scale = cost_scale
        return scaled

    def terms(self, x: Array, y: Array) -> tuple[Array, Array]:
        abs_x = np.abs(x)
        abs_C = np.abs(self.C)
        Px_terms = abs_x if self.P is None else np.abs(self.P) @ abs_x
        return abs_C @ abs_x, Px_terms + np.abs(self.q) + np.abs(y) @ abs_C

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
    """A `Projection` whose G has the rows ``left[p] ⊗ right[p]``. C is G above A, and P is I.

    G is not formed. The linear system is solved through CCᵀ, by Woodbury's identity.
    """

    def __init__(self, projection: Projection) -> None:
        self.left = projection.left
        self.right = projection.right
        self.h = projection.h
        self.A = projection.A
        self.q = np.zeros(self.A.shape[1])

    def apply(self, x: Array) -> Array:
        Gx = self._apply_G(x.reshape(self.left.shape[1], -1))
        return np.append(Gx, self.A @ x[0])[None]

    def adjoint(self, y: Array) -> Array:
        m = self.h.size
        return np.asarray(self._adjoint_G(y[0, :m]).ravel() + y[:, m:] @ self.A)

    def rows(self, chosen: Index) -> Array:
        m = self.h.size
        inequalities = chosen[chosen < m]
        equalities = chosen[chosen >= m] - m
        i, j = self._factor_rows(inequalities)
        h = self.h[inequalities]
        G = Projection(self.left[i], self.right[j], h, self.A, np.empty(0), False).matrix()
        return np.vstack([G, self.A[equalities]])

    def factorise(self, rho: Array) -> LinearSolve:
        m = self.h.size
        gram = np.empty((rho.size, rho.size))
        gram[:m, :m] = (self.left @ self.left.T) * (self.right @ self.right.T)
        for e, row in enumerate(self.A):
            gram[m + e] = gram[:, m + e] = self.apply(row[None])[0]
        inner = _cholesky_solve(gram + np.diag((1 + SIGMA) / rho))
        return lambda rhs: (rhs - self.adjoint(inner(self.apply(rhs)))) / (1 + SIGMA)

    def _apply_G(self, x: Array) -> Array:
        """Gx, for x as a matrix."""
        return np.asarray(((self.left @ x) * self.right).sum(axis=1))

    def _adjoint_G(self, z: Array) -> Array:
        """Gᵀz, as a matrix."""
        return np.asarray((self.left.T * z) @ self.right)

    def _factor_rows(self, chosen: Index) -> tuple[Index, Index]:
        """The rows of `left` and of `right` whose products are the chosen rows of G."""
        return chosen, chosen


class Crossed(Paired):
    """A `Projection` whose G is ``left ⊗ right``, with factors that have orthonormal columns.

    Then GᵀG = I, and the rows of A are orthonormal too, so nothing needs factorising.
    """

    def factorise(self, rho: Array) -> LinearSolve:
        diagonal = 1 + SIGMA + rho[0]  # all inequalities have the same penalty
        equality_rho = rho[self.h.size :]

        def solve(rhs: Array) -> Array:
            along_A = rhs @ self.A.T * equality_rho / (diagonal + equality_rho)
            return np.asarray((rhs - along_A @ self.A) / diagonal)

        return solve

    def _apply_G(self, x: Array) -> Array:
        return np.asarray(self.left @ x @ self.right.T).ravel()

    def _adjoint_G(self, z: Array) -> Array:
        return np.asarray(self.left.T @ z.reshape(len(self.left), -1) @ self.right)

    def _factor_rows(self, chosen: Index) -> tuple[Index, Index]:
        return np.divmod(chosen, len(self.right))


def _cholesky_solve(matrix: Array) -> LinearSolve:
    """A solver for a positive definite matrix, which takes right-hand sides as rows."""
    factor = linalg.cholesky(matrix, check_finite=False)

    def solve(rhs: Array) -> Array:
        columns: Array
        columns, _ = linalg.lapack.dpotrs(factor, rhs.T)
        return columns.T

    return solve
