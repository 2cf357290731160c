"""Strang splitting with exact shifts: stream for half a step, kick, collide, and stream again.

A stream moves f in x by v·τ, and a kick moves it in v by (q/m) E·τ. A kick commutes with the
collisions, so the step is symmetric, and of second order. Both only move f, so they move √f alike.
In the code X and V are stacks of rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from qpcorrect.arrays import Array, norm
from qpcorrect.errors import BlowUpError
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed
from qpcorrect.lowrank.matrices import projected
from qpcorrect.vlasov.model.grid import Space
from qpcorrect.vlasov.model.plasma import Component, Plasma
from qpcorrect.vlasov.model.work import Node
from qpcorrect.vlasov.schemes.shift import Shift
from qpcorrect.vlasov.settings import Integrating

# The error of a shift stays under two bounds, each a fraction of a singular value of F.
_OF_WEAKEST = 1e-2  # of the least but one, near which the truncation discards far more
_OF_SECOND = 1e-5  # of the second, which is the size of a small perturbation
_ROUNDING = 1e-14  # of the largest; no smaller error is asked for
_ROOT_FACTOR = 10  # times that, for the root of a collided f, which is noisier than a shifted one

Rows = tuple[Array, Array, Array]  # X, S and V


class _Precision(NamedTuple):
    """Each substep of a species is projected on `width` directions, with errors under `tol`."""

    width: int
    tol: float


class Split:
    """A `Scheme` whose substeps are exact, and are each projected on a few directions.

    The number of those directions is the *width* of a step. It is a little over the rank.
    """

    quadrature = (Node(1 / 2, 1),)  # the midpoint rule

    def __init__(self, plasma: Plasma, settings: Integrating) -> None:
        assert settings.dt is not None
        self.plasma = plasma
        self.dt = settings.dt
        self._species = [_Substeps(component, settings) for component in plasma.components]

    def precompile(self) -> None:
        row = np.full((1, 4), 0.5)
        shift = Shift(Space(start=0.0, length=1.0, n=4, dim=1), axis=0)
        shift(row, np.ones((1, 1)), row, distances=np.arange(4.0), width=1, tol=1e-9)

    def time_step(self, states: Sequence[LowRank], t: float) -> float:
        return self.dt

    def step(
        self, states: Sequence[LowRank], t: float, dt: float, is_first: bool
    ) -> list[Triplets]:
        """One step. It is made again while even the last direction of some species matters."""
        species = self._species
        precisions = list(map(_Substeps.first_precision, species, states))
        while True:
            steps = self._step_with(precisions, states, t, dt, is_first)
            needed = list(map(_Substeps.needed_precision, species, precisions, steps))
            if needed == precisions:
                return steps
            precisions = needed

    def _step_with(
        self,
        precisions: Sequence[_Precision],
        states: Sequence[LowRank],
        t: float,
        dt: float,
        is_first: bool,
    ) -> list[Triplets]:
        halfway = [
            species.streamed((state.X.T.copy(), state.S, state.V.T.copy()), dt / 2, precision)
            for species, state, precision in zip(self._species, states, precisions, strict=True)
        ]
        E = self.plasma.total_field([LowRank.adopt(X.T, S, V.T) for X, S, V in halfway], t + dt / 2)
        steps = []
        for species, rows, precision in zip(self._species, halfway, precisions, strict=True):
            rows = species.kicked(rows, E, dt, precision)
            rows = species.collided(rows, dt, is_first, precision)
            X, S, V = species.streamed(rows, dt / 2, precision)
            if not np.isfinite(norm(S)):
                raise BlowUpError("the solution is no longer finite")
            steps.append(decomposed(X.T, S, V.T))
        return steps


class _Substeps:
    """Those of one species."""

    def __init__(self, species: Component, settings: Integrating) -> None:
        grid = species.grid
        self._species = species
        self._rank_tol = settings.rank_tol
        self._extra_width = max(2, settings.spare_rank or 2 * grid.dim)
        # With fewer directions beyond the cap, new ones cannot displace old ones, and errors grow.
        self._max_width = min(settings.max_rank + 2 + 2 * grid.dim, grid.x.size, grid.v.size)
        self._streams = [Shift(grid.x, axis) for axis in range(grid.dim)]
        self._kicks = [Shift(grid.v, axis) for axis in range(grid.dim)]

    def first_precision(self, state: LowRank) -> _Precision:
        _, values, _, _ = lapack.dgesvd(state.S, compute_uv=False)
        width = state.rank + self._extra_width
        if values[-1] > self._rank_tol * values[0]:  # the state has no direction to spare
            width += self._extra_width
        return _Precision(min(width, self._max_width), _shift_tolerance(values))

    def needed_precision(self, used: _Precision, step: Triplets) -> _Precision:
        """That which was used, or one twice as wide if even the step's last direction matters."""
        if step.S[-1, -1] <= self._rank_tol * step.S[0, 0]:
            return used
        return _Precision(min(2 * used.width, self._max_width), used.tol)

    def streamed(self, rows: Rows, dt: float, precision: _Precision) -> Rows:
        for stream, v in zip(self._streams, self._species.grid.v.coordinates, strict=True):
            rows = stream(*rows, v * dt, *precision)
        return rows

    def kicked(self, rows: Rows, E: Array, dt: float, precision: _Precision) -> Rows:
        X, S, V = rows
        for kick, E_a in zip(self._kicks, E, strict=True):
            distances = E_a * (self._species.acceleration * dt)
            V, St, X = kick(V, S.T, X, distances, *precision)  # a shift of Fᵀ
            S = St.T
        return X, S, V

    def collided(self, rows: Rows, dt: float, is_first: bool, precision: _Precision) -> Rows:
        representation = self._species.representation
        for operator in self._species.collisions:
            X, S, V = rows
            f = operator.after(representation.distribution(S.T.dot(X), V), dt, is_first)
            relaxed = representation.to_factorise(f, V, _ROOT_FACTOR * precision.tol)
            rows = projected(relaxed, X, V, precision.width)
        return rows


def _shift_tolerance(values: Array) -> float:
    """The error that a shift may make in a state with these falling singular values."""
    rounding: float = _ROUNDING * values[0]
    if values.size <= 2:
        return rounding
    negligible: float = min(_OF_WEAKEST * values[-2], _OF_SECOND * values[1])
    return max(rounding, negligible)
