"""The rank-adaptive basis update and Galerkin (BUG) scheme: Kormann, Nazarov and Wen, section 2.3.

Each axis a has four Galerkin matrices:

    c1 = Vᵀ diag(v_a) V      c2 = Vᵀ (∂/∂v_a) V      d1 = Xᵀ diag(E_a) X      d2 = Xᵀ (∂/∂x_a) X

In the code K and L are stacks of rows: the transposes of those in the formulas.
"""

from collections.abc import Sequence

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.compiling.kernels import kernel
from qpcorrect.errors import BlowUpError
from qpcorrect.linalg import circulant
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.collisions import Collisions
from qpcorrect.vlasov.model.diagnostics import density
from qpcorrect.vlasov.model.driver import Driver, Node
from qpcorrect.vlasov.model.grid import Space
from qpcorrect.vlasov.model.matrices import Factored
from qpcorrect.vlasov.model.representations import Plain
from qpcorrect.vlasov.schemes.runge_kutta import Rate, runge_kutta, stable_step
from qpcorrect.vlasov.settings import Integrating


class Basis:
    """An orthonormal basis B of functions on a grid.

    It is held both as `rows` and as `columns`, since BLAS is fastest on untransposed factors.

    Attributes:
        derivatives: Bᵀ ∂_a B for each axis a. They are antisymmetric.
    """

    def __init__(self, rows: Array, space: Space, smaller: "Basis | None" = None) -> None:
        """If the rows start with those of a `smaller` basis, its derivatives are reused."""
        self.rows = rows
        self.columns = rows.T.copy()
        self.space = space
        self._work = np.empty(rows.shape)
        self.derivatives: list[Array] = []
        old = 0 if smaller is None else len(smaller.rows)
        for axis in range(space.dim):
            new = space.derivative(rows[old:], axis, self._work[old:]).dot(self.columns)
            matrix = np.empty((len(rows), len(rows)))
            matrix[:, old:] = new.T
            if smaller is not None:
                matrix[:old, :old] = smaller.derivatives[axis]
                matrix[old:, :old] = -new[:, :old]  # by antisymmetry
            self.derivatives.append(matrix)

    def augmented(self, directions: Array) -> "Basis":
        """This basis, followed by what the rows of `directions` add to its span."""
        rows = extended(self.rows, directions, most=len(self.rows) + len(directions))
        return Basis(rows, self.space, self)

    def multiplications(self, functions: Array) -> list[Array]:
        """Bᵀ diag(g) B, the Galerkin matrix of the product with g, for each row g."""
        matrices = []
        for g in functions:
            scale_columns(self.rows, g, self._work)
            matrices.append(self._work.dot(self.columns))
        return matrices


