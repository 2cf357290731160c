"""Gurobi, a commercial solver. It is reached through the wrappers."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

from qpcorrect.qp.libraries.library import SCALED, Library, Options
from qpcorrect.qp.options import Recipe


def _in_its_range(tolerance: float) -> float:
    return min(max(tolerance, 1e-9), 1e-2)


def _status_name(code: int) -> str:
    """The name of one of its numbers for a status, such as ``ITERATION_LIMIT``."""
    statuses = import_module("gurobipy").GRB.Status
    names = [name for name in dir(statuses) if name.isupper() and getattr(statuses, name) == code]
    return names[0] if names else f"status {code}"


class _Gurobi(Library):
    name = "gurobi"
    module = "gurobipy"
    max_iter_options = "BarIterLimit", "IterationLimit"
    bounds = True

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        return {
            "BarConvTol": min(primal_tol, dual_tol) / 1000,
            "FeasibilityTol": _in_its_range(primal_tol / 10),
            "OptimalityTol": _in_its_range(dual_tol / 10),
            "DualReductions": 0,  # with them it cannot tell infeasible from unbounded
        }

    def recipes(self, tol: float) -> Iterable[Recipe]:
        simplex = {"Method": 1, "NumericFocus": 2}
        return Recipe(), Recipe(simplex), *SCALED

    def triangle(self, P: Any) -> str:
        return "mean"

    def status_in_cvxpy(self, raw: Any) -> str:
        return _status_name(raw["model"].Status)

    def status_in_qpsolvers(self, extras: Mapping[str, Any]) -> str:
        return _status_name(extras["status"])

    def is_refusal(self, error: Exception) -> bool:
        return "size-limited" in str(error)  # its free licence


GUROBI = _Gurobi()
