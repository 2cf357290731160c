"""The `Statement` of each solver library's own call. The arguments have the library's names."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.statement import Statement

# DAQP's `sense` of a constraint: two of its values, and two of its bits.
_DAQP_EQUALITY = 5
_DAQP_INACTIVE = 4
_DAQP_SOFT = 8
_DAQP_BINARY = 16


def from_osqp(
    P: Any = None, q: Any = None, A: Any = None, l: Any = None, u: Any = None
) -> Statement:
    """min ½xᵀPx + qᵀx subject to l ≤ Ax ≤ u."""
    if q is None:
        q = np.zeros((A if P is None else P).shape[1])
    return Statement(P, q, A, _lower_sides(l, A), u, triangle="upper")


def from_piqp(
    P: Any, c: Any, A: Any = None, b: Any = None, G: Any = None,
    h_l: Any = None, h_u: Any = None, x_l: Any = None, x_u: Any = None,
) -> Statement:  # fmt: skip
    """min ½xᵀPx + cᵀx subject to Ax = b, h_l ≤ Gx ≤ h_u and x_l ≤ x ≤ x_u."""
    return Statement(P, c, G, _lower_sides(h_l, G), h_u, A, b, x_l, x_u, triangle="upper")


def from_proxsuite(
    H: Any = None, g: Any = None, A: Any = None, b: Any = None, C: Any = None,
    l: Any = None, u: Any = None, l_box: Any = None, u_box: Any = None,
) -> Statement:  # fmt: skip
    """min ½xᵀHx + gᵀx subject to Ax = b, l ≤ Cx ≤ u and l_box ≤ x ≤ u_box."""
    A, b, C, l, u, l_box, u_box = map(_none_if_empty, (A, b, C, l, u, l_box, u_box))
    if g is None:
        g = np.zeros(H.shape[1])
    triangle = "lower" if isinstance(H, np.ndarray) else "upper"
    return Statement(H, g, C, _lower_sides(l, C), u, A, b, l_box, u_box, triangle=triangle)


def from_daqp(
    H: Any, f: Any, A: Any, bupper: Any, blower: Any = None, sense: Any = None,
    break_points: Any = None, is_avi: bool = False, **options: Any,
) -> Statement:  # fmt: skip
    """min ½xᵀHx + fᵀx subject to blower ≤ Ax ≤ bupper.

    If there are more sides than rows, the first sides bound the first variables.
    """
    upper = np.array(bupper, float)
    lower = np.full(upper.size, -np.inf) if blower is None else np.array(blower, float)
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

    if f is None:
        f = np.zeros(len(H))
    n = np.size(f)
    A = np.empty((0, n)) if A is None else np.reshape(A, (-1, n))
    n_bounds = upper.size - len(A)
    lb = np.full(n, -np.inf)
    ub = np.full(n, np.inf)
    lb[:n_bounds] = lower[:n_bounds]
    ub[:n_bounds] = upper[:n_bounds]
    return Statement(H, f, A, lower[n_bounds:], upper[n_bounds:], lb=lb, ub=ub, triangle="mean")


def from_quadprog(
    G: Any, a: Any, C: Any = None, b: Any = None, meq: int = 0, factorized: bool = False
) -> Statement:
    """min ½xᵀGx − aᵀx subject to Cᵀx ≥ b, whose first `meq` rows are equalities.

    If `factorized`, G is given as the inverse of its Cholesky factor.
    """
    if factorized:
        factor = np.linalg.inv(np.triu(G))
        G = factor.T @ factor
    q = -np.asarray(a)
    if C is None:
        return Statement(G, q, triangle="upper")
    rows = np.asarray(C).T
    b = np.asarray(b)
    return Statement(G, q, -rows[meq:], None, -b[meq:], rows[:meq], b[:meq], triangle="upper")


def from_clarabel(P: Any, q: Any, A: Any, b: Any, cones: Any, settings: Any = None) -> Statement:
    """min ½xᵀPx + qᵀx subject to b − Ax in the cones, which must be zero or non-negative ones."""
    upper = np.ravel(b).astype(float)
    lower = np.full(upper.size, -np.inf)
    first = 0
    for cone in cones:
        kind = type(cone).__name__
        if kind not in ("ZeroConeT", "NonnegativeConeT"):
            raise InputError(f"it has a cone ({kind})")
        rows = slice(first, first + cone.dim)
        if kind == "ZeroConeT":
            lower[rows] = upper[rows]
        first = rows.stop
    return Statement(P, q, A, lower, upper, triangle="upper")


def from_scs(data: Any, cone: Any, **settings: Any) -> Statement:
    """min ½xᵀPx + cᵀx subject to b − Ax in the cones, which must be zero or linear ones."""
    for kind, size in cone.items():
        if kind not in ("z", "f", "l") and np.any(size):
            raise InputError(f"it has a cone ({kind!r})")
    upper = np.ravel(data["b"]).astype(float)
    lower = upper.copy()
    lower[cone.get("z", 0) + cone.get("f", 0) :] = -np.inf
    return Statement(data.get("P"), data["c"], data["A"], lower, upper, triangle="upper")


def from_highspy(highs: Any) -> Statement:
    """The model that a `highspy.Highs` holds. A maximisation becomes a minimisation."""
    from scipy import sparse

    model = highs.getModel()
    lp = model.lp_
    if any(kind.name != "kContinuous" for kind in lp.integrality_):
        raise InputError("it has integer variables")
    sign = -1.0 if lp.sense_.name == "kMaximize" else 1.0
    stored = lp.a_matrix_
    layout = sparse.csc_matrix if stored.format_.name == "kColwise" else sparse.csr_matrix
    C = layout((stored.value_, stored.index_, stored.start_), (lp.num_row_, lp.num_col_))
    P = None
    hessian = model.hessian_
    if hessian.dim_:
        entries = hessian.value_, hessian.index_, hessian.start_
        P = sign * sparse.csc_matrix(entries, (hessian.dim_, hessian.dim_))
    return Statement(
        P,
        sign * np.array(lp.col_cost_),
        C,
        np.array(lp.row_lower_),
        np.array(lp.row_upper_),
        lb=np.array(lp.col_lower_),
        ub=np.array(lp.col_upper_),
        offset=sign * lp.offset_,
        triangle="lower",
    )


def from_cvxopt(
    P: Any, q: Any, G: Any = None, h: Any = None, A: Any = None, b: Any = None,
    *others: Any, **keywords: Any,
) -> Statement:  # fmt: skip
    """min ½xᵀPx + qᵀx subject to Gx ≤ h and Ax = b, in CVXOPT's own matrices."""
    if any(map(callable, (P, G, A))):
        raise InputError("a matrix is given as a function")
    P, G, A = map(_from_cvxopt_matrix, (P, G, A))
    q, h, b = (None if vector is None else np.ravel(vector) for vector in (q, h, b))
    return Statement(P, q, G, None, h, A, b, triangle="lower")


