"""The active-set method on a general QP, in passes that each update x and the multipliers.

A pass minimises the objective plus ``½ dᵀ diag(ridge) d`` over the step d, starting from the last
working set and from residuals that are computed afresh. With no ridge, the first pass solves the
problem and any others refine the answer. With one, the passes are proximal steps, which is how a
semidefinite P is handled.
"""

import numpy as np

from qpcorrect.arrays import EPS, Array, Index
from qpcorrect.compiling.kernels import inlined, leaf, prompt_kernel
from qpcorrect.linalg.cholesky import solve_lower, solve_upper
from qpcorrect.linalg.panels import dot_and_terms, max_abs
from qpcorrect.linalg.vectors import add_multiple, copy, dot, fill, set_multiple
from qpcorrect.qp.verify.optimality import NEGLIGIBLE_MULTIPLIER

from ..stopping import dual_error
from .constraints import Constraints, fetch
from .flat_edges import follow_edge
from .memory import EQUALITIES, HAS_PANELS, ROWS, SetUp, Work, kept_or_new, set_up_in, work_in
from .method import Outcome, admit, advance, guess_active, move_to_members
from .metric import take_matrices, transform
from .stacked import Point, Stacked, is_guessed, unstack
from .working_set import CONFLICT, ITERATIONS, PINNED, SIZE, WorkingSet, clear, remove

REFINEMENTS = 3  # passes in a row that may fail to halve the error, if there is no ridge

GOOD = 0.02  # the fraction of the tolerance at which refinement stops
_POLISH = 1e-4  # of that, which proximal steps go on to while each one halves the error
_TOLERABLE = 0.9  # of the tolerance, by which a row that cannot be met exactly may stay violated
_SETTLING = 4  # in a run of passes that do not halve the error, one in this many counts as settled
_CONSISTENT = 1e-10  # of its terms, by which a dependent equality may disagree beyond the tolerance


@prompt_kernel
def solve_general(
    P: Array,
    q: Array,
    G: Array,
    h: Array,
    A: Array,
    b: Array,
    lb: Array,
    ub: Array,
    ridge: Array,
    tol: float,
    budget: Index,
    max_slow_passes: int,
    memory: Array,
    answer: Array,
) -> tuple[int, int, float]:
    """Solve a QP. Returns the outcome, the iterations, and the answer's error in units of `tol`.

    `answer` gets x, z, y and z_box, joined; on entry it is the starting point. `ridge` is zero or
    positive throughout. The work stops after ``budget[0]`` iterations, or after `max_slow_passes`
    passes in a row that do not halve the error. The `memory` may be empty.
    """
    memory = kept_or_new(memory, q.size, h.size + b.size, lb, ub)
    return _take_and_solve(
        P, q, G, h, A, b, lb, ub, ridge, tol, budget, max_slow_passes, memory, answer
    )


@leaf
def _take_and_solve(
    P: Array, q: Array, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array, ridge: Array,
    tol: float, budget: Index, max_slow_passes: int, memory: Array, answer: Array,
) -> tuple[int, int, float]:  # fmt: skip
    set_up = set_up_in(memory, q.size, h.size)
    if not take_matrices(set_up, P, G, h, A, b, lb, ub, ridge, np.bool_(False)):
        return Outcome.NOT_DEFINITE.value, 0, np.inf
    outcome, iterations, error = solve_in(
        set_up, q, ridge[0] > 0, tol, budget, max_slow_passes, answer
    )
    return outcome.value, iterations, error


@inlined
def solve_in(
    set_up: SetUp, q: Array, proximal: bool, tol: float, budget: Index, max_slow_passes: int,
    answer: Array,
) -> tuple[Outcome, int, float]:  # fmt: skip
    """`solve_general`, once the memory has taken the matrices. With a ridge, it is `proximal`.

    With no slow passes allowed, it makes one pass, and leaves it to the caller to measure that.
    """
    flags = set_up.flags
    C, d, norms, rounding, place, sign = set_up.table
    m = flags[ROWS]
    problem = Stacked(set_up.P, q, flags[EQUALITIES], C[:m], d[:m], norms, rounding, place, sign)
    work = work_in(set_up)
    point = work.point
    copy(point.x, answer[: q.size])
    fill(point.multipliers, 0.0)

    # If the unconstrained minimum is feasible, no row needs transforming.
    without_equalities = not proximal and problem.equalities == 0
    from_unconstrained = without_equalities and not flags[HAS_PANELS]
    if without_equalities:
        fill(point.x, 0.0)  # where the residuals take no work
    if from_unconstrained:
        set_multiple(point.x, -1.0, q)
        solve_lower(work.L, point.x)
        solve_upper(work.L, point.x)
    if max_abs(point.x) == 0:
        _measure_origin(problem, point)
    else:
        error = _measure(problem, point, tol)
        if from_unconstrained and error <= GOOD and _is_non_negative(point.slack):
            unstack(problem, point, answer)
            return Outcome.OPTIMAL, 0, error

    if not flags[HAS_PANELS]:
        transform(work.L, problem.C, work.constraints.right, work.inverse_norms)
        clear(work.working)
        flags[HAS_PANELS] = 1
    outcome, error = _run_passes(problem, work, proximal, tol, budget, max_slow_passes, answer)

    if error <= 1:
        outcome = Outcome.OPTIMAL
    elif outcome == Outcome.INFEASIBLE and error > 1:
        _write_certificate(problem, work.inverse_norms, work.working, point.multipliers)
        unstack(problem, point, answer)
        error = np.inf
    elif outcome != Outcome.OUT_OF_ITERATIONS:
        outcome = Outcome.STALLED
        unstack(problem, point, answer)  # the last point, from which another ridge can go on
    return outcome, work.working.counts[ITERATIONS], error


