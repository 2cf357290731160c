"""The two structured QPs: the least change of one factor that lifts a product to a floor."""

from dataclasses import dataclass, fields, replace
from time import perf_counter
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, as_array, largest
from qpcorrect.checks import positive, real
from qpcorrect.errors import InputError
from qpcorrect.linalg.tall import product
from qpcorrect.lowrank.scan import Scan, scan
from qpcorrect.qp.problem import QP

OPTIMALITY_TOL = 1e-8  # for the dual residual and the gap of the scaled problem
EQUALITY_TOL = 1e-13  # relative to ‖S‖
AIM = 0.1  # backends are asked for this share of what verification demands


class Survey(NamedTuple):
    """The first scan of F = K Vᵀ. One serves both the check of a state and its correction."""

    K: Array
    scan: Scan
    seconds: float


def violation_level(floor: float, tol: float) -> float:
    """Entries under this get a constraint. The margin covers the rounding of later products."""
    return floor - 0.99 * tol


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class BatchQP:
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

    def survey(self, tol: float, exact: bool = False) -> Survey:
        began = perf_counter()
        found = scan(self.K, self.V, self.floor, violation_level(self.floor, tol), exact)
        return Survey(self.K, found, perf_counter() - began)


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class KroneckerQP:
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
    def n_variables(self) -> int:
        return self.S.size

    @property
    def n_constraints(self) -> int:
        return len(self.X) * len(self.V) + self.b.size

    def survey(self, tol: float, exact: bool = False) -> Survey:
        began = perf_counter()
        K = product(self.X, self.S)
        found = scan(K, self.V, self.floor, violation_level(self.floor, tol), exact)
        return Survey(K, found, perf_counter() - began)


Problem = QP | BatchQP | KroneckerQP


def checked(problem: BatchQP | KroneckerQP) -> BatchQP | KroneckerQP:
    """A copy that is safe to hand to compiled code, which checks no index."""
    names = [field.name for field in fields(problem) if field.name not in ("floor", "tol")]
    arrays: dict[str, Any] = {name: as_array(name, getattr(problem, name)) for name in names}
    if any(array.ndim != (1 if name == "b" else 2) for name, array in arrays.items()):
        raise InputError(f"{', '.join(names)} must be matrices, but for the vector b")
    problem = replace(
        problem, floor=real("floor", problem.floor), tol=positive("tol", problem.tol), **arrays
    )
    if isinstance(problem, BatchQP):
        bases, fits = [problem.V], problem.K.shape[1] == problem.V.shape[1]
    else:
        bases = [problem.X, problem.V]
        fits = problem.S.shape == (problem.X.shape[1], problem.V.shape[1])
        fits &= problem.A.shape == (problem.b.size, problem.S.size)
    if not fits or 0 in problem.bases[0].shape + problem.V.shape:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"the shapes of the problem's parts do not fit: {shapes}")
    if any(largest(basis.T @ basis - np.eye(basis.shape[1])) > 1e-10 for basis in bases):
        raise InputError("the fixed bases of a correction's problem must be orthonormal")
    return problem
