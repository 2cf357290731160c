"""Each library's way of stating a QP, turned into ours. The arguments have the library's names."""

from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.arrays import as_matrix, as_vector
from qpcorrect.errors import InputError
from qpcorrect.qp.problem import QP, from_two_sided

_DAQP_EQUALITY, _DAQP_INACTIVE, _DAQP_SOFT, _DAQP_BINARY = 5, 4, 8, 16  # values and bits of `sense`


def from_osqp(P: Any = None, q: Any = None, A: Any = None, l: Any = None, u: Any = None) -> QP:
    n = np.size(q) if q is not None else (A if P is None else P).shape[1]
    return _with_rows(_from_upper(P, n), q, A, l, u)


def from_piqp(
    P: Any, c: Any, A: Any = None, b: Any = None, G: Any = None,
    h_l: Any = None, h_u: Any = None, x_l: Any = None, x_u: Any = None,
) -> QP:  # fmt: skip
    n = np.size(c)
    rows = _with_rows(sparse.csc_matrix((n, n)), c, G, h_l, h_u).form
    if A is not None and rows.b.size:
        stack = sparse.vstack if sparse.issparse(rows.A) else np.vstack
        A, b = stack([A, rows.A]), np.r_[np.ravel(b), rows.b]
    elif A is None:
        A, b = rows.A, rows.b
    return QP(_from_upper(P, n), c, rows.G, rows.h, A, b, x_l, x_u)


def from_daqp(
    H: Any, f: Any, A: Any, bupper: Any, blower: Any = None, sense: Any = None,
    break_points: Any = None, is_avi: bool = False, **settings: Any,
) -> QP:  # fmt: skip
    upper = as_vector("bupper", bupper, infinite=True)
    lower = _side("blower", blower, upper.size, -np.inf)
    sense = np.zeros(upper.size, int) if sense is None else np.asarray(sense)
    if (
        (sense & (_DAQP_SOFT | _DAQP_BINARY)).any()
        or is_avi
        or (break_points is not None and len(break_points))
    ):
        raise InputError(
            "it has soft, binary or prioritised constraints, or is a variational inequality"
        )
    lower = np.where(sense == _DAQP_EQUALITY, upper, lower)
    lower[sense == _DAQP_INACTIVE], upper[sense == _DAQP_INACTIVE] = -np.inf, np.inf
    n = np.size(f) if f is not None else len(H)
    A = np.empty((0, n)) if A is None else np.reshape(A, (-1, n))
    boxed = upper.size - len(A)
    lb, ub = (
        np.r_[lower[:boxed], np.full(n - boxed, -np.inf)],
        np.r_[upper[:boxed], np.full(n - boxed, np.inf)],
    )
    return _with_rows(
        np.zeros((n, n)) if H is None else H, f, A, lower[boxed:], upper[boxed:], lb, ub
    )


def from_quadprog(
    G: Any, a: Any, C: Any = None, b: Any = None, meq: int = 0, factorized: bool = False
) -> QP:
    """It minimises ½xᵀGx − aᵀx subject to Cᵀx ≥ b. If `factorized`, G is an inverse factor."""
    if factorized:
        root = np.linalg.inv(np.triu(G))
        G = root.T @ root
    if C is None:
        return QP(G, -np.asarray(a))
    rows, b = np.asarray(C).T, np.asarray(b)
    return QP(G, -np.asarray(a), -rows[meq:], -b[meq:], rows[:meq], b[:meq])


def _from_upper(P: Any, n: int) -> Any:
    """OSQP and PIQP read only the upper triangle."""
    if P is None:
        return sparse.csc_matrix((n, n))
    triangle = sparse.triu if sparse.issparse(P) else np.triu
    return triangle(P) + triangle(P, 1).T


def _side(name: str, value: Any, size: int, absent: float) -> Any:
    return np.full(size, absent) if value is None else as_vector(name, value, size, infinite=True)


def _with_rows(
    P: Any, q: Any, C: Any, lower: Any, upper: Any, lb: Any = None, ub: Any = None
) -> QP:
    n = np.shape(P)[0]
    C = np.empty((0, n)) if C is None else as_matrix("the constraints", C)
    sides = _side("l", lower, C.shape[0], -np.inf), _side("u", upper, C.shape[0], np.inf)
    bounds = _side("lb", lb, n, -np.inf), _side("ub", ub, n, np.inf)
    return from_two_sided(
        P, np.zeros(n) if q is None else q, C, *sides, *bounds, 0.0, keep_dense=True
    )
