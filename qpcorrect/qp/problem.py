"""The general convex QP."""

from contextlib import suppress
from math import isqrt
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Matrix, as_matrix, as_vector, equal
from qpcorrect.checks import choose_keys, real
from qpcorrect.errors import InputError
from qpcorrect.linalg.rows import stored
from qpcorrect.qp.general.changes import Watched, write_back
from qpcorrect.qp.general.convexity import convex, has_curvature
from qpcorrect.qp.general.dense import (
    MOST_ENTRIES,
    Parts,
    as_record,
    check_and_measure,
    plain_parts,
)
from qpcorrect.qp.general.sizes import RowSizes, Sizes, measure_sizes, row_sizes
from qpcorrect.qp.libraries.standard import RowKinds, with_infinities
from qpcorrect.qp.libraries.statement import Baseline, Statement
from qpcorrect.qp.names import Labels, Names, RowNames, StatedNames, aligned, any_labelled
from qpcorrect.settings import accepts

MATRICES = ("P", "G", "A")
VECTORS = ("q", "h", "b", "lb", "ub")

_NO_UPPER_BOUNDS = np.full(isqrt(MOST_ENTRIES), np.inf)  # for any QP with `plain_parts`
_NO_LOWER_BOUNDS = -_NO_UPPER_BOUNDS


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
        """min ½‖x‖² subject to Gx ≤ h and Ax = b."""
        n = G.shape[1]
        return cls(np.eye(n), np.zeros(n), G, h, A, b, np.full(n, -np.inf), np.full(n, np.inf))

    @classmethod
    def trivial(cls) -> "StandardForm":
        """A QP with one variable, one inequality and one equality."""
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
        if bounded is None:
            bounded = self.bounded()
        m = self.h.size
        rows = m + self.b.size
        z_box = np.zeros(self.q.size)
        z_box[bounded] = multipliers[rows:]
        return multipliers[:m], multipliers[m:rows], z_box


