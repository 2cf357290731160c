"""The rank-adaptive basis update and Galerkin (BUG) scheme: Kormann, Nazarov and Wen, section 2.3.

Each axis a has four Galerkin matrices:

    c1 = Vᵀ diag(v_a) V      c2 = Vᵀ (∂/∂v_a) V      d1 = Xᵀ diag(E_a) X      d2 = Xᵀ (∂/∂x_a) X

For a species, E stands for (q/m) E. All species take each Runge–Kutta stage together, since they
share the field. In the code K and L are stacks of rows: the transposes of those in the formulas.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.compiling.kernels import kernel
from qpcorrect.errors import BlowUpError
from qpcorrect.linalg import circulant
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed
from qpcorrect.lowrank.matrices import Factored
from qpcorrect.vlasov.model.grid import Space
from qpcorrect.vlasov.model.plasma import Component, Plasma
from qpcorrect.vlasov.model.work import Node
from qpcorrect.vlasov.schemes import runge_kutta as rk4
from qpcorrect.vlasov.settings import Integrating


class Basis:
    """An orthonormal basis B of functions on a grid.

    It is held both as `rows` and as `columns`, since BLAS is fastest on untransposed factors.

    Attributes:
        derivatives: Bᵀ ∂_a B for each axis a. They are antisymmetric.
    """

    def __init__(self, rows: Array, space: Space, smaller: "Basis | None" = None) -> None:
        """If the rows start with those of a `smaller` basis, its derivatives are reused."""
        self.rows = rows
        self.columns = rows.T.copy()
        self.space = space
        self._work = np.empty(rows.shape)
        self.derivatives: list[Array] = []
        old = 0 if smaller is None else len(smaller.rows)
        for axis in range(space.dim):
            new = space.derivative(rows[old:], axis, self._work[old:]).dot(self.columns)
            matrix = np.empty((len(rows), len(rows)))
            matrix[:, old:] = new.T
            if smaller is not None:
                matrix[:old, :old] = smaller.derivatives[axis]
                matrix[old:, :old] = -new[:, :old]  # by antisymmetry
            self.derivatives.append(matrix)

    def augmented(self, directions: Array) -> "Basis":
        """This basis, followed by what the rows of `directions` add to its span."""
        rows = extended(self.rows, directions, most=len(self.rows) + len(directions))
        return Basis(rows, self.space, self)

    def multiplications(self, functions: Array, factor: float = 1.0) -> list[Array]:
        """Bᵀ diag(g) B, the Galerkin matrix of the product with g, for g = factor · each row."""
        matrices = []
        for axis in range(self.space.dim):
            scale_columns(self.rows, functions, axis, factor, self._work)
            matrices.append(self._work.dot(self.columns))
        return matrices


class _Equation(NamedTuple):
    """That of one species' K, L or S: its charge density, and its rate in the field E."""

    charge_density: Callable[[Array], Array]
    rate: Callable[[Array, Array], Array]


class Bug:
    """A `Scheme` that advances K and L, extends the bases by them, and then advances S in those."""

    # Simpson's rule, to which RK4 reduces for a function of t alone.
    quadrature = (Node(0, 1 / 6), Node(1 / 2, 2 / 3), Node(1, 1 / 6))

    def __init__(self, plasma: Plasma, settings: Integrating) -> None:
        self.plasma = plasma
        self.cfl = settings.cfl

    def precompile(self) -> None:
        rk4.precompile()
        one = np.ones((1, 1))
        scale_columns(one, one, 0, 1.0, one)
        circulant.multiply(one, circulant.diagonals(np.ones(1)), one)

    def time_step(self, states: Sequence[LowRank], t: float) -> float:
        return rk4.stable_step(self.plasma, self.plasma.total_field(states, t), self.cfl)

    def step(
        self, states: Sequence[LowRank], t: float, dt: float, is_first: bool
    ) -> list[Triplets]:
        species = self.plasma.components
        each = range(len(species))
        X = [Basis(states[s].X.T.copy(), species[s].grid.x) for s in each]
        V = [Basis(states[s].V.T.copy(), species[s].grid.v) for s in each]
        K = [states[s].S.T.dot(X[s].rows) for s in each]
        L = [states[s].S.dot(V[s].rows) for s in each]
        K = self._advanced(list(map(_K_equation, species, V)), K, t, dt)
        L = self._advanced(list(map(_L_equation, species, X)), L, t, dt)
        X = list(map(Basis.augmented, X, K))
        V = list(map(Basis.augmented, V, L))
        S = list(map(_padded, states, X, V))
        S = self._advanced(list(map(_S_equation, species, X, V)), S, t, dt)
        if not math.isfinite(sum(map(norm, S + K + L))):
            raise BlowUpError("the solution is no longer finite; lower cfl")
        return [decomposed(X[s].columns, S[s], V[s].columns) for s in each]

    def _advanced(
        self, equations: Sequence[_Equation], start: Sequence[Array], t: float, dt: float
    ) -> list[Array]:
        field = self.plasma.driver.total_field
        first, *others = equations

        def rates(t: float, ys: Sequence[Array]) -> list[Array]:
            charge_density = first.charge_density(ys[0])
            for s, equation in enumerate(others, 1):
                charge_density += equation.charge_density(ys[s])
            E = field(charge_density, t)
            return [equation.rate(ys[s], E) for s, equation in enumerate(equations)]

        return rk4.runge_kutta(rates, start, t, dt)


