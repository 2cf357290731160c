"""What a run's factors stand for: f itself, or its square root. A scheme need not know which.

The methods take the factors, as a `LowRank` with orthonormal X and V.
"""

from abc import ABC, abstractmethod
from functools import partial
from math import nan
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.corrector import Corrector
from qpcorrect.correction.options import METHODS
from qpcorrect.correction.restoring import Misses, Restorer
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.lowrank.scan import is_large
from qpcorrect.lowrank.squared import Squared, State
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model import diagnostics
from qpcorrect.vlasov.model.diagnostics import Totals, electric_energy, potential
from qpcorrect.vlasov.model.grid import Grid, Space
from qpcorrect.vlasov.model.initial import initial_data, initial_root
from qpcorrect.vlasov.model.matrices import Factored, GridMatrix

_FINE = 0.75  # of a grid's highest wavenumber; what lies beyond is about to leave the grid


class Extremes(NamedTuple):
    """What the history shows of f's entries. NaN stands for one that was not computed."""

    min_f: float
    l2_norm: float


class Representation(ABC):
    """One meaning of the factors, on one grid."""

    symbol: str  # for messages
    corrector: Any  # the class that corrects a step

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @abstractmethod
    def state(self, factors: LowRank) -> State:
        """The f that these factors stand for."""

    @abstractmethod
    def initial(self, case: Case, max_rank: int) -> LowRank:
        """The factors of f0."""

    @abstractmethod
    def density(self, factors: LowRank) -> Array:
        """ρ = ∫ f dv at each point in x."""

    @abstractmethod
    def density_and_current(self, factors: LowRank) -> Array:
        """The sums over v of f and of each f·v_a, as an array (1 + dim, Nx)."""

    @abstractmethod
    def totals(self, factors: LowRank) -> Totals:
        """The mass, momentum and energies."""

    @abstractmethod
    def extremes(self, factors: LowRank, known_min: float = nan) -> Extremes:
        """`known_min` spares a scan, if a correction has made one."""

    @abstractmethod
    def conserved(self, targets: Totals, correction: str) -> Any:
        """The `conserve` argument of the `corrector`."""

    @abstractmethod
    def distribution(self, K: Array, V: Array) -> GridMatrix:
        """The f of the factors Kᵀ V, with both given as rows."""

    @abstractmethod
    def to_factorise(self, f: GridMatrix) -> GridMatrix:
        """The matrix whose factors stand for this f."""

    @abstractmethod
    def marginal(self, factors: LowRank, x_stride: int = 1, v_stride: int = 1) -> Array:
        """f(x₁, v₁): averaged over the other axes of space, and integrated over those of v."""

    def unresolved_shares(self, factors: LowRank) -> dict[str, float]:
        """By the setting that refines it, the share of the norm in each grid's finest waves."""
        return {}


def factors_of(state: State) -> LowRank:
    """The factors in which a state is held."""
    return state.root if isinstance(state, Squared) else state


class Plain(Representation):
    """The factors are those of f."""

    symbol = "f"
    corrector = Corrector

    def state(self, factors: LowRank) -> State:
        return factors

    def initial(self, case: Case, max_rank: int) -> LowRank:
        return initial_data(case, self.grid, max_rank)

    def density(self, factors: LowRank) -> Array:
        return diagnostics.density(factors, self.grid)

    def density_and_current(self, factors: LowRank) -> Array:
        return self.grid.moments[:-1] @ factors.V @ factors.S.T @ factors.X.T

    def totals(self, factors: LowRank) -> Totals:
        return diagnostics.totals(factors, self.grid)

    def extremes(self, factors: LowRank, known_min: float = nan) -> Extremes:
        min_f = factors.min() if np.isnan(known_min) else known_min
        return Extremes(min_f, norm(factors.S) * self.grid.cell**0.5)

    def conserved(self, targets: Totals, correction: str) -> Any:
        method = METHODS[correction]
        if not method.conserves_moments:
            return None
        return diagnostics.conserved(self.grid, targets, method.conserves_energy)

    def distribution(self, K: Array, V: Array) -> GridMatrix:
        return Factored(K, V)

    def to_factorise(self, f: GridMatrix) -> GridMatrix:
        return f

    def marginal(self, factors: LowRank, x_stride: int = 1, v_stride: int = 1) -> Array:
        x, v = self.grid.x, self.grid.v
        X = _by_first_axis(factors.X, x)[::x_stride].mean(axis=1)
        V = _by_first_axis(factors.V, v)[::v_stride].sum(axis=1) * v.cell / v.spacing
        return np.asarray(X @ factors.S @ V.T)


