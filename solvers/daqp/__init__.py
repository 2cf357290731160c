"""DAQP, a dual active-set method on an LDLᵀ factorisation."""

from collections.abc import Iterable, Iterator
from importlib import import_module
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.calls import (
    Data,
    Entrance,
    Function,
    Reader,
    Solved,
    SolverClass,
    replaced,
)
from qpcorrect.qp.libraries.library import Library, Options
from qpcorrect.qp.libraries.statement import NO_ANSWER, Outcome, Statement
from qpcorrect.qp.options import Recipe

# DAQP's `sense` holds these bits for each constraint.
ACTIVE = 1
AT_LOWER = 2
IMMUTABLE = 4
_SOFT = 8
_BINARY = 16
EQUALITY = ACTIVE | IMMUTABLE

OPTIMAL = 1
OVERDETERMINED = -6
EXITS = {  # our status and a message for each exit flag
    OPTIMAL: ("solved", "optimal"),
    2: ("inaccurate", "optimal, with softened constraints"),
    4: ("inaccurate", "optimal, but inexact"),
    -1: ("infeasible", "infeasible"),
    -2: ("error", "cycling detected"),  # it happens on feasible, degenerate problems
    -3: ("unbounded", "unbounded"),
    -4: ("iteration-limit", "iteration limit reached"),
    -5: ("unsupported", "P is not positive definite"),
    OVERDETERMINED: ("infeasible", "the equalities are overdetermined"),
    -7: ("time-limit", "time limit reached"),
    -8: ("unsupported", "this kind of problem is not supported"),
}

_DATA = "H", "f", "A", "bupper", "blower", "sense", "break_points"
# DAQP keeps the caller's arrays. When it is given one of these, it reads those others again.
_SIDES = "bupper", "blower"
_READS_AGAIN = {"H": ("f", "A", *_SIDES)} | dict.fromkeys(["f", "A", *_SIDES], _SIDES)


def _statement(
    H: Any, f: Any, A: Any, bupper: Any, blower: Any = None, sense: Any = None,
    break_points: Any = None, is_avi: bool = False, **options: Any,
) -> Statement:  # fmt: skip
    """min ½xᵀHx + fᵀx subject to blower ≤ Ax ≤ bupper.

    If there are more sides than rows, the first sides bound the first variables.
    """
    upper = np.array(bupper, float)
    lower = np.full(upper.size, -np.inf) if blower is None else np.array(blower, float)
    sense = np.zeros(upper.size, int) if sense is None else np.asarray(sense)
    is_soft_or_binary = (sense & (_SOFT | _BINARY)).any()
    is_prioritised = break_points is not None and len(break_points) > 0
    if is_soft_or_binary or is_prioritised or is_avi:
        raise InputError(
            "it has soft, binary or prioritised constraints, or is a variational inequality"
        )
    is_equality = sense & EQUALITY == EQUALITY
    is_off = sense & EQUALITY == IMMUTABLE
    side = np.where(sense & AT_LOWER, lower, upper)
    lower[is_equality] = upper[is_equality] = side[is_equality]
    lower[is_off] = -np.inf
    upper[is_off] = np.inf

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


def _outcome(result: Any, statement: Statement, model: Any) -> Outcome:
    x, _, exit_flag, facts = result
    multipliers = facts["lam"]
    first_row = len(multipliers) - len(statement.C)
    return Outcome(True, x, multipliers[first_row:]) if exit_flag > 0 else NO_ANSWER


def _updated(known: Data, given: Data) -> Data:
    """A change in place to an array counts from the next update that makes DAQP read it again."""
    passed = {name: given[name] for name in _DATA if given.get(name) is not None}
    lent = known.get("_lent", {}) | passed
    read = {*passed, *(other for name in passed for other in _READS_AGAIN.get(name, ()))}
    absent = dict.fromkeys(["H", "f", "A"])
    return absent | replaced(known, lent, tuple(read)) | {"_lent": lent}


def _stand_in_for(compiled: type) -> type:
    """A subclass that can be changed. Objects that were made earlier count as its instances."""

    class OfAnyAge(type):
        def __instancecheck__(cls, instance: Any) -> bool:
            if cls is stand_in:
                return isinstance(instance, compiled)
            return super().__instancecheck__(instance)

    stand_in = OfAnyAge(compiled.__name__, (compiled,), {"__module__": compiled.__module__})
    return stand_in


def _result(
    solved: Solved, H: Any, f: Any, A: Any, bupper: Any, *others: Any, **keywords: Any
) -> tuple[Any, ...]:
    n_bounds = len(bupper) - solved.w.size
    facts = {
        "solve_time": solved.seconds,
        "setup_time": 0.0,
        "iterations": solved.iterations,
        "nodes": 1,
        "lam": np.r_[solved.z_box[:n_bounds], solved.w],
    }
    return solved.x, solved.objective, OPTIMAL, facts


def _result_of_model(solved: Solved, model: Any, **data: Any) -> tuple[Any, ...]:
    return _result(solved, **data)


_READER = Reader("daqp", "H, f, A, bupper, blower, sense", _statement, _outcome, result=_result)


class _Daqp(Library):
    name = "daqp"
    max_iter_options = ("iter_limit",)
    bounds = True
    lazy = ("kronecker",)
    readers = (_READER,)
    promise = {"dense": 1}
    accuracy_options = ("primal_tol",)
    tighter = 1e-9, 1e-12
    adapter_tolerances = 1e-6, 1e-9

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        # With the default sing_tol, nearly parallel rows are called infeasible.
        return {"primal_tol": primal_tol / 2, "sing_tol": 1e-15, "eta_prox": dual_tol / 1000}

    def recipes(self, tol: float) -> Iterator[Recipe]:
        # At a degenerate vertex, tight tolerances make it cycle, or call the QP infeasible.
        default_sing_tol = {"primal_tol": tol / 2, "sing_tol": 3.7e-11, "eta_prox": tol / 1000}
        loose = default_sing_tol | {"primal_tol": max(tol, 1e-6)}
        yield Recipe()
        yield Recipe(default_sing_tol, unit_rows=True, unit_cost="largest")
        yield Recipe(loose | {"eps_prox": -1e-3}, unit_rows=True, unit_cost="largest")
        yield Recipe(loose | {"eta_prox": -1.0})  # its own defaults
        yield Recipe(default_sing_tol | {"eps_prox": 1e-2}, unit_rows=True, unit_cost="largest")

    def option_names(self) -> Iterable[str]:
        return list(import_module("daqp").Model().settings)

    def triangle(self, P: Any) -> str:
        return "mean"

    def status_in_cvxpy(self, raw: Any) -> str:
        _, _, exit_flag, *_ = raw
        status, _ = EXITS.get(exit_flag, ("error", ""))
        return status

    def entrances(self, module: Any) -> Iterator[Entrance]:
        model = _stand_in_for(module.Model)
        reader = _READER._replace(result=_result_of_model)
        yield SolverClass(model, reader, "setup", _DATA, _DATA, _updated, stands_for=module.Model)
        yield Function(module.solve, _READER)


DAQP = _Daqp()
