"""The general convex QP."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from qpcorrect.arrays import Array, Matrix, as_matrix, as_vector, dense, largest
from qpcorrect.checks import real
from qpcorrect.errors import InputError
from qpcorrect.settings import accepts

CONVEXITY_TOL = 1e-10  # relative to the norm of P


class StandardForm(NamedTuple):
    """min ½xᵀPx + qᵀx subject to Gx ≤ h, Ax = b, lb ≤ x ≤ ub, with every part present.

    Absent constraints have no rows, and absent bounds are infinite.
    """

    P: Matrix
    q: Array
    G: Matrix
    h: Array
    A: Matrix
    b: Array
    lb: Array
    ub: Array

    @classmethod
    def least_norm(cls, G: Array, h: Array, A: Array, b: Array) -> "StandardForm":
        n = G.shape[1]
        return cls(np.eye(n), np.zeros(n), G, h, A, b, np.full(n, -np.inf), np.full(n, np.inf))

    @classmethod
    def trivial(cls) -> "StandardForm":
        """One variable, one inequality and one equality."""
        return cls.least_norm(np.ones((1, 1)), np.full(1, 2.0), np.ones((1, 1)), np.ones(1))

    def bounded(self) -> Any:
        """The indices of the variables that have a bound."""
        return np.flatnonzero((self.lb > -np.inf) | (self.ub < np.inf))

    def two_sided(self) -> tuple[Matrix, Array, Array]:
        """All constraints as lower ≤ Cx ≤ upper: first G, then A, then the bounded variables."""
        bounded = self.bounded()
        box = np.arange(bounded.size), bounded
        shape = bounded.size, self.q.size
        if sparse.issparse(self.G) or sparse.issparse(self.A):
            ones = sparse.csc_matrix((np.ones(bounded.size), box), shape)
            C = sparse.vstack([sparse.csc_matrix(M) for M in (self.G, self.A, ones)], format="csc")
        else:
            ones = np.zeros(shape)
            ones[box] = 1.0
            C = np.vstack([self.G, self.A, ones])
        lower = np.concatenate([np.full(self.h.size, -np.inf), self.b, self.lb[bounded]])
        return C, lower, np.concatenate([self.h, self.b, self.ub[bounded]])

    def split(self, multipliers: Array) -> tuple[Array, Array, Array]:
        """z, y and z_box, from the multipliers of the two-sided form."""
        m, rows = self.h.size, self.h.size + self.b.size
        z_box = np.zeros(self.q.size)
        z_box[self.bounded()] = multipliers[rows:]
        return multipliers[:m], multipliers[m:rows], z_box


@accepts()
class QP:
    """min ½xᵀPx + qᵀx + offset subject to Gx ≤ h, Ax = b, lb ≤ x ≤ ub.

    P must be symmetric and positive semidefinite. Matrices may be dense or sparse, and absent
    parts are None. The arguments are copied.

    >>> problem = qc.QP([[2, 0], [0, 2]], [0, 0], G=[[-1, -1]], h=[-1])
    >>> qc.solve(problem).x.round(9)
    array([0.5, 0.5])
    """

    structure = "general"
    tol = 1e-9  # unless a solve names another
    is_large = False  # only the F of a correction can be

    def __init__(
        self,
        P: Any,
        q: Any,
        G: Any = None,
        h: Any = None,
        A: Any = None,
        b: Any = None,
        lb: Any = None,
        ub: Any = None,
        offset: float = 0.0,
    ) -> None:
        P = as_matrix("P", P)
        n = P.shape[0]
        if P.shape != (n, n) or n == 0:
            raise InputError(f"P must be a square matrix, but has shape {P.shape}")
        q = as_vector("q", q, n)
        G, h = _constraints("G", G, "h", h, n, infinite=True)
        A, b = _constraints("A", A, "b", b, n, infinite=False)
        if (h == -np.inf).any():
            raise InputError("h holds -inf, which no x can meet; +inf switches a row off")
        lb, ub = _bound("lb", lb, n, -np.inf), _bound("ub", ub, n, np.inf)
        self.offset = real("offset", offset)
        self.form = StandardForm(_convex(P), q, G, h, A, b, lb, ub)
        self.P, self.q = self.form.P, q
        self.G: Matrix = G if h.size else None
        self.h = h if h.size else None
        self.A: Matrix = A if b.size else None
        self.b = b if b.size else None
        self.lb = lb if np.isfinite(lb).any() else None
        self.ub = ub if np.isfinite(ub).any() else None
        self.crossed_bounds = np.flatnonzero(lb > ub)
        self.is_sparse = any(map(sparse.issparse, (P, G, A)))
        self.n_variables = n
        self.n_constraints = int(h.size + b.size + np.isfinite(lb).sum() + np.isfinite(ub).sum())

    def checked(self) -> "QP":
        """The problem itself, which was checked when it was made."""
        return self

    def __repr__(self) -> str:
        inequalities, equalities = self.form.h.size, self.form.b.size
        bounds = self.n_constraints - inequalities - equalities
        return f"QP(variables={self.n_variables}, {inequalities=}, {equalities=}, {bounds=})"


def from_two_sided(
    P: Matrix, q: Array, C: Matrix, lower: Array, upper: Array, lb: Array, ub: Array, offset: float
) -> QP:
    """The QP with lower ≤ Cx ≤ upper. As is usual in files, a size of 1e19 means no bound."""
    lower, upper, lb, ub = (
        np.where(np.abs(rhs) >= 1e19, np.copysign(np.inf, rhs), rhs)
        for rhs in (lower, upper, lb, ub)
    )
    equal = lower == upper
    above = np.flatnonzero(~equal & (upper < np.inf))
    below = np.flatnonzero(~equal & (lower > -np.inf))
    C = sparse.csr_matrix(C)
    G, h = sparse.vstack([C[above], -C[below]]), np.append(upper[above], -lower[below])
    return QP(P, q, G, h, C[np.flatnonzero(equal)], upper[equal], lb, ub, offset)


def _constraints(
    name: str, matrix: Any, rhs_name: str, rhs: Any, n: int, *, infinite: bool
) -> tuple[Matrix, Array]:
    if (matrix is None) != (rhs is None):
        raise InputError(f"{name} and {rhs_name} belong together; give both or neither")
    rows = np.empty((0, n)) if matrix is None else as_matrix(name, matrix)
    if 0 in rows.shape:
        rows = np.empty((0, n))
    if rows.shape[1] != n:
        raise InputError(f"{name} must have {n} columns, as P has, but has shape {rows.shape}")
    rhs = () if rhs is None else rhs
    return rows, as_vector(rhs_name, rhs, rows.shape[0], infinite=infinite)


def _bound(name: str, value: Any, n: int, absent: float) -> Array:
    bound = as_vector(name, absent if value is None else value, infinite=True)
    if (bound == -absent).any():
        raise InputError(f"{name} holds {-absent}, which no x can meet; {absent} means no bound")
    if np.ndim(value) == 0:
        return np.full(n, bound[0])
    return as_vector(name, bound, n, infinite=True)


def _convex(P: Matrix) -> Matrix:
    """P, made exactly symmetric, if it is symmetric and semidefinite within the tolerance."""
    margin = CONVEXITY_TOL * float(abs(P).sum(axis=1).max())
    if (asymmetry := largest(P - P.T)) > margin:
        raise InputError(
            f"P is not symmetric: it differs from its transpose by {asymmetry:.3g}. "
            "Give the whole matrix, not a triangle, or use (P + P.T) / 2"
        )
    P = (P + P.T) / 2
    if margin > 0 and not _is_definite(P, margin):
        raise InputError(
            "P is not positive semidefinite, so the problem is non-convex; "
            "only convex QPs can be solved"
        )
    return P


def _is_definite(P: Matrix, shift: float) -> bool:
    n = P.shape[0]
    try:
        if sparse.issparse(P) and n > 500:
            from scipy.sparse.linalg import splu

            # Pivoting on the diagonal makes LU an LDLᵀ, whose pivots have the eigenvalues' signs.
            shifted = sparse.csc_matrix(P + shift * sparse.identity(n))
            factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            return bool((factors.U.diagonal() > 0).all())
        linalg.cholesky(dense(P) + shift * np.eye(n), overwrite_a=True, check_finite=False)
    except (linalg.LinAlgError, RuntimeError):
        return False
    return True
