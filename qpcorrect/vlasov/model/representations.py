"""What a run's factors stand for: f itself, or its square root. A scheme need not know which.

The methods take the factors, as a `LowRank` with orthonormal X and V.
"""

from abc import ABC, abstractmethod
from math import nan
from typing import NamedTuple

import numpy as np
from scipy import fft

from qpcorrect.arrays import Array, norm
from qpcorrect.lowrank.cross import cross_approximation
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.lowrank.matrices import Factored, GridMatrix, Roots, Squares
from qpcorrect.lowrank.scan import is_large
from qpcorrect.lowrank.squared import Squared, State
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.diagnostics import Sums, as_sums
from qpcorrect.vlasov.model.grid import Grid, Space
from qpcorrect.vlasov.model.initial import initial_data, initial_root

_FINE = 0.75  # of a grid's highest wavenumber; what lies beyond is about to leave the grid


class Extremes(NamedTuple):
    """What the history shows of f's entries. NaN stands for one that was not computed."""

    min_f: float
    l2_norm: float


class Representation(ABC):
    """One meaning of the factors, on one grid."""

    symbol: str  # for messages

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
        """n = ∫ f dv at each point in x."""

    @abstractmethod
    def density_and_current(self, factors: LowRank) -> Array:
        """The integrals over v of f and of each f·v_a, as an array (1 + dim, Nx)."""

    @abstractmethod
    def sums(self, factors: LowRank) -> Sums:
        """The integrals over all of phase space."""

    @abstractmethod
    def extremes(self, factors: LowRank, known_min: float = nan) -> Extremes:
        """`known_min` spares a scan, if a correction has made one."""

    @abstractmethod
    def distribution(self, K: Array, V: Array) -> GridMatrix:
        """The f of the factors Kᵀ V, with both given as rows."""

    @abstractmethod
    def to_factorise(self, f: GridMatrix, V: Array, tol: float) -> GridMatrix:
        """The matrix whose factors stand for this f, within `tol`. V nearly spans its rows."""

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

    def state(self, factors: LowRank) -> State:
        return factors

    def initial(self, case: Case, max_rank: int) -> LowRank:
        return initial_data(case, self.grid, max_rank)

    def density(self, factors: LowRank) -> Array:
        grid = self.grid
        return np.asarray(
            factors.X.dot(factors.S.dot(grid.moments[0].dot(factors.V))) * grid.v.cell
        )

    def density_and_current(self, factors: LowRank) -> Array:
        return self.grid.v.cell * (self.grid.moments[:-1] @ factors.V) @ factors.S.T @ factors.X.T

    def sums(self, factors: LowRank) -> Sums:
        over_x = self.grid.x.ones.dot(factors.X).dot(factors.S)
        return as_sums(self.grid.moments.dot(factors.V).dot(over_x) * self.grid.cell)

    def extremes(self, factors: LowRank, known_min: float = nan) -> Extremes:
        min_f = factors.min() if np.isnan(known_min) else known_min
        return Extremes(min_f, norm(factors.S) * self.grid.cell**0.5)

    def distribution(self, K: Array, V: Array) -> GridMatrix:
        return Factored(K, V)

    def to_factorise(self, f: GridMatrix, V: Array, tol: float) -> GridMatrix:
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

    def state(self, factors: LowRank) -> State:
        return Squared(factors)

    def initial(self, case: Case, max_rank: int) -> LowRank:
        return initial_root(case, self.grid, max_rank)

    def density(self, factors: LowRank) -> Array:
        K = factors.X.dot(factors.S)
        return np.asarray(np.einsum("ia,ia->i", K, K) * self.grid.v.cell)

    def density_and_current(self, factors: LowRank) -> Array:
        f = Squares(factors.X.dot(factors.S).T, factors.V.T)
        return self.grid.v.cell * f.moments(self.grid.moments[:-1])

    def sums(self, factors: LowRank) -> Sums:
        K = factors.X.dot(factors.S)
        over_x = np.einsum("ja,ja->j", factors.V.dot(K.T.dot(K)), factors.V)
        return as_sums(self.grid.moments.dot(over_x) * self.grid.cell)

    def extremes(self, factors: LowRank, known_min: float = nan) -> Extremes:
        if is_large(factors.X, factors.V):  # both need every entry, which no step does
            return Extremes(nan, nan)
        F = Squared(factors).full()
        return Extremes(float(F.min()), norm(F) * self.grid.cell**0.5)

    def distribution(self, K: Array, V: Array) -> GridMatrix:
        return Squares(K, V)

    def to_factorise(self, f: GridMatrix, V: Array, tol: float) -> GridMatrix:
        """In one dimension, a column of the Maxwellians costs as much as all of them."""
        roots = Roots(f)
        return (self.grid.dim > 1 and cross_approximation(roots, V, tol)) or roots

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


class RootMoments:
    """The integrals of f = G² with `Grid.moments`, as functions of S in fixed bases."""

    def __init__(self, grid: Grid, bases: LowRank) -> None:
        self._cell = grid.cell
        self._X_gram = bases.X.T @ bases.X  # the identity, but for a rounding that would show
        self._V_grams = np.array([(bases.V.T * b) @ bases.V for b in grid.moments])

    def at(self, S: Array) -> tuple[Array, Array]:
        """Their values, and their gradients in S."""
        gradients = 2 * self._cell * (self._X_gram @ S) @ self._V_grams
        return (gradients * S).sum(axis=(1, 2)) / 2, gradients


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
