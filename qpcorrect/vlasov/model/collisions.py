"""BGK's equilibrium: the Maxwellian that has each point's discrete mass, momentum and energy."""

from collections.abc import Iterator

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.errors import BlowUpError
from qpcorrect.vlasov.model.grid import Grid

_BLOCK = 2**18  # entries of f_eq that exist at a time
_VACUUM = 1e-2  # of the largest density


class Equilibrium:
    """f_eq for given moments. It is a product over the axes, and is visited in blocks of rows."""

    def __init__(self, grid: Grid, moments: Array) -> None:
        """`moments` holds the sums over v of f, f·v_a and f·½|v|², one row each."""
        self.grid, self.moments = grid, _with_vacuum_filled(grid, moments)

    def times(self, V: Array) -> Array:
        """(f_eq V)ᵀ, for V given as rows."""
        return np.hstack([V @ block.T for _, block in self.blocks()])

    def transposed_times(self, X: Array) -> Array:
        """Xᵀ f_eq, for X given as rows."""
        return np.asarray(sum(X[:, points] @ block for points, block in self.blocks()))

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        size = max(16, _BLOCK // self.grid.v.size)
        for first in range(0, self.grid.x.size, size):
            points = slice(first, first + size)
            moments = self.moments[:, points]
            block = moments[0][:, None]
            for factor in _fit(self.grid, moments):
                block = (block[:, :, None] * factor[:, None, :]).reshape(len(block), -1)
            yield points, block


def _per_particle(grid: Grid, moments: Array) -> tuple[Array, Array, Array]:
    """The means of v and of |v|², and the temperature."""
    with np.errstate(all="ignore"):
        mean, energy = moments[1:-1] / moments[0], 2 * moments[-1] / moments[0]
        return mean, energy, (energy - (mean**2).sum(axis=0)) / grid.dim


def _with_vacuum_filled(grid: Grid, moments: Array) -> Array:
    """Where the density all but vanishes, the other moments are noise, and may fit no Maxwellian.

    Such a point keeps its density, and takes the velocity and temperature of the whole plasma.
    """
    density, (_, energy, temperature) = moments[0], _per_particle(grid, moments)
    faint = np.abs(density) < _VACUUM * density.max()
    if not ((density > 0) & (temperature > 0) | faint).all():
        raise BlowUpError(
            "the density or the temperature is no longer positive, so BGK has no Maxwellian; "
            "raise max_rank, nx or nv, and use a correction"
        )
    if not faint.any():
        return moments
    sound = (density > 0) & (temperature > grid.v.spacing**2 / 4)
    sound &= energy < grid.dim * grid.v.axis[-1] ** 2 / 3
    borrowed = np.outer(
        moments.sum(axis=1) / density.sum(), np.where(density == 0, 1e-300, density)
    )
    return np.where(faint & ~sound, borrowed, moments)


def _fit(grid: Grid, moments: Array) -> Array:
    """One factor exp(b_a v + c v²) an axis, each summing to 1, with the given mean and energy.

    The continuous Maxwellian is the first guess, and Newton's method removes the grid's error.
    """
    mean, energy, temperature = _per_particle(grid, moments)
    powers = grid.v.axis ** np.arange(5)[:, None]
    c = -0.5 / np.maximum(temperature, (0.4 * grid.v.spacing) ** 2)
    b, shift = -2 * c * mean, c * mean**2
    for _ in range(60):
        factors = np.exp(np.stack([shift, b, np.broadcast_to(c, b.shape)], axis=-1) @ powers[:3])
        sums = np.moveaxis(factors @ powers.T, -1, 0)
        m1, m2, m3, m4 = sums[1:] / sums[0]
        mean_error, energy_error = mean - m1, energy - m2.sum(axis=0)
        if (np.abs(energy_error) / energy + np.abs(mean_error) / np.sqrt(energy)).max() < 2e-14:
            return np.asarray(factors / sums[0][..., None])
        variance, covariance = m2 - m1**2, m3 - m1 * m2
        stiffness = (m4 - m2**2 - covariance**2 / variance).sum(axis=0)
        dc = (energy_error - (covariance * mean_error / variance).sum(axis=0)) / stiffness
        db = (mean_error - covariance * dc) / variance
        # The step is damped by its length in the metric of the problem, as for any log-sum-exp.
        decrement = np.sqrt(np.abs((db * mean_error).sum(axis=0) + dc * energy_error))
        damping = 1 / np.maximum(1.0, 2 * decrement)
        b, c = b + damping * db, c + damping * dc
        shift = shift - np.log(sums[0]) - damping * (db * m1 + dc * m2)
    raise BlowUpError(
        "no Maxwellian on this velocity grid has the local moments; raise nv or change v_max"
    )
