"""The method on a general QP: passes that each solve for a correction to x and the multipliers.

A pass minimises the objective plus ``½ dᵀ diag(ridge) d`` over the step d, starting from the last
working set and from residuals that are computed afresh. With no ridge, the first pass solves the
problem and any others refine the answer. With one, the passes are proximal steps, which is how a
semidefinite P is handled.
"""

import numpy as np

from qpcorrect.arrays import EPS, Array, Index
from qpcorrect.linalg.jit import kernel, leaf
from qpcorrect.linalg.panels import (
    to_panels,
)
from qpcorrect.linalg.vectors import add_multiple, copy, dot, dot_and_terms, fill, set_multiple

from ..stopping import dual_error
from .constraints import Constraints, fetch, plain_constraints
from .flat_edges import follow_edge
from .method import Outcome, admit, advance, guess, tighten
from .metric import factorise, solve_lower, solve_upper, transform_rows
from .stacked import Point, Stacked, stack, unstack
from .working_set import CONFLICT, ITERATIONS, PINNED, SIZE, WorkingSet, clear, new_storage, view

_GOOD = 0.02  # the fraction of the tolerance at which refinement stops
_POLISH = 1e-4  # of that, which proximal steps go on to while each one halves the error


@kernel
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
    passes: int,
    answer: Array,
) -> tuple[int, int, float]:
    """Return the outcome, the iterations, and the error of the answer in units of `tol`.

    `answer` is x, z, y and z_box in a row. On entry it is the starting point.
    """
    n = q.size
    L = np.empty((n, n))
    if not factorise(P, ridge, L):
        return Outcome.NOT_DEFINITE.value, 0, np.inf
    problem = stack(P, q, G, h, A, b, lb, ub, answer)
    m, step = problem.d.size, np.empty(n)
    point = Point(np.empty(n), np.empty(m), np.empty(n), np.empty(m), np.empty((3, n)))
    copy(point.x, answer[:n])
    fill(point.multipliers, 0.0)
    free = ridge[0] == 0 and problem.equalities == 0
    if free:  # if the unconstrained minimum is feasible, no row needs transforming
        set_multiple(point.x, -1.0, q)
        solve_lower(L, point.x)
        solve_upper(L, point.x)
    error = _measure(problem, point, tol)
    for slack in point.slack:
        free &= slack >= 0
    if free and error <= _GOOD:
        unstack(problem, point.x, point.multipliers, answer)
        return Outcome.OPTIMAL.value, 0, error

    constraints = plain_constraints(to_panels(problem.C))
    weights = np.empty(constraints.h.size)
    transform_rows(L, constraints.right, weights)
    numbers, indices = new_storage(n, min(n, m))
    working = view(numbers, indices, n)
    outcome, best, waited = _begin(problem, constraints, weights, working, tol, budget), np.inf, 0
    while (
        outcome == Outcome.OPTIMAL
        and best > _GOOD * (_POLISH if waited == 0 and ridge[0] > 0 else 1)
        and waited < passes
    ):
        outcome = _pass(problem, L, constraints, weights, working, point, tol, budget, step)
        if outcome == Outcome.INFEASIBLE:
            break
        error = _measure(problem, point, tol)
        waited = 0 if error < 0.5 * best else waited + 1
        if error < best or best == np.inf:
            best = error
            unstack(problem, point.x, point.multipliers, answer)
        if ridge[0] > 0 and best > 1 and outcome == Outcome.OPTIMAL:
            follow_edge(problem, point, step, waited % 4 == 3)
            _measure(problem, point, tol)
    if outcome == Outcome.INFEASIBLE and best > 1:
        _certify(weights, working, working.counts[CONFLICT], problem, point.multipliers)
        unstack(problem, point.x, point.multipliers, answer)
        return Outcome.INFEASIBLE.value, working.counts[ITERATIONS], np.inf
    if best <= 1:
        outcome = Outcome.OPTIMAL
    elif outcome != Outcome.OUT_OF_ITERATIONS:
        outcome = Outcome.STALLED
        unstack(problem, point.x, point.multipliers, answer)
    return outcome.value, working.counts[ITERATIONS], best


@leaf
def _begin(
    problem: Stacked,
    constraints: Constraints,
    weights: Array,
    working: WorkingSet,
    tol: float,
    budget: Index,
) -> Outcome:
    """Pin the equalities, and offer the rows of the warm start. Returns as `advance` does."""
    d = problem.d
    clear(working)
    fill(constraints.limit, np.inf)
    for p in range(d.size):
        constraints.h[p] = d[p] * weights[p]
        if weights[p] == 0 and (abs(d[p]) if p < problem.equalities else -d[p]) > tol:
            fill(working.coefficients, 0.0)
            working.counts[CONFLICT] = p
            return Outcome.INFEASIBLE
    for p in range(problem.equalities):
        if budget[0] == 0:
            return Outcome.OUT_OF_ITERATIONS
        if weights[p] == 0:
            continue
        fetch(constraints, p, working.rest)
        if admit(working, p, constraints.h[p], 0.0):
            working.counts[PINNED] += 1
        elif _contradicts(working, constraints.h[p], tol * weights[p]):
            working.counts[CONFLICT] = p
            return Outcome.INFEASIBLE
    for p in range(problem.equalities, d.size):
        if problem.guessed[p] and weights[p] > 0:
            guess(constraints, working, p)
    return Outcome.OPTIMAL


