"""Solve a general QP without a ridge if P allows, and otherwise by proximal steps.

A *ridge* is a positive diagonal that is added to P for each step. Several are tried in turn.
"""

import numpy as np

from qpcorrect.arrays import Array, Index, largest
from qpcorrect.compiling.kernels import prompt_kernel, routine
from qpcorrect.linalg.equilibrate import balance
from qpcorrect.linalg.rows import stored_dense
from qpcorrect.linalg.symmetric import bordered
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.verify.proofs import as_ray

from .general import REFINEMENTS, solve_general
from .memory import NO_MEMORY
from .method import Outcome

# A large ridge is well conditioned and takes short steps, so it shrinks when progress stalls.
_RIDGES = (1e-5, 1e-7, 1e-9, 1e-11, 1e-6, 1e-3)
_FLAT = 1e-14  # of the largest eigenvalue of P with a unit diagonal
_DEPENDENT = 1e-11  # a singular value of some unit rows that is at most this counts as zero
_PROXIMAL_PASSES = 25  # in a row, that may fail to halve the error

_NEEDS_ANOTHER_RIDGE = (Outcome.NOT_DEFINITE, Outcome.STALLED)


def solve(
    problem: StandardForm, tol: float, start: Answer | None, memory: Array, budget: Index
) -> tuple[int, int, Array]:
    """Solve a QP. Returns the outcome, the iterations, and x, z, y and z_box, joined.

    If the QP is unbounded, a ray takes the place of x. ``budget[0]`` is the number of iterations
    that are left, and the `memory` may be empty.
    """
    n = problem.q.size
    if start is None:
        answer = np.zeros(2 * n + problem.h.size + problem.b.size)
    else:
        answer = np.concatenate([start.x, start.z, start.y, start.z_box])
    outcome, iterations, least_error = solve_general(
        *problem, np.zeros(n), tol, budget, REFINEMENTS, memory, answer
    )
    if outcome not in _NEEDS_ANOTHER_RIDGE:
        return outcome, iterations, answer

    curvatures, units = _natural_scales(problem.P, problem.q, problem.G, problem.A)
    best = answer.copy()
    total = iterations
    for ridge in _RIDGES:
        budget[0] = max(budget[0] - iterations, 0)
        outcome, iterations, error = solve_general(
            *problem, ridge * curvatures, tol, budget, _PROXIMAL_PASSES, NO_MEMORY, answer
        )
        total += iterations
        if outcome not in _NEEDS_ANOTHER_RIDGE:
            return outcome, total, answer
        if ridge == _RIDGES[0]:
            ray = _find_ray(problem, units, budget)
            if ray is not None:
                answer[:n] = ray
                return Outcome.UNBOUNDED, total, answer
        if error < least_error:
            least_error = error
            best = answer.copy()
    return Outcome.STALLED, total, best


@prompt_kernel
def _natural_scales(P: Array, q: Array, G: Array, A: Array) -> tuple[Array, Array]:
    """For each variable, a curvature in proportion to its cost, and its natural unit.

    The cost is the size of its part of the objective when it is one such unit.
    """
    n = q.size
    units = _natural_units(G, A, n)
    costs = np.empty(n)
    log_sum = 0.0
    with_cost = 0
    for k in range(n):
        costs[k] = max(P[k, k] * units[k] ** 2, abs(q[k]) * units[k])
        if costs[k] > 0:
            log_sum += np.log(costs[k])
            with_cost += 1
    geometric_mean = np.exp(log_sum / max(with_cost, 1))
    curvatures = np.empty(n)
    for k in range(n):
        curvatures[k] = max(costs[k], geometric_mean) / units[k] ** 2
    return curvatures, units


@routine
def _natural_units(G: Array, A: Array, n: int) -> Array:
    """The scales of the n variables with which the rows of G and A are equilibrated."""
    no_P, G_stored, A_stored = stored_dense(np.zeros((n, n)), G, A)
    scales = np.ones(n + len(G) + len(A))
    values, columns, starts = bordered(no_P, G_stored, A_stored, n, len(G), len(A))
    balance(values, columns, starts, scales)
    return scales[:n]


def _find_ray(problem: StandardForm, units: Array, budget: Index) -> Array | None:
    """A ray along which the objective falls without end, or None if none is found.

    It is the projection of −q on the cone of flat, feasible directions, in the given units.
    """
    n = problem.q.size
    q = problem.q * units
    G = problem.G[problem.h < np.inf] * units
    E = _flat_equalities(problem, units)
    cone = StandardForm(
        P=np.eye(n),
        q=q / (largest(q) or 1.0),
        G=G,
        h=np.zeros(len(G)),
        A=E,
        b=np.zeros(len(E)),
        lb=np.where(problem.lb > -np.inf, 0.0, -np.inf),
        ub=np.where(problem.ub < np.inf, 0.0, np.inf),
    )
    for tol in 1e-15, 1e-9:  # the eigenvectors' own error can close a thin cone
        answer = np.zeros(2 * n + len(G) + len(E))
        solve_general(*cone, np.zeros(n), tol, budget, REFINEMENTS, NO_MEMORY, answer)
        ray = as_ray(problem, answer[:n] * units)
        if ray is not None:
            return ray
    return None


def _flat_equalities(problem: StandardForm, units: Array) -> Array:
    """Orthonormal rows E such that Ed = 0 says Pd = 0 and Ad = 0, for d in the given units."""
    diagonal = problem.P.diagonal()
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    eigenvalues, eigenvectors = np.linalg.eigh(problem.P / np.outer(roots, roots))
    curved = eigenvectors.T[eigenvalues > _FLAT * eigenvalues[-1]] * roots
    curved[:, diagonal <= 0] *= 0.0  # a variable with no curvature has only rounding there
    rows = np.vstack([problem.A, curved]) * units
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
    _, singular_values, basis = np.linalg.svd(rows, full_matrices=False)
    # A row of A may repeat the eigenvectors.
    return np.ascontiguousarray(basis[singular_values > _DEPENDENT])
