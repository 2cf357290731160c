"""The integrals of a plasma: mass, momentum and energy."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.vlasov.model.grid import Grid


class Totals(NamedTuple):
    """Integrals over all species. `energy` is the kinetic plus the electric energy."""

    mass: float
    momentum: Array
    electric_energy: float
    energy: float


class Sums(NamedTuple):
    """∫ f, ∫ v f and ½ ∫ |v|² f: a species' mass, momentum and energy, over a particle's mass."""

    number: float
    flow: Array
    energy: float


def as_sums(integrals: Array) -> Sums:
    """From the integrals with the functions in `Grid.moments`."""
    return Sums(integrals.item(0), integrals[1:-1], integrals.item(-1))


def electric_energy(E: Array, grid: Grid) -> float:
    """½ ∫ |E|² dx."""
    return grid.x.cell * norm(E) ** 2 / 2


def potential(E: Array, grid: Grid) -> Array:
    """Φ, which is the gradient of the electric energy in ρ."""
    # `field` applies ∇Δ⁻¹, and E = −∇Φ, so Φ = −Δ⁻¹ ∇·E.
    return np.asarray(-sum(grid.field(E[axis])[axis] for axis in range(grid.dim)))
