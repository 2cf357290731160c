"""OSQP, an ADMM with a polish."""

import weakref
from collections.abc import Iterable, Iterator
from functools import partial
from importlib import import_module
from types import SimpleNamespace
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
    plain_values,
    replaced,
    with_entries,
)
from qpcorrect.qp.libraries.library import LEAST_TOL, Library, Options
from qpcorrect.qp.libraries.statement import NO_ANSWER, Outcome, Statement
from qpcorrect.qp.options import Recipe

_DATA = "P", "q", "A", "l", "u"


def _statement(
    P: Any = None, q: Any = None, A: Any = None, l: Any = None, u: Any = None
) -> Statement:
    """min ½xᵀPx + qᵀx subject to l ≤ Ax ≤ u."""
    if q is None:
        q = np.zeros((A if P is None else P).shape[1])
    return Statement(P, q, A, lower_sides(l, A), u, triangle="upper")


def _outcome(result: Any, statement: Statement, solver: Any) -> Outcome:
    return Outcome(True, result.x, result.y) if result.info.status == "solved" else NO_ANSWER


def _updated(known: Data, given: Data) -> Data:
    """OSQP rejects all the vectors of an update whose bounds cross, and raises no error.

    Px and Ax replace stored entries of P's upper triangle and of A. It ignores a whole P or A.
    """
    data = replaced(known, given, ("q", "l", "u") if known else _DATA)
    has_both_sides = data.get("l") is not None and data.get("u") is not None
    if known and has_both_sides and np.greater(data["l"], data["u"]).any():
        data = dict(known)
    for name in "P", "A":
        values = given.get(f"{name}x")
        if values is not None:
            positions = given.get(f"{name}x_idx")
            data[name] = with_entries(data[name], values, positions, is_triangle=name == "P")
    return data


def _options(solver: Any, keywords: Any) -> Options:
    """Those of the set-up, as `update_settings` has left them, and any others that it changed."""
    settings = solver.settings
    given = {name: getattr(settings, name, value) for name, value in plain_values(keywords).items()}
    return given | changed_options(settings, _default_settings)


def _default_settings() -> Any:
    compiled = import_module("osqp").OSQP(algebra="builtin").ext
    settings = compiled.OSQPSettings()
    compiled.osqp_set_default_settings(settings)
    return settings


def _recovered(solver: Any) -> Data | None:
    kept = getattr(solver, "_derivative_cache", {})
    return replaced({}, kept, _DATA) if "P" in kept else None


def _result(solved: Solved, solver: Any, **data: Any) -> Any:
    """Derivatives need OSQP's own solve, so asking for them makes that first."""
    info = SimpleNamespace(**dict.fromkeys(fields_of(solver._solver.info), 0))
    info.status = "solved"
    info.status_val = int(import_module("osqp").SolverStatus.OSQP_SOLVED)
    info.obj_val = info.dual_obj_val = solved.objective
    info.prim_res = solved.primal_residual
    info.dual_res = solved.dual_residual
    info.iter = solved.iterations
    info.solve_time = info.run_time = solved.seconds
    solver.adjoint_derivative_compute = partial(_derivatives, weakref.ref(solver), solved.original)
    return SimpleNamespace(
        x=solved.x,
        y=solved.w,
        prim_inf_cert=np.full(solved.w.size, np.nan),
        dual_inf_cert=np.full(solved.x.size, np.nan),
        info=info,
    )


def _derivatives(reference: Any, solve: Any, /, *arguments: Any, **keywords: Any) -> Any:
    solver = reference()
    del solver.adjoint_derivative_compute
    solve(solver, raise_error=False)
    return solver.adjoint_derivative_compute(*arguments, **keywords)


_READER = Reader("osqp", "P, q, A, l, u", _statement, _outcome, _options, _result)


class _Osqp(Library):
    name = "osqp"
    max_iter_options = ("max_iter",)
    readers = (_READER,)
    promise = {"dense": 3, "sparse": 3}
    accuracy_options = "eps_abs", "eps_rel"
    tighter = 1e-4, 1e-6, 1e-8, 1e-10, 1e-12
    alternatives = {"qpsolvers": {"polishing": True}}
    adapter_tolerances = 1e-4, 1e-6, 1e-9  # a first-order method gains from a rough one

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        return {
            "eps_abs": min(primal_tol, dual_tol),
            "eps_rel": 0.0,
            "polishing": True,
            # At the default of 1e-4 for the certificates, a distant feasible set counts as empty.
            "eps_prim_inf": 1e-9,
            "eps_dual_inf": 1e-9,
            "max_iter": 100_000,
        }

    def recipes(self, tol: float) -> Iterator[Recipe]:
        moderate = {"eps_abs": max(tol / 10, LEAST_TOL), "eps_rel": max(tol / 100, LEAST_TOL)}
        tight = {
            "eps_abs": max(tol / 100, LEAST_TOL),
            "eps_rel": max(tol * 1e-5, LEAST_TOL),
            "polish_refine_iter": 20,
        }
        yield Recipe(moderate)
        yield Recipe(tight, continues=True)
        yield Recipe(tight, unit_rows=True, unit_cost="largest")
        yield Recipe(tight, unit_cost="least")

    def option_names(self) -> Iterable[str]:
        added_by_python = "solver_type", "cg_preconditioner"
        return *fields_of(_default_settings()), *added_by_python

    def triangle(self, P: Any) -> str:
        return "upper"

    def entrances(self, module: Any) -> Iterator[Entrance]:
        yield SolverClass(
            module.OSQP, _READER, "setup", _DATA, _DATA, _updated, recovered=_recovered
        )


OSQP = _Osqp()
