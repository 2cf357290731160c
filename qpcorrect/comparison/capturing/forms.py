"""Each library's way of stating a QP, turned into ours. The arguments have the library's names."""

from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.arrays import as_matrix, as_vector
from qpcorrect.errors import InputError
from qpcorrect.qp.problem import QP, from_two_sided

# DAQP's `sense` of a constraint: two of its values, and two of its bits.
_DAQP_EQUALITY = 5
_DAQP_INACTIVE = 4
_DAQP_SOFT = 8
_DAQP_BINARY = 16


def from_osqp(P: Any = None, q: Any = None, A: Any = None, l: Any = None, u: Any = None) -> QP:
    """min ½xᵀPx + qᵀx subject to l ≤ Ax ≤ u."""
    if q is not None:
        n = np.size(q)
    elif P is not None:
        n = P.shape[1]
    else:
        n = A.shape[1]
    return _two_sided_qp(_from_upper_triangle(P, n), q, A, l, u)


def from_piqp(
    P: Any, c: Any, A: Any = None, b: Any = None, G: Any = None,
    h_l: Any = None, h_u: Any = None, x_l: Any = None, x_u: Any = None,
) -> QP:  # fmt: skip
    """min ½xᵀPx + cᵀx subject to Ax = b, h_l ≤ Gx ≤ h_u and x_l ≤ x ≤ x_u."""
    n = np.size(c)
    # The rows of G become inequalities, or further equalities where their two sides agree.
    rows = _two_sided_qp(sparse.csc_matrix((n, n)), c, G, h_l, h_u).form
    if A is None:
        A = rows.A
        b = rows.b
    elif rows.b.size:
        stack = sparse.vstack if sparse.issparse(rows.A) else np.vstack
        A = stack([A, rows.A])
        b = np.r_[np.ravel(b), rows.b]
    return QP(_from_upper_triangle(P, n), c, rows.G, rows.h, A, b, x_l, x_u)


def from_daqp(
    H: Any, f: Any, A: Any, bupper: Any, blower: Any = None, sense: Any = None,
    break_points: Any = None, is_avi: bool = False, **options: Any,
) -> QP:  # fmt: skip
    """min ½xᵀHx + fᵀx subject to blower ≤ Ax ≤ bupper.

    If there are more sides than rows, the first sides bound the first variables.
    """
    upper = as_vector("bupper", bupper, infinite=True)
    lower = _side("blower", blower, upper.size, -np.inf)
    sense = np.zeros(upper.size, int) if sense is None else np.asarray(sense)
    is_soft_or_binary = (sense & (_DAQP_SOFT | _DAQP_BINARY)).any()
    is_prioritised = break_points is not None and len(break_points) > 0
    if is_soft_or_binary or is_prioritised or is_avi:
        raise InputError(
            "it has soft, binary or prioritised constraints, or is a variational inequality"
        )
    lower = np.where(sense == _DAQP_EQUALITY, upper, lower)
    lower[sense == _DAQP_INACTIVE] = -np.inf
    upper[sense == _DAQP_INACTIVE] = np.inf

    n = len(H) if f is None else np.size(f)
    if H is None:
        H = np.zeros((n, n))
    A = np.empty((0, n)) if A is None else np.reshape(A, (-1, n))
    n_bounds = upper.size - len(A)
    lb = np.r_[lower[:n_bounds], np.full(n - n_bounds, -np.inf)]
    ub = np.r_[upper[:n_bounds], np.full(n - n_bounds, np.inf)]
    return _two_sided_qp(H, f, A, lower[n_bounds:], upper[n_bounds:], lb, ub)


def from_quadprog(
    G: Any, a: Any, C: Any = None, b: Any = None, meq: int = 0, factorized: bool = False
) -> QP:
    """min ½xᵀGx − aᵀx subject to Cᵀx ≥ b, whose first `meq` rows are equalities.

    If `factorized`, G is given as the inverse of its Cholesky factor.
    """
    if factorized:
        factor = np.linalg.inv(np.triu(G))
        G = factor.T @ factor
    q = -np.asarray(a)
    if C is None:
        return QP(G, q)
    rows = np.asarray(C).T
    b = np.asarray(b)
    return QP(G, q, -rows[meq:], -b[meq:], rows[:meq], b[:meq])


def _from_upper_triangle(P: Any, n: int) -> Any:
    """The symmetric matrix with P's upper triangle, which is all that OSQP and PIQP read."""
    if P is None:
        return sparse.csc_matrix((n, n))
    triangle = sparse.triu if sparse.issparse(P) else np.triu
    return triangle(P) + triangle(P, 1).T


def _side(name: str, value: Any, size: int, absent: float) -> Any:
    """A checked vector of lower or upper limits. If `value` is None, each is `absent`."""
    if value is None:
        return np.full(size, absent)
    return as_vector(name, value, size, infinite=True)


def _two_sided_qp(
    P: Any, q: Any, C: Any, lower: Any, upper: Any, lb: Any = None, ub: Any = None
) -> QP:
    """min ½xᵀPx + qᵀx subject to lower ≤ Cx ≤ upper and lb ≤ x ≤ ub. All but P may be None."""
    n = np.shape(P)[0]
    if q is None:
        q = np.zeros(n)
    C = np.empty((0, n)) if C is None else as_matrix("the constraints", C)
    lower = _side("l", lower, C.shape[0], -np.inf)
    upper = _side("u", upper, C.shape[0], np.inf)
    lb = _side("lb", lb, n, -np.inf)
    ub = _side("ub", ub, n, np.inf)
    return from_two_sided(P, q, C, lower, upper, lb, ub, 0.0, keep_dense=True)
