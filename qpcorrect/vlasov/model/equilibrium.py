"""f_eq: at each point, the Maxwellian that has the discrete mass, momentum and energy of f.

It is the density times one factor for each axis of v. Each factor is a matrix (Nx, nv) of small
rank, so a product with f_eq costs far less than its entries.
"""

from functools import cached_property

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import kernel, leaf, reduction
from qpcorrect.errors import BlowUpError
from qpcorrect.lowrank.matrices import GridMatrix, OuterProducts, Points, Separable
from qpcorrect.vlasov.model.grid import Grid

_VACUUM = 1e-2  # a point is nearly empty if its density is under this fraction of the largest
_MOST_NEWTON_STEPS = 60
_NEAR = 1e-6  # a Newton step that is shorter is made linearly, which is exact for the moments
_UNDERFLOW = 1e-280


class Equilibrium(GridMatrix):
    """The Maxwellians of f."""

    def __init__(self, grid: Grid, f: GridMatrix) -> None:
        self.shape = f.shape
        self._grid = grid
        self._moments = f.moments(grid.moments)
        self._mean, self._temperature = _per_particle(grid, self._moments)
        density = self._moments[0]
        if not (density.min() >= _VACUUM * density.max() > 0 and self._temperature.min() > 0):
            self._moments = _with_vacuum_filled(grid, self._moments)
            self._mean, self._temperature = _per_particle(grid, self._moments)

    def rows(self, points: Points) -> Array:
        if self._grid.dim == 1:  # the one factor is as large as f, so it is not kept
            return np.asarray(self._fitted(points)[0])
        return self._products.rows(points)

    def columns(self, points: Index) -> Array:
        return self._products.columns(points)

    def times(self, V: Array) -> Array:
        return super().times(V) if self._grid.dim == 1 else self._compressed.times(V)

    def transposed_times(self, X: Array) -> Array:
        if self._grid.dim == 1:
            return super().transposed_times(X)
        return self._compressed.transposed_times(X)

    @cached_property
    def _products(self) -> OuterProducts:
        return OuterProducts(list(self._fitted(slice(None))))

    @cached_property
    def _compressed(self) -> Separable:
        return Separable(self._products)

    def _fitted(self, points: Points) -> Array:
        """The factors (dim, points, nv). The first of them carries the density."""
        mean = np.ascontiguousarray(self._mean[:, points])
        factors = np.empty((*mean.shape, self._grid.v.n))
        density = np.ascontiguousarray(self._moments[0, points])
        if not _fit(self._grid.v.axis, density, mean, self._temperature[points], factors):
            raise BlowUpError(
                "no Maxwellian on this velocity grid has the local moments; raise nv or change "
                "v_max"
            )
        return factors


def precompile() -> None:
    _fit(np.arange(4.0), np.ones(1), np.full((1, 1), 1.5), np.ones(1), np.empty((1, 1, 4)))


def _per_particle(grid: Grid, moments: Array) -> tuple[Array, Array]:
    """The mean of v (dim, points), and the temperature at each point."""
    with np.errstate(all="ignore"):
        means = moments[1:] / moments[0]
        mean = means[:-1]
        return mean, (2 * means[-1] - np.einsum("ai,ai->i", mean, mean)) / grid.dim


def _with_vacuum_filled(grid: Grid, moments: Array) -> Array:
    """The moments, with those of nearly empty points replaced where they fit no Maxwellian.

    Where the density all but vanishes, the other moments are noise. Such a point keeps its density,
    and takes the velocity and temperature of the whole plasma.
    """
    density = moments[0]
    mean, temperature = _per_particle(grid, moments)
    nearly_empty = np.abs(density) < _VACUUM * density.max()
    physical = (density > 0) & (temperature > 0)
    if not (physical | nearly_empty).all():
        raise BlowUpError(
            "the density or the temperature is no longer positive, so BGK has no Maxwellian; "
            "raise max_rank, nx or nv, and use a correction"
        )
    resolved = temperature > grid.v.spacing**2 / 4  # the thermal speed is over half a cell
    with np.errstate(all="ignore"):
        mean_square = temperature + (mean**2).mean(axis=0)
    contained = mean_square < grid.v.axis[-1] ** 2 / 3  # the mean square of a flat f
    has_maxwellian = (density > 0) & resolved & contained
    plasma_means = moments.sum(axis=1) / density.sum()
    replacement = np.outer(plasma_means, np.where(density == 0, 1e-300, density))
    return np.where(nearly_empty & ~has_maxwellian, replacement, moments)


