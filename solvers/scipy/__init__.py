"""SciPy's solvers of bounded least squares."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.calls import (
    Entrance,
    Function,
    Reader,
)
from qpcorrect.qp.libraries.library import Library
from qpcorrect.qp.libraries.statement import Outcome, Statement


def _statement_of_nnls(A: Any, b: Any, *others: Any, **keywords: Any) -> Statement:
    """min ½‖Ax − b‖² subject to x ≥ 0."""
    return _statement_of_lsq_linear(A, b, (0.0, np.inf))


def _statement_of_lsq_linear(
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


def _outcome_of_nnls(result: Any, statement: Statement, solver: Any) -> Outcome:
    x, _ = result
    return Outcome(True, x)


def _outcome_of_lsq_linear(result: Any, statement: Statement, solver: Any) -> Outcome:
    return Outcome(result.success, result.x)


_NNLS = Reader("nnls", "A, b", _statement_of_nnls, _outcome_of_nnls)
_LSQ_LINEAR = Reader("lsq_linear", "A, b, bounds", _statement_of_lsq_linear, _outcome_of_lsq_linear)


class _Scipy(Library):
    name = distribution = "scipy"
    module = "scipy.optimize"
    readers = _NNLS, _LSQ_LINEAR

    def entrances(self, module: Any) -> Iterator[Entrance]:
        yield Function(module.nnls, _NNLS)
        yield Function(module.lsq_linear, _LSQ_LINEAR)


SCIPY = _Scipy()
