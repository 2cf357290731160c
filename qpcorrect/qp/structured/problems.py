"""The two structured QPs: the least change of one factor that lifts F to its floor."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from time import perf_counter
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, as_array, largest
from qpcorrect.checks import positive, real
from qpcorrect.errors import InputError
from qpcorrect.lowrank.scan import Scan, is_large, scan
from qpcorrect.qp.problem import QP

OPTIMALITY_TOL = 1e-8  # for the dual residual and the gap of the scaled problem
EQUALITY_TOL = 1e-13  # relative to ‖S‖
_ORTHONORMAL = 1e-10  # on the Gram matrix; far under OPTIMALITY_TOL, which assumes it
VIOLATION = 0.99  # of tol; from here an entry gets a constraint, leaving room for later rounding
AIM = 0.1  # backends are asked for this fraction of what verification demands

_NUMBERS = ("floor", "tol", "ceiling")  # the fields of a problem that are no arrays
_VECTORS = ("b", "wx", "wv")  # the other arrays are matrices


class FirstScan(NamedTuple):
    """The first scan of F = K Vᵀ, with its time. It serves both the check and the correction."""

    K: Array
    scan: Scan
    seconds: float
    # The constraints on a row K_i are ``normals @ K_i ≥ bounds``. With a ceiling, constraint Nv + j
    # is the upper bound of column j, and the scan calls that column Nv + j too.
    normals: Array
    bounds: Array


class _StructuredQP(ABC):
    """The scans and checks that both problems share. Each supplies K, V, floor and ceiling."""

    __slots__ = ()

    @property
    @abstractmethod
    def bases(self) -> tuple[Array, Array]:
        """A factor with one row for each row of F, and V."""

    @property
    def is_large(self) -> bool:
        """Whether F has so many entries that its scans are screened."""
        return is_large(*self.bases)

    @property
    def _bounds_per_entry(self: Any) -> int:
        return 1 if self.ceiling is None else 2

    def survey(self: Any, tol: float, exact: bool = False) -> FirstScan:
        """Scan F for violations. With `exact`, its least entry is found even if there is none."""
        began = perf_counter()
        K = self.K
        normals = self.V
        bounds = np.empty(len(normals))
        bounds.fill(self.floor)
        if self.ceiling is not None:
            normals = np.vstack([normals, -normals])
            bounds = np.append(bounds, np.full(bounds.size, -self.ceiling))
        found = self.scan(K, tol, exact)
        return FirstScan(K, found, perf_counter() - began, normals, bounds)

    def scan(self: Any, K: Array, tol: float, exact: bool = True) -> Scan:
        """Scan K Vᵀ against the floor and, if there is one, the ceiling."""
        low = scan(K, self.V, self.floor, self.floor - VIOLATION * tol, exact)
        if self.ceiling is None:
            return low
        high = scan(-K, self.V, -self.ceiling, -self.ceiling - VIOLATION * tol, exact)
        column = np.where(high.depth > low.depth, high.column + len(self.V), low.column)
        depth = np.maximum(low.depth, high.depth)
        inverse_norms = np.tile(low.inverse_norms, 2)
        return Scan(low.minimum, column, depth, inverse_norms, low.lowest, -high.minimum)

    def holds(self: Any, found: Scan, tol: float) -> bool:
        """Whether the scanned F is within `tol` of its bounds."""
        under_ceiling = self.ceiling is None or found.maximum <= self.ceiling + tol
        return bool(found.minimum >= self.floor - tol and under_ceiling)

    def violation(self: Any, found: Scan) -> float:
        """The most by which an entry of the scanned F is outside its bounds, or 0."""
        excess = 0.0 if self.ceiling is None else found.maximum - self.ceiling
        return float(max(self.floor - found.minimum, excess, 0.0))

    def checked(self: Any) -> Any:
        """A copy that is safe to hand to compiled code, which checks no index."""
        arrays = {
            field.name: as_array(field.name, getattr(self, field.name))
            for field in fields(self)
            if field.name not in _NUMBERS and getattr(self, field.name) is not None
        }
        for name, array in arrays.items():
            ndim = 1 if name in _VECTORS else 2
            if array.ndim != ndim:
                raise InputError(f"{', '.join(arrays)} must be matrices, but for b and the weights")
        ceiling = None if self.ceiling is None else real("ceiling", self.ceiling)
        copy = replace(
            self,
            floor=real("floor", self.floor),
            tol=positive("tol", self.tol),
            ceiling=ceiling,
            **arrays,
        )
        if not copy._shapes_fit() or any(0 in basis.shape for basis in copy.bases):
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise InputError(f"the shapes of the problem's parts do not fit: {shapes}")
        if "X" in arrays:
            _require_orthonormal("X", copy.X, copy.wx)
        _require_orthonormal("V", copy.V, copy.wv)
        return copy


def _require_orthonormal(name: str, basis: Array, weights: Array | None) -> None:
    """Raise `InputError` unless the columns are orthonormal in the weights, which default to 1."""
    if weights is None:
        weights = np.ones(len(basis))
    if weights.size != len(basis) or not weights.min() > 0:
        raise InputError(f"w{name.lower()} needs a positive weight for each row of {name}")
    if largest(basis.T * weights @ basis - np.eye(basis.shape[1])) > _ORTHONORMAL:
        raise InputError("the fixed bases of a correction's problem must be orthonormal")


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class BatchQP(_StructuredQP):
    """min ‖δ‖ subject to (K + δ) Vᵀ ≥ floor: one small QP a row, all on the same matrix.

    V has orthonormal columns, with the weights `wv` if those are given. `tol` is the tolerance that
    the problem is meant for. A `ceiling` bounds the same entries from above.
    """

    structure: ClassVar[str] = "batch"

    K: Array
    V: Array
    floor: float
    tol: float
    ceiling: float | None = None
    wv: Array | None = None

    @property
    def bases(self) -> tuple[Array, Array]:
        return self.K, self.V

    @property
    def n_variables(self) -> int:
        """The number of variables in one row's QP."""
        return int(self.V.shape[1])

    @property
    def n_constraints(self) -> int:
        """The number of constraints in one row's QP."""
        return len(self.V) * self._bounds_per_entry

    def _shapes_fit(self) -> bool:
        return bool(self.K.shape[1] == self.V.shape[1])


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class KroneckerQP(_StructuredQP):
    """min ‖δ‖ subject to X (S + δ) Vᵀ ≥ floor and A vec(δ) = b.

    X and V have orthonormal columns, and vec stacks rows. The rows of A have norms of at most
    about 1, so that b has the unit of S, and one that is far shorter is zero to rounding.
    A `ceiling` bounds F from above. With weights `wx` and `wv`, the bases are orthonormal in those.
    """

    structure: ClassVar[str] = "kronecker"

    X: Array
    S: Array
    V: Array
    A: Array
    b: Array
    floor: float
    tol: float
    ceiling: float | None = None
    wx: Array | None = None
    wv: Array | None = None

    @property
    def bases(self) -> tuple[Array, Array]:
        return self.X, self.V

    @property
    def K(self) -> Array:
        return np.asarray(self.X.dot(self.S))

    @property
    def n_variables(self) -> int:
        return self.S.size

    @property
    def n_constraints(self) -> int:
        return len(self.X) * len(self.V) * self._bounds_per_entry + self.b.size

    def _shapes_fit(self) -> bool:
        core = self.X.shape[1], self.V.shape[1]
        return bool(self.S.shape == core and self.A.shape == (self.b.size, self.S.size))


Problem = QP | BatchQP | KroneckerQP
