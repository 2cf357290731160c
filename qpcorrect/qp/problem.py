"""The general convex QP."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Matrix, as_matrix, as_vector, equal
from qpcorrect.checks import real
from qpcorrect.errors import InputError
from qpcorrect.linalg.rows import stored
from qpcorrect.qp.general.convexity import convex
from qpcorrect.qp.general.labels import Labels, aligned, any_labelled
from qpcorrect.qp.general.sizes import NO_BOUND, Sizes, measure, row_sizes
from qpcorrect.settings import accepts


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

    def split(self, multipliers: Array, bounded: Any = None) -> tuple[Array, Array, Array]:
        """z, y and z_box, from the multipliers of the two-sided form. `bounded` saves a search."""
        m, rows = self.h.size, self.h.size + self.b.size
        z_box = np.zeros(self.q.size)
        z_box[self.bounded() if bounded is None else bounded] = multipliers[rows:]
        return multipliers[:m], multipliers[m:rows], z_box


@accepts()
class QP:
    """min ½xᵀPx + qᵀx + offset subject to Gx ≤ h, Ax = b, lb ≤ x ≤ ub.

    P must be symmetric and positive semidefinite. Matrices may be dense or sparse, and absent
    parts are None. In h, lb and ub, a size of 1e19 or more means no bound. All is copied.
    Parts with pandas labels are put into the order of P.

    >>> problem = qc.QP([[2, 0], [0, 2]], [0, 0], G=[[-1, -1]], h=[-1])
    >>> qc.solve(problem).x.round(9)
    array([0.5, 0.5])
    """

    structure = "general"
    tol = 1e-9  # unless a solve names another
    is_large = False  # only the F of a correction can be
    labels: Labels = {}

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
        if any_labelled(P, q, G, h, A, b, lb, ub):
            self.labels, parts = aligned({}, P=P, q=q, G=G, h=h, A=A, b=b, lb=lb, ub=ub)
            P, q, G, h, A, b, lb, ub = parts
        single_precision = getattr(getattr(P, "values", P), "dtype", None) == np.float32
        P = as_matrix("P", P)
        n = self.n_variables = P.shape[0]
        if P.shape != (n, n) or n == 0:
            raise InputError(f"P must be a square matrix, but has shape {P.shape}")
        q = as_vector("q", q, n)
        G, h = _constraints("G", G, "h", h, n, infinite=True)
        A, b = _constraints("A", A, "b", b, n, infinite=False)
        lb, ub = _bound("lb", lb, n, -np.inf), _bound("ub", ub, n, np.inf)
        self.offset = real("offset", offset)
        self.P, self.diagonal, self.is_definite = convex(P, single_precision)
        self.G: Matrix = G if h.size else None
        self.A: Matrix = A if b.size else None
        self.is_sparse = not (type(P) is type(G) is type(A) is np.ndarray)
        self.G_sizes, self.A_sizes = (
            row_sizes(stored(G), h.size, n),
            row_sizes(stored(A), b.size, n),
        )
        self._take(StandardForm(self.P, q, G, h, A, b, lb, ub))

    def _take(self, form: StandardForm) -> None:
        _, q, _, h, _, b, lb, ub = self.form = form
        sizes = self.sizes = Sizes(
            *measure(self.diagonal, q, *self.G_sizes, h, *self.A_sizes, b, lb, ub)
        )
        if sizes.forced == np.inf:
            name, value = (
                ("lb", "inf")
                if lb.max() == np.inf
                else ("ub" if ub.min() == -np.inf else "h", "-inf")
            )
            raise InputError(
                f"{name} holds {value}, which no x can meet; the other sign means no bound"
            )
        self.q, self.h, self.b = q, h if h.size else None, b if b.size else None
        self.lb, self.ub = lb if sizes.lower_bounds else None, ub if sizes.upper_bounds else None
        self.n_constraints = h.size + b.size + sizes.lower_bounds + sizes.upper_bounds

    def with_vectors(
        self, *, q: Any = None, h: Any = None, b: Any = None, lb: Any = None, ub: Any = None
    ) -> "QP":
        """The QP with some of its vectors replaced. It shares its matrices with this one."""
        if self.labels:
            q, h, b, lb, ub = aligned(self.labels, q=q, h=h, b=b, lb=lb, ub=ub)[1]
        form, n, changed = self.form, self.n_variables, object.__new__(QP)
        changed.__dict__ = self.__dict__.copy()
        changed._take(
            StandardForm(
                form.P,
                form.q if q is None else as_vector("q", q, n),
                form.G,
                form.h if h is None else as_vector("h", h, form.h.size, infinite=True),
                form.A,
                form.b if b is None else as_vector("b", b, form.b.size),
                form.lb if lb is None else _bound("lb", lb, n, -np.inf),
                form.ub if ub is None else _bound("ub", ub, n, np.inf),
            )
        )
        return changed

    def shares_matrices(self, other: object) -> bool:
        """Whether the other problem is a QP with the same P, G and A."""
        return isinstance(other, QP) and all(
            map(equal, (self.P, self.form.G, self.form.A), (other.P, other.form.G, other.form.A))
        )

    @property
    def crossed_bounds(self) -> Any:
        """The indices of the variables whose lb exceeds their ub."""
        return np.flatnonzero(self.form.lb > self.form.ub)

    def checked(self) -> "QP":
        """The problem itself, which was checked when it was made."""
        return self

    def __repr__(self) -> str:
        inequalities, equalities = self.form.h.size, self.form.b.size
        bounds = self.n_constraints - inequalities - equalities
        return f"QP(variables={self.n_variables}, {inequalities=}, {equalities=}, {bounds=})"


def from_two_sided(
    P: Matrix,
    q: Array,
    C: Matrix,
    lower: Array,
    upper: Array,
    lb: Array,
    ub: Array,
    offset: float,
    keep_dense: bool = False,
) -> QP:
    """The QP with lower ≤ Cx ≤ upper. As is usual in files, a size of 1e19 means no bound."""
    lower, upper, lb, ub = (
        np.where(np.abs(rhs) >= NO_BOUND, np.copysign(np.inf, rhs), rhs)
        for rhs in (lower, upper, lb, ub)
    )
    fixed = lower == upper
    above = np.flatnonzero(~fixed & (upper < np.inf))
    below = np.flatnonzero(~fixed & (lower > -np.inf))
    C = C if keep_dense and isinstance(C, np.ndarray) else sparse.csr_matrix(C)
    stack = sparse.vstack if sparse.issparse(C) else np.vstack
    G, h = stack([C[above], -C[below]]), np.append(upper[above], -lower[below])
    return QP(P, q, G, h, C[np.flatnonzero(fixed)], upper[fixed], lb, ub, offset)


def _constraints(
    name: str, matrix: Any, rhs_name: str, rhs: Any, n: int, *, infinite: bool
) -> tuple[Matrix, Array]:
    if (matrix is None) != (rhs is None):
        raise InputError(f"{name} and {rhs_name} belong together; give both or neither")
    if matrix is None:
        return np.empty((0, n)), np.empty(0)
    rows = as_matrix(name, matrix)
    if 0 in rows.shape:
        rows = np.empty((0, n))
    if rows.shape[1] != n:
        raise InputError(f"{name} must have {n} columns, as P has, but has shape {rows.shape}")
    return rows, as_vector(rhs_name, rhs, rows.shape[0], infinite=infinite)


def _bound(name: str, value: Any, n: int, absent: float) -> Array:
    if value is None:
        (bound := np.empty(n)).fill(absent)
        return bound
    bound = as_vector(name, value, infinite=True)
    if bound.size != n and np.ndim(value) == 0:
        return np.full(n, bound[0])
    return bound if bound.size == n else as_vector(name, bound, n, infinite=True)
