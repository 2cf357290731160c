"""Mass, momentum and energy, from the factors."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.conserved import Invariant, Moment
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.vlasov.model.grid import Grid


class Totals(NamedTuple):
    mass: float
    momentum: Array
    electric_energy: float
    energy: float


def density(state: LowRank, grid: Grid) -> Array:
    return np.asarray(state.X.dot(state.S.dot(grid.moments[0].dot(state.V))) * grid.v.cell)


def totals(state: LowRank, grid: Grid) -> Totals:
    sums = grid.moments.dot(state.V).dot(_column_sums(state.X).dot(state.S)) * grid.cell
    electric = grid.x.cell * norm(grid.field(density(state, grid))) ** 2 / 2
    return Totals(float(sums[0]), sums[1:-1], electric, float(sums[-1]) + electric)


def plasma_frequency(mass: float, grid: Grid) -> float:
    """The root of the mean density, to three digits."""
    return float(f"{abs(mass / (grid.x.cell * grid.x.size)) ** 0.5:.3g}")


def doubt_of_step(dt: float, mass: float, grid: Grid) -> str:
    """A warning if the step is too long. From twice this limit, plasma oscillations would grow."""
    if dt * (frequency := plasma_frequency(mass, grid)) <= 1:
        return ""
    return (
        f"dt = {dt:g} does not resolve the plasma's oscillation; take about {0.1 / frequency:.2g}"
    )


def conserved(grid: Grid, targets: Totals, with_energy: bool) -> list[Moment | Invariant]:
    """What the conservative corrections keep, in the correction layer's terms."""
    weights, values = np.full(grid.x.size, grid.cell), [targets.mass, *targets.momentum]
    moments = [
        Moment(weights, b, value) for b, value in zip(grid.moments[:-1], values, strict=True)
    ]
    if not with_energy:
        return [*moments]
    fieldless = grid.cell * grid.x.size * grid.moments[-1]  # a state that is uniform in x has no E
    energy = Invariant(lambda state: _energy(state, grid), targets.energy, uniform=fieldless)
    return [*moments, energy]


def _energy(state: LowRank, grid: Grid) -> tuple[float, Array]:
    """The total energy, and its gradient in S. That of the field's energy in ρ is Φ."""
    moments = grid.moments.dot(state.V)
    kinetic = grid.cell * np.outer(_column_sums(state.X), moments[-1])
    E = grid.field(density(state, grid))
    potential = -sum(grid.field(E[axis])[axis] for axis in range(grid.dim))
    gradient = kinetic + grid.cell * np.outer(np.dot(potential, state.X), moments[0])
    return float(np.vdot(kinetic, state.S) + grid.x.cell * norm(E) ** 2 / 2), gradient


def _column_sums(X: Array) -> Array:
    return np.asarray(np.ones(len(X)).dot(X))
