"""`Plasma`: the species of a case on their grids, and the field in which alone they meet."""

from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.vlasov.cases import Case, cases_by_species
from qpcorrect.vlasov.model.collisions import collisions_of
from qpcorrect.vlasov.model.diagnostics import Sums, Totals, electric_energy
from qpcorrect.vlasov.model.driver import Driver
from qpcorrect.vlasov.model.grid import Grid
from qpcorrect.vlasov.model.representations import Plain, Root
from qpcorrect.vlasov.species import Species


class Component:
    """One species, as a scheme needs it.

    Attributes:
        case: Its own beams, grid, collisions and initial data, as a case with no other species.
        acceleration: What a unit of field does to it, q/m.
    """

    def __init__(self, species: Species, case: Case, square_root: bool) -> None:
        self.name = species.name
        self.charge = species.charge
        self.mass = species.mass
        self.acceleration = species.charge / species.mass
        self.case = case
        self.grid = Grid(case)
        self.representation = Root(self.grid) if square_root else Plain(self.grid)
        self.collisions = collisions_of(case, self.grid, keeps_sign=square_root)


class Balance(NamedTuple):
    """The integrals of the `whole` plasma, and those of `each` species."""

    whole: Totals
    each: Sequence[Sums]


class Plasma:
    """The species of a case. Sequences that its methods take have one item for each, in order.

    Attributes:
        grid: That of the first species. All have the same grid in space.
    """

    def __init__(self, case: Case, square_root: bool = False) -> None:
        self.components = [Component(*own, square_root) for own in cases_by_species(case)]
        self.names = [component.name for component in self.components]
        self._charges = [component.charge for component in self.components]
        self.grid = self.components[0].grid
        self.driver = Driver(self.grid, case.external_field)

    def charge_density(self, densities: Sequence[Array]) -> Array:
        """ρ = Σ q n."""
        return total(list(map(mul, self._charges, densities)))

    def densities(self, states: Sequence[LowRank]) -> list[Array]:
        """n = ∫ f dv."""
        return [one.representation.density(states[s]) for s, one in enumerate(self.components)]

    def own_field(self, states: Sequence[LowRank]) -> Array:
        """E (dim, Nx), without an external field."""
        return self.grid.field(self.charge_density(self.densities(states)))

    def total_field(self, states: Sequence[LowRank], t: float) -> Array:
        return self.driver.total_field(self.charge_density(self.densities(states)), t)

    def balance(self, states: Sequence[LowRank]) -> Balance:
        mass = kinetic = 0.0
        momenta = []
        each = []
        for component, state in zip(self.components, states, strict=True):
            sums = component.representation.sums(state)
            mass += component.mass * sums.number
            momenta.append(component.mass * sums.flow)
            kinetic += component.mass * sums.energy
            each.append(sums)
        electric = electric_energy(self.own_field(states), self.grid)
        return Balance(Totals(mass, total(momenta), electric, kinetic + electric), each)

    def frequency(self, numbers: Sequence[float]) -> float:
        """√(Σ n q²/m) to three digits, for these numbers of particles in the box."""
        squares = [component.charge * component.acceleration for component in self.components]
        mean = np.dot(squares, numbers) / (self.grid.x.cell * self.grid.x.size)
        return float(f"{abs(mean) ** 0.5:.3g}")

    def long_step_warning(self, dt: float, numbers: Sequence[float]) -> str | None:
        """The text of a warning if dt is over 1 / plasma frequency, and otherwise None.

        From twice that limit, plasma oscillations would grow.
        """
        frequency = self.frequency(numbers)
        if dt * frequency <= 1:
            return None
        return (
            f"dt = {dt:g} does not resolve the plasma's oscillation; take about "
            f"{0.1 / frequency:.2g}"
        )

    def label(self, component: Component) -> str:
        """The words that start a message on one species. A lone one needs none."""
        return f"{component.name}: " if len(self.components) > 1 else ""


def total(parts: Sequence[Array]) -> Array:
    """The sum of some arrays. That of one costs nothing."""
    return sum(parts[1:], parts[0])