@accepts()
class QP:
    """min ½xᵀPx + qᵀx + offset subject to Gx ≤ h, Ax = b, lb ≤ x ≤ ub.

    P must be symmetric and positive semidefinite. P, G and A may be dense or sparse, and absent
    parts are None. 1e19 or more in h or ub, and −1e19 or less in lb, mean no bound. All is
    copied. Parts with pandas labels are put into the order of P.

    A part may be assigned, or changed in place. The QP is checked again when it is next used.

    >>> problem = qc.QP([[2, 0], [0, 2]], [0, 0], G=[[-1, -1]], h=[-1])
    >>> qc.solve(problem).x.round(9)
    array([0.5, 0.5])
    >>> problem.h[0] = -3
    >>> qc.solve(problem).x.round(9)
    array([1.5, 1.5])
    """

    structure = "general"
    tol = 1e-9  # unless a solve names another
    is_large = False  # only the F of a correction can be
    labels: Labels = {}
    _names: Names | None = None  # those of a file, or of a captured model
    baseline: Baseline | None = None  # how a captured program solved it; a change drops that

    P: Matrix
    q: Array
    G: Matrix
    h: Array | None
    A: Matrix
    b: Array | None
    lb: Array | None
    ub: Array | None
    offset: float

    # These are derived from the parts, and `checked` brings them up to date.
    form: StandardForm  # it holds the very same arrays
    n_variables: int
    n_constraints: int
    is_sparse: bool
    is_definite: bool
    diagonal: Array  # of P
    G_sizes: RowSizes
    A_sizes: RowSizes
    sizes: Sizes
    _curvature: list[float]  # the most that P is known to have, and the least that it lacks
    # The parts' contents as they were then, or None for a group in which a part has been assigned.
    _matrix_contents: Watched | None
    _vector_contents: Watched | None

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
        plain = plain_parts(P, q, G, h, A, b, lb, ub)
        if plain is not None and self._take_plain(plain, offset):
            return
        if any_labelled(P, q, G, h, A, b, lb, ub):
            self.labels, parts = aligned(self.labels, P=P, q=q, G=G, h=h, A=A, b=b, lb=lb, ub=ub)
            P, q, G, h, A, b, lb, ub = parts
        single_precision = getattr(getattr(P, "values", P), "dtype", None) == np.float32
        P = as_matrix("P", P)
        n = P.shape[0]
        if P.shape != (n, n) or n == 0:
            raise InputError(f"P must be a square matrix, but has shape {P.shape}")
        q = as_vector("q", q, n)
        G, h = _constraints("G", G, "h", h, n, infinite=True)
        A, b = _constraints("A", A, "b", b, n, infinite=False)
        lb = _bound("lb", lb, n, -np.inf)
        ub = _bound("ub", ub, n, np.inf)
        offset = real("offset", offset)
        P, diagonal, is_definite = convex(P, single_precision)
        form = StandardForm(P, q, G, h, A, b, lb, ub)
        G_sizes = RowSizes(*row_sizes(stored(G), h.size, n))
        A_sizes = RowSizes(*row_sizes(stored(A), b.size, n))
        self._set_matrices(form, offset, is_definite, diagonal, G_sizes, A_sizes)
        self._set_form(form)

    def _take_plain(self, parts: Parts, offset: Any) -> bool:
        """Do all of `__init__` with one compiled call, and say whether the parts have passed."""
        P, q, G, h, A, b, lb, ub = parts
        n = q.size
        m = h.size
        copies = (
            P.copy(),
            q.copy(),
            G.copy() if m else np.empty((0, n)),
            h.copy() if m else h,
            A.copy() if b.size else np.empty((0, n)),
            b.copy() if b.size else b,
            (lb if lb.size else _NO_LOWER_BOUNDS[:n]).copy(),
            (ub if ub.size else _NO_UPPER_BOUNDS[:n]).copy(),
        )
        derived = np.empty(n + m + b.size)
        passes, G_noise, A_noise, sizes = check_and_measure(*copies, derived)
        if passes:
            form = as_record(StandardForm, copies)
            G_sizes = as_record(RowSizes, (derived[n : n + m], G_noise))
            A_sizes = as_record(RowSizes, (derived[n + m :], A_noise))
            self._set_matrices(form, real("offset", offset), True, derived[:n], G_sizes, A_sizes)
            self._set_vectors(form, as_record(Sizes, sizes))
        return passes

    def _set_matrices(
        self,
        form: StandardForm,
        offset: float,
        is_definite: bool,
        diagonal: Array,
        G_sizes: RowSizes,
        A_sizes: RowSizes,
    ) -> None:
        P, q, G, h, A, b, _, _ = form
        state = self.__dict__  # `__setattr__` is for the user's assignments
        state["P"] = P
        state["G"] = G if h.size else None
        state["A"] = A if b.size else None
        state["offset"] = offset
        state["n_variables"] = q.size
        state["is_sparse"] = not (type(P) is type(G) is type(A) is np.ndarray)
        state["is_definite"] = is_definite
        state["diagonal"] = diagonal
        state["G_sizes"] = G_sizes
        state["A_sizes"] = A_sizes
        state["_curvature"] = [0.0, 1.0]
        state["_matrix_contents"] = Watched(P, G, A)

    def _set_form(self, form: StandardForm) -> None:
        """Take the vectors of a form that has this QP's matrices, and derive their sizes."""
        _, q, _, h, _, b, lb, ub = form
        sizes = Sizes(*measure_sizes(self.diagonal, q, *self.G_sizes, h, *self.A_sizes, b, lb, ub))
        if sizes.largest_forced == np.inf:
            raise _unmeetable_infinity(form)
        self._set_vectors(form, sizes)

    def _set_vectors(self, form: StandardForm, sizes: Sizes) -> None:
        _, q, _, h, _, b, lb, ub = form
        state = self.__dict__
        state["form"] = form
        state["baseline"] = None
        state["q"] = q
        state["h"] = h if h.size else None
        state["b"] = b if b.size else None
        state["lb"] = lb if sizes.lower_bounds else None
        state["ub"] = ub if sizes.upper_bounds else None
        state["sizes"] = sizes
        state["n_constraints"] = h.size + b.size + sizes.lower_bounds + sizes.upper_bounds
        state["_vector_contents"] = Watched(q, h, b, lb, ub)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "offset":
            value = real("offset", value)
        vars(self)[name] = value
        if name in MATRICES:
            self._matrix_contents = None
        elif name in VECTORS:
            self._vector_contents = None
        else:
            return
        # A new G may not fit until h is assigned too. If it never does, the next use says so.
        with suppress(InputError):
            self.checked()

    def checked(self) -> Self:
        """The problem itself, checked again if a part has been assigned or changed in place."""
        if self._matrix_contents is None or not self._matrix_contents.is_unchanged():
            self._derive_again(with_matrices=True)
        elif self._vector_contents is None or not self._vector_contents.is_unchanged():
            self._derive_again(with_matrices=False)
        return self

    def _derive_again(self, with_matrices: bool) -> None:
        """Check the parts as they now stand. They stay the same objects wherever they can."""
        parts = {name: getattr(self, name) for name in StandardForm._fields}
        fresh = self._snapshot()
        if with_matrices:
            QP.__init__(fresh, **parts, offset=self.offset)
        else:
            fresh._set_form(self._form_of_vectors(**{name: parts[name] for name in VECTORS}))
        form = StandardForm._make(map(write_back, parts.values(), fresh.form))
        state = vars(fresh) | {"form": form}
        for name, part in form._asdict().items():
            if parts[name] is not None:
                state[name] = part
        vars(self).update(state)
        self._watch(with_matrices)

    def _watch(self, with_matrices: bool) -> None:
        P, q, G, h, A, b, lb, ub = self.form
        self._vector_contents = Watched(q, h, b, lb, ub)
        if with_matrices:
            self._matrix_contents = Watched(P, G, A)

    def _form_of_vectors(self, q: Any, h: Any, b: Any, lb: Any, ub: Any) -> StandardForm:
        """This QP's matrices, with checked copies of these vectors. None means absent."""
        if self.labels:
            _, (q, h, b, lb, ub) = aligned(self.labels, q=q, h=h, b=b, lb=lb, ub=ub)
        n = self.n_variables
        return self.form._replace(
            q=as_vector("q", q, n),
            h=_rhs("G", self.G, "h", h, infinite=True),
            b=_rhs("A", self.A, "b", b, infinite=False),
            lb=_bound("lb", lb, n, -np.inf),
            ub=_bound("ub", ub, n, np.inf),
        )

    def with_vectors(
        self, *, q: Any = None, h: Any = None, b: Any = None, lb: Any = None, ub: Any = None
    ) -> Self:
        """A QP with some of the vectors replaced. It shares its other parts with this one."""
        form = self.form
        # The new QP itself notices a matrix that was changed in place, so that is not sought here.
        if not self._is_intact(with_matrices=False):
            form = self.checked().form
        if self.labels:
            _, (q, h, b, lb, ub) = aligned(self.labels, q=q, h=h, b=b, lb=lb, ub=ub)
        n = self.n_variables
        changed = self._snapshot()
        changed._set_form(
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

    def with_parts(self, **parts: Any) -> Self:
        """A QP with some of its matrices and vectors replaced. It shares no array with this."""
        own = {name: getattr(self, name) for name in StandardForm._fields}
        given = choose_keys("part", parts, own)
        changed = self._snapshot()
        kept = {name: part for name, part in own.items() if given.get(name) is None}
        QP.__init__(changed, **given | kept, offset=self.offset)
        return changed

    def _snapshot(self) -> Self:
        """A shallow copy. It shares the arrays, but no later assignment or check reaches it."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy

    def __getstate__(self) -> dict[str, Any]:
        """The contents would double the size of a pickle, so `__setstate__` takes them again."""
        return vars(self.checked()) | {"_matrix_contents": None, "_vector_contents": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._watch(with_matrices=True)

    def _has_the_matrices_of(self, earlier: "QP") -> bool:
        """Whether this checked QP came of an earlier one by no more than a change of vectors."""
        return self._matrix_contents is earlier._matrix_contents

    def _is_intact(self, with_matrices: bool) -> bool:
        """Whether the vectors, and perhaps the matrices, are as they were when last checked."""
        vectors = self._vector_contents
        matrices = self._matrix_contents
        if vectors is None or matrices is None or not vectors.is_unchanged():
            return False
        return not with_matrices or matrices.is_unchanged()

    def _has_curvature(self, curvature: float) -> bool:
        """Whether P − curvature·diag(P) is definite. A loop of solves asks again and again."""
        known = self._curvature
        if known[0] < curvature < known[1]:
            known[0 if has_curvature(self.P, self.diagonal, curvature) else 1] = curvature
        return curvature <= known[0]

    @property
    def names(self) -> Names:
        """The names from a file, or else the pandas labels. A part that has none gets no entry."""
        if self._names is not None:
            return self._names
        variables, G, A = (
            [str(label) for label in self.labels.get(axis, ("", []))[1]]
            for axis in ("variables", "inequalities", "equalities")
        )
        return Names(variables, RowNames(G), RowNames(A))

    def shares_matrices(self, other: object) -> bool:
        """Whether the other problem is a QP with the same P, G and A."""
        if not isinstance(other, QP):
            return False
        ours = self.checked().form
        theirs = other.checked().form
        return equal(ours.P, theirs.P) and equal(ours.G, theirs.G) and equal(ours.A, theirs.A)

    def shares_shape(self, other: object) -> bool:
        """Whether the other problem is a QP with as many variables, inequalities and equalities."""
        if not isinstance(other, QP):
            return False
        ours = self.checked().form
        theirs = other.checked().form
        return bool(ours.G.shape == theirs.G.shape and ours.A.shape == theirs.A.shape)

    @property
    def crossed_bounds(self) -> Any:
        """The indices of the variables whose lb exceeds their ub."""
        return np.flatnonzero(self.form.lb > self.form.ub)

    def __repr__(self) -> str:
        with suppress(InputError):
            self.checked()
        inequalities = self.form.h.size
        equalities = self.form.b.size
        bounds = self.n_constraints - inequalities - equalities
        return f"QP(variables={self.n_variables}, {inequalities=}, {equalities=}, {bounds=})"


def from_two_sided(statement: Statement, names: StatedNames | None = None) -> QP:
    """The sparse QP with lower ≤ Cx ≤ upper, and perhaps names. In files, 1e19 means no bound."""
    statement = statement._replace(
        C=sparse.csr_matrix(statement.C),
        lb=with_infinities(statement.lb),
        ub=with_infinities(statement.ub),
    )
    kinds = RowKinds(statement)
    problem = QP(**kinds.matrices(statement) | kinds.vectors(statement), offset=statement.offset)
    if names is not None:
        problem._names = kinds.names(names)
    return problem


def _constraints(
    name: str, matrix: Any, rhs_name: str, rhs: Any, n: int, *, infinite: bool
) -> tuple[Matrix, Array]:
    """Checked copies of a matrix and its right-hand side. If absent, they have no rows."""
    if matrix is None or rhs is None:
        return np.empty((0, n)), _rhs(name, matrix, rhs_name, rhs, infinite=infinite)
    rows = as_matrix(name, matrix)
    if 0 in rows.shape:
        rows = np.empty((0, n))
    if rows.shape[1] != n:
        raise InputError(f"{name} must have {n} columns, as P has, but has shape {rows.shape}")
    return rows, as_vector(rhs_name, rhs, rows.shape[0], infinite=infinite)


def _rhs(name: str, matrix: Matrix, rhs_name: str, rhs: Any, *, infinite: bool) -> Array:
    """A checked copy of the right-hand side of a matrix that is checked, or is None."""
    if matrix is None and rhs is None:
        return np.empty(0)
    if matrix is None or rhs is None:
        raise InputError(f"{name} and {rhs_name} belong together; give both or neither")
    return as_vector(rhs_name, rhs, matrix.shape[0], infinite=infinite)


def _bound(name: str, value: Any, n: int, absent: float) -> Array:
    """A bound for each variable, from a vector, from one number for all, or from None."""
    if value is None:
        bound = np.empty(n)
        bound.fill(absent)
        return bound
    bound = as_vector(name, value, infinite=True)
    if bound.size == n:
        return bound
    if np.ndim(value) == 0:
        return np.full(n, bound[0])
    raise InputError(f"{name} must have length {n}, but has length {bound.size}")


def _unmeetable_infinity(form: StandardForm) -> InputError:
    if form.lb.max() == np.inf:
        finding = "lb holds inf"
    elif form.ub.min() == -np.inf:
        finding = "ub holds -inf"
    else:
        finding = "h holds -inf"
    return InputError(f"{finding}, which no x can meet; the other sign means no bound")
