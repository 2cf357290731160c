"""BGK's equilibrium: the Maxwellian that has each point's discrete mass, momentum and energy."""

from collections.abc import Iterator

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.errors import BlowUpError
from qpcorrect.vlasov.model.grid import Grid

_BLOCK = 2**18  # entries of f_eq that exist at a time
_VACUUM = 1e-2  # a point is nearly empty if its density is under this fraction of the largest
_MOST_NEWTON_STEPS = 60
_MOMENT_TOL = 2e-14  # the relative error that a fitted Maxwellian may have in its moments


class Equilibrium:
    """The matrix f_eq (Nx, Nv) for given moments. It is formed in blocks of rows, never whole."""

    def __init__(self, grid: Grid, moments: Array) -> None:
        """`moments` holds the sums over v of f, f·v_a and f·½|v|², one row each."""
        self.grid = grid
        self.moments = _with_vacuum_filled(grid, moments)

    def times(self, V: Array) -> Array:
        """(f_eq V)ᵀ, for V given as rows."""
        return np.hstack([V @ block.T for _, block in self.blocks()])

    def transposed_times(self, X: Array) -> Array:
        """Xᵀ f_eq, for X given as rows."""
        return np.asarray(sum(X[:, points] @ block for points, block in self.blocks()))

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Each block of rows of f_eq, after the slice of the points in x that it covers."""
        size = max(16, _BLOCK // self.grid.v.size)
        for first in range(0, self.grid.x.size, size):
            points = slice(first, first + size)
            moments = self.moments[:, points]
            # A row is its density times the outer product of one factor for each axis of v.
            block = moments[0][:, None]
            for factor in _maxwellian_factors(self.grid, moments):
                block = (block[:, :, None] * factor[:, None, :]).reshape(len(block), -1)
            yield points, block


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
