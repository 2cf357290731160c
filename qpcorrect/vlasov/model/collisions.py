"""Collision operators. Every scheme is handed those of its case, and knows only `Collisions`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.errors import BlowUpError
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.grid import Grid
from qpcorrect.vlasov.model.matrices import GridMatrix, Sum

_VACUUM = 1e-2  # a point is nearly empty if its density is under this fraction of the largest
_MOST_NEWTON_STEPS = 60
_MOMENT_TOL = 2e-14  # the relative error that a fitted Maxwellian may have in its moments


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
    def after(self, f: GridMatrix, dt: float) -> GridMatrix:
        """f after colliding for the time dt, for a scheme that splits the terms."""


def collisions_of(case: Case, grid: Grid) -> list[Collisions]:
    """The operators that act in a case. Without collisions there is none."""
    return [Bgk(grid, case.nu)] if case.nu else []


def total_frequency(collisions: Sequence[Collisions]) -> float:
    return sum(operator.frequency for operator in collisions)


class Bgk(Collisions):
    """C(f) = ν (f_eq − f), of Bhatnagar, Gross and Krook."""

    def __init__(self, grid: Grid, nu: float) -> None:
        self.frequency = nu
        self._grid = grid

    def rate(self, f: GridMatrix) -> GridMatrix:
        nu = self.frequency
        return Sum(nu, Equilibrium(self._grid, f), -nu, f)

    def after(self, f: GridMatrix, dt: float) -> GridMatrix:
        """It is exact, since f_eq does not change while f relaxes."""
        decay = np.exp(-self.frequency * dt)
        return Sum(decay, f, 1 - decay, Equilibrium(self._grid, f))


class Equilibrium(GridMatrix):
    """f_eq: at each point, the Maxwellian that has the discrete mass, momentum and energy of f."""

    def __init__(self, grid: Grid, f: GridMatrix) -> None:
        self.shape = f.shape
        self._grid = grid
        self._moments = _with_vacuum_filled(grid, f.moments(grid.moments))

    def rows(self, points: slice) -> Array:
        moments = self._moments[:, points]
        # A row is its density times the outer product of one factor for each axis of v.
        block: Array = moments[0][:, None]
        for factor in _maxwellian_factors(self._grid, moments):
            block = (block[:, :, None] * factor[:, None, :]).reshape(len(block), -1)
        return block


def _per_particle(grid: Grid, moments: Array) -> tuple[Array, Array, Array]:
    """The mean of v (dim, points), the mean of |v|², and the temperature, at each point."""
    with np.errstate(all="ignore"):
        mean = moments[1:-1] / moments[0]
        mean_square = 2 * moments[-1] / moments[0]
        temperature = (mean_square - (mean**2).sum(axis=0)) / grid.dim
    return mean, mean_square, temperature


def _with_vacuum_filled(grid: Grid, moments: Array) -> Array:
    """The moments, with those of nearly empty points replaced where they fit no Maxwellian.

    Where the density all but vanishes, the other moments are noise. Such a point keeps its density,
    and takes the velocity and temperature of the whole plasma.
    """
    density = moments[0]
    _, mean_square, temperature = _per_particle(grid, moments)
    nearly_empty = np.abs(density) < _VACUUM * density.max()
    physical = (density > 0) & (temperature > 0)
    if not (physical | nearly_empty).all():
        raise BlowUpError(
            "the density or the temperature is no longer positive, so BGK has no Maxwellian; "
            "raise max_rank, nx or nv, and use a correction"
        )
    if not nearly_empty.any():
        return moments
    resolved = temperature > grid.v.spacing**2 / 4  # the thermal speed is over half a cell
    contained = mean_square < grid.dim * grid.v.axis[-1] ** 2 / 3  # the mean square of a flat f
    has_maxwellian = (density > 0) & resolved & contained
    plasma_means = moments.sum(axis=1) / density.sum()
    replacement = np.outer(plasma_means, np.where(density == 0, 1e-300, density))
    return np.where(nearly_empty & ~has_maxwellian, replacement, moments)


def _maxwellian_factors(grid: Grid, moments: Array) -> Array:
    """The factors (dim, points, nv) whose product over the axes has the moments of each point.

    The factor of axis a is exp(offset_a + b_a v + c v²), and sums to 1. The continuous Maxwellian
    is the first guess for b and c, and Newton's method removes the grid's error.
    """
    mean, mean_square, temperature = _per_particle(grid, moments)
    powers = grid.v.axis ** np.arange(5)[:, None]
    c = -0.5 / np.maximum(temperature, (0.4 * grid.v.spacing) ** 2)
    b = -2 * c * mean
    offset = c * mean**2
    for _ in range(_MOST_NEWTON_STEPS):
        factors = np.exp(np.stack([offset, b, np.broadcast_to(c, b.shape)], axis=-1) @ powers[:3])
        sums = np.moveaxis(factors @ powers.T, -1, 0)
        m1, m2, m3, m4 = sums[1:] / sums[0]  # the means of v to v⁴ under each factor
        mean_error = mean - m1
        square_error = mean_square - m2.sum(axis=0)
        error = np.abs(square_error) / mean_square + np.abs(mean_error) / np.sqrt(mean_square)
        if error.max() < _MOMENT_TOL:
            return np.asarray(factors / sums[0][..., None])

        # The Jacobian is the covariance matrix of the v_a and |v|². Eliminating b leaves a scalar.
        variance = m2 - m1**2
        covariance = m3 - m1 * m2
        schur_complement = (m4 - m2**2 - covariance**2 / variance).sum(axis=0)
        dc = (square_error - (covariance * mean_error / variance).sum(axis=0)) / schur_complement
        db = (mean_error - covariance * dc) / variance

        # The step is damped by its Newton decrement: its length in the metric of the Jacobian.
        decrement = np.sqrt(np.abs((db * mean_error).sum(axis=0) + dc * square_error))
        damping = 1 / np.maximum(1.0, 2 * decrement)
        b = b + damping * db
        c = c + damping * dc
        offset = offset - np.log(sums[0]) - damping * (db * m1 + dc * m2)  # keeps the sums near 1
    raise BlowUpError(
        "no Maxwellian on this velocity grid has the local moments; raise nv or change v_max"
    )
