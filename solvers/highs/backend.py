"""The backend that calls HiGHS."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Matrix, equal
from qpcorrect.qp.backend import Answer, Session
from qpcorrect.qp.options import Settings, Span
from qpcorrect.qp.problem import StandardForm

from ..common.adapter import Adapter, abilities_of, read_status
from ..common.forms import csc
from . import HIGHS

# The codes that `passModel` takes for the format of the rows, that of P, and the objective's sense.
_BY_COLUMN = 1
_TRIANGULAR = 1
_MINIMISE = 1

# So many changed entries, and this share of all, are quicker to pass one by one than a new model.
_FEW = 50
_SHARE = 0.05


class Highs(Adapter):
    _record = HIGHS
    package = HIGHS.distribution
    abilities = abilities_of(HIGHS, sparse=True, updates_matrices=True)
    tunable = {"qp_regularization_value": Span(1e-13, 1e-7), "presolve": ["off", "on"]}

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        return self.set_up(problem, settings)(problem)

    def set_up(self, problem: StandardForm, settings: Settings) -> Session:
        """One model is kept, so that the simplex method goes on from its last basis."""
        highs = _new_highs(HIGHS.options(settings))
        _pass_problem(highs, problem)
        last = problem

        def solve(new: StandardForm) -> Answer:
            nonlocal last
            if new is not last:
                _change(highs, last, new)
            last = new
            return _run(highs, new, settings)

        return solve


def _run(highs: Any, problem: StandardForm, settings: Settings) -> Answer:
    earlier_seconds = highs.getRunTime()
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
        seconds=highs.getRunTime() - earlier_seconds,
    )
    if result.value_valid:
        answer.x = np.fromiter(result.col_value, float)
    if result.dual_valid:
        multipliers = -np.fromiter(result.row_dual, float)
        answer.z = multipliers[: problem.h.size]
        answer.y = multipliers[problem.h.size :]
        answer.z_box = -np.fromiter(result.col_dual, float)
    if message == "kInfeasible" and not highs.getHessianNumNz():
        answer.z, answer.y = np.split(-_dual_ray(highs), [problem.h.size])
    return answer


def _dual_ray(highs: Any) -> Array:
    """The proof that a linear program is infeasible, or zeros. Presolve leaves none.

    `getDualRay` would then solve again with no costs, which can take a hundred times as long.
    """
    if not highs.getDualRayExist()[1]:
        _, presolve = highs.getOptionValue("presolve")
        highs.setOptionValue("presolve", "off")
        highs.run()
        highs.setOptionValue("presolve", presolve)
    if not highs.getDualRayExist()[1]:
        return np.zeros(highs.getNumRow())
    return np.asarray(highs.getDualRay()[2])


def _change(highs: Any, old: StandardForm, new: StandardForm) -> None:
    """Change only what differs, unless that is P or much of the rows."""
    of_G, of_A = _changed_entries(old.G, new.G), _changed_entries(old.A, new.A)
    count = of_G.values.size + of_A.values.size
    if count > _FEW + _SHARE * (new.G.size + new.A.size) or not equal(old.P, new.P):
        _pass_problem(highs, new)
        return
    for first_row, entries in (0, of_G), (new.h.size, of_A):
        for row, column, value in zip(*(part.tolist() for part in entries), strict=True):
            highs.changeCoeff(first_row + row, column, value)
    columns = np.flatnonzero(old.q != new.q).astype(np.int32)
    if columns.size:
        highs.changeColsCost(columns.size, columns, new.q[columns])
    columns = np.flatnonzero((old.lb != new.lb) | (old.ub != new.ub)).astype(np.int32)
    if columns.size:
        highs.changeColsBounds(columns.size, columns, new.lb[columns], new.ub[columns])
    for row in np.flatnonzero(old.h != new.h).tolist():
        highs.changeRowBounds(row, -np.inf, new.h[row])
    for row in np.flatnonzero(old.b != new.b).tolist():
        highs.changeRowBounds(new.h.size + row, new.b[row], new.b[row])


class _Entries(NamedTuple):
    rows: Any
    columns: Any
    values: Any


_NO_ENTRIES = _Entries(np.empty(0, int), np.empty(0, int), np.empty(0))


def _changed_entries(old: Matrix, new: Matrix) -> _Entries:
    if old is new or new.shape[0] == 0:
        return _NO_ENTRIES
    if not type(old) is type(new) is np.ndarray:
        old, new = sparse.csr_array(old), sparse.csr_array(new)
    rows, columns = (old != new).nonzero()
    return _Entries(rows, columns, new[rows, columns]) if rows.size else _NO_ENTRIES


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
