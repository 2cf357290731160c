"""SCS, a splitting method on a homogeneous embedding."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.calls import (
    Data,
    Entrance,
    Reader,
    Solved,
    SolverClass,
    replaced,
)
from qpcorrect.qp.libraries.library import Library, Options
from qpcorrect.qp.libraries.statement import Outcome, Statement

_SET_UP_TAKES = "data", "cone"
_UPDATE_TAKES = "b", "c"


def _statement(data: Any, cone: Any, **settings: Any) -> Statement:
    """min ½xᵀPx + cᵀx subject to b − Ax in the cones, which must be zero or linear ones."""
    for kind, size in cone.items():
        is_used = np.size(size) > 0 if np.ndim(size) else size  # the sides of a box may be zeros
        if kind not in ("z", "f", "l") and is_used:
            raise InputError(f"it has a cone ({kind!r})")
    upper = np.ravel(data["b"]).astype(float)
    lower = upper.copy()
    lower[cone.get("z", 0) + cone.get("f", 0) :] = -np.inf
    return Statement(data.get("P"), data["c"], data["A"], lower, upper, triangle="upper")


def _outcome(result: Any, statement: Statement, solver: Any) -> Outcome:
    return Outcome(result["info"]["status"] == "solved", result["x"], result["y"])


def _updated(known: Data, given: Data) -> Data:
    """The set-up takes a dictionary of the data, and an update takes b and c."""
    if not known:
        data = replaced({}, given["data"], ("P", "A", "b", "c"))
        return {"data": data, "cone": dict(given["cone"])}
    return known | {"data": replaced(known["data"], given, _UPDATE_TAKES)}


def _result(solved: Solved, solver: Any, **data: Any) -> dict[str, Any]:
    info = {
        "status": "solved",
        "status_val": 1,
        "iter": solved.iterations,
        "pobj": solved.objective,
        "dobj": solved.objective,
        "res_pri": solved.primal_residual,
        "res_dual": solved.dual_residual,
        "solve_time": 1000 * solved.seconds,  # milliseconds
    }
    info |= dict.fromkeys(["gap", "comp_slack", "setup_time", "lin_sys_time", "cone_time"], 0.0)
    info |= dict.fromkeys(["res_infeas", "res_unbdd_a", "res_unbdd_p", "scale"], np.nan)
    return {"x": solved.x, "y": solved.w, "s": solved.slack(), "info": info}


_READER = Reader("scs", "data, cone", _statement, _outcome, result=_result)


class _Scs(Library):
    name = "scs"
    max_iter_options = ("max_iters",)
    readers = (_READER,)
    accuracy_options = "eps_abs", "eps_rel"
    tighter = 1e-6, 1e-8, 1e-10, 1e-12

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        return {
            "eps_abs": min(primal_tol, dual_tol) / 10,
            "eps_rel": dual_tol / 100,
            "eps_infeas": 1e-10,
        }

    def triangle(self, P: Any) -> str:
        return "upper"

    def entrances(self, module: Any) -> Iterator[Entrance]:
        yield SolverClass(module.SCS, _READER, "__init__", _SET_UP_TAKES, _UPDATE_TAKES, _updated)


SCS = _Scs()
