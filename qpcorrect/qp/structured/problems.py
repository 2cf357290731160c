"""The two structured QPs: the least change of one factor that lifts a product to a floor."""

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
AIM = 0.1  # backends are asked for this fraction of what verification demands


class Survey(NamedTuple):
    """The first scan of F = K Vᵀ, with its time. It serves both the check and the correction."""

    K: Array
    scan: Scan
    seconds: float


def violation_level(floor: float, tol: float) -> float:
    """Entries under this get a constraint. The margin covers the rounding of later products."""
    return floor - 0.99 * tol


class _Correction(ABC):
    """What the two problems have in common."""

    __slots__ = ()

    @property
    @abstractmethod
    def bases(self) -> tuple[Array, Array]:
        """A factor with one row for each row of F, and V."""

    @property
    def is_large(self) -> bool:
        return is_large(*self.bases)

    def survey(self: Any, tol: float, exact: bool = False) -> Survey:
        """Scan F for violations. With `exact`, its least entry is found even if there is none."""
        began, K = perf_counter(), self.K
        found = scan(K, self.V, self.floor, violation_level(self.floor, tol), exact)
        return Survey(K, found, perf_counter() - began)

    def checked(self: Any) -> Any:
        """A copy that is safe to hand to compiled code, which checks no index."""
        names = [field.name for field in fields(self) if field.name not in ("floor", "tol")]
        arrays = {name: as_array(name, getattr(self, name)) for name in names}
        if any(array.ndim != (1 if name == "b" else 2) for name, array in arrays.items()):
            raise InputError(f"{', '.join(names)} must be matrices, but for the vector b")
        copy = replace(
            self, floor=real("floor", self.floor), tol=positive("tol", self.tol), **arrays
        )
        if not copy._shapes_fit() or any(0 in basis.shape for basis in copy.bases):
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise InputError(f"the shapes of the problem's parts do not fit: {shapes}")
        for basis in (arrays[name] for name in "XV" if name in arrays):
            if largest(basis.T @ basis - np.eye(basis.shape[1])) > _ORTHONORMAL:
                raise InputError("the fixed bases of a correction's problem must be orthonormal")
        return copy


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class BatchQP(_Correction):
    """min ‖δ‖ subject to (K + δ) Vᵀ ≥ floor: one small QP a row, all on the same matrix.

    V has orthonormal columns. `tol` is the tolerance that the problem is meant for.
    """

    structure: ClassVar[str] = "batch"

    K: Array
    V: Array
    floor: float
    tol: float

    @property
    def bases(self) -> tuple[Array, Array]:
        return self.K, self.V

    @property
    def n_variables(self) -> int:
        """Of one row's QP, as is `n_constraints`."""
        return int(self.V.shape[1])

    @property
    def n_constraints(self) -> int:
        return len(self.V)

    def _shapes_fit(self) -> bool:
        return bool(self.K.shape[1] == self.V.shape[1])


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class KroneckerQP(_Correction):
    """min ‖δ‖ subject to X (S + δ) Vᵀ ≥ floor and A vec(δ) = b.

    X and V have orthonormal columns, and vec stacks rows. The rows of A have norms of at most
    about 1, so that b has the unit of S, and one that is far shorter is zero to rounding.
    """

    structure: ClassVar[str] = "kronecker"

    X: Array
    S: Array
    V: Array
    A: Array
    b: Array
    floor: float
    tol: float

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
        return len(self.X) * len(self.V) + self.b.size

    def _shapes_fit(self) -> bool:
        core = self.X.shape[1], self.V.shape[1]
        return bool(self.S.shape == core and self.A.shape == (self.b.size, self.S.size))


Problem = QP | BatchQP | KroneckerQP