class Root(Representation):
    """The factors are those of G, and f = G² entry by entry (Ye and Loureiro, 2024).

    With K = X S and M_b = Vᵀ diag(b) V, the sum over v of b·f at point i is K_i M_b K_iᵀ.
    """

    symbol = "√f"
    corrector = Restorer

    def state(self, factors: LowRank) -> State:
        return Squared(factors)

    def initial(self, case: Case, max_rank: int) -> LowRank:
        return initial_root(case, self.grid, max_rank)

    def density(self, factors: LowRank) -> Array:
        K = factors.X.dot(factors.S)
        return np.asarray(np.einsum("ia,ia->i", K, K) * self.grid.v.cell)

    def density_and_current(self, factors: LowRank) -> Array:
        return _local_sums(
            factors.X.dot(factors.S), _weighted_grams(factors.V, self.grid.moments[:-1])
        )

    def totals(self, factors: LowRank) -> Totals:
        values, _, electric = _Invariants(self.grid, factors).at(factors.S, with_gradients=False)
        return Totals(float(values[0]), values[1:-1], electric, float(values[-1]))

    def extremes(self, factors: LowRank, known_min: float = nan) -> Extremes:
        if is_large(factors.X, factors.V):  # both need every entry, which no step does
            return Extremes(nan, nan)
        F = Squared(factors).full()
        return Extremes(float(F.min()), norm(F) * self.grid.cell**0.5)

    def conserved(self, targets: Totals, correction: str) -> Any:
        return partial(_misses_in_bases, self.grid, targets)

    def distribution(self, K: Array, V: Array) -> GridMatrix:
        return _Squares(K, V)

    def to_factorise(self, f: GridMatrix) -> GridMatrix:
        return _Roots(f)

    def marginal(self, factors: LowRank, x_stride: int = 1, v_stride: int = 1) -> Array:
        x, v = self.grid.x, self.grid.v
        # Triangular factors give each block's sum of squares, which rounding then keeps positive.
        K = np.linalg.qr(_by_first_axis(factors.X @ factors.S, x)[::x_stride], mode="r")
        V = np.linalg.qr(_by_first_axis(factors.V, v)[::v_stride], mode="r")
        sums = np.array([((V @ block.T) ** 2).sum(axis=(1, 2)) for block in K])
        return np.asarray(sums * (x.n / x.size) * (v.cell / v.spacing))

    def unresolved_shares(self, factors: LowRank) -> dict[str, float]:
        return {
            "nx": _fine_share(factors.S.T @ factors.X.T, self.grid.x),
            "nv": _fine_share(factors.S @ factors.V.T, self.grid.v),
        }


class _Squares(GridMatrix):
    """The square of each entry of Kᵀ V."""

    def __init__(self, K: Array, V: Array) -> None:
        self.shape = K.shape[1], V.shape[1]
        self._K = K
        self._V = V

    def rows(self, points: slice) -> Array:
        return (self._K[:, points].T @ self._V) ** 2

    def moments(self, functions: Array) -> Array:
        return _local_sums(self._K.T, _weighted_grams(self._V.T, functions))


class _Roots(GridMatrix):
    """The root of each entry of f."""

    def __init__(self, f: GridMatrix) -> None:
        self.shape = f.shape
        self._f = f

    def rows(self, points: slice) -> Array:
        return np.sqrt(self._f.rows(points))


class _Invariants:
    """The mass, momentum and total energy of f = G², as functions of S in fixed bases."""

    def __init__(self, grid: Grid, bases: LowRank) -> None:
        self._grid = grid
        self._X = bases.X
        self._X_gram = bases.X.T @ bases.X  # the identity, but for a rounding that would show
        self._V_grams = _weighted_grams(bases.V, grid.moments)

    def at(self, S: Array, with_gradients: bool) -> tuple[Array, Array, float]:
        """The values, their gradients in S, and the electric part of the energy."""
        grid = self._grid
        gradients = 2 * grid.cell * (self._X_gram @ S) @ self._V_grams
        values = (gradients * S).sum(axis=(1, 2)) / 2
        K = self._X @ S
        E = grid.field(np.einsum("ia,ia->i", K, K) * grid.v.cell)
        electric = electric_energy(E, grid)
        values[-1] += electric
        if with_gradients:
            gradients[-1] += 2 * grid.cell * (self._X.T * potential(E, grid)) @ K
        return values, gradients, electric


def _misses_in_bases(grid: Grid, targets: Totals, bases: LowRank) -> Misses:
    invariants = _Invariants(grid, bases)
    wanted = np.array([targets.mass, *targets.momentum, targets.energy])
    typical_momentum = abs(targets.mass * targets.energy) ** 0.5
    sizes = np.abs([targets.mass, *[typical_momentum] * grid.dim, targets.energy])

    def misses(S: Array) -> tuple[Array, Array]:
        values, gradients, _ = invariants.at(S, with_gradients=True)
        return (values - wanted) / sizes, gradients.reshape(sizes.size, -1) / sizes[:, None]

    return misses


def _weighted_grams(V: Array, functions: Array) -> Array:
    """M_b = Vᵀ diag(b) V for each function b."""
    return np.array([(V.T * b) @ V for b in functions])


def _local_sums(K: Array, grams: Array) -> Array:
    """K_i M K_iᵀ, for each matrix M and each row i."""
    return np.array([np.einsum("ia,ia->i", K @ M, K) for M in grams])


def _by_first_axis(basis: Array, space: Space) -> Array:
    """A basis (N, r) as an array (n, N / n, r)."""
    return basis.reshape(space.n, -1, basis.shape[1])


def _fine_share(rows: Array, space: Space) -> float:
    """The largest share of these functions' norm that lies in the finest waves along one axis."""
    functions = rows.reshape(len(rows), *[space.n] * space.dim)
    first_fine = int(_FINE * (space.n // 2)) + 1
    shares = []
    for axis in range(1, space.dim + 1):
        modes = np.moveaxis(fft.rfft(functions, axis=axis, norm="ortho"), axis, 0)
        shares.append(2**0.5 * np.linalg.norm(modes[first_fine:]) / norm(rows))
    return float(max(shares))