class Bug:
    """A `Scheme` that advances K and L, extends the bases by them, and then advances S in those."""

    # Simpson's rule, to which RK4 reduces for a function of t alone.
    quadrature = (Node(0, 1 / 6), Node(1 / 2, 2 / 3), Node(1, 1 / 6))

    def __init__(
        self,
        case: Case,
        representation: Plain,
        collisions: Sequence[Collisions],
        settings: Integrating,
    ) -> None:
        grid = representation.grid
        self.grid = grid
        self.collisions = collisions
        self.cfl = settings.cfl
        self.field = Driver(grid, case.external_field).total_field

    def precompile(self) -> None:
        one = np.ones((1, 1))
        scale_columns(one, np.ones(1), one)
        circulant.multiply(one, circulant.diagonals(np.ones(1)), one)

    def time_step(self, state: LowRank, t: float) -> float:
        E = self.field(density(state, self.grid), t)
        return stable_step(self.grid, E, self.collisions, self.cfl)

    def step(self, state: LowRank, t: float, dt: float) -> Triplets:
        X = Basis(state.X.T.copy(), self.grid.x)
        V = Basis(state.V.T.copy(), self.grid.v)
        K = runge_kutta(self._K_rate(V), state.S.T.dot(X.rows), t, dt)
        L = runge_kutta(self._L_rate(X), state.S.dot(V.rows), t, dt)
        X = X.augmented(K)
        V = V.augmented(L)
        S = np.zeros((len(X.rows), len(V.rows)))  # the old directions come first
        S[: state.S.shape[0], : state.S.shape[1]] = state.S
        S = runge_kutta(self._S_rate(X, V), S, t, dt)
        if not np.isfinite(norm(S) + norm(K) + norm(L)):
            raise BlowUpError("the solution is no longer finite; lower cfl")
        return decomposed(X.columns, S, V.columns)

    def _K_rate(self, V: Basis) -> Rate:
        """The right side of K' = −Σ_a [(∂_a K) c1ᵀ + diag(E_a) K c2ᵀ] + C(f) V."""
        grid = self.grid
        c1 = V.multiplications(grid.v.coordinates)
        c2 = V.derivatives
        coupling = -np.concatenate([*c1, *c2], axis=1)
        transport = _Transport(grid.x, len(V.rows))
        integrals = grid.moments.dot(V.columns)[0] * grid.v.cell  # of each basis function over v

        def rate(t: float, K: Array) -> Array:
            E = self.field(integrals.dot(K), t)
            change = transport(K, coupling, E)
            for operator in self.collisions:
                change += operator.rate(Factored(K, V.rows)).times(V.rows)
            return change

        return rate

    def _L_rate(self, X: Basis) -> Rate:
        """The right side of L' = −Σ_a [(∂_a L) d1ᵀ + diag(v_a) L d2ᵀ] + C(f)ᵀ X."""
        grid = self.grid
        minus_d2 = [-d2 for d2 in X.derivatives]
        transport = _Transport(grid.v, len(X.rows))
        weights = grid.v.cell * grid.moments[0]

        def rate(t: float, L: Array) -> Array:
            E = self.field(L.dot(weights).dot(X.rows), t)
            minus_d1 = X.multiplications(-E)
            coupling = np.concatenate([*minus_d1, *minus_d2], axis=1)
            change = transport(L, coupling, grid.v.coordinates)
            for operator in self.collisions:
                change += operator.rate(Factored(X.rows, L)).transposed_times(X.rows)
            return change

        return rate

    def _S_rate(self, X: Basis, V: Basis) -> Rate:
        """The right side of S' = −Σ_a [d2 S c1ᵀ + d1 S c2ᵀ] + Xᵀ C(f) V.

        Since c1 is symmetric and c2 antisymmetric, the transport is Σ_a [d2 S (−c1) + d1 S c2].
        """
        grid = self.grid
        minus_c1 = [-c1 for c1 in V.multiplications(grid.v.coordinates)]
        c2 = V.derivatives
        d2 = X.derivatives
        right = np.array([*minus_c1, *c2])
        integrals = grid.moments.dot(V.columns)[0] * grid.v.cell  # of each basis function over v

        def rate(t: float, S: Array) -> Array:
            E = self.field(S.dot(integrals).dot(X.rows), t)
            d1 = X.multiplications(E)
            left = np.concatenate([*d2, *d1], axis=1)
            change: Array = left.dot((S @ right).reshape(-1, S.shape[1]))
            for operator in self.collisions:
                change += X.rows @ operator.rate(Factored(S.T @ X.rows, V.rows)).times(V.rows).T
            return change

        return rate


class _Transport:
    """The transport terms of K' or L', as one matrix product on storage that is reused."""

    def __init__(self, space: Space, rank: int) -> None:
        self.space = space
        self.terms = np.empty((2 * space.dim * rank, space.size))
        self.parts = list(self.terms.reshape(-1, rank, space.size))  # views of `terms`

    def __call__(self, M: Array, coupling: Array, multipliers: Array) -> Array:
        """`coupling` times a stack: ∂_a M for each axis, then M diag(multipliers[a]) for each."""
        for axis in range(self.space.dim):
            self.space.derivative(M, axis, self.parts[axis])
            scale_columns(M, multipliers[axis], self.parts[self.space.dim + axis])
        change: Array = coupling.dot(self.terms)
        return change


@kernel
def scale_columns(matrix: Array, factors: Array, out: Array) -> None:
    """``out = matrix * factors``, without the overhead of a broadcast."""
    for i in range(matrix.shape[0]):
        for j in range(factors.size):
            out[i, j] = matrix[i, j] * factors[j]
