"""The rank-adaptive basis update and Galerkin (BUG) integrator.

With c1 = Vᵀ diag(v) V, c2 = Vᵀ ∂v V, d1 = Xᵀ diag(E) X and d2 = Xᵀ ∂x X, one of each for each axis.
In the code K and L are stacks of rows: the transposes of those in the formulas.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.checks import integer, non_negative, positive
from qpcorrect.errors import BlowUpError, InputError
from qpcorrect.linalg import circulant
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed
from qpcorrect.runtime.memory import require_memory, reuse_freed_memory
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.storage.files import PathLike
from qpcorrect.vlasov.model.case_file import load_case
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.model.collisions import Equilibrium
from qpcorrect.vlasov.model.diagnostics import density
from qpcorrect.vlasov.model.grid import Grid, Space
from qpcorrect.vlasov.model.initial import initial_data, padded
from qpcorrect.vlasov.schemes.basis import Basis, scale_columns
from qpcorrect.vlasov.schemes.runge_kutta import runge_kutta


class Integrator:
    """The steps of `simulate`, for a time loop of your own.

    >>> integrator = qc.Integrator("landau", nx=16, nv=32)
    >>> state = integrator.initial_state()
    >>> step = integrator.step(state, integrator.time_step(state))
    >>> state = qc.correct(step, rank=integrator.truncation_rank(step)).state
    """

    def __init__(
        self,
        case: Case | PathLike,
        *,
        max_rank: int = 20,
        rank_tol: float = 1e-6,
        spare_rank: int | None = None,
        cfl: float = 0.4,
        **fields: Any,
    ) -> None:
        self.case = case = load_case(case, **fields)
        self.max_rank, self.cfl = integer("max_rank", max_rank), positive("cfl", cfl)
        self.rank_tol = non_negative("rank_tol", rank_tol)
        spare_rank = 2 * case.dim if spare_rank is None else spare_rank
        self.spare_rank = integer("spare_rank", spare_rank, 0)
        _require_room(case, self.max_rank)
        reuse_freed_memory()
        self.grid = Grid(case)

    def initial_state(self) -> Triplets:
        """f0, padded with zero singular values. Its rank may exceed `max_rank`."""
        with serial_blas:
            return padded(initial_data(self.case, self.grid), self.case, self.grid)

    def prepare(self) -> None:
        """Compile or load the kernels that a step needs."""
        one = np.ones((1, 1))
        runge_kutta(lambda y: y, one, 1.0)
        scale_columns(one, np.ones(1), one)
        circulant.multiply(one, circulant.diagonals(np.ones(1)), one)

    def time_step(self, state: LowRank) -> float:
        """The step that the CFL condition and the collisions allow."""
        self._require_fit(state)
        return self.stable_step(self.grid.field(density(state, self.grid)))

    def stable_step(self, E: Array) -> float:
        grid = self.grid
        speed = max(grid.dim * self.case.v_max, float(np.abs(E).max(axis=1).sum()))
        return self.cfl / max(speed / min(grid.x.spacing, grid.v.spacing), self.case.nu)

    def step(self, state: LowRank, dt: float) -> Triplets:
        """One step from a state with orthonormal factors, not yet truncated."""
        self._require_fit(state)
        with serial_blas:
            grid, S = self.grid, state.S
            X, V = Basis(state.X.T.copy(), grid.x), Basis(state.V.T.copy(), grid.v)
            K = runge_kutta(self._K_rate(V), S.T.dot(X.rows), dt)
            L = runge_kutta(self._L_rate(X), S.dot(V.rows), dt)
            X, V = X.augmented(K), V.augmented(L)
            S = np.zeros((len(X.rows), len(V.rows)))  # the old directions come first
            S[: state.S.shape[0], : state.S.shape[1]] = state.S
            S = runge_kutta(self._S_rate(X, V), S, dt)
            if not np.isfinite(norm(S) + norm(K) + norm(L)):
                raise BlowUpError("the solution is no longer finite; lower cfl")
            return decomposed(X.columns, S, V.columns)

    def truncation_rank(self, step: Triplets) -> int:
        """The least rank whose discarded tail is within `rank_tol`, plus the spare directions."""
        tails = np.cumsum(step.S.diagonal()[::-1] ** 2)
        needed = int(np.count_nonzero(tails > self.rank_tol**2 * tails[-1]))
        return min(max(needed, 1) + self.spare_rank, self.max_rank, step.rank)

    def _require_fit(self, state: LowRank) -> None:
        if state.shape != (shape := (self.grid.x.size, self.grid.v.size)):
            raise InputError(f"the state has shape {state.shape}, but this grid has {shape}")

    def _K_rate(self, V: Basis) -> Callable[[Array], Array]:
        """K' = −Σ_a (∂_a K) c1ᵀ + diag(E_a) K c2ᵀ."""
        grid, nu = self.grid, self.case.nu
        coupling = -np.concatenate(V.weighted(grid.v.coordinates) + V.derivatives, axis=1)
        moments, transport = grid.moments.dot(V.columns), _Transport(grid.x, len(V.rows))
        weights = moments[0] * grid.v.cell

        def rate(K: Array) -> Array:
            change = transport(K, coupling, grid.field(weights.dot(K)))
            if nu:
                change += nu * (Equilibrium(grid, moments @ K).times(V.rows) - K)
            return change

        return rate

    def _L_rate(self, X: Basis) -> Callable[[Array], Array]:
        """L' = −Σ_a (∂_a L) d1ᵀ + diag(v_a) L d2ᵀ."""
        grid, nu = self.grid, self.case.nu
        minus_d2, transport = [-d2 for d2 in X.derivatives], _Transport(grid.v, len(X.rows))
        minus_weights = -grid.v.cell * grid.moments[0]

        def rate(L: Array) -> Array:
            minus_d1 = X.weighted(grid.field(L.dot(minus_weights).dot(X.rows)))
            change = transport(L, np.concatenate(minus_d1 + minus_d2, axis=1), grid.v.coordinates)
            if nu:
                equilibrium = Equilibrium(grid, grid.moments @ L.T @ X.rows)
                change += nu * (equilibrium.transposed_times(X.rows) - L)
            return change

        return rate

    def _S_rate(self, X: Basis, V: Basis) -> Callable[[Array], Array]:
        """S' = −Σ_a d2 S c1ᵀ + d1 S c2ᵀ, where c1 is symmetric and c2 antisymmetric."""
        grid, nu = self.grid, self.case.nu
        right = np.array([-c1 for c1 in V.weighted(grid.v.coordinates)] + V.derivatives)
        moments = grid.moments.dot(V.columns)
        weights = moments[0] * grid.v.cell

        def rate(S: Array) -> Array:
            left = X.derivatives + X.weighted(grid.field(S.dot(weights).dot(X.rows)))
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


def next_time(t: float, dt: float, stop: float) -> float:
    """t + dt, unless that passes `stop` or would leave only a sliver of a step before it."""
    return stop if t + dt >= stop - 1e-6 * dt else t + dt


def _require_room(case: Case, max_rank: int) -> None:
    rows, columns = (float(min(n, 10**30)) ** case.dim for n in case.points)
    rank = min(max(max_rank, 1 + 4 * case.dim), rows, columns)
    size = 8.0 * rank * ((16 + 2 * case.dim) * (rows + columns) + 100 * rank)
    what = f"a run with nx = {case.points[0]}, nv = {case.points[1]} and max_rank = {max_rank}"
    require_memory(size, f"{what} in {case.dim}D{case.dim}V", "lower one of them")
