"""A dense QP with a definite P, from unchecked arrays to a judged answer, in one compiled call."""

from typing import Any

import numpy as np

from qpcorrect.arrays import FINEST, Array
from qpcorrect.compiling.kernels import prompt_kernel, routine
from qpcorrect.linalg.rows import stored_dense
from qpcorrect.linalg.vectors import fill
from qpcorrect.qp.general.convexity import has_dense_curvature
from qpcorrect.qp.general.dense import cleaned, may_rest_on_noise
from qpcorrect.qp.verify.optimality import Measures, measure

from .general import REFINEMENTS, solve_general
from .method import BASE_ITERATIONS, ITERATIONS_EACH, Outcome

EndingFields = tuple[bool, int, int, float, float, float, float]

_DECLINED = False, 0, 0, np.nan, np.nan, np.nan, np.nan


@prompt_kernel
def check_solve_and_judge(
    P: Array, q: Array, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array,
    tol: float, factors: Array, answer: Array,
) -> EndingFields:  # fmt: skip
    """The kernel of our `CompiledCall`."""
    n = q.size
    is_usable, P, diagonal, h, lb, ub = cleaned(P, q, G, h, A, b, lb, ub)
    if not is_usable:
        return _DECLINED

    no_ridge = np.empty(n)
    fill(no_ridge, 0.0)
    budget = np.empty(1, np.int64)
    budget[0] = BASE_ITERATIONS + ITERATIONS_EACH * answer.size
    passes: Any = np.int64(REFINEMENTS)  # a literal would have the method compiled once more
    outcome, iterations, _ = solve_general(
        P, q, G, h, A, b, lb, ub, no_ridge, max(tol, FINEST), budget, passes, factors, answer
    )
    has_noise = may_rest_on_noise(G, answer[n:]) or may_rest_on_noise(A, answer[n + h.size :])
    if outcome != Outcome.OPTIMAL.value or has_noise:
        return _DECLINED

    P_stored, G_stored, A_stored = stored_dense(P, G, A)
    with_caps = n > 0  # a literal would have the test compiled once more
    fields = measure(
        P_stored,
        diagonal,
        q,
        G_stored,
        h,
        A_stored,
        b,
        lb,
        ub,
        answer[:n],
        answer[n:],
        tol,
        with_caps,
    )
    found = Measures(*fields)
    is_verified = found.infeasibility <= 1 and found.suboptimality <= 1
    if is_verified and found.needed_curvature > 0:
        is_verified = has_dense_curvature(P, diagonal, found.needed_curvature)
    return (
        is_verified,
        iterations,
        found.n_active,
        found.objective,
        found.primal_residual,
        found.dual_residual,
        found.duality_gap,
    )


@prompt_kernel
def each_in_turn(
    P: Array, q: Array, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array,
    tol: float, factors: Array, answers: Array, endings: Array,
) -> None:  # fmt: skip
    """The `kernel_for_many` of our `CompiledCall`."""
    for k in range(answers.shape[0]):
        is_verified, iterations, n_active, objective, primal, dual, gap = check_solve_and_judge(
            _own(P, k), _own(q, k), _own(G, k), _own(h, k), _own(A, k), _own(b, k),
            _own(lb, k), _own(ub, k), tol, factors, answers[k],
        )  # fmt: skip
        endings[k, 0] = is_verified
        endings[k, 1] = iterations
        endings[k, 2] = n_active
        endings[k, 3] = objective
        endings[k, 4] = primal
        endings[k, 5] = dual
        endings[k, 6] = gap


@routine
def _own(stack: Array, k: int) -> Any:
    """The entry of QP k, or the only one."""
    return stack[min(k, stack.shape[0] - 1)]
