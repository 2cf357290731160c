"""Clarabel, an interior-point method on a homogeneous embedding."""

from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.calls import (
    Data,
    Entrance,
    Reader,
    Solved,
    SolverClass,
    changed_options,
    fields_of,
    replaced,
    with_entries,
)
from qpcorrect.qp.libraries.library import LEAST_TOL, Library, Options
from qpcorrect.qp.libraries.statement import Outcome, Statement
from qpcorrect.qp.options import Recipe

_DATA = "P", "q", "A", "b", "cones"
_TOLERANCES = "tol_feas", "tol_gap_abs", "tol_gap_rel"


def _statement(P: Any, q: Any, A: Any, b: Any, cones: Any, settings: Any = None) -> Statement:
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


def _outcome(result: Any, statement: Statement, solver: Any) -> Outcome:
    return Outcome(str(result.status) == "Solved", np.array(result.x), np.array(result.z))


def _options(solver: Any, keywords: Any) -> Options:
    return changed_options(solver.get_settings(), import_module("clarabel").DefaultSettings)


def _updated(known: Data, given: Data) -> Data:
    """An update gives a whole part, its stored entries, or a pair of positions and values."""
    if not known:
        return replaced({}, given, _DATA)
    data = dict(known)
    for name in "P", "q", "A", "b":
        change = given.get(name)
        if change is None:
            continue
        if hasattr(change, "tocsc"):
            data[name] = change.copy()
            continue
        positions, values = change if isinstance(change, tuple) else (None, change)
        if len(values) == 0:
            continue
        if name in ("P", "A"):
            data[name] = with_entries(data[name], values, positions, is_triangle=name == "P")
        else:
            data[name] = np.array(data[name], float)
            data[name][slice(None) if positions is None else positions] = values
    return data


def _holder_of(original: Any) -> type:
    """Clarabel's class can be neither changed nor derived from, so another has to hold it."""

    class DefaultSolver:
        def __init__(self, *arguments: Any, **keywords: Any) -> None:
            self._solver = original(*arguments, **keywords)
            self._due: Callable[[Any], Any] | None = None  # the solve that a swap has spared it

        def __getattr__(self, name: str) -> Any:
            if name in ("get_info", "get_solution") and self._due is not None:
                self._due(self)
            return getattr(self._solver, name)

        def update(self, **changes: Any) -> Any:
            return self._solver.update(**changes)

        def solve(self) -> Any:
            self._due = None
            return self._solver.solve()

    return DefaultSolver


def _result(solved: Solved, solver: Any, **data: Any) -> Any:
    """Clarabel's own class of solutions cannot be made, so this has only the same fields."""
    solver._due = solved.original
    return SimpleNamespace(
        x=solved.x.tolist(),
        z=solved.w.tolist(),
        s=solved.slack().tolist(),
        status=import_module("clarabel").SolverStatus.Solved,
        obj_val=solved.objective,
        obj_val_dual=solved.objective,
        r_prim=solved.primal_residual,
        r_dual=solved.dual_residual,
        iterations=solved.iterations,
        solve_time=solved.seconds,
    )


_READER = Reader("clarabel", ", ".join(_DATA), _statement, _outcome, _options, _result)


class _Clarabel(Library):
    name = "clarabel"
    max_iter_options = ("max_iter",)
    readers = (_READER,)
    promise = {"linear": 2, "dense": 5, "sparse": 2}
    accuracy_options = _TOLERANCES
    tighter = 1e-10, 1e-12, 1e-14

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        return dict.fromkeys(_TOLERANCES, max(min(primal_tol, dual_tol) / 10, LEAST_TOL))

    def recipes(self, tol: float) -> Iterator[Recipe]:
        # Its tolerances are relative to the largest entries of all the data.
        tight = dict.fromkeys(_TOLERANCES, max(tol * 1e-5, LEAST_TOL))
        careful = {
            "static_regularization_constant": 1e-12,
            "tol_infeas_abs": 1e-14,
            "tol_infeas_rel": 1e-14,
            "iterative_refinement_reltol": 1e-15,
            "iterative_refinement_abstol": 1e-15,
        }
        yield Recipe(tight)
        yield Recipe(tight, unit_rows=True)
        yield Recipe(tight | careful, unit_cost="least")
        yield Recipe(tight | careful, unit_rows=True, unit_cost="largest")

    def option_names(self) -> Iterable[str]:
        return fields_of(import_module("clarabel").DefaultSettings())

    def triangle(self, P: Any) -> str:
        return "upper"

    def entrances(self, module: Any) -> Iterator[Entrance]:
        original = module.DefaultSolver
        holder = _holder_of(original)
        yield SolverClass(holder, _READER, "__init__", _DATA, (), _updated, stands_for=original)


CLARABEL = _Clarabel()
