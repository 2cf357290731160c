"""A dense QP with a definite P, from unchecked arrays to a judged answer, in one compiled call."""

from typing import Any

import numpy as np

from qpcorrect.arrays import FINEST, Array
from qpcorrect.compiling.kernels import inlined, leaf, prompt_kernel
from qpcorrect.linalg.panels import max_abs
from qpcorrect.linalg.rows import Rows
from qpcorrect.linalg.shapes import shaped
from qpcorrect.linalg.vectors import copy, fill
from qpcorrect.qp.general.convexity import has_dense_curvature
from qpcorrect.qp.general.dense import clean_vectors, may_rest_on_noise
from qpcorrect.qp.verify.optimality import Measures, measure_in

from .general import GOOD, REFINEMENTS, solve_in
from .memory import BUDGET, COLD_CALLS, CURVATURE, SetUp, kept_or_new, set_up_in
from .method import BASE_ITERATIONS, ITERATIONS_EACH, Outcome
from .metric import take_matrices

EndingFields = tuple[bool, int, int, float, float, float, float]

_DECLINED = False, 0, 0, np.nan, np.nan, np.nan, np.nan
_WARM = -1
_COLD_CALLS = 8  # after a start that did not help


@prompt_kernel
def check_solve_and_judge(
    P: Array, q: Array, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array,
    tol: float, memory: Array, answer: Array,
) -> EndingFields:  # fmt: skip
    """The kernel of our `CompiledCall`."""
    memory = kept_or_new(memory, q.size, h.size + b.size, lb, ub)
    return _attempt(P, q, G, h, A, b, lb, ub, tol, memory, answer, np.bool_(False))


@prompt_kernel
def each_in_turn(
    P: Array, q: Array, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array,
    tol: float, memory: Array, answers: Array, endings: Array,
) -> None:  # fmt: skip
    """The `kernel_for_many` of our `CompiledCall`."""
    _attempt_each(P, q, G, h, A, b, lb, ub, tol, memory, answers, endings)


@leaf
def _attempt_each(
    P: Array, q: Array, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array,
    tol: float, memory: Array, answers: Array, endings: Array,
) -> None:  # fmt: skip
    shares_matrices = len(P) == len(G) == len(A) == 1
    for k in range(answers.shape[0]):
        is_verified, iterations, n_active, objective, primal, dual, gap = _attempt(
            P[_own(P, k)], q[_own(q, k)], G[_own(G, k)], h[_own(h, k)],
            A[_own(A, k)], b[_own(b, k)], lb[_own(lb, k)], ub[_own(ub, k)],
            tol, memory, answers[k], shares_matrices,
        )  # fmt: skip
        endings[k, 0] = is_verified
        endings[k, 1] = iterations
        endings[k, 2] = n_active
        endings[k, 3] = objective
        endings[k, 4] = primal
        endings[k, 5] = dual
        endings[k, 6] = gap


@inlined
def _own(stack: Array, k: int) -> int:
    """The index of QP k's entry, or of the only one."""
    return int(min(k, stack.shape[0] - 1))


@leaf
def _attempt(
    P: Array, q: Array, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array,
    tol: float, memory: Array, answer: Array, shares_matrices: Any,
) -> EndingFields:  # fmt: skip
    """Unless `answer` holds a start, it starts from the memory's last answer, while that helps."""
    n = q.size
    set_up = set_up_in(memory, n, h.size)
    flags = set_up.flags
    is_warm = flags[COLD_CALLS] == _WARM
    flags[COLD_CALLS] = max(flags[COLD_CALLS] - 1, 0)
    if not clean_vectors(q, h, b, lb, ub, set_up.h, set_up.lb, set_up.ub):
        return _DECLINED
    h, lb, ub = set_up.h, set_up.lb, set_up.ub
    fill(set_up.no_ridge, 0.0)
    if not take_matrices(set_up, P, G, h, A, b, lb, ub, set_up.no_ridge, shares_matrices):
        return _DECLINED

    if is_warm and max_abs(answer) == 0:
        copy(answer, set_up.last_answer[: answer.size])
    flags[BUDGET] = BASE_ITERATIONS + ITERATIONS_EACH * answer.size
    proximal: Any = np.bool_(False)  # a literal would have the method compiled once more
    iterations = 0
    for passes in range(0, REFINEMENTS + 1, REFINEMENTS):  # one pass is nearly always enough
        outcome, taken, _ = solve_in(
            set_up, q, proximal, max(tol, FINEST), flags[BUDGET:], passes, answer
        )
        iterations += taken
        has_noise = may_rest_on_noise(G, answer[n:]) or may_rest_on_noise(A, answer[n + h.size :])
        if outcome != Outcome.OPTIMAL or has_noise:
            return _DECLINED
        found = _judged(set_up, q, G, A, b, tol, answer)
        if found.infeasibility <= GOOD and found.suboptimality <= GOOD:
            break

    is_verified = found.infeasibility <= 1 and found.suboptimality <= 1
    is_verified = is_verified and _has_curvature(set_up, found.needed_curvature)
    if is_warm and iterations > found.n_active:  # from nothing, it would have needed no more
        flags[COLD_CALLS] = _COLD_CALLS
    if is_verified and flags[COLD_CALLS] == 0:
        flags[COLD_CALLS] = _WARM
        copy(set_up.last_answer, answer)
    return (
        is_verified,
        iterations,
        found.n_active,
        found.objective,
        found.primal_residual,
        found.dual_residual,
        abs(found.gap),
    )


@inlined
def _judged(
    set_up: SetUp, q: Array, G: Array, A: Array, b: Array, tol: float, answer: Array
) -> Measures:
    n = q.size
    none = answer[:0].view(np.int32)
    P_rows = Rows(shaped(set_up.P, (set_up.P.size,)), none, none, n)
    G_rows = Rows(shaped(G, (G.size,)), none, none, n)
    A_rows = Rows(shaped(A, (A.size,)), none, none, n)
    with_caps = n > 0  # a literal would have the test compiled once more
    return measure_in(
        set_up.for_verdict, P_rows, set_up.diagonal, q, G_rows, set_up.h, A_rows, b,
        set_up.lb, set_up.ub, answer[:n], answer[n:], tol, with_caps,
    )  # fmt: skip


@inlined
def _has_curvature(set_up: SetUp, needed: float) -> bool:
    """Whether P has this curvature, which is 0 or a power of two."""
    known = set_up.flags[CURVATURE]
    if needed == 0 or (known > 0 and needed <= 0.5**known):
        return True
    if not has_dense_curvature(set_up.P, set_up.diagonal, needed, set_up.no_ridge, set_up.spare):
        return False
    set_up.flags[CURVATURE] = round(-np.log2(needed))
    return True
