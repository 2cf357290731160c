"""The first try on a small dense QP: one compiled call that checks, solves and verifies."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from qpcorrect.arrays import Array, is_well_filled
from qpcorrect.errors import reraise_interruption
from qpcorrect.linalg.rows import as_dense
from qpcorrect.qp.backend import Answer, CompiledCall
from qpcorrect.qp.general.dense import MOST_ENTRIES, NO_VECTOR, as_record
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Solution, Status, Try, new_solution

_SOLVED = Status.SOLVED
_WHATEVER_THE_FILL = 100  # variables, up to which dense algebra is the faster


def suits_compiled_try(problem: QP, is_repeated: bool) -> bool:
    """Whether P is definite, and the matrices are small and either well filled or very small.

    If the solve `is_repeated`, matrices that come as arrays stay dense, however few their entries
    are, since the factors and the working set are then kept.
    """
    n = problem.n_variables
    if not problem.is_definite or n * (2 * n + problem.n_constraints) >= MOST_ENTRIES:
        return False
    if n <= _WHATEVER_THE_FILL or (is_repeated and not problem.is_sparse):
        return True
    P, _, G, _, A, *_ = problem.form
    return is_well_filled(P, G, A)


def verified_x(call: CompiledCall, parts: Sequence[Array], tol: float) -> Array | None:
    """The x of a `CompiledTry`, without the time that it takes to keep a state and a `Solution`."""
    n = parts[1].size
    answer = np.zeros(2 * n + parts[3].size + parts[5].size)
    is_verified = _run(call, parts, tol, NO_VECTOR, answer)[0]
    return answer[:n] if is_verified else None


def _run(
    call: CompiledCall, parts: Sequence[Array], tol: float, memory: Array, answer: Array
) -> Any:
    try:
        return call.kernel(*parts, tol, memory, answer)
    except SystemError as error:
        reraise_interruption(error)
        raise


class CompiledTry:
    """Solves QPs with these numbers of variables, inequalities and equalities.

    With `keeps_set_up`, each starts from the last answer while that helps, and the factorisations
    are used again while the matrices stay the same.
    """

    _dense: tuple[QP, StandardForm] | None = None  # the last sparse problem, and its dense form

    def __init__(
        self, call: CompiledCall, tol: float, sizes: tuple[int, int, int], keeps_set_up: bool
    ) -> None:
        n, inequalities, equalities = sizes
        constraints = inequalities + equalities + n
        self.sizes = sizes
        self._call = call
        self._tol = tol
        self._ends = n, n + inequalities, constraints  # of x, z and y in the answer
        self._memory = call.new_memory(n, n + constraints) if keeps_set_up else NO_VECTOR

    def dense_form(self, problem: QP) -> StandardForm:
        """The form of a sparse problem, with dense matrices."""
        P, q, G, h, A, b, lb, ub = problem.form
        if self._dense is not None and problem._has_the_matrices_of(self._dense[0]):
            P, _, G, _, A, *_ = self._dense[1]
        form = StandardForm(as_dense(P), q, as_dense(G), h, as_dense(A), b, lb, ub)
        self._dense = problem._snapshot(), form
        return form

    def solve(
        self, parts: Sequence[Array], offset: float, began: float, start: Answer | None = None
    ) -> Solution | None:
        """The solution, or None unless it is verified. The clock `began` then."""
        x_end, z_end, y_end = self._ends
        if start is None:
            answer = np.zeros(y_end + x_end)
        else:
            answer = np.concatenate([start.x, start.z, start.y, start.z_box])
        ending = _run(self._call, parts, self._tol, self._memory, answer)
        is_verified, iterations, n_active, objective, primal, dual, gap = ending
        if not is_verified:
            return None
        solver = self._call.solver
        seconds = perf_counter() - began
        x = answer[:x_end]
        z = answer[x_end:z_end]
        y = answer[z_end:y_end]
        z_box = answer[y_end:]
        status = claimed = _SOLVED
        return new_solution(
            status,
            claimed,
            x,
            z,
            y,
            z_box,
            objective=objective + offset,
            iterations=iterations,
            seconds=seconds,
            primal_residual=primal,
            dual_residual=dual,
            duality_gap=gap,
            feasible=True,
            message="optimal",
            strategy="direct",
            n_active=n_active,
            solver=solver,
            attempts=[as_record(Try, (solver, {}, _SOLVED, seconds, "", False))],
        )
