"""Mass, momentum and energy, from the factors."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.conserved import Invariant, Moment
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.vlasov.model.grid import Grid


class Totals(NamedTuple):
    """Integrals over all of phase space. `energy` is the kinetic plus the electric energy."""

    mass: float
    momentum: Array
    electric_energy: float
    energy: float


def density(state: LowRank, grid: Grid) -> Array:
    """ρ = ∫ f dv at each point in x."""
    return np.asarray(state.X.dot(state.S.dot(grid.moments[0].dot(state.V))) * grid.v.cell)


def electric_energy(E: Array, grid: Grid) -> float:
    """½ ∫ |E|² dx."""
    return grid.x.cell * norm(E) ** 2 / 2


def potential(E: Array, grid: Grid) -> Array:
    """Φ, which is the gradient of the electric energy in ρ."""
    # `field` applies ∇Δ⁻¹, and E = −∇Φ, so Φ = −Δ⁻¹ ∇·E.
    return np.asarray(-sum(grid.field(E[axis])[axis] for axis in range(grid.dim)))


def totals(state: LowRank, grid: Grid) -> Totals:
    """The mass, momentum and energies of a state."""
    sums = grid.moments.dot(state.V).dot(_column_sums(state.X).dot(state.S)) * grid.cell
    electric = electric_energy(grid.field(density(state, grid)), grid)
    return Totals(
        mass=float(sums[0]),
        momentum=sums[1:-1],
        electric_energy=electric,
        energy=float(sums[-1]) + electric,
    )


def plasma_frequency(mass: float, grid: Grid) -> float:
    """The square root of the mean density, to three digits."""
    mean_density = mass / (grid.x.cell * grid.x.size)
    return float(f"{abs(mean_density) ** 0.5:.3g}")


def long_step_warning(dt: float, mass: float, grid: Grid) -> str | None:
    """The text of a warning if dt is over 1 / plasma frequency, and otherwise None.

    From twice that limit, plasma oscillations would grow.
    """
    frequency = plasma_frequency(mass, grid)
    if dt * frequency <= 1:
        return None
    return (
        f"dt = {dt:g} does not resolve the plasma's oscillation; take about {0.1 / frequency:.2g}"
    )


def conserved(grid: Grid, targets: Totals, with_energy: bool) -> list[Moment | Invariant]:
    """The `conserve` argument of a `Corrector`: mass, momentum and, if asked, the total energy."""
    weights = np.full(grid.x.size, grid.cell)
    values = [targets.mass, *targets.momentum]
    quantities: list[Moment | Invariant] = [
        Moment(weights, b, value) for b, value in zip(grid.moments[:-1], values, strict=True)
    ]
    if with_energy:
        # A state that is uniform in x has no field, so its energy is the kinetic one.
        kinetic = grid.cell * grid.x.size * grid.moments[-1]
        quantities.append(
            Invariant(lambda state: _energy(state, grid), targets.energy, uniform=kinetic)
        )
    return quantities


def _energy(state: LowRank, grid: Grid) -> tuple[float, Array]:
    """The total energy, and its gradient in S."""
    moments = grid.moments.dot(state.V)
    kinetic_gradient = grid.cell * np.outer(_column_sums(state.X), moments[-1])
    kinetic = np.vdot(kinetic_gradient, state.S)
    E = grid.field(density(state, grid))
    electric_gradient = grid.cell * np.outer(potential(E, grid).dot(state.X), moments[0])
    return float(kinetic + electric_energy(E, grid)), kinetic_gradient + electric_gradient


def _column_sums(X: Array) -> Array:
    return np.asarray(np.ones(len(X)).dot(X))
