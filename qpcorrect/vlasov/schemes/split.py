"""Strang splitting with exact shifts: stream for half a step, kick, collide, and stream again.

A kick moves f in v, and so commutes with the collisions; the step is therefore symmetric, and of
second order. In the code X and V are stacks of rows.
"""

import numpy as np
from scipy.linalg import lapack

from qpcorrect.arrays import Array, norm
from qpcorrect.errors import BlowUpError
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.model.collisions import Equilibrium
from qpcorrect.vlasov.model.driver import Driver, Node
from qpcorrect.vlasov.model.grid import Grid, Space
from qpcorrect.vlasov.schemes.shift import Shift, factorised
from qpcorrect.vlasov.settings import Integrating

_ROUNDING = 1e-14  # of ‖F‖
# A shift's error stays under both fractions: of the least singular value but one, near which the
# truncation discards far more, and of the second, which is the size of a small perturbation.
_OF_WEAKEST, _OF_SECOND = 1e-2, 1e-5


class Split:
    quadrature = (Node(1 / 2, 1),)

    def __init__(self, case: Case, grid: Grid, settings: Integrating) -> None:
        assert settings.dt is not None
        self.grid, self.nu, self.dt = grid, case.nu, settings.dt
        # With fewer directions beyond the cap, new ones cannot displace old ones, and errors grow.
        self.widest = min(settings.max_rank + 2 + 2 * grid.dim, grid.x.size, grid.v.size)
        self.room, self.rank_tol = max(2, settings.spare_rank or 2 * grid.dim), settings.rank_tol
        self.field = Driver(grid, case.external_field).total_field
        self.streams = [Shift(grid.x, axis) for axis in range(grid.dim)]
        self.kicks = [Shift(grid.v, axis) for axis in range(grid.dim)]

    def precompile(self) -> None:
        row = np.full((1, 4), 0.5)
        Shift(Space(0.0, 1.0, 4, 1), 0)(row, np.ones((1, 1)), row, np.arange(4.0), 1, 1e-9)

    def time_step(self, state: LowRank, t: float) -> float:
        return self.dt

    def step(self, state: LowRank, t: float, dt: float) -> Triplets:
        """The step is made again, wider, while even its last direction is worth keeping."""
        values = lapack.dgesvd(state.S, compute_uv=False)[1]
        faint = min(_OF_WEAKEST * values[-2], _OF_SECOND * values[1]) if values.size > 2 else 0.0
        tol = max(_ROUNDING * values[0], faint)
        width = state.rank + self.room * (2 if values[-1] > self.rank_tol * values[0] else 1)
        while True:
            step = self._projected(state, t, dt, min(width, self.widest), tol)
            if width >= self.widest or step.S[-1, -1] <= self.rank_tol * step.S[0, 0]:
                return step
            width *= 2

    def _projected(self, state: LowRank, t: float, dt: float, width: int, tol: float) -> Triplets:
        grid, X, S, V = self.grid, state.X.T.copy(), state.S, state.V.T.copy()
        for stream, v in zip(self.streams, grid.v.coordinates, strict=True):
            X, S, V = stream(X, S, V, v * (dt / 2), width, tol)
        E = self.field(S.dot(V.dot(grid.moments[0]) * grid.v.cell).dot(X), t + dt / 2)
        for kick, E_a in zip(self.kicks, E, strict=True):
            V, S, X = kick(V, S.T, X, E_a * dt, width, tol)
            S = S.T
        if self.nu:
            X, S, V = self._collided(X, S, V, dt, width)
        for stream, v in zip(self.streams, grid.v.coordinates, strict=True):
            X, S, V = stream(X, S, V, v * (dt / 2), width, tol)
        if not np.isfinite(norm(S)):
            raise BlowUpError("the solution is no longer finite")
        return decomposed(X.T, S, V.T)

    def _collided(
        self, X: Array, S: Array, V: Array, dt: float, width: int
    ) -> tuple[Array, Array, Array]:
        """f_eq + exp(−ν dt)(f − f_eq), projected as a shift is. f_eq is visited in blocks."""
        K, left = S.T.dot(X), np.exp(-self.nu * dt)
        equilibrium = Equilibrium(self.grid, self.grid.moments.dot(V.T).dot(K))
        X = extended(X[:0], left * K + (1 - left) * equilibrium.times(V), X, most=width)
        L = left * X.dot(K.T).dot(V) + (1 - left) * equilibrium.transposed_times(X)
        return X, *factorised(L, V)
