"""HiGHS, which has a primal active-set method for QPs, and the simplex method for LPs."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.calls import (
    Entrance,
    Method,
    Reader,
    Solved,
    changed_options,
)
from qpcorrect.qp.libraries.library import Library, Options
from qpcorrect.qp.libraries.statement import NO_ANSWER, Outcome, Statement


def _statement(highs: Any) -> Statement:
    """The model that a `highspy.Highs` holds. A maximisation becomes a minimisation."""
    from scipy import sparse

    model = highs.getModel()
    lp = model.lp_
    if any(kind.name != "kContinuous" for kind in lp.integrality_):
        raise InputError("it has integer variables")
    if highs.getNumLinearObjectives():
        raise InputError("it has a list of objectives")
    sign = -1.0 if lp.sense_.name == "kMaximize" else 1.0
    stored = lp.a_matrix_
    layout = sparse.csc_matrix if stored.format_.name == "kColwise" else sparse.csr_matrix
    C = layout((stored.value_, stored.index_, stored.start_), (lp.num_row_, lp.num_col_))
    P = None
    hessian = model.hessian_
    if hessian.dim_:
        entries = hessian.value_, hessian.index_, hessian.start_
        P = sign * sparse.csc_matrix(entries, (hessian.dim_, hessian.dim_))
    return Statement(
        P,
        sign * np.array(lp.col_cost_),
        C,
        np.array(lp.row_lower_),
        np.array(lp.row_upper_),
        lb=np.array(lp.col_lower_),
        ub=np.array(lp.col_upper_),
        offset=sign * lp.offset_,
        triangle="lower",
    )


def _names(highs: Any) -> Any:
    """Where only some rows or columns have names, the others get those that HiGHS would write."""
    from qpcorrect.qp.names import PackedNames, StatedNames

    def completed(names: list[str], letter: str, count: int) -> PackedNames:
        given = dict(enumerate(names))
        places = range(count if any(names) else 0)
        return PackedNames.of([given.get(place) or f"{letter}{place}" for place in places])

    lp = highs.getLp()
    rows = completed(lp.row_names_, "r", lp.num_row_)
    variables = completed(lp.col_names_, "c", lp.num_col_)
    return StatedNames(rows, variables, maximises=lp.sense_.name == "kMaximize")


def _outcome(status: Any, statement: Statement, highs: Any) -> Outcome:
    if highs.getModelStatus().name != "kOptimal":
        return NO_ANSWER
    found = highs.getSolution()
    _, sense = highs.getObjectiveSense()
    sign = 1.0 if sense.name == "kMaximize" else -1.0
    return Outcome(True, np.array(found.col_value), sign * np.array(found.row_dual))


def _options(highs: Any, keywords: Any) -> Options:
    return changed_options(highs.getOptions(), import_module("highspy").HighsOptions)


def _result(solved: Solved, highs: Any) -> Any:
    from .answers import give

    return give(solved, highs)


_READER = Reader("highspy", "highs", _statement, _outcome, _options, _result, names=_names)


class _Highs(Library):
    name = "highs"
    module = "highspy"
    max_iter_options = "qp_iteration_limit", "simplex_iteration_limit", "ipm_iteration_limit"
    bounds = True
    readers = (_READER,)
    promise = {"linear": 1}
    adapter_tolerances = (1e-6,)  # it loads sooner than `auto`, which readies other solvers too

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        tolerance = max(min(primal_tol, dual_tol) / 10, 1e-10)  # it refuses anything less
        return {
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": tolerance,
            "qp_regularization_value": min(dual_tol / 100, 1e-7),
            "qp_iteration_limit": 200_000,  # it has none of its own, and can cycle
        }

    def unknown_options(self, options: Mapping[str, Any]) -> list[str]:
        highs = import_module("highspy").Highs()
        highs.setOptionValue("output_flag", False)
        return [name for name in options if highs.setOptionValue(name, options[name]).name != "kOk"]

    def triangle(self, P: Any) -> str:
        return "lower"

    def entrances(self, module: Any) -> Iterator[Entrance]:
        yield Method(module._core._Highs, "run", _READER)  # every way to solve ends there


HIGHS = _Highs()
