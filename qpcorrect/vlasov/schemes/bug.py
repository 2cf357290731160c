"""The rank-adaptive basis update and Galerkin (BUG) scheme.

With c1 = Vᵀ diag(v) V, c2 = Vᵀ ∂v V, d1 = Xᵀ diag(E) X and d2 = Xᵀ ∂x X, one of each for each axis.
In the code K and L are stacks of rows: the transposes of those in the formulas.
"""

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.errors import BlowUpError
from qpcorrect.linalg import circulant
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.model.collisions import Equilibrium
from qpcorrect.vlasov.model.diagnostics import density
from qpcorrect.vlasov.model.driver import Driver, Node
from qpcorrect.vlasov.model.grid import Grid, Space
from qpcorrect.vlasov.schemes.basis import Basis, scale_columns
from qpcorrect.vlasov.schemes.runge_kutta import Rate, runge_kutta, stable_step
from qpcorrect.vlasov.settings import Integrating


class Bug:
    quadrature = (Node(0, 1 / 6), Node(1 / 2, 2 / 3), Node(1, 1 / 6))

    def __init__(self, case: Case, grid: Grid, settings: Integrating) -> None:
        self.grid, self.nu, self.cfl = grid, case.nu, settings.cfl
        self.field = Driver(grid, case.external_field).total_field

    def precompile(self) -> None:
        one = np.ones((1, 1))
        scale_columns(one, np.ones(1), one)
        circulant.multiply(one, circulant.diagonals(np.ones(1)), one)

    def time_step(self, state: LowRank, t: float) -> float:
        return stable_step(self.grid, self.field(density(state, self.grid), t), self.nu, self.cfl)

    def step(self, state: LowRank, t: float, dt: float) -> Triplets:
        grid, S = self.grid, state.S
        X, V = Basis(state.X.T.copy(), grid.x), Basis(state.V.T.copy(), grid.v)
        K = runge_kutta(self._K_rate(V), S.T.dot(X.rows), t, dt)
        L = runge_kutta(self._L_rate(X), S.dot(V.rows), t, dt)
        X, V = X.augmented(K), V.augmented(L)
        S = np.zeros((len(X.rows), len(V.rows)))  # the old directions come first
        S[: state.S.shape[0], : state.S.shape[1]] = state.S
        S = runge_kutta(self._S_rate(X, V), S, t, dt)
        if not np.isfinite(norm(S) + norm(K) + norm(L)):
            raise BlowUpError("the solution is no longer finite; lower cfl")
        return decomposed(X.columns, S, V.columns)

    def _K_rate(self, V: Basis) -> Rate:
        """K' = −Σ_a (∂_a K) c1ᵀ + diag(E_a) K c2ᵀ."""
        grid, nu = self.grid, self.nu
        coupling = -np.concatenate(V.weighted(grid.v.coordinates) + V.derivatives, axis=1)
        moments, transport = grid.moments.dot(V.columns), _Transport(grid.x, len(V.rows))
        weights = moments[0] * grid.v.cell

        def rate(t: float, K: Array) -> Array:
            change = transport(K, coupling, self.field(weights.dot(K), t))
            if nu:
                change += nu * (Equilibrium(grid, moments @ K).times(V.rows) - K)
            return change

        return rate

    def _L_rate(self, X: Basis) -> Rate:
        """L' = −Σ_a (∂_a L) d1ᵀ + diag(v_a) L d2ᵀ."""
        grid, nu = self.grid, self.nu
        minus_d2, transport = [-d2 for d2 in X.derivatives], _Transport(grid.v, len(X.rows))
        weights = grid.v.cell * grid.moments[0]

        def rate(t: float, L: Array) -> Array:
            minus_d1 = X.weighted(-self.field(L.dot(weights).dot(X.rows), t))
            change = transport(L, np.concatenate(minus_d1 + minus_d2, axis=1), grid.v.coordinates)
            if nu:
                equilibrium = Equilibrium(grid, grid.moments @ L.T @ X.rows)
                change += nu * (equilibrium.transposed_times(X.rows) - L)
            return change

        return rate

    def _S_rate(self, X: Basis, V: Basis) -> Rate:
        """S' = −Σ_a d2 S c1ᵀ + d1 S c2ᵀ, where c1 is symmetric and c2 antisymmetric."""
        grid, nu = self.grid, self.nu
        right = np.array([-c1 for c1 in V.weighted(grid.v.coordinates)] + V.derivatives)
        moments = grid.moments.dot(V.columns)
        weights = moments[0] * grid.v.cell

        def rate(t: float, S: Array) -> Array:
            left = X.derivatives + X.weighted(self.field(S.dot(weights).dot(X.rows), t))
            change: Array = np.concatenate(left, axis=1).dot((S @ right).reshape(-1, S.shape[1]))
            if nu:
                equilibrium = Equilibrium(grid, moments @ S.T @ X.rows)
                change += nu * (X.rows @ equilibrium.times(V.rows).T - S)
            return change

        return rate


class _Transport:
    """coupling · [∂_a M for each axis; M scaled by multipliers[a] for each axis]."""

    def __init__(self, space: Space, rank: int) -> None:
        self.space = space
        self.terms = np.empty((2 * space.dim * rank, space.size))
        self.parts = list(self.terms.reshape(-1, rank, space.size))

    def __call__(self, M: Array, coupling: Array, multipliers: Array) -> Array:
        for axis in range(self.space.dim):
            self.space.derivative(M, axis, self.parts[axis])
            scale_columns(M, multipliers[axis], self.parts[self.space.dim + axis])
        change: Array = coupling.dot(self.terms)
        return change