@inlined
def _is_non_negative(values: Array) -> bool:
    result = True
    for value in values:
        result &= value >= 0
    return result


@inlined
def _run_passes(
    problem: Stacked,
    work: Work,
    proximal: bool,
    tol: float,
    budget: Index,
    max_slow_passes: int,
    answer: Array,
) -> tuple[Outcome, float]:
    """Make passes while they help, and keep the best point in `answer`.

    Returns the outcome of the last pass, and the least error in units of `tol`.
    """
    point = work.point
    outcome = _start(problem, work, tol, budget, answer)
    least_error = np.inf
    target = GOOD
    slow_passes = 0  # in a row, that have not halved the error
    while outcome == Outcome.OPTIMAL and least_error > target:
        outcome = _pass(problem, work, tol, budget)
        if outcome == Outcome.INFEASIBLE:
            break
        if max_slow_passes == 0:
            unstack(problem, point, answer)
            return outcome, 0.0 if outcome == Outcome.OPTIMAL else np.inf
        error = _measure(problem, point, tol)
        if error < 0.5 * least_error:
            slow_passes = 0
        else:
            slow_passes += 1
        if error < least_error or least_error == np.inf:
            least_error = error
            unstack(problem, point, answer)
        target = GOOD
        if proximal and slow_passes == 0:
            target *= _POLISH
        if proximal and least_error > 1 and outcome == Outcome.OPTIMAL:
            settled = slow_passes % _SETTLING == _SETTLING - 1
            follow_edge(problem, point, work.step, settled)
            _measure(problem, point, tol)
        if slow_passes >= max_slow_passes:
            break
    return outcome, least_error


@inlined
def _start(problem: Stacked, work: Work, tol: float, budget: Index, answer: Array) -> Outcome:
    """Let the working set be the equalities, and the rows that are active in the starting point.

    Those that it has from the last solve stay. Returns `OPTIMAL` if the passes can begin, and
    otherwise why they cannot.
    """
    _, constraints, inverse_norms, working, _, _ = work
    d = problem.d
    if working.counts[PINNED] < problem.equalities:  # the sides of the others must be checked
        clear(working)
    working.counts[ITERATIONS] = 0
    # An interior-point method leaves a trace of a multiplier on every row.
    trace = NEGLIGIBLE_MULTIPLIER * max_abs(answer[problem.q.size :])
    is_member = constraints.noise  # until the first pass sets that
    fill(is_member, 0.0)
    for k in range(working.counts[SIZE] - 1, -1, -1):
        if k < working.counts[PINNED] or is_guessed(problem, working.members[k], answer, trace):
            is_member[working.members[k]] = 1.0
        else:
            remove(working, k)
    fill(working.z, 0.0)
    fill(constraints.limit, np.inf)
    for p in range(d.size):
        constraints.h[p] = d[p] * inverse_norms[p]
        if inverse_norms[p] == 0 and _violation(problem, p, d[p]) > tol:  # a row of zeros
            fill(working.coefficients, 0.0)
            working.counts[CONFLICT] = p
            return Outcome.INFEASIBLE
    for p in range(working.counts[PINNED], problem.equalities):
        if budget[0] == 0:
            return Outcome.OUT_OF_ITERATIONS
        if inverse_norms[p] == 0:
            continue
        fetch(constraints, p, working.remainder)
        if admit(working, p, constraints.h[p], 0.0):
            working.counts[PINNED] += 1
        elif _contradicts(working, constraints.h[p], tol * inverse_norms[p]):
            working.counts[CONFLICT] = p
            return Outcome.INFEASIBLE
    for p in range(problem.equalities, d.size):
        if is_guessed(problem, p, answer, trace) and not is_member[p] and inverse_norms[p] > 0:
            guess_active(constraints, working, p)
    return Outcome.OPTIMAL


@inlined
def _violation(problem: Stacked, p: int, slack: float) -> float:
    """By how much row p is violated if it has this slack."""
    return abs(slack) if p < problem.equalities else -slack


@leaf
def _contradicts(working: WorkingSet, rhs: float, tol: float) -> bool:
    """Whether the entering equality, which depends on the members, disagrees with them."""
    excess = -rhs
    terms = abs(rhs)
    for k in range(working.counts[SIZE]):
        excess += working.coefficients[k] * working.rhs[k]
        terms += abs(working.coefficients[k] * working.rhs[k])
    return bool(abs(excess) > tol + _CONSISTENT * terms)


