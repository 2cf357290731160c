"""How qpsolvers states a QP, and the one place through which all its calls go."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

from qpcorrect.qp.libraries.statement import Statement
from qpcorrect.runtime.patching import Patches

SolveFunction = Callable[..., Any]  # takes a Problem and keywords, and returns a Solution

CALL_KEYWORDS = ("initvals", "verbose")  # all other keywords are the solver's options

# qpsolvers passes P on as it is, so each solver's own reading of it holds.
_TRIANGLES = {
    **dict.fromkeys(["clarabel", "osqp", "piqp", "qpalm", "quadprog", "scs"], "upper"),
    **dict.fromkeys(["cvxopt", "highs"], "lower"),
    **dict.fromkeys(["daqp", "gurobi"], "mean"),
}


def statement_of(problem: Any, solver: str = "") -> Statement:
    """A `qpsolvers.Problem`, as that solver reads it."""
    P, q, G, h, A, b, lb, ub = problem.unpack()
    triangle = _TRIANGLES.get(solver, "")
    if solver == "proxqp":
        triangle = "upper" if hasattr(P, "tocsc") else "lower"
    return Statement(P, q, G, None, h, A, b, lb, ub, triangle=triangle)


def with_options(keywords: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a call, with another solver's options in place of the old."""
    return {name: keywords[name] for name in CALL_KEYWORDS if name in keywords} | dict(options)


def wrap_solvers(patches: Patches, wrap: Callable[[str, Any], SolveFunction]) -> None:
    """Make qpsolvers call ``wrap(name, table)`` in place of ``table[name]``, for every solver."""
    module: Any = sys.modules["qpsolvers.solve_problem"]
    table = module.solve_function

    class Wrapped(dict[str, SolveFunction]):
        """It is filled on demand, since a plug-in may be registered later."""

        def __missing__(self, name: str) -> SolveFunction:
            return self.setdefault(name, wrap(name, table))

    patches.replace(module, "solve_function", Wrapped())