def _padded(state: LowRank, X: Basis, V: Basis) -> Array:
    """The state's S in bases whose old directions come first."""
    S = np.zeros((len(X.rows), len(V.rows)))
    S[: state.S.shape[0], : state.S.shape[1]] = state.S
    return S


def _charges(species: Component, V: Basis) -> Array:
    """The integral over v of each basis function, times the charge."""
    grid = species.grid
    return np.asarray(grid.moments.dot(V.columns)[0] * (species.charge * grid.v.cell))


def _K_equation(species: Component, V: Basis) -> _Equation:
    """K' = −Σ_a [(∂_a K) c1ᵀ + diag(E_a) K c2ᵀ] + C(f) V."""
    grid = species.grid
    c1 = V.multiplications(grid.v.coordinates)
    c2 = [species.acceleration * matrix for matrix in V.derivatives]
    coupling = -np.concatenate([*c1, *c2], axis=1)
    transport = _Transport(grid.x, len(V.rows))

    def rate(K: Array, E: Array) -> Array:
        change = transport(K, coupling, E)
        for operator in species.collisions:
            change += operator.rate(Factored(K, V.rows)).times(V.rows)
        return change

    return _Equation(_charges(species, V).dot, rate)


def _L_equation(species: Component, X: Basis) -> _Equation:
    """L' = −Σ_a [(∂_a L) d1ᵀ + diag(v_a) L d2ᵀ] + C(f)ᵀ X."""
    grid = species.grid
    minus_d2 = [-d2 for d2 in X.derivatives]
    transport = _Transport(grid.v, len(X.rows))
    charges = species.charge * grid.v.cell * grid.moments[0]

    def rate(L: Array, E: Array) -> Array:
        minus_d1 = X.multiplications(E, -species.acceleration)
        coupling = np.concatenate([*minus_d1, *minus_d2], axis=1)
        change = transport(L, coupling, grid.v.coordinates)
        for operator in species.collisions:
            change += operator.rate(Factored(X.rows, L)).transposed_times(X.rows)
        return change

    return _Equation(lambda L: L.dot(charges).dot(X.rows), rate)


def _S_equation(species: Component, X: Basis, V: Basis) -> _Equation:
    """S' = −Σ_a [d2 S c1ᵀ + d1 S c2ᵀ] + Xᵀ C(f) V.

    Since c1 is symmetric and c2 antisymmetric, the transport is Σ_a [d2 S (−c1) + d1 S c2].
    """
    minus_c1 = V.multiplications(species.grid.v.coordinates, -1.0)
    c2 = [species.acceleration * matrix for matrix in V.derivatives]
    d2 = X.derivatives
    right = np.array([*minus_c1, *c2])
    charges = _charges(species, V)

    def rate(S: Array, E: Array) -> Array:
        d1 = X.multiplications(E)
        left = np.concatenate([*d2, *d1], axis=1)
        change: Array = left.dot((S @ right).reshape(-1, S.shape[1]))
        for operator in species.collisions:
            change += X.rows @ operator.rate(Factored(S.T @ X.rows, V.rows)).times(V.rows).T
        return change

    return _Equation(lambda S: S.dot(charges).dot(X.rows), rate)


class _Transport:
    """The transport terms of K' or L', as one matrix product on storage that is reused."""

    def __init__(self, space: Space, rank: int) -> None:
        self.space = space
        self.terms = np.empty((2 * space.dim * rank, space.size))
        self.parts = list(self.terms.reshape(-1, rank, space.size))  # views of `terms`

    def __call__(self, M: Array, coupling: Array, multipliers: Array) -> Array:
        """`coupling` times a stack: ∂_a M for each axis, then M diag(multipliers[a]) for each."""
        for axis in range(self.space.dim):
            self.space.derivative(M, axis, self.parts[axis])
            scale_columns(M, multipliers, axis, 1.0, self.parts[self.space.dim + axis])
        change: Array = coupling.dot(self.terms)
        return change


@kernel
def scale_columns(matrix: Array, functions: Array, axis: int, factor: float, out: Array) -> None:
    """``out = matrix * (factor * functions[axis])``, without the overhead of three NumPy calls."""
    for i in range(matrix.shape[0]):
        for j in range(functions.shape[1]):
            out[i, j] = matrix[i, j] * (factor * functions[axis, j])
