"""`linprog`, as a QP with no P."""

from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.calls import Reader, Solved
from qpcorrect.qp.libraries.statement import NO_ANSWER, Outcome, Statement

_METHODS = "highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex"


def _statement(
    c: Any, A_ub: Any = None, b_ub: Any = None, A_eq: Any = None, b_eq: Any = None,
    bounds: Any = (0, None), method: str = "highs", callback: Any = None, options: Any = None,
    x0: Any = None, integrality: Any = None,
) -> Statement:  # fmt: skip
    """min cᵀx subject to A_ub x ≤ b_ub, A_eq x = b_eq and the bounds, in which None means none."""
    if integrality is not None and np.any(integrality):
        raise InputError("it has integer variables")
    if method.lower() not in _METHODS:
        raise InputError(f"it has the unknown method {method!r}")
    if callback is not None:
        raise InputError("it has a callback")
    c = np.ravel(np.asarray(c, float))
    if bounds is None or np.size(bounds) == 0:
        bounds = 0, None
    pairs = np.array(bounds, float)
    if pairs.size != 2 and pairs.shape != (c.size, 2):
        raise InputError("its bounds are not one pair for each variable")
    pairs = pairs.reshape(-1, 2)
    lowest, highest = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
    lb, ub = np.full(c.size, lowest), np.full(c.size, highest)
    G, h = _rows(A_ub, b_ub)
    A, b = _rows(A_eq, b_eq)
    return Statement(None, c, G, None, h, A, b, lb, ub)


def _rows(matrix: Any, sides: Any) -> tuple[Any, Any]:
    if matrix is not None and not hasattr(matrix, "tocsc"):
        matrix = np.asarray(matrix, float)
    return matrix, None if sides is None else np.ravel(np.asarray(sides, float))


def _outcome(result: Any, statement: Statement, solver: Any) -> Outcome:
    if not result.success:
        return NO_ANSWER
    if "ineqlin" not in result:  # only HiGHS gives the multipliers
        return Outcome(True, result.x)
    return Outcome(True, result.x, -result.ineqlin.marginals, -result.eqlin.marginals)


def _result(solved: Solved, *arguments: Any, **keywords: Any) -> Any:
    from scipy.optimize import OptimizeResult

    _, _, G, _, h, A, b, lb, ub, _, _ = solved.statement
    x = solved.x
    slack = h - G @ x if solved.w.size else np.empty(0)
    con = b - A @ x if solved.y.size else np.empty(0)
    return OptimizeResult(
        x=x,
        fun=solved.objective,
        slack=slack,
        con=con,
        success=True,
        status=0,
        message="Optimization terminated successfully. (qpcorrect has verified the optimum.)",
        nit=solved.iterations,
        crossover_nit=0,
        ineqlin=OptimizeResult(residual=slack, marginals=-solved.w),
        eqlin=OptimizeResult(residual=con, marginals=-solved.y),
        lower=OptimizeResult(residual=x - lb, marginals=np.maximum(-solved.z_box, 0.0)),
        upper=OptimizeResult(residual=ub - x, marginals=np.minimum(-solved.z_box, 0.0)),
        mip_node_count=0,
        mip_dual_bound=0.0,
        mip_gap=0.0,
    )


LINPROG = Reader(
    "linprog", "c, A_ub, b_ub, A_eq, b_eq, bounds", _statement, _outcome, result=_result
)
