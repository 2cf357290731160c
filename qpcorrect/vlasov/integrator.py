"""The rank-adaptive basis update and Galerkin (BUG) integrator.

Inside this module X, V, K and L are stacks of rows: the transposes of those in the formulas.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qpcorrect.base.arrays import Array
from qpcorrect.base.checks import integer, non_negative, positive
from qpcorrect.base.errors import BlowUpError
from qpcorrect.base.files import PathLike
from qpcorrect.base.memory import require_memory
from qpcorrect.base.orthonormal import extended
from qpcorrect.base.threads import serial_blas
from qpcorrect.correction.lowrank import LowRank, Triplets, decomposed
from qpcorrect.vlasov.case_file import load_case
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.collisions import Equilibrium
from qpcorrect.vlasov.diagnostics import density
from qpcorrect.vlasov.grid import Grid, Space
from qpcorrect.vlasov.initial import initial_data, padded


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
        self.spare_rank = 2 * case.dim if spare_rank is None else integer("spare_rank", spare_rank, 0)
        _require_room(case, self.max_rank)
        self.grid = Grid(case)

    def initial_state(self) -> Triplets:
        """f0, padded with zero singular values. Its rank may exceed `max_rank`."""
        with serial_blas:
            return padded(initial_data(self.case, self.grid), self.case, self.grid)

    def time_step(self, state: LowRank) -> float:
        """The step that the CFL condition and the collisions allow."""
        return self.stable_step(self.grid.field(density(state, self.grid)))

    def stable_step(self, E: Array) -> float:
        grid = self.grid
        speed = max(grid.dim * self.case.v_max, float(np.abs(E).max(axis=1).sum()))
        return self.cfl / max(speed / min(grid.x.spacing, grid.v.spacing), self.case.nu)

    def step(self, state: LowRank, dt: float) -> Triplets:
        """One step from a state with orthonormal factors, not yet truncated."""
        with serial_blas:
            X, S, V = state.X.T.copy(), state.S, state.V.T.copy()
            K = runge_kutta(self._K_rate(V), S.T.dot(X), dt)
            L = runge_kutta(self._L_rate(X), S.dot(V), dt)
            X, V = extended(X, K, most=len(X) + len(K)), extended(V, L, most=len(V) + len(L))
            S = np.zeros((len(X), len(V)))  # the old bases come first in the new ones
            S[: state.S.shape[0], : state.S.shape[1]] = state.S
            S = runge_kutta(self._S_rate(X, V), S, dt)
            if not np.isfinite(S.sum() + K.sum() + L.sum()):
                raise BlowUpError("the solution is no longer finite; lower cfl")
            return decomposed(X.T, S, V.T)

    def truncation_rank(self, step: Triplets) -> int:
        """The least rank whose discarded tail is within `rank_tol`, plus the spare directions."""
        tails = np.cumsum(step.S.diagonal()[::-1] ** 2)
        needed = int(np.count_nonzero(tails > self.rank_tol**2 * tails[-1]))
        return min(max(needed, 1) + self.spare_rank, self.max_rank, step.rank)

    def _K_rate(self, V: Array) -> Callable[[Array], Array]:
        """K' = −Σ_a (∂_a K) c1ᵀ + diag(E_a) K c2ᵀ."""
        grid, nu = self.grid, self.case.nu
        c1, c2 = _weighted(V, grid.v.coordinates), _differentiated(V, grid.v)
        coupling, moments = -np.hstack(c1 + c2), grid.moments.dot(V.T)
        transport, weights = _Transport(grid.x, len(V)), moments[0] * grid.v.cell

        def rate(K: Array) -> Array:
            change = transport(K, coupling, grid.field(weights.dot(K)))
            return change + nu * (Equilibrium(grid, moments @ K).times(V) - K) if nu else change

        return rate

    def _L_rate(self, X: Array) -> Callable[[Array], Array]:
        """L' = −Σ_a (∂_a L) d1ᵀ + diag(v_a) L d2ᵀ."""
        grid, nu = self.grid, self.case.nu
        d2, transport = _differentiated(X, grid.x), _Transport(grid.v, len(X))
        weights = grid.moments[0] * grid.v.cell

        def rate(L: Array) -> Array:
            d1 = _weighted(X, grid.field(L.dot(weights).dot(X)))
            change = transport(L, -np.concatenate(d1 + d2, axis=1), grid.v.coordinates)
            if nu:
                change += nu * (Equilibrium(grid, grid.moments @ L.T @ X).transposed_times(X) - L)
            return change

        return rate

    def _S_rate(self, X: Array, V: Array) -> Callable[[Array], Array]:
        """S' = −Σ_a d2 S c1ᵀ + d1 S c2ᵀ."""
        grid, nu = self.grid, self.case.nu
        right = -np.stack([c.T for c in _weighted(V, grid.v.coordinates) + _differentiated(V, grid.v)])
        d2, moments = _differentiated(X, grid.x), grid.moments.dot(V.T)
        weights = moments[0] * grid.v.cell

        def rate(S: Array) -> Array:
            d1 = _weighted(X, grid.field(S.dot(weights).dot(X)))
            change: Array = np.concatenate(d2 + d1, axis=1).dot((S @ right).reshape(-1, len(V)))
            if nu:
                change += nu * (X @ Equilibrium(grid, moments @ S.T @ X).times(V).T - S)
            return change

        return rate


class _Transport:
    """coupling · [∂_a M for each axis; M scaled by multipliers[a] for each axis]."""

    def __init__(self, space: Space, rank: int) -> None:
        self.space = space
        self.terms = np.empty((2, space.dim, rank, space.size))

    def __call__(self, M: Array, coupling: Array, multipliers: Array) -> Array:
        for axis, out in enumerate(self.terms[0]):
            self.space.derivative(M, axis, out)
        np.multiply(M, multipliers[:, None], self.terms[1])
        return np.asarray(coupling.dot(self.terms.reshape(-1, self.space.size)))


def _weighted(basis: Array, weights: Array) -> list[Array]:
    """Bᵀ diag(w_a) B for each axis."""
    return [(basis * w).dot(basis.T) for w in weights]


def _differentiated(basis: Array, space: Space) -> list[Array]:
    """Bᵀ ∂_a B for each axis."""
    out = np.empty(basis.shape)
    return [basis.dot(space.derivative(basis, axis, out).T) for axis in range(space.dim)]


def runge_kutta(rate: Callable[[Array], Array], y: Array, dt: float) -> Array:
    """One step of the classical fourth-order method."""
    k1 = rate(y)
    k2 = rate(y + dt / 2 * k1)
    k3 = rate(y + dt / 2 * k2)
    k4 = rate(y + dt * k3)
    return y + dt / 6 * (k1 + k4 + 2 * (k2 + k3))


def next_time(t: float, dt: float, stop: float) -> float:
    """t + dt, unless that passes `stop` or would leave only a sliver of a step before it."""
    return stop if t + dt >= stop - 1e-6 * dt else t + dt


def _require_room(case: Case, max_rank: int) -> None:
    rows, columns = (float(min(n, 10**30)) ** case.dim for n in case.points)
    rank = min(max(max_rank, 1 + 4 * case.dim), rows, columns)
    size = 8.0 * rank * ((16 + 2 * case.dim) * (rows + columns) + 100 * rank)
    what = f"a run with nx = {case.points[0]}, nv = {case.points[1]} and max_rank = {max_rank}"
    require_memory(size, f"{what} in {case.dim}D{case.dim}V", "lower one of them")