@kernel
def _fit(v: Array, density: Array, mean: Array, temperature: Array, factors: Array) -> bool:
    """Fill the factors (dim, points, nv), and say whether every point has its Maxwellian."""
    dim = len(mean)
    work = np.empty((7, dim))
    for point in range(density.size):
        if not _fit_point(v, density[point], mean, temperature[point], factors, point, work):
            return False
    return True


@leaf
def _fit_point(
    v: Array,
    density: float,
    mean: Array,
    temperature: float,
    factors: Array,
    point: int,
    work: Array,
) -> bool:
    """The factor of axis a is exp(b_a w + c w²), with w = v − mean_a, scaled to sum to 1.

    The continuous Maxwellian is the first guess for b and c, and Newton's method removes the grid's
    error. Its Jacobian is the covariance matrix of the w_a and |w|², and eliminating b leaves a
    scalar.
    """
    dim = len(mean)
    b, db, total = work[0], work[1], work[2]
    m1, m2, variance, covariance = work[3], work[4], work[5], work[6]  # of w and w², by axis
    c = -0.5 / max(temperature, (0.4 * (v[1] - v[0])) ** 2)
    for a in range(dim):
        b[a] = 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        square_error = dim * temperature
        eliminated = schur_complement = 0.0
        for a in range(dim):
            factor = factors[a, point]
            _tabulate(v, mean[a, point], b[a], c, factor)
            s0, s1, s2, s3, s4 = _power_sums(v, mean[a, point], factor)
            total[a], m1[a], m2[a] = s0, s1 / s0, s2 / s0
            variance[a] = m2[a] - m1[a] ** 2
            covariance[a] = s3 / s0 - m1[a] * m2[a]
            square_error -= m2[a]
            eliminated += covariance[a] * m1[a] / variance[a]
            schur_complement += s4 / s0 - m2[a] ** 2 - covariance[a] ** 2 / variance[a]
        dc = (square_error + eliminated) / schur_complement
        squared_length = dc * square_error  # of the step, in the metric of the Jacobian
        for a in range(dim):
            db[a] = -(m1[a] + covariance[a] * dc) / variance[a]
            squared_length -= db[a] * m1[a]
        length = np.sqrt(abs(squared_length))
        if length < _NEAR:
            for a in range(dim):
                scale = (density if a == 0 else 1.0) / total[a]
                constant = 1 - db[a] * m1[a] - dc * m2[a]
                factor = factors[a, point]
                for j in range(v.size):
                    w = v[j] - mean[a, point]
                    factor[j] *= scale * (constant + w * (db[a] + dc * w))
            return True
        if not length < np.inf:
            return False
        damping = 1 / max(1.0, 2 * length)
        c += damping * dc
        for a in range(dim):
            b[a] += damping * db[a]
    return False


@leaf
def _tabulate(v: Array, mean: float, b: float, c: float, out: Array) -> None:
    """exp(b w + c w²) up to a factor, from the point nearest the mean outward.

    The ratio of neighbours changes by a constant factor, so an entry costs two products.
    """
    step = (v[-1] - v[0]) / (v.size - 1)
    middle = int(min(max((mean - v[0]) / step + 0.5, 0.0), v.size - 1.0))
    slope = (b + 2 * c * (v[middle] - mean)) * step
    curvature = c * step**2
    change = np.exp(2 * curvature)
    out[middle] = 1.0
    value, ratio = 1.0, np.exp(curvature + slope)
    for j in range(middle + 1, v.size):
        value = value * ratio if value > _UNDERFLOW else 0.0
        ratio *= change
        out[j] = value
    value, ratio = 1.0, np.exp(curvature - slope)
    for j in range(middle - 1, -1, -1):
        value = value * ratio if value > _UNDERFLOW else 0.0
        ratio *= change
        out[j] = value


@reduction
def _power_sums(v: Array, mean: float, factor: Array) -> tuple[float, float, float, float, float]:
    """The sums of the factor times w⁰ to w⁴."""
    s0 = s1 = s2 = s3 = s4 = 0.0
    for j in range(v.size):
        w = v[j] - mean
        term = factor[j] * w
        s0 += factor[j]
        s1 += term
        s2 += term * w
        s3 += term * w * w
        s4 += term * w * w * w
    return s0, s1, s2, s3, s4
