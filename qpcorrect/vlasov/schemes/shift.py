"""The exact flow of F' = −∂_a F diag(w) on factors, which shifts column j of F by w_j τ.

It multiplies the Fourier coefficient (κ, j) by exp(−i κ w_j τ). That factor is interpolated in w at
m Chebyshev nodes w_q, with the Lagrange polynomials ℓ_q, so the flow of F = K Vᵀ is the sum of m
terms of rank r:

    Φ(F) = Σ_q (K shifted by w_q τ) (ℓ_q(w) V)ᵀ

Bases are stacks of rows here. A *spectrum* holds the lowest Fourier modes of rows along one axis,
as pairs of reals, scaled so that it has the same inner products as the rows.
"""

from typing import Any

import numpy as np
from scipy import fft

from qpcorrect.arrays import Array
from qpcorrect.errors import BlowUpError
from qpcorrect.linalg.jit import kernel
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.runtime.parallel import parallel_for
from qpcorrect.runtime.threads import thread_count
from qpcorrect.vlasov.model.grid import Space

_MOST_NODES = 5000
_BLOCK = 2**17  # entries of a stack of terms that are formed at a time, to stay in the cache
_KEPT = 2**19  # entries; a stack up to this size is formed once, and whole
_PIECE = 2**12  # columns that a thread takes at a time
_THREADED_FFT = 2**17  # entries


