"""Choose the ridge with which a general QP is solved."""

import numpy as np

from qpcorrect.arrays import Array, Index, largest
from qpcorrect.linalg.equilibrate import symmetric_factors
from qpcorrect.linalg.jit import kernel
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.general.proofs import as_ray
from qpcorrect.qp.problem import StandardForm

from .general import solve_general
from .method import Outcome

# A large ridge is well conditioned and takes short steps, so it shrinks when progress stalls.
_RIDGES = (1e-5, 1e-7, 1e-9, 1e-11, 1e-6, 1e-3)
_FLAT = 1e-14  # of the largest eigenvalue of P with a unit diagonal
_REFINEMENTS, _PROXIMAL_PASSES = 3, 25  # passes that may go by without halving the error


def solve(
    problem: StandardForm, tol: float, start: Answer | None, budget: Index
) -> tuple[int, int, Array]:
    """The outcome, the iterations, and x, z, y and z_box in a row. A ray stands for x.

    ``budget[0]`` is the number of iterations that are left.
    """
    n = problem.q.size
    size = 2 * n + problem.h.size + problem.b.size
    answer = np.zeros(size)
    if start is not None:
        answer = np.concatenate([start.x, start.z, start.y, start.z_box])
    outcome, spent, error = solve_general(*problem, np.zeros(n), tol, budget, _REFINEMENTS, answer)
    if outcome not in (Outcome.NOT_DEFINITE, Outcome.STALLED):
        return outcome, spent, answer

    (metric, units), best = _metric(problem.P, problem.q, problem.G, problem.A), answer.copy()
    iterations = spent
    for ridge in _RIDGES:
        budget[0] = max(budget[0] - iterations, 0)
        outcome, iterations, reached = solve_general(
            *problem, ridge * metric, tol, budget, _PROXIMAL_PASSES, answer
        )
        spent += iterations
        if outcome not in (Outcome.NOT_DEFINITE, Outcome.STALLED):
            return outcome, spent, answer
        if ridge == _RIDGES[0] and (ray := _find_ray(problem, units, budget)) is not None:
            answer[:n] = ray
            return Outcome.UNBOUNDED, spent, answer
        if reached < error:
            error, best = reached, answer.copy()
    return Outcome.STALLED, spent, best


@kernel
def _metric(P: Array, q: Array, G: Array, A: Array) -> tuple[Array, Array]:
    """A curvature for each variable that suits its own cost, and the variable's natural unit."""
    n, m = q.size, len(G) + len(A)
    i, j, values, count = np.empty(m * n, np.int64), np.empty(m * n, np.int64), np.empty(m * n), 0
    for row in range(m):
        for column, value in enumerate(G[row] if row < len(G) else A[row - len(G)]):
            i[count], j[count], values[count] = n + row, column, value
            count += value != 0
    units, costs = symmetric_factors(i, j, values[:count], n + m, 8)[:n], np.empty(n)
    logarithms = priced = 0.0
    for k in range(n):
        costs[k] = max(P[k, k] * units[k] ** 2, abs(q[k]) * units[k])
        if costs[k] > 0:
            logarithms, priced = logarithms + np.log(costs[k]), priced + 1
    for k in range(n):  # no variable gets less than the geometric mean
        costs[k] = max(costs[k], np.exp(logarithms / max(priced, 1))) / units[k] ** 2
    return costs, units


def _find_ray(problem: StandardForm, units: Array, budget: Index) -> Array | None:
    """Project −q on the cone of directions that are flat and feasible. What is left is a ray."""
    P, q, G, h, A, _, lb, ub = problem
    roots = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))
    curvatures, directions = np.linalg.eigh(P / np.outer(roots, roots))
    curved = directions.T[curvatures > _FLAT * curvatures[-1]] * roots * (P.diagonal() > 0)
    E = np.vstack([A, curved]) * units
    E /= np.linalg.norm(E, axis=1, keepdims=True).clip(1e-300)
    _, sizes, rows = np.linalg.svd(E, full_matrices=False)
    E = np.ascontiguousarray(rows[sizes > 1e-11])  # a row of A may repeat the eigenvectors
    G, n = G[h < np.inf] * units, q.size
    box = np.where(lb > -np.inf, 0.0, -np.inf), np.where(ub < np.inf, 0.0, np.inf)
    cone = (
        np.eye(n),
        q * units / (largest(q * units) or 1.0),
        G,
        np.zeros(len(G)),
        E,
        np.zeros(len(E)),
        *box,
    )
    for tol in 1e-15, 1e-9:  # the eigenvectors' own error can close a thin cone
        answer = np.zeros(2 * n + len(G) + len(E))
        solve_general(*cone, np.zeros(n), tol, budget, _REFINEMENTS, answer)
        if (ray := as_ray(problem, answer[:n] * units)) is not None:
            return ray
    return None
