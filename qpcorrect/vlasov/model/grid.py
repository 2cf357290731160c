"""Periodic grids, spectral derivatives, and the electric field.

A function on a grid is a row, flattened in C order, and a basis is a stack of rows.
"""

import numpy as np
from scipy import fft

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import kernel
from qpcorrect.linalg import circulant
from qpcorrect.vlasov.cases import Case

_DENSE_POINTS = 192  # up to this many points, a product with a matrix beats a pair of FFTs


class Space:
    """A uniform periodic grid for x or for v: n points along each axis, without the right end.

    Attributes:
        size: The number of points, n^dim.
        cell: The volume of a cell, which is the quadrature weight of every point.
        axis: The n points along one axis.
        coordinates: Those of every point, (dim, size).
        ones: The function 1.
        symbol: The Fourier multiplier i·κ of a derivative, with the Nyquist mode set to zero.
    """

    def __init__(self, start: float, length: float, n: int, dim: int) -> None:
        self.n = n
        self.dim = dim
        self.size: int = n**dim
        self.spacing = length / n
        self.cell = self.spacing**dim
        self.axis = start + self.spacing * np.arange(n)
        mesh = np.meshgrid(*[self.axis] * dim, indexing="ij")
        self.ones = np.ones(self.size)
        self.coordinates: Array = np.reshape(mesh, (dim, self.size))
        self.wavenumbers = 2 * np.pi * fft.fftfreq(n, self.spacing)
        self.symbol = 1j * self.wavenumbers
        if n % 2 == 0:
            self.symbol[n // 2] *= 0

        # On a short axis the derivative is a matrix, which in one dimension is kept as a circulant.
        self._diagonals: Array | None = None
        self._matrix: Array | None = None
        if n <= _DENSE_POINTS and dim == 1:
            self._diagonals = circulant.diagonals(self._by_fft(np.eye(1, n))[0])
        elif n <= _DENSE_POINTS:
            self._matrix = self._by_fft(np.eye(n))

    def derivative(self, rows: Array, axis: int, out: Array) -> Array:
        """∂ along one axis of each row, written to the contiguous `out`."""
        trailing = self.n ** (self.dim - 1 - axis)  # points along the later axes together
        if self._diagonals is not None:
            circulant.multiply(np.ascontiguousarray(rows), self._diagonals, out)
        elif self._matrix is None:
            lines = rows.reshape(-1, self.n, trailing)
            out[...] = self._by_fft(lines.swapaxes(1, 2)).swapaxes(1, 2).reshape(rows.shape)
        elif trailing == 1:
            np.dot(rows.reshape(-1, self.n), self._matrix, out.reshape(-1, self.n))
        else:
            shape = -1, self.n, trailing
            np.matmul(self._matrix.T, rows.reshape(shape), out.reshape(shape))
        return out

    def _by_fft(self, lines: Array) -> Array:
        """The spectral derivative along the last axis of the array."""
        half = self.symbol[: self.n // 2 + 1]
        return np.ascontiguousarray(fft.irfft(half * fft.rfft(lines), self.n))


class Grid:
    """The grid of a case in phase space, and its solver of Poisson's equation.

    Attributes:
        x: The grid in space.
        v: The grid in velocity.
        cell: The volume of a cell of phase space.
        moments: The functions 1, v_a for each axis, and ½|v|², as rows (dim + 2, Nv).
    """

    def __init__(self, case: Case) -> None:
        nx, nv = case.points
        self.dim = case.dim
        self.x = Space(0.0, 2 * np.pi / case.k, nx, case.dim)
        self.v = Space(-case.v_max, 2 * case.v_max, nv, case.dim)
        self.cell = self.x.cell * self.v.cell
        v = self.v.coordinates
        self.moments = np.vstack([np.ones(self.v.size), v, (v**2).sum(axis=0) / 2])

        # In Fourier space E = −i·κ ρ / |κ|². A real transform keeps half of the last axis.
        squares = sum(np.meshgrid(*[self.x.wavenumbers**2] * self.dim, indexing="ij"))
        symbols = np.array(np.meshgrid(*[self.x.symbol] * self.dim, indexing="ij"))
        self._field_symbol = (-symbols / np.where(squares == 0, 1.0, squares))[..., : nx // 2 + 1]
        self._field_diagonals = None
        if self.dim == 1 and nx <= _DENSE_POINTS:
            impulse_response = self.field(np.eye(1, nx)[0])[0]
            self._field_diagonals = circulant.diagonals(impulse_response)

    def field(self, density: Array) -> Array:
        """E = −∇Φ with −ΔΦ = ρ − mean(ρ), one row an axis."""
        if self._field_diagonals is not None:
            E = np.empty((1, self.x.n))
            _convolve(np.ascontiguousarray(density, float), self._field_diagonals, E)
            return E
        shape = (self.x.n,) * self.dim
        modes = self._field_symbol * fft.rfftn(density.reshape(shape))
        E = fft.irfftn(modes, shape, axes=range(1, self.dim + 1))
        return np.ascontiguousarray(E.reshape(self.dim, -1))


@kernel
def _convolve(density: Array, diagonals: Array, E: Array) -> None:
    """A constant has no field. Without it, the rounding scales with the perturbation."""
    varying = np.empty((1, density.size))
    for i in range(density.size):
        varying[0, i] = density[i] - density[0]
    circulant.multiply(varying, diagonals, E)
