"""Collision operators. Every scheme is handed those of its case, and knows only `Collisions`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.lowrank.matrices import GridMatrix, Points, Sum
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model import equilibrium
from qpcorrect.vlasov.model.equilibrium import Equilibrium
from qpcorrect.vlasov.model.grid import Grid

_NOISE = 1e-8  # of the peak of f at a point; an entry no further under zero is taken for a zero
_FREQUENT = 10  # steps


class Collisions(ABC):
    """A term C(f) on the right side of the Vlasov equation. It keeps mass, momentum and energy.

    The split scheme is of second order only if it commutes with a shift in v.

    Attributes:
        frequency: The fastest rate at which it changes f, which limits an explicit step.
    """

    frequency: float

    @abstractmethod
    def rate(self, f: GridMatrix) -> GridMatrix:
        """C(f), for a scheme that advances all terms together."""

    @abstractmethod
    def after(self, f: GridMatrix, dt: float, is_first: bool) -> GridMatrix:
        """f after colliding for the time dt, in a split step. It may be the first of its run."""

    def precompile(self) -> None:  # noqa: B027
        """Compile or load any kernels that it needs."""

    def doubt(self) -> str:
        """A warning on the steps so far, or ""."""
        return ""


def collisions_of(case: Case, grid: Grid, keeps_sign: bool = False) -> list[Collisions]:
    """The operators that act on one species. With `keeps_sign`, they make no f negative."""
    return [Bgk(grid, case.nu, keeps_sign)] if case.nu else []


def total_frequency(collisions: Sequence[Collisions]) -> float:
    return sum(operator.frequency for operator in collisions)


class Bgk(Collisions):
    """C(f) = ν (f_eq − f), of Bhatnagar, Gross and Krook."""

    def __init__(self, grid: Grid, nu: float, keeps_sign: bool) -> None:
        self.frequency = nu
        self._grid = grid
        self._keeps_sign = keeps_sign
        self._latest: _NonNegative | None = None
        self._weakened_steps = 0

    def rate(self, f: GridMatrix) -> GridMatrix:
        nu = self.frequency
        return Sum(nu, Equilibrium(self._grid, f), -nu, f)

    def after(self, f: GridMatrix, dt: float, is_first: bool) -> GridMatrix:
        """f_eq + θ (f − f_eq), with the trapezoidal θ = (1 − ν dt/2) / (1 + ν dt/2).

        Between exact shifts that gives the right viscosity for every ν, where exp(−ν dt) would act
        as if ν were at most 2/dt. A negative θ would keep an initial layer alive, so the first step
        then relaxes exactly.
        """
        half = self.frequency * dt / 2
        decay = np.exp(-2 * half) if is_first and half > 1 else (1 - half) / (1 + half)
        maxwellians = Equilibrium(self._grid, f)
        if decay >= 0 or not self._keeps_sign:
            return Sum(decay, f, 1 - decay, maxwellians)
        self._weakened_steps += self._latest is not None and self._latest.is_weakened
        self._latest = _NonNegative(decay, f, 1 - decay, maxwellians)
        return self._latest

    def precompile(self) -> None:
        equilibrium.precompile()

    def doubt(self) -> str:
        if self._weakened_steps < _FREQUENT:
            return ""
        return (
            "the collisions are often weakened to keep f positive, which makes the plasma more "
            f"viscous than it is. Lower dt; under {2 / self.frequency:.2g}, that never happens"
        )


class _NonNegative(Sum):
    """θ f + (1 − θ) f_eq for θ < 0. A row that would go negative gets a θ nearer to 0.

    That still conserves. Its columns are those without any weakening.
    """

    is_weakened = False

    def rows(self, points: Points) -> Array:
        decay, f, _, maxwellians = self._terms
        base = maxwellians.rows(points)
        excess = f.rows(points) - base
        room = base + _NOISE * base.max(axis=1, keepdims=True)
        overshoot = (-decay * excess / np.maximum(room, 1e-300)).max(axis=1, keepdims=True)
        self.is_weakened |= bool(overshoot.max() > 1)
        return np.asarray(base + decay / np.maximum(overshoot, 1.0) * excess)
