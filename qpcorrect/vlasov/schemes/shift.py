"""The exact flow of F' = −∂_a F diag(w) on factors, which shifts column j of F by w_j τ.

It multiplies the Fourier coefficient (κ, j) by exp(−i κ w_j τ). That factor is interpolated in w at
m Chebyshev nodes w_q, with the Lagrange polynomials ℓ_q, so the flow of F = K Vᵀ is the sum of m
terms of rank r:

    Φ(F) = Σ_q (K shifted by w_q τ) (ℓ_q(w) V)ᵀ

Bases are stacks of rows here. A *spectrum* holds the lowest Fourier modes of rows along one axis,
as pairs of reals, scaled so that it has the same inner products as the rows.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import kernel
from qpcorrect.errors import BlowUpError
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.matrices import factorised
from qpcorrect.runtime.threads import parallel_for, thread_count
from qpcorrect.vlasov.model.grid import Space

_MOST_NODES = 5000
_BLOCK = 2**17  # entries of a stack of terms that are formed at a time, to stay in the cache
_WHOLE = 2**19  # entries; a stack up to this size is formed once, and kept
_PIECE = 2**12  # columns that a thread takes at a time
_THREADED_FFT = 2**17  # entries; a larger transform is shared among threads


class Shift:
    """The flow Φ along one axis of a space, as a function of the factors of F."""

    def __init__(self, space: Space, axis: int) -> None:
        self.n = space.n
        self.trailing = space.n ** (space.dim - 1 - axis)  # points along the later axes together
        self.lines = space.size // space.n  # grid lines that run along the axis
        self.wavenumbers = np.ascontiguousarray(space.symbol.imag[: space.n // 2 + 1])
        # A mode of a real transform stands for its conjugate too, unless it is its own.
        scales = np.where(self.wavenumbers == 0, 1.0, np.sqrt(2.0))
        self.scales = scales.repeat(2 * self.lines)  # for each column of a spectrum
        self.inverse_scales = 1 / self.scales

    def __call__(
        self, X: Array, S: Array, V: Array, distances: Array, width: int, tol: float
    ) -> tuple[Array, Array, Array]:
        """The factors of Φ(XᵀS V), with errors under `tol`, projected on `width` directions.

        X lies on this space, and V on that of the `distances` w τ. With X̄ = qr([Φ(F) V, X]) and
        V̄, S̄ᵀ = qr(Φ(F)ᵀ X̄), the result is a projection of a unitary map, and so is stable.
        """
        X = self._spectrum(X)
        K = S.T.dot(X)
        low, high = _range(distances)
        modes, nodes = _resolution(K, self.lines, self.wavenumbers, (high - low) / 2, tol)
        if nodes > _MOST_NODES:
            raise BlowUpError("a step shifts f by thousands of its finest wavelengths; lower dt")
        modes = max(modes, width // self.lines + 2)  # enough to hold `width` directions
        columns = 2 * self.lines * modes
        X = X[:, :columns]
        K = K[:, :columns]

        lagrange, phases = _interpolation(distances, low, high, nodes, self.wavenumbers[:modes])
        if self.lines > 1:
            phases = phases.repeat(self.lines, axis=1)
        left = _Terms(K, phases)  # Φ(F) = leftᵀ right
        right = _Terms(V, lagrange)
        new_K = left.combinations(right.inner_products(V))
        X = extended(X[:0], new_K, X, most=width)
        new_L = right.combinations(left.inner_products(X))
        S, V = factorised(new_L, V)
        return self._rows(X), S, V

    def _spectrum(self, rows: Array) -> Array:
        """The spectrum (r, 2·modes·lines) of the rows. The lowest modes are the first columns."""
        lines = rows.reshape(len(rows), -1, self.n, self.trailing).swapaxes(1, 2)
        modes = fft.rfft(lines, axis=1, norm="ortho", workers=_fft_threads(rows))
        spectrum: Array = np.ascontiguousarray(modes).reshape(len(rows), -1).view(float)
        spectrum *= self.scales
        return spectrum

    def _rows(self, spectrum: Array) -> Array:
        """The rows that have this spectrum. The modes that it leaves out are zero."""
        columns = spectrum.shape[1]
        padded = np.zeros((len(spectrum), self.scales.size))
        np.multiply(spectrum, self.inverse_scales[:columns], out=padded[:, :columns])
        modes = padded.view(complex).reshape(
            len(spectrum), self.wavenumbers.size, -1, self.trailing
        )
        lines = modes.swapaxes(1, 2)
        rows = fft.irfft(lines, self.n, axis=2, norm="ortho", workers=_fft_threads(spectrum))
        return np.ascontiguousarray(rows).reshape(len(spectrum), -1)


def _fft_threads(rows: Array) -> int:
    return thread_count() if rows.size > _THREADED_FFT else 1


class _Terms:
    """The stack (m·r, N) of the entrywise products of m multipliers with r rows.

    Complex multipliers act on rows that hold pairs of reals. A large stack is never stored: threads
    take it in *pieces* of columns, and form each piece in *blocks*.
    """

    def __init__(self, rows: Array, multipliers: Any) -> None:
        self.rows = np.ascontiguousarray(rows)
        self.multipliers = multipliers
        self.columns = rows.shape[1]
        height = len(multipliers) * len(rows)
        self.block_columns = max(32, _BLOCK // height // 16 * 16)  # a multiple of 16
        self.pieces = math.ceil(self.columns / _PIECE)
        self.whole: Array | None = None
        if self.pieces == 1 and height * self.columns <= _WHOLE:
            self.whole = self._stack(0, self.columns)

    def inner_products(self, others: Array) -> Array:
        """The inner products (m·r, k) of the stack's rows with k other rows."""
        if self.whole is not None:
            return np.asarray(self.whole.dot(others.T))

        def sum_piece(piece: int) -> Any:
            return sum(
                self._stack(start, stop) @ others[:, start:stop].T
                for start, stop in self._blocks(piece)
            )

        return np.asarray(sum(parallel_for(sum_piece, self.pieces)))

    def combinations(self, coefficients: Array) -> Array:
        """The k combinations (k, N) of the stack's rows that have these coefficients (m·r, k)."""
        if self.whole is not None:
            return np.asarray(coefficients.T.dot(self.whole))
        result = np.empty((coefficients.shape[1], self.columns))

        def fill_piece(piece: int) -> None:
            for start, stop in self._blocks(piece):
                np.matmul(coefficients.T, self._stack(start, stop), out=result[:, start:stop])

        parallel_for(fill_piece, self.pieces)
        return result

    def _blocks(self, piece: int) -> list[tuple[int, int]]:
        """The columns at which each block of a piece starts and stops."""
        end = min(self.columns, (piece + 1) * _PIECE)
        starts = range(piece * _PIECE, end, self.block_columns)
        return [(start, min(start + self.block_columns, end)) for start in starts]

    def _stack(self, start: int, stop: int) -> Array:
        """The columns start:stop of the stack, as reals."""
        rows = self.rows.view(self.multipliers.dtype)
        reals = rows.itemsize // 8  # in one entry: 2 if it is complex
        stack = _products(self.multipliers, rows, start // reals, stop // reals)
        return np.asarray(stack.view(float))


@kernel
def _products(multipliers: Any, rows: Any, start: int, stop: int) -> Any:
    """Each multiplier (m, N) times each row (r, N), on the columns start:stop, in m·r rows."""
    stack = np.empty((len(multipliers) * len(rows), stop - start), rows.dtype)
    for q in range(len(multipliers)):
        for a in range(len(rows)):
            multiplier = multipliers[q, start:stop]
            row = rows[a, start:stop]
            out = stack[q * len(rows) + a]
            for j in range(out.size):
                out[j] = multiplier[j] * row[j]
    return stack


@kernel
def _range(values: Array) -> tuple[float, float]:
    return values.min(), values.max()


@kernel
def _resolution(
    K: Array, lines: int, wavenumbers: Array, radius: float, tol: float
) -> tuple[int, int]:
    """How many modes and nodes keep the error under `tol`, for a spectrum K (r, 2·modes·lines).

    `radius` is half the range of the distances. With m nodes, the interpolant of the mode κ is off
    by at most 4 (z/2)^m / m!, where z = κ·radius.
    """
    squares = np.zeros(K.shape[1])
    for row in K:
        for j in range(row.size):
            squares[j] += row[j] ** 2
    power = squares.reshape(-1, 2 * lines).sum(axis=1)  # the squared norm of each mode

    modes = power.size
    tail = power[-1]  # what would be lost if the last of the modes went too
    while modes > 1 and tail <= tol**2:
        modes -= 1
        tail += power[modes - 1]

    half_z = wavenumbers[:modes] * (radius / 2)
    if not half_z.max() < 250:
        # The bound would overflow on its way down. It is small once m is a little over e·z/2.
        return modes, int(min(1e9, 2.8 * half_z.max()) + 30)
    errors = np.full(modes, 4.0)
    for nodes in range(1, _MOST_NODES):
        squared_error = 0.0
        for k in range(modes):
            errors[k] *= half_z[k] / nodes
            squared_error += power[k] * min(errors[k], 4.0) ** 2
        if not squared_error > tol**2:
            break
    return modes, nodes


@kernel
def _interpolation(
    distances: Array, low: float, high: float, nodes: int, wavenumbers: Array
) -> tuple[Array, Any]:
    """The two factors of exp(−i κ d) ≈ Σ_q ℓ_q(d) exp(−i κ d_q), for Chebyshev nodes d_q.

    The nodes lie in [low, high]. Returns ℓ_q at the distances (nodes, N), by the barycentric
    formula, and the phases exp(−i κ d_q) (nodes, modes).
    """
    lagrange = np.empty((nodes, distances.size))
    sums = np.zeros(distances.size)
    phases = np.empty((nodes, wavenumbers.size), np.complex128)
    scale = 2 / (high - low) if high - low > 1e-300 else 0.0  # of the map onto [−1, 1]
    for q in range(nodes):
        angle = np.pi * (q + 0.5) / nodes
        node = np.cos(angle)
        coefficient = (-1) ** q * np.sin(angle)
        for j in range(distances.size):
            gap = (distances[j] - low) * scale - 1 - node
            if gap == 0:
                gap = 1e-100  # on a node, its own term outweighs all the others
            lagrange[q, j] = coefficient / gap
            sums[j] += lagrange[q, j]

        node_distance = low + (high - low) * (1 + node) / 2
        first_mode_phase = np.exp(-1j * wavenumbers[1] * node_distance)
        phase = 1 + 0j
        for k in range(wavenumbers.size):
            phases[q, k] = phase if wavenumbers[k] != 0 else 1  # the Nyquist mode stays
            phase *= first_mode_phase
    for q in range(nodes):
        for j in range(distances.size):
            lagrange[q, j] /= sums[j]
    return lagrange, phases