def from_nnls(A: Any, b: Any, *others: Any, **keywords: Any) -> Statement:
    """min ½‖Ax − b‖² subject to x ≥ 0."""
    return from_lsq_linear(A, b, (0.0, np.inf))


def from_lsq_linear(
    A: Any, b: Any, bounds: Any = (-np.inf, np.inf), *others: Any, **keywords: Any
) -> Statement:
    """min ½‖Ax − b‖² subject to bounds on x."""
    if hasattr(A, "matvec"):
        raise InputError("its matrix is a LinearOperator")
    A = A.astype(float) if hasattr(A, "tocsc") else np.atleast_2d(np.asarray(A, float))
    b = np.ravel(b).astype(float)
    sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    lb, ub = (np.full(A.shape[1], side, float) for side in sides)
    return Statement(A.T @ A, -(A.T @ b), lb=lb, ub=ub, offset=float(b @ b) / 2)


# For each library, the function above, and its arguments as a program would pass them.
FORMS: dict[str, tuple[Callable[..., Statement], str]] = {
    "osqp": (from_osqp, "P, q, A, l, u"),
    "piqp": (from_piqp, "P, c, A, b, G, h_l, h_u, x_l, x_u"),
    "proxsuite": (from_proxsuite, "H, g, A, b, C, l, u"),
    "daqp": (from_daqp, "H, f, A, bupper, blower, sense"),
    "quadprog": (from_quadprog, "G, a, C, b, meq"),
    "clarabel": (from_clarabel, "P, q, A, b, cones"),
    "scs": (from_scs, "data, cone"),
    "highspy": (from_highspy, "highs"),
    "cvxopt": (from_cvxopt, "P, q, G, h, A, b"),
    "nnls": (from_nnls, "A, b"),
    "lsq_linear": (from_lsq_linear, "A, b, bounds"),
}


def _lower_sides(given: Any, matrix: Any) -> Any:
    if given is not None:
        return given
    return np.full(0 if matrix is None else matrix.shape[0], -np.inf)


def _none_if_empty(part: Any) -> Any:
    return None if part is None or 0 in np.shape(part) else part


def _from_cvxopt_matrix(matrix: Any) -> Any:
    if matrix is None:
        return None
    if not hasattr(matrix, "CCS"):
        return np.array(matrix)
    from scipy import sparse

    starts, rows, values = (np.array(part).ravel() for part in matrix.CCS)
    return sparse.csc_matrix((values, rows, starts), matrix.size)
