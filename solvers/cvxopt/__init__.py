"""CVXOPT, an interior-point method for cone programs."""

from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.calls import (
    Entrance,
    Function,
    Reader,
    Solved,
    plain_values,
)
from qpcorrect.qp.libraries.library import SCALED, Library, Options
from qpcorrect.qp.libraries.statement import NO_ANSWER, Outcome, Statement
from qpcorrect.qp.options import Recipe

from ..common.options import WatchedOptions
from ..common.quiet import silenced

_TOLERANCES = "feastol", "abstol", "reltol"


def _statement(
    P: Any, q: Any, G: Any = None, h: Any = None, A: Any = None, b: Any = None,
    *others: Any, **keywords: Any,
) -> Statement:  # fmt: skip
    """min ½xᵀPx + qᵀx subject to Gx ≤ h and Ax = b, in CVXOPT's own matrices."""
    if any(map(callable, (P, G, A))):
        raise InputError("a matrix is given as a function")
    P, G, A = map(_as_matrix, (P, G, A))
    q, h, b = (None if vector is None else np.ravel(vector) for vector in (q, h, b))
    return Statement(P, q, G, None, h, A, b, triangle="lower")


def _statement_of_lp(c: Any, *arguments: Any, **keywords: Any) -> Statement:
    return _statement(None, c, *arguments, **keywords)


def _statement_of_coneqp(
    P: Any, q: Any, G: Any = None, h: Any = None, dims: Any = None, *rest: Any, **keywords: Any
) -> Statement:
    if dims and (dims["q"] or dims["s"]):
        raise InputError("it has a cone")
    return _statement(P, q, G, h, *rest, **keywords)


def _as_matrix(matrix: Any) -> Any:
    if matrix is None:
        return None
    if not hasattr(matrix, "CCS"):
        return np.array(matrix)
    from scipy import sparse

    starts, rows, values = (np.array(part).ravel() for part in matrix.CCS)
    return sparse.csc_matrix((values, rows, starts), matrix.size)


def _outcome(result: Any, statement: Statement, solver: Any) -> Outcome:
    if result["x"] is None:
        return NO_ANSWER
    x, z, y = (np.ravel(result[name]) for name in "xzy")
    return Outcome(result["status"] == "optimal", x, z, y)


def _all_keywords(keywords: Mapping[str, Any]) -> Options:
    """A call's own `options` take the place of all the global ones."""
    return {"options": import_module("cvxopt.solvers").options, **keywords}


def _options(solver: Any, keywords: Any) -> Options:
    return plain_values(_all_keywords(keywords))


def _result(solved: Solved, *arguments: Any, **keywords: Any) -> dict[str, Any]:
    from cvxopt import matrix

    z = solved.w
    slack = solved.slack()
    gap = float(slack @ z)
    vectors = {"x": solved.x, "y": solved.y, "s": slack, "z": z}
    return {name: matrix(vector, (vector.size, 1), "d") for name, vector in vectors.items()} | {
        "status": "optimal",
        "gap": gap,
        "relative gap": gap / abs(solved.objective) if solved.objective else None,
        "primal objective": solved.objective,
        "dual objective": solved.objective - gap,
        "primal infeasibility": solved.primal_residual,
        "dual infeasibility": solved.dual_residual,
        "primal slack": float(slack.min()) if z.size else 0.0,
        "dual slack": float(z.min()) if z.size else 0.0,
        "iterations": solved.iterations,
    }


def _result_of_lp(solved: Solved, *arguments: Any, **keywords: Any) -> dict[str, Any]:
    certificates = [f"residual as {side} infeasibility certificate" for side in ("primal", "dual")]
    return _result(solved) | dict.fromkeys(certificates)


_READER = Reader(
    "cvxopt",
    "P, q, G, h, A, b",
    _statement,
    _outcome,
    _options,
    _result,
    _all_keywords,
    in_our_terms="each matrix is the np.array of CVXOPT's, and each vector its np.ravel",
)


class _Cvxopt(Library):
    name = "cvxopt"
    max_iter_options = ("maxiters",)
    readers = (_READER,)
    accuracy_options = _TOLERANCES
    tighter = 1e-9, 1e-12

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        return dict.fromkeys(_TOLERANCES, min(primal_tol, dual_tol) / 10)

    def recipes(self, tol: float) -> Iterable[Recipe]:
        # Short of a tight tolerance it may break down, and CVXPY then returns nothing.
        its_defaults = {"feastol": 1e-7, "abstol": 1e-7, "reltol": 1e-6}
        return Recipe(), *SCALED, Recipe({"refinement": 3}), Recipe(its_defaults)

    def option_names(self) -> Iterable[str]:
        """It has no list, so it is watched while it solves."""
        options = WatchedOptions({"show_progress": False})
        one = import_module("cvxopt").matrix(1.0)
        with silenced():
            import_module("cvxopt.solvers").qp(one, one, one, one, options=options)
        return options.asked

    def triangle(self, P: Any) -> str:
        return "lower"

    def entrances(self, module: Any) -> Iterator[Entrance]:
        solvers = module.solvers
        yield Function(solvers.qp, _READER)
        yield Function(
            solvers.lp, _READER._replace(statement=_statement_of_lp, result=_result_of_lp)
        )
        yield Function(solvers.coneqp, _READER._replace(statement=_statement_of_coneqp))


CVXOPT = _Cvxopt()
