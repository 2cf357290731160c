"""`nnls` and `lsq_linear` as QPs, whose P is AᵀA."""

from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.calls import Reader, Solved
from qpcorrect.qp.libraries.statement import Outcome, Statement
from qpcorrect.runtime.threads import serial_blas

_MOST_GROWTH = 10  # of AᵀA over A, unless it has at most so many entries:
_SMALL = 10**6
_LEAST_CURVATURE = 1e-10  # of AᵀA with a unit diagonal; its rounding then moves x by about 10⁻⁶


def _statement_of_nnls(A: Any, b: Any, *others: Any, **keywords: Any) -> Statement:
    """min ½‖Ax − b‖² subject to x ≥ 0."""
    return _statement_of_lsq_linear(A, b, (0.0, np.inf))


def _statement_of_lsq_linear(
    A: Any, b: Any, bounds: Any = (-np.inf, np.inf), *others: Any, **keywords: Any
) -> Statement:
    """min ½‖Ax − b‖² subject to bounds on x."""
    A, b = _as_floats(A, b)
    if _entries_of_the_square(A) > max(_MOST_GROWTH * A.size, _SMALL):
        raise InputError("its matrix is so wide that AᵀA would be far larger")
    sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    lb, ub = (np.full(A.shape[1], side, float) for side in sides)
    with serial_blas():  # once woken, NumPy's threads would spin, and slow SciPy's own down
        return Statement(A.T @ A, -(A.T @ b), lb=lb, ub=ub, offset=float(b @ b) / 2)


def _as_floats(A: Any, b: Any) -> tuple[Any, Any]:
    if hasattr(A, "matvec"):
        raise InputError("its matrix is a LinearOperator")
    A = A.astype(float) if hasattr(A, "tocsc") else np.atleast_2d(np.asarray(A, float))
    return A, np.ravel(b).astype(float)


def _entries_of_the_square(A: Any) -> float:
    """At most how many AᵀA has."""
    if not hasattr(A, "tocsr"):
        return float(A.shape[1]) ** 2
    lengths = np.diff(A.tocsr().indptr).astype(float)
    return min(float(lengths @ lengths), float(A.shape[1]) ** 2)


def _require_well_conditioned(statement: Statement) -> None:
    """SciPy does not form AᵀA, and so can solve what that has lost."""
    from qpcorrect.arrays import as_matrix
    from qpcorrect.qp.general.convexity import has_curvature

    P = as_matrix("P", statement.P)
    if not has_curvature(P, np.array(P.diagonal()), _LEAST_CURVATURE):
        raise InputError("its columns are too nearly dependent for AᵀA to keep them apart")


def _outcome_of_nnls(result: Any, statement: Statement, solver: Any) -> Outcome:
    x, _ = result
    return Outcome(True, x)


def _outcome_of_lsq_linear(result: Any, statement: Statement, solver: Any) -> Outcome:
    return Outcome(result.success, result.x)


def _result_of_nnls(solved: Solved, A: Any, b: Any, *others: Any, **keywords: Any) -> Any:
    _require_well_conditioned(solved.statement)
    A, b = _as_floats(A, b)
    return solved.x, float(np.linalg.norm(A @ solved.x - b))


def _without_bounds(A: Any, b: Any) -> Any:
    """As SciPy finds it by default."""
    from scipy.sparse.linalg import lsmr

    if hasattr(A, "tocsc"):
        return lsmr(A, b, atol=1e-12, btol=1e-12)
    return np.linalg.lstsq(A, b, rcond=-1)


def _result_of_lsq_linear(solved: Solved, A: Any, b: Any, *others: Any, **keywords: Any) -> Any:
    from scipy.optimize import OptimizeResult

    _require_well_conditioned(solved.statement)
    A, b = _as_floats(A, b)

    residual = A @ solved.x - b
    is_active = np.abs(solved.z_box) > _LEAST_CURVATURE * np.abs(solved.statement.q).max()
    return OptimizeResult(
        x=solved.x,
        cost=float(residual @ residual) / 2,
        fun=residual,
        optimality=float(np.abs(A.T @ residual + solved.z_box).max()),
        active_mask=np.sign(solved.z_box).astype(int) * is_active,
        unbounded_sol=_without_bounds(A, b),
        nit=solved.iterations,
        status=1,
        message="qpcorrect has verified the optimum.",
        success=True,
    )


NNLS = Reader(
    "nnls",
    "A, b",
    _statement_of_nnls,
    _outcome_of_nnls,
    result=_result_of_nnls,
    in_our_terms="P is A.T @ A, q is -b @ A, and lb is 0",
)
LSQ_LINEAR = Reader(
    "lsq_linear",
    "A, b, bounds",
    _statement_of_lsq_linear,
    _outcome_of_lsq_linear,
    result=_result_of_lsq_linear,
    in_our_terms="P is A.T @ A, q is -b @ A, and lb and ub are the bounds",
)