@leaf
def _contradicts(working: WorkingSet, rhs: float, tol: float) -> bool:
    """Whether a dependent equality disagrees with those that it depends on."""
    excess, size = -rhs, abs(rhs)
    for k in range(working.counts[SIZE]):
        excess += working.coefficients[k] * working.rhs[k]
        size += abs(working.coefficients[k] * working.rhs[k])
    return bool(abs(excess) > tol + 1e-10 * size)


@leaf
def _pass(
    problem: Stacked,
    L: Array,
    constraints: Constraints,
    weights: Array,
    working: WorkingSet,
    point: Point,
    tol: float,
    budget: Index,
    step: Array,
) -> Outcome:
    set_multiple(working.u, -1.0, point.gradient)
    solve_lower(L, working.u)
    rounding = 4 * EPS * np.sqrt(dot(working.u, working.u))
    for p in range(problem.d.size):
        constraints.h[p] = point.slack[p] * weights[p]
        constraints.noise[p] = problem.rounding[p] * weights[p] + rounding
        if p >= problem.equalities and weights[p] > 0:
            aim = 0.5 * _GOOD * tol * min(1.0, problem.norms[p])
            constraints.limit[p] = constraints.h[p] + aim * weights[p] + constraints.noise[p]
    for k in range(working.counts[SIZE]):
        working.rhs[k] = constraints.h[working.members[k]]
    tighten(working)
    outcome = advance(constraints, working, budget)
    while outcome == Outcome.INFEASIBLE:
        if not _is_tolerable(constraints, weights, working, working.counts[CONFLICT], tol):
            return outcome
        outcome = advance(constraints, working, budget)
    copy(step, working.u)
    solve_upper(L, step)
    add_multiple(point.x, 1.0, step)
    fill(point.multipliers, 0.0)
    for k in range(working.counts[SIZE]):
        p, z = working.members[k], working.z[k]
        working.z[k] = z if p < problem.equalities else max(z, 0.0)
        point.multipliers[p] = working.z[k] * weights[p]
    return outcome


@leaf
def _is_tolerable(
    constraints: Constraints, weights: Array, working: WorkingSet, p: int, tol: float
) -> bool:
    """Let a row stay violated that cannot be met exactly, but is met within the tolerance."""
    fetch(constraints, p, working.rest)
    allowed = constraints.h[p] + 0.9 * tol * weights[p]
    if dot(working.rest, working.u) > allowed or constraints.limit[p] >= allowed:
        return False
    constraints.limit[p] = allowed
    return True


@leaf
def _measure(problem: Stacked, point: Point, tol: float) -> float:
    """Compute the residuals, and return the largest in units of what is allowed."""
    x, gradient, C, (Px, diagonal, terms) = (
        point.x,
        point.gradient,
        problem.C,
        (point.work[0], point.work[1], point.work[2]),
    )
    primal = products = 0.0
    reach = np.sqrt(dot(x, x))
    for i in range(x.size):
        Px[i], terms[i] = dot_and_terms(problem.P[i], x) if reach != 0 else (0.0, 0.0)
        gradient[i], diagonal[i] = Px[i] + problem.q[i], problem.P[i, i]
        terms[i] += abs(problem.q[i])
    for p in range(problem.d.size):
        value, size = dot_and_terms(C[p], x) if reach != 0 else (0.0, 0.0)
        slack, multiplier = problem.d[p] - value, point.multipliers[p]
        point.slack[p], problem.rounding[p] = slack, EPS * (abs(problem.d[p]) + 2 * size)
        primal = max(
            primal, (abs(slack) if p < problem.equalities else -slack) - problem.rounding[p]
        )
        if multiplier != 0:
            products += multiplier * slack
            for i in range(x.size):
                gradient[i] += multiplier * C[p, i]
                terms[i] += abs(multiplier * C[p, i])
    return max(primal, dual_error(x, Px, problem.q, diagonal, gradient, terms, products)) / tol


@leaf
def _certify(weights: Array, working: WorkingSet, p: int, problem: Stacked, out: Array) -> None:
    """The multipliers with which row p and the working set add up to 0 ≤ a negative number."""
    fill(out, 0.0)
    out[p] = weights[p] if weights[p] > 0 else 1.0
    for k in range(working.counts[SIZE]):
        out[working.members[k]] = -working.coefficients[k] * weights[working.members[k]]
    if p < problem.equalities and dot(out, problem.d) > 0:
        set_multiple(out, -1.0, out)
    for row in range(problem.equalities, out.size):
        out[row] = max(out[row], 0.0)