@inlined
def _pass(problem: Stacked, work: Work, tol: float, budget: Index) -> Outcome:
    """Solve for one step from the point's residuals, write it into `work`, and update the point."""
    L, constraints, inverse_norms, working, point, step = work
    set_multiple(working.u, -1.0, point.gradient)
    solve_lower(L, working.u)
    _set_sides(problem, work, tol)
    move_to_members(working)
    while True:
        outcome = advance(constraints, working, budget)
        if outcome != Outcome.INFEASIBLE:
            break
        if not _loosen_conflict(constraints, inverse_norms, working, tol):
            return outcome

    copy(step, working.u)
    solve_upper(L, step)
    add_multiple(point.x, 1.0, step)
    fill(point.multipliers, 0.0)
    for k in range(working.counts[SIZE]):
        p = working.members[k]
        if p >= problem.equalities:
            working.z[k] = max(working.z[k], 0.0)
        point.multipliers[p] = working.z[k] * inverse_norms[p]
    return outcome


@inlined
def _set_sides(problem: Stacked, work: Work, tol: float) -> None:
    """Make the point's slacks the right-hand sides for a step, with their noise and limits."""
    _, constraints, inverse_norms, working, point, _ = work
    u_rounding = 4 * EPS * np.sqrt(dot(working.u, working.u))
    for p in range(problem.d.size):
        constraints.h[p] = point.slack[p] * inverse_norms[p]
        constraints.noise[p] = problem.rounding[p] * inverse_norms[p] + u_rounding
        if p >= problem.equalities and inverse_norms[p] > 0:
            margin = 0.5 * GOOD * tol * min(1.0, problem.norms[p])
            limit = constraints.h[p] + margin * inverse_norms[p]
            constraints.limit[p] = limit + constraints.noise[p]
    for k in range(working.counts[SIZE]):
        working.rhs[k] = constraints.h[working.members[k]]


@leaf
def _loosen_conflict(
    constraints: Constraints, inverse_norms: Array, working: WorkingSet, tol: float
) -> bool:
    """Loosen the row that contradicts the members, if it is met within the tolerance.

    Returns False if it is not, or if it has been loosened before.
    """
    p = working.counts[CONFLICT]
    fetch(constraints, p, working.remainder)
    allowed = constraints.h[p] + _TOLERABLE * tol * inverse_norms[p]
    if dot(working.remainder, working.u) > allowed or constraints.limit[p] >= allowed:
        return False
    constraints.limit[p] = allowed
    return True


@inlined
def _measure_origin(problem: Stacked, point: Point) -> None:
    """Compute the gradient and the slacks of a point that is zero."""
    copy(point.gradient, problem.q)
    for p in range(problem.d.size):
        point.slack[p] = problem.d[p]
        problem.rounding[p] = EPS * abs(problem.d[p])


@leaf
def _measure(problem: Stacked, point: Point, tol: float) -> float:
    """Compute the point's gradient and slacks, and return its worst error in units of `tol`."""
    x = point.x
    gradient = point.gradient
    C = problem.C
    Px = point.work[0]
    diagonal = point.work[1]
    terms = point.work[2]  # the sum of the absolute values of the gradient's terms
    for i in range(x.size):
        Px[i], terms[i] = dot_and_terms(problem.P[i], x)
        gradient[i] = Px[i] + problem.q[i]
        diagonal[i] = problem.P[i, i]
        terms[i] += abs(problem.q[i])

    primal = complementarity = 0.0
    for p in range(problem.d.size):
        value, row_terms = dot_and_terms(C[p], x)
        slack = problem.d[p] - value
        point.slack[p] = slack
        problem.rounding[p] = EPS * (abs(problem.d[p]) + 2 * row_terms)
        primal = max(primal, _violation(problem, p, slack) - problem.rounding[p])
        multiplier = point.multipliers[p]
        if multiplier != 0:
            complementarity += multiplier * slack
            for i in range(x.size):
                gradient[i] += multiplier * C[p, i]
                terms[i] += abs(multiplier * C[p, i])
    dual = dual_error(x, Px, problem.q, diagonal, gradient, terms, complementarity)
    return max(primal, dual) / tol


@leaf
def _write_certificate(
    problem: Stacked, inverse_norms: Array, working: WorkingSet, out: Array
) -> None:
    """Write multipliers with which the conflicting row and the members add up to 0 ≤ a negative."""
    p = working.counts[CONFLICT]
    fill(out, 0.0)
    out[p] = inverse_norms[p] if inverse_norms[p] > 0 else 1.0
    for k in range(working.counts[SIZE]):
        member = working.members[k]
        out[member] = -working.coefficients[k] * inverse_norms[member]
    if p < problem.equalities and dot(out, problem.d) > 0:
        set_multiple(out, -1.0, out)
    for row in range(problem.equalities, out.size):
        out[row] = max(out[row], 0.0)
