"""The backend that calls HiGHS."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from qpcorrect.qp.backend import Answer
from qpcorrect.qp.options import Settings, Span
from qpcorrect.qp.problem import StandardForm

from ..common.adapter import Adapter, abilities_of, read_status
from ..common.forms import csc
from . import HIGHS

# The codes that `passModel` takes for the format of the rows, that of P, and the objective's sense.
_BY_COLUMN = 1
_TRIANGULAR = 1
_MINIMISE = 1


class Highs(Adapter):
    _record = HIGHS
    package = HIGHS.distribution
    abilities = abilities_of(HIGHS, sparse=True)
    tunable = {"qp_regularization_value": Span(1e-13, 1e-7), "presolve": ["off", "on"]}

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        highs = _new_highs(HIGHS.options(settings))
        _pass_problem(highs, problem)
        highs.run()
        message = highs.getModelStatus().name
        if message == "kNotset" and "threads" in settings.options:
            raise ValueError(
                "HiGHS has one pool of threads for the whole process, and it has already been made "
                "with another size; give the same `threads` each time"
            )
        result = highs.getSolution()
        info = highs.getInfo()
        answer = Answer(
            read_status(message),
            iterations=max(info.qp_iteration_count, info.simplex_iteration_count, 0),
            message=message,
            seconds=highs.getRunTime(),
        )
        if result.value_valid:
            answer.x = np.array(result.col_value)
        if result.dual_valid:
            answer.z, answer.y = np.split(-np.array(result.row_dual), [problem.h.size])
            answer.z_box = -np.array(result.col_dual)
        return answer


def _pass_problem(highs: Any, problem: StandardForm) -> None:
    """Hand HiGHS the QP, with G and A stacked as lower ≤ Cx ≤ upper."""
    P, q, G, h, A, b, lb, ub = problem
    C = sparse.vstack([csc(G), csc(A)], "csc")
    lower = np.r_[np.full(h.size, -np.inf), b]
    upper = np.r_[h, b]
    triangle = sparse.tril(P, format="csc")
    offset = 0.0
    integrality = np.zeros(q.size, np.int32)  # every variable is continuous
    highs.passModel(
        q.size, C.shape[0], C.nnz, triangle.nnz,
        _BY_COLUMN, _TRIANGULAR, _MINIMISE, offset,
        q, lb, ub, lower, upper,
        C.indptr, C.indices, C.data,
        triangle.indptr, triangle.indices, triangle.data,
        integrality,
    )  # fmt: skip


def _new_highs(options: Mapping[str, Any]) -> Any:
    """A silent instance of HiGHS with these options. One that it refuses raises a ValueError."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"highs takes no {name} = {value!r}")
    return highs