class Shift:
    """The flow along one axis of a space."""

    def __init__(self, space: Space, axis: int) -> None:
        self.n, self.after = space.n, space.n ** (space.dim - 1 - axis)
        self.lines = space.size // space.n
        self.wavenumbers = np.ascontiguousarray(space.symbol.imag[: space.n // 2 + 1])
        self.scales = np.where(self.wavenumbers == 0, 1.0, np.sqrt(2.0))

    def __call__(
        self, X: Array, S: Array, V: Array, distances: Array, width: int, tol: float
    ) -> tuple[Array, Array, Array]:
        """The factors of Φ(XᵀS V), with errors under `tol`, projected on `width` directions.

        X lies on this space, and V on that of the `distances` w τ. With X̄ = qr([Φ(F) V, X]) and
        V̄, S̄ᵀ = qr(Φ(F)ᵀ X̄), the result is a projection of a unitary map, and so is stable.
        """
        X = self._spectrum(X)
        K = S.T.dot(X)
        low, high = distances.min(), distances.max()
        modes, nodes = _resolution(K, self.lines, self.wavenumbers, (high - low) / 2, tol)
        if nodes > _MOST_NODES:
            raise BlowUpError("a step shifts f by thousands of its finest wavelengths; lower dt")
        kept = 2 * self.lines * max(modes, width // self.lines + 2)
        X, K = X[:, :kept], K[:, :kept]
        lagrange, phases = _interpolation(
            distances, low, high, nodes, self.wavenumbers[: K.shape[1] // (2 * self.lines)]
        )
        shifted = _Terms(K, phases.repeat(self.lines, axis=1) if self.lines > 1 else phases)
        weighted = _Terms(V, lagrange)
        X = extended(X[:0], shifted.combined(weighted.against(V)), X, most=width)
        S, V = factorised(weighted.combined(shifted.against(X)), V)
        return self._rows(X), S, V

    def _spectrum(self, rows: Array) -> Array:
        """The modes come slowest, so that the lowest ones are a leading run of columns."""
        lines = rows.reshape(len(rows), -1, self.n, self.after).swapaxes(1, 2)
        modes = fft.rfft(lines, axis=1, norm="ortho", workers=_workers(rows))
        modes = np.ascontiguousarray(modes).reshape(len(rows), -1, self.lines)
        modes *= self.scales[:, None]
        spectrum: Array = modes.reshape(len(rows), -1).view(float)
        return spectrum

    def _rows(self, spectrum: Array) -> Array:
        modes = spectrum.view(complex).reshape(len(spectrum), -1, self.lines)
        modes = modes * (1 / self.scales[: modes.shape[1], None])
        lines = modes.reshape(*modes.shape[:2], -1, self.after).swapaxes(1, 2)
        rows = fft.irfft(lines, self.n, axis=2, norm="ortho", workers=_workers(spectrum))
        return np.ascontiguousarray(rows).reshape(len(spectrum), -1)


def factorised(L: Array, old: Array) -> tuple[Array, Array]:
    """S and orthonormal rows V with L = S V. Where L lacks rank, the old directions are kept."""
    V = extended(L[:0], L, old, most=len(L))
    return L.dot(V.T), V


def _workers(rows: Array) -> int:
    return thread_count() if rows.size > _THREADED_FFT else 1


class _Terms:
    """The stack (m·r, N) of r rows times each of m real or complex weights, visited in blocks."""

    def __init__(self, rows: Array, weights: Any) -> None:
        self.rows, self.weights = np.ascontiguousarray(rows), weights
        self.height, self.size = len(weights) * len(rows), rows.shape[1]
        self.block = max(32, _BLOCK // self.height // 16 * 16)
        self.pieces = -(-self.size // _PIECE)
        small = self.pieces == 1 and self.height * self.size <= _KEPT
        self.whole = self._stack(0, self.size) if small else None

    def against(self, others: Array) -> Array:
        """The inner products (m·r, k) with k other rows."""
        if self.whole is not None:
            return np.asarray(self.whole.dot(others.T))

        def sum_piece(piece: int) -> Any:
            return sum(self._stack(a, b) @ others[:, a:b].T for a, b in self._blocks(piece))

        return np.asarray(sum(parallel_for(sum_piece, self.pieces)))

    def combined(self, coefficients: Array) -> Array:
        """The k combinations (k, N) of the stack that have these coefficients (m·r, k)."""
        if self.whole is not None:
            return np.asarray(coefficients.T.dot(self.whole))
        result = np.empty((coefficients.shape[1], self.size))

        def fill_piece(piece: int) -> None:
            for a, b in self._blocks(piece):
                np.matmul(coefficients.T, self._stack(a, b), out=result[:, a:b])

        parallel_for(fill_piece, self.pieces)
        return result

    def _blocks(self, piece: int) -> list[tuple[int, int]]:
        end = min(self.size, (piece + 1) * _PIECE)
        return [(a, min(a + self.block, end)) for a in range(piece * _PIECE, end, self.block)]

    def _stack(self, first: int, last: int) -> Array:
        rows = self.rows.view(self.weights.dtype)
        reals = rows.itemsize // 8
        stack = _products(self.weights, rows, first // reals, last // reals)
        return np.asarray(stack.view(float))


@kernel
def _products(weights: Any, rows: Any, first: int, last: int) -> Any:
    """Each of the weights (m, N) times each of the rows (r, N), on some columns: (m·r, columns)."""
    stack = np.empty((len(weights) * len(rows), last - first), rows.dtype)
    for q in range(len(weights)):
        for a in range(len(rows)):
            weight, row, out = weights[q, first:last], rows[a, first:last], stack[q * len(rows) + a]
            for j in range(out.size):
                out[j] = weight[j] * row[j]
    return stack


@kernel
def _resolution(
    K: Array, lines: int, wavenumbers: Array, radius: float, tol: float
) -> tuple[int, int]:
    """The modes and the nodes that keep the error under `tol`, for a spectrum K (r, 2·modes·lines).

    With m nodes, the interpolant of a mode is off by at most 4 (z/2)^m / m!, where z = κ·radius.
    """
    columns = np.zeros(K.shape[1])
    for row in K:
        for j in range(row.size):
            columns[j] += row[j] ** 2
    power = columns.reshape(-1, 2 * lines).sum(axis=1)
    modes, dropped = power.size, power[-1]
    while modes > 1 and dropped <= tol**2:
        modes -= 1
        dropped += power[modes - 1]
    half_z, errors = wavenumbers[:modes] * (radius / 2), np.full(modes, 4.0)
    if not half_z.max() < 250:  # the bound would overflow on its way down
        return modes, int(min(1e9, 2.8 * half_z.max()) + 30)
    for nodes in range(1, _MOST_NODES):
        total = 0.0
        for k in range(modes):
            errors[k] *= half_z[k] / nodes
            total += power[k] * min(errors[k], 4.0) ** 2
        if not total > tol**2:
            break
    return modes, nodes


@kernel
def _interpolation(
    distances: Array, low: float, high: float, nodes: int, wavenumbers: Array
) -> tuple[Array, Any]:
    """ℓ_q at the distances (nodes, N), in barycentric form, and exp(−i κ d_q) (nodes, modes)."""
    lagrange, sums = np.empty((nodes, distances.size)), np.zeros(distances.size)
    phases = np.empty((nodes, wavenumbers.size), np.complex128)
    scale = 2 / (high - low) if high - low > 1e-300 else 0.0
    for q in range(nodes):
        angle = np.pi * (q + 0.5) / nodes
        node, weight = np.cos(angle), (-1) ** q * np.sin(angle)
        for j in range(distances.size):
            gap = (distances[j] - low) * scale - 1 - node
            lagrange[q, j] = weight / (gap if gap != 0 else 1e-100)
            sums[j] += lagrange[q, j]
        turn, phase = np.exp(-1j * wavenumbers[1] * (low + (high - low) * (1 + node) / 2)), 1 + 0j
        for k in range(wavenumbers.size):
            phases[q, k] = phase if wavenumbers[k] != 0 else 1  # the Nyquist mode stays
            phase *= turn
    for q in range(nodes):
        for j in range(distances.size):
            lagrange[q, j] /= sums[j]
    return lagrange, phases
