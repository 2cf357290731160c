"""What a plasma conserves, in the terms in which the corrections take it.

That is each species' mass, and the momentum and the energy of all together.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.correction.conserved import Invariant, Moment
from qpcorrect.correction.restoring import Misses
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.vlasov.model.diagnostics import Sums, electric_energy, potential
from qpcorrect.vlasov.model.plasma import Balance, Component, Plasma
from qpcorrect.vlasov.model.representations import RootMoments


def own_conserved(component: Component, sums: Sums, with_energy: bool) -> list[Moment | Invariant]:
    """The `conserve` argument with which a species gets these sums."""
    no_field = partial(_energy, component, None)
    return _conserved(component, sums, no_field if with_energy else None)


def remainder_conserved(
    plasma: Plasma, targets: Balance, others: dict[int, LowRank], index: int, with_energy: bool
) -> list[Moment | Invariant]:
    """The same for the last to be corrected, which gets what the `others` leave of the totals."""
    component = plasma.components[index]
    momentum = targets.whole.momentum
    energy = targets.whole.energy
    charge = np.zeros(plasma.grid.x.size)
    for k, state in others.items():
        other = plasma.components[k]
        sums = other.representation.sums(state)
        momentum = momentum - other.mass * sums.flow
        energy -= other.mass * sums.energy
        charge += other.charge * other.representation.density(state)
    energy -= electric_energy(plasma.grid.field(charge), plasma.grid)
    sums = Sums(targets.each[index].number, momentum / component.mass, energy / component.mass)
    return _conserved(component, sums, partial(_energy, component, charge) if with_energy else None)


def _conserved(
    component: Component, sums: Sums, energy: "partial[tuple[float, Array]] | None"
) -> list[Moment | Invariant]:
    grid = component.grid
    weights = np.full(grid.x.size, grid.cell)
    values = [sums.number, *sums.flow]
    quantities: list[Moment | Invariant] = [
        Moment(weights, b, value) for b, value in zip(grid.moments[:-1], values, strict=True)
    ]
    if energy is not None:
        # A state that is uniform in x adds no field, so its energy is the kinetic one.
        kinetic = grid.cell * grid.x.size * grid.moments[-1]
        quantities.append(Invariant(energy, sums.energy, uniform=kinetic))
    return quantities


def _energy(component: Component, charge: Array | None, state: LowRank) -> tuple[float, Array]:
    """A species' energy over a particle's mass, and its gradient in S.

    With the `charge` density of the others, it includes what the species adds to their field's.
    """
    grid = component.grid
    moments = grid.moments.dot(state.V)
    gradient = grid.cell * np.outer(grid.x.ones.dot(state.X), moments[-1])
    kinetic = float(np.vdot(gradient, state.S))
    if charge is None:
        return kinetic, gradient
    E = grid.field(charge + component.charge * component.representation.density(state))
    electric = electric_energy(E, grid) - electric_energy(grid.field(charge), grid)
    slope = component.acceleration * grid.cell * potential(E, grid).dot(state.X)
    return kinetic + electric / component.mass, gradient + np.outer(slope, moments[0])


def root_misses(plasma: Plasma, targets: Balance, roots: Sequence[LowRank]) -> Misses:
    """By how much square roots in these bases miss the targets, as a function of all their S."""
    components = plasma.components
    count = len(components)
    grid = plasma.grid
    moments = [RootMoments(one.grid, root) for one, root in zip(components, roots, strict=True)]
    whole = targets.whole
    numbers = [sums.number for sums in targets.each]
    wanted = np.array([*numbers, *whole.momentum, whole.energy])
    typical_momentum = abs(whole.mass * whole.energy) ** 0.5
    sizes = np.abs([*numbers, *[typical_momentum] * grid.dim, whole.energy])

    def misses(cores: Sequence[Array]) -> tuple[Array, list[Array]]:
        Ks = [root.X @ S for root, S in zip(roots, cores, strict=True)]
        squares = [np.einsum("ia,ia->i", K, K) for K in Ks]
        densities = [one.grid.v.cell * row for one, row in zip(components, squares, strict=True)]
        E = grid.field(plasma.charge_density(densities))
        Phi = potential(E, grid)
        values = np.zeros(wanted.size)
        gradients = []
        for k, component in enumerate(components):
            integrals, slopes = moments[k].at(cores[k])
            gradient = np.zeros((wanted.size, *cores[k].shape))
            values[k] = integrals[0]
            gradient[k] = slopes[0]
            values[count:] += component.mass * integrals[1:]
            gradient[count:] = component.mass * slopes[1:]
            gradient[-1] += (
                2 * component.charge * component.grid.cell * (roots[k].X.T * Phi) @ Ks[k]
            )
            gradients.append(gradient.reshape(wanted.size, -1) / sizes[:, None])
        values[-1] += electric_energy(E, grid)
        return (values - wanted) / sizes, gradients

    return misses
