"""Strang splitting with exact shifts: stream for half a step, kick, collide, and stream again.

A stream moves f in x by v·τ, and a kick moves it in v by E·τ. A kick commutes with the collisions,
so the step is symmetric, and of second order. Both only move f, so they move √f alike.
In the code X and V are stacks of rows.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from qpcorrect.arrays import Array, norm
from qpcorrect.errors import BlowUpError
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.collisions import Collisions
from qpcorrect.vlasov.model.driver import Driver, Node
from qpcorrect.vlasov.model.grid import Space
from qpcorrect.vlasov.model.representations import Representation
from qpcorrect.vlasov.schemes.shift import Shift, factorised
from qpcorrect.vlasov.settings import Integrating

# The error of a shift stays under two bounds, each a fraction of a singular value of F.
_OF_WEAKEST = 1e-2  # of the least but one, near which the truncation discards far more
_OF_SECOND = 1e-5  # of the second, which is the size of a small perturbation
_ROUNDING = 1e-14  # of the largest; no smaller error is asked for


class Split:
    """A `Scheme` whose substeps are exact, and are each projected on a few directions.

    The number of those directions is the *width* of a step. It is a little over the rank.
    """

    quadrature = (Node(1 / 2, 1),)  # the midpoint rule

    def __init__(
        self,
        case: Case,
        representation: Representation,
        collisions: Sequence[Collisions],
        settings: Integrating,
    ) -> None:
        assert settings.dt is not None
        grid = representation.grid
        self.representation = representation
        self.grid = grid
        self.collisions = collisions
        self.dt = settings.dt
        self.rank_tol = settings.rank_tol
        self.extra_width = max(2, settings.spare_rank or 2 * grid.dim)
        # With fewer directions beyond the cap, new ones cannot displace old ones, and errors grow.
        self.max_width = min(settings.max_rank + 2 + 2 * grid.dim, grid.x.size, grid.v.size)
        self.field = Driver(grid, case.external_field).total_field
        self.streams = [Shift(grid.x, axis) for axis in range(grid.dim)]
        self.kicks = [Shift(grid.v, axis) for axis in range(grid.dim)]

    def precompile(self) -> None:
        row = np.full((1, 4), 0.5)
        shift = Shift(Space(start=0.0, length=1.0, n=4, dim=1), axis=0)
        shift(row, np.ones((1, 1)), row, distances=np.arange(4.0), width=1, tol=1e-9)

    def time_step(self, state: LowRank, t: float) -> float:
        return self.dt

    def step(self, state: LowRank, t: float, dt: float) -> Triplets:
        """One step. It is made again, twice as wide, while even its last direction matters."""
        _, values, _, _ = lapack.dgesvd(state.S, compute_uv=False)
        tol = _shift_tolerance(values)
        width = state.rank + self.extra_width
        if values[-1] > self.rank_tol * values[0]:  # the state has no direction to spare
            width += self.extra_width
        while True:
            step = self._step_of_width(state, t, dt, min(width, self.max_width), tol)
            if width >= self.max_width or step.S[-1, -1] <= self.rank_tol * step.S[0, 0]:
                return step
            width *= 2

    def _step_of_width(
        self, state: LowRank, t: float, dt: float, width: int, tol: float
    ) -> Triplets:
        """One step, with each substep projected on `width` directions."""
        grid = self.grid
        X = state.X.T.copy()
        S = state.S
        V = state.V.T.copy()
        for stream, v in zip(self.streams, grid.v.coordinates, strict=True):
            X, S, V = stream(X, S, V, v * (dt / 2), width, tol)
        density = self.representation.density(LowRank.adopt(X.T, S, V.T))
        E = self.field(density, t + dt / 2)
        for kick, E_a in zip(self.kicks, E, strict=True):
            V, St, X = kick(V, S.T, X, E_a * dt, width, tol)  # a shift of Fᵀ
            S = St.T
        for operator in self.collisions:
            X, S, V = self._collided(operator, X, S, V, dt, width)
        for stream, v in zip(self.streams, grid.v.coordinates, strict=True):
            X, S, V = stream(X, S, V, v * (dt / 2), width, tol)
        if not np.isfinite(norm(S)):
            raise BlowUpError("the solution is no longer finite")
        return decomposed(X.T, S, V.T)

    def _collided(
        self, operator: Collisions, X: Array, S: Array, V: Array, dt: float, width: int
    ) -> tuple[Array, Array, Array]:
        """The factors after colliding for the time dt, projected on `width` directions."""
        f = self.representation.distribution(S.T.dot(X), V)
        relaxed = self.representation.to_factorise(operator.after(f, dt))
        X = extended(X[:0], relaxed.times(V), X, most=width)
        S, V = factorised(relaxed.transposed_times(X), V)
        return X, S, V


def _shift_tolerance(values: Array) -> float:
    """The error that a shift may make in a state with these falling singular values."""
    rounding: float = _ROUNDING * values[0]
    if values.size <= 2:
        return rounding
    negligible: float = min(_OF_WEAKEST * values[-2], _OF_SECOND * values[1])
    return max(rounding, negligible)
