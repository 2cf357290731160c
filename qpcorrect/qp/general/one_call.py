"""The first try on a small dense QP, as one compiled call."""

from collections.abc import Sequence
from math import nan
from time import perf_counter

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.errors import reraise_interruption
from qpcorrect.linalg.rows import as_dense
from qpcorrect.qp.general.dense import MOST_ENTRIES, NO_VECTOR, Parts, as_record
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Solution, Status, Try

_SOLVED = Status.SOLVED
_TINY = 2000  # entries, up to which sparse matrices are made dense for it
_COLD_CALLS = 8  # after a start that did not help


def suits_one_call(problem: QP, plan: Plan) -> bool:
    """Whether the plan's first try on this problem can be one compiled call."""
    if plan.compiled_call is None or problem.is_sparse or not problem.is_definite:
        return False
    n = problem.n_variables
    return n * (2 * n + problem.n_constraints) < MOST_ENTRIES


def form_for_one_call(problem: QP, plan: Plan) -> StandardForm | None:
    """The problem's form if it `suits_one_call`, or a dense copy if it is tiny and so would."""
    form = problem.form
    if not problem.is_sparse:
        return form if suits_one_call(problem, plan) else None
    n = problem.n_variables
    if plan.compiled_call is None or not problem.is_definite:
        return None
    if n * (n + problem.n_constraints) > _TINY:
        return None
    P, q, G, h, A, b, lb, ub = form
    return StandardForm(as_dense(P), q, as_dense(G), h, as_dense(A), b, lb, ub)


class OneCall:
    """Solves QPs of one shape, each from the last answer while that helps.

    With `keeps_set_up`, the factorisations are used again while the matrices stay the same.
    """

    __slots__ = "_answer", "_call", "_cold_calls", "_ends", "_is_warm", "_memory", "_plan"

    def __init__(self, plan: Plan, parts: Parts, keeps_set_up: bool) -> None:
        assert plan.compiled_call is not None
        n = parts[1].size
        z_end = n + parts[3].size
        y_end = z_end + parts[5].size
        self._plan = plan
        self._call = plan.compiled_call
        self._ends = n, z_end, y_end  # of x, z and y in the answer
        self._answer = np.zeros(y_end + n)
        self._is_warm = False
        self._cold_calls = 0
        self._memory = self._call.new_memory(n, y_end + n) if keeps_set_up else NO_VECTOR

    def solve(self, parts: Sequence[Array], offset: float, began: float) -> Solution | None:
        """The solution, or None if the full path would not stop at it. The clock `began` then."""
        solver, kernel, _ = self._call
        tol = self._plan.tol
        answer = self._answer
        try:
            iterations, measures = kernel(*parts, tol, self._memory, answer)
        except SystemError as error:
            reraise_interruption(error)
            raise
        objective, primal, dual, gap, infeasibility, suboptimality, _, n_active, _, _ = measures
        passes = infeasibility <= 1 and suboptimality <= 1 and primal <= tol
        if not passes or (self._plan.refine and not (dual <= tol and gap <= tol)):
            answer.fill(0.0)
            self._is_warm = False
            return None
        answer = answer.copy()
        if self._cold_calls:
            self._cold_calls -= 1
        elif self._is_warm and iterations > n_active:  # from nothing, it would have needed no more
            self._cold_calls = _COLD_CALLS
        self._is_warm = self._cold_calls == 0
        if not self._is_warm:
            self._answer.fill(0.0)
        x_end, z_end, y_end = self._ends
        seconds = perf_counter() - began
        only_try = as_record(Try, (solver, {}, _SOLVED, seconds, "", False))
        fields = (
            _SOLVED, _SOLVED,
            answer[:x_end], answer[x_end:z_end], answer[z_end:y_end], answer[y_end:],
            objective + offset, iterations, seconds, primal, dual, gap, True, False, "optimal", nan,
            "direct", n_active, None, nan, solver, [only_try], None, nan,
        )  # fmt: skip
        return as_record(Solution, fields)
