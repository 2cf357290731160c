"""From a library's `Statement` to the parts of our QP, whose inequalities have one side."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.arrays import NO_BOUND, Array, Matrix, as_matrix, as_vector
from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.statement import Outcome, Statement
from qpcorrect.qp.names import Names, RowNames, StatedNames

_ROUNDING = 1e-12  # of P's largest entry; a smaller asymmetry is none
_QUICKER_AS_DENSE = 150  # rows of a sparse P, up to which it is compared as a dense one


class RowKinds:
    """Which rows of a statement's C are equalities, and which have an upper or a lower side.

    G is the rows with an upper side, and then the negated rows with a lower one. The equalities
    follow the statement's own A.
    """

    def __init__(self, statement: Statement) -> None:
        self.is_two_sided = statement.lower is not None
        self.pattern = b""  # statements with the same pattern have the same rows in G and A
        if not self.is_two_sided:
            return
        lower = with_infinities(as_vector("the lower sides", statement.lower, infinite=True))
        upper = np.full(lower.size, np.inf)
        if statement.upper is not None:
            upper = as_vector("the upper sides", statement.upper, lower.size, infinite=True)
            upper = with_infinities(upper)
        self.equal = lower == upper
        self.above = ~self.equal & (upper < np.inf)
        self.below = ~self.equal & (lower > -np.inf)
        self.pattern = self.equal.tobytes() + self.above.tobytes() + self.below.tobytes()
        self._lower = lower
        self._upper = upper

    def vectors(self, statement: Statement) -> dict[str, Any]:
        """q, h, b, lb and ub."""
        h = statement.upper
        b = statement.b
        if self.is_two_sided:
            h = np.concatenate([self._upper[self.above], -self._lower[self.below]])
            b = np.concatenate([() if b is None else np.ravel(b), self._upper[self.equal]])
        return {"q": statement.q, "h": h, "b": b, "lb": statement.lb, "ub": statement.ub}

    def matrices(self, statement: Statement) -> dict[str, Any]:
        """P, G and A."""
        n = np.size(statement.q)
        P = as_read(statement.P, statement.triangle, n)
        if not self.is_two_sided:
            return {"P": P, "G": statement.C, "A": statement.A}
        C: Matrix = np.empty((0, n))
        if type(statement.C) is sparse.csr_matrix and statement.C.dtype == float:
            C = statement.C  # it may be as large as a file, so only its rows are copied and checked
        elif statement.C is not None:
            C = as_matrix("the constraints", statement.C)
        if C.shape[0] != self.equal.size:
            raise InputError(f"the constraints have {C.shape[0]} rows, but {self.equal.size} sides")
        if sparse.issparse(C):
            C = C.tocsr()
        A = C[self.equal]
        if statement.A is not None:
            A = _stacked(as_matrix("A", statement.A), A)
        return {"P": P, "G": _stacked(C[self.above], -C[self.below]), "A": A}

    def names(self, stated: StatedNames) -> Names:
        """Those of the QP's own rows, for a statement that has all its rows in C."""
        rows, variables, maximises = stated
        if not len(rows):
            return Names(variables, maximises=maximises)
        above, below, equal = map(np.flatnonzero, (self.above, self.below, self.equal))
        inequalities = rows.chosen(np.concatenate([above, below]))
        G = RowNames(inequalities, negated=range(above.size, len(inequalities)))
        return Names(variables, G, RowNames(rows.chosen(equal)), maximises=maximises)

    def multipliers(self, outcome: Outcome) -> tuple[Array, Array]:
        """z and y. They are empty where the library gave none."""
        w = np.ravel(() if outcome.w is None else outcome.w)
        y = np.ravel(() if outcome.y is None else outcome.y)
        if not self.is_two_sided or w.size != self.equal.size:
            return w, y
        z = np.concatenate([w[self.above], -w[self.below]])
        return np.maximum(z, 0.0), np.concatenate([y, w[self.equal]])

    def multipliers_as_stated(self, z: Array, y: Array) -> tuple[Array, Array]:
        """The inverse of `multipliers`: those of C, and those of the statement's own A."""
        if not self.is_two_sided:
            return z.copy(), y.copy()
        above = np.count_nonzero(self.above)
        own = y.size - np.count_nonzero(self.equal)
        w = np.zeros(self.equal.size)
        w[self.above] = z[:above]
        w[self.below] -= z[above:]
        w[self.equal] = y[own:]
        return w, y[:own].copy()


def standard_parts(statement: Statement) -> dict[str, Any]:
    """The arguments of `QP`."""
    rows = RowKinds(statement)
    return rows.matrices(statement) | rows.vectors(statement) | {"offset": statement.offset}


def with_infinities(sides: Array) -> Array:
    """The sides, with ±∞ for those whose size means no bound."""
    return np.where(np.abs(sides) >= NO_BOUND, np.copysign(np.inf, sides), sides)


def _stacked(top: Matrix, bottom: Matrix) -> Matrix:
    if bottom.shape[0] == 0:
        return top
    if top.shape[0] == 0:
        return bottom
    if sparse.issparse(top) or sparse.issparse(bottom):
        return sparse.vstack([sparse.csr_matrix(top), sparse.csr_matrix(bottom)])
    return np.vstack([top, bottom])


def is_symmetric(P: Any) -> bool:
    """Whether P is, to rounding. One that is not even square passes, and is refused elsewhere."""
    if sparse.issparse(P) and P.shape[0] <= _QUICKER_AS_DENSE:
        P = P.toarray()
    if type(P) is np.ndarray and P.tobytes() == P.T.tobytes():
        return True
    if getattr(P, "format", "") == "csc":  # the CSR arrays of a symmetric matrix are its CSC arrays
        rows = P.tocsr()
        parts = "indptr", "indices", "data"
        if all(getattr(P, name).tobytes() == getattr(rows, name).tobytes() for name in parts):
            return True
    P = as_matrix("P", P)
    return bool(P.shape[0] != P.shape[1] or abs(P - P.T).max() <= _ROUNDING * abs(P).max())


@lru_cache(4)
def _zeros(n: int) -> Any:
    """The P of a linear program. A QP copies it, and copying is quicker than making one."""
    return sparse.csc_matrix((n, n))


def as_read(P: Any, triangle: str, n: int) -> Any:
    """The symmetric matrix that a library takes P for."""
    if P is None:
        return _zeros(n)
    if not triangle or is_symmetric(P):
        return P
    P = as_matrix("P", P)
    if triangle == "mean":
        return (P + P.T) / 2
    if triangle == "lower":
        P = P.T
    upper = sparse.triu if sparse.issparse(P) else np.triu
    return upper(P) + upper(P, 1).T
