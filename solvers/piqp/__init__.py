"""PIQP, a proximal interior-point method."""

from collections.abc import Iterable, Iterator
from importlib import import_module
from typing import Any

import numpy as np

from qpcorrect.qp.libraries.calls import (
    Data,
    Entrance,
    Reader,
    Solved,
    SolverClass,
    changed_options,
    fields_of,
    lower_sides,
    replaced,
)
from qpcorrect.qp.libraries.library import LEAST_TOL, Library, Options
from qpcorrect.qp.libraries.statement import Outcome, Statement
from qpcorrect.qp.options import Recipe

_DATA = "P", "c", "A", "b", "G", "h_l", "h_u", "x_l", "x_u"
_INFINITY = 1e30


def _statement(
    P: Any, c: Any, A: Any = None, b: Any = None, G: Any = None,
    h_l: Any = None, h_u: Any = None, x_l: Any = None, x_u: Any = None,
) -> Statement:  # fmt: skip
    """min ½xᵀPx + cᵀx subject to Ax = b, h_l ≤ Gx ≤ h_u and x_l ≤ x ≤ x_u."""
    return Statement(P, c, G, lower_sides(h_l, G), h_u, A, b, x_l, x_u, triangle="upper")


def _outcome(status: Any, statement: Statement, solver: Any) -> Outcome:
    found = solver.result
    return Outcome(status.name == "PIQP_SOLVED", found.x, found.z_u - found.z_l, found.y)


def _dense_settings() -> Any:
    return import_module("piqp").DenseSolver().settings


def _sparse_settings() -> Any:
    return import_module("piqp").SparseSolver().settings


def _options(solver: Any, keywords: Any) -> Options:
    is_dense = isinstance(solver, import_module("piqp").DenseSolver)
    return changed_options(solver.settings, _dense_settings if is_dense else _sparse_settings)


def _updated(known: Data, given: Data) -> Data:
    """PIQP sets a row of G to zero when neither of its sides is finite, until G is given again."""
    data = replaced(known, given, _DATA)
    G = data.get("G")
    if G is None:
        return data
    is_idle = np.ones(G.shape[0], bool)
    for side in "h_l", "h_u":
        if data.get(side) is not None:
            is_idle &= np.abs(np.ravel(data[side])) >= _INFINITY
    if is_idle.any():
        kept = ~is_idle[:, None]
        data["G"] = G.multiply(kept).tocsc() if hasattr(G, "tocsc") else np.where(kept, G, 0.0)
    return data


def _result(solved: Solved, solver: Any, **data: Any) -> Any:
    """The answer goes into the solver's own `result`. A side that is absent has a huge slack."""
    statement = solved.statement
    found = solver.result
    found.x = solved.x
    found.y = solved.y
    found.z_l, found.z_u = np.maximum(-solved.w, 0.0), np.maximum(solved.w, 0.0)
    found.z_bl, found.z_bu = np.maximum(-solved.z_box, 0.0), np.maximum(solved.z_box, 0.0)
    rows = statement.C @ solved.x if solved.w.size else solved.w
    found.s_l, found.s_u = _slacks(rows, statement.lower, statement.upper)
    found.s_bl, found.s_bu = _slacks(solved.x, statement.lb, statement.ub)
    info = found.info
    info.status = import_module("piqp").PIQP_SOLVED
    info.iter = solved.iterations
    info.duality_gap = info.duality_gap_rel = info.primal_res_rel = info.dual_res_rel = 0.0
    info.primal_obj = info.dual_obj = solved.objective
    info.primal_res = solved.primal_residual
    info.dual_res = solved.dual_residual
    info.solve_time = info.run_time = solved.seconds
    return info.status


def _slacks(values: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
    above = values - (-np.inf if lower is None else np.ravel(lower))
    below = (np.inf if upper is None else np.ravel(upper)) - values
    return above.clip(0.0, _INFINITY), below.clip(0.0, _INFINITY)


_READER = Reader("piqp", ", ".join(_DATA), _statement, _outcome, _options, _result)


class _Piqp(Library):
    name = "piqp"
    max_iter_options = ("max_iter",)
    bounds = True
    readers = (_READER,)
    promise = {"linear": 3, "dense": 2, "sparse": 1}
    accuracy_options = "eps_abs", "eps_duality_gap_abs", "eps_duality_gap_rel"
    tighter = 1e-10, 1e-12, 1e-14
    alternatives = {"cvxpy": {"backend": "dense"}}
    adapter_tolerances = 1e-6, 1e-9

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        absolute = min(primal_tol, dual_tol) / 10
        relative = max(dual_tol * 1e-6, LEAST_TOL)
        return {
            "eps_abs": absolute,
            "eps_rel": relative,
            "compute_timings": True,
            "eps_duality_gap_abs": absolute,
            "eps_duality_gap_rel": relative,
        }

    def recipes(self, tol: float) -> Iterator[Recipe]:
        yield Recipe()
        # Its test of infeasibility can fire on a feasible problem whose solution is far away.
        rarely_infeasible = {
            "eps_primal_inf": 1e-12,
            "eps_dual_inf": 1e-12,
            "infeasibility_threshold": 1e9,
        }
        tight = dict.fromkeys(["eps_abs", "eps_duality_gap_abs"], max(tol / 1000, LEAST_TOL))
        accurate_steps = {"iterative_refinement_always_enabled": True, "reg_lower_limit": 1e-13}
        yield Recipe(rarely_infeasible | tight | accurate_steps, unit_cost="least")
        yield Recipe(rarely_infeasible, unit_rows=True, unit_cost="least")

    def option_names(self) -> Iterable[str]:
        return fields_of(_sparse_settings())

    def triangle(self, P: Any) -> str:
        return "upper"

    def entrances(self, module: Any) -> Iterator[Entrance]:
        for kind in module.DenseSolver, module.SparseSolver:
            yield SolverClass(kind, _READER, "setup", _DATA, _DATA, _updated)


PIQP = _Piqp()
