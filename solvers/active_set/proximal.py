"""Choose the ridge with which a general QP is solved."""

import numpy as np

from qpcorrect.arrays import Array, largest
from qpcorrect.linalg.equilibrate import equilibrate
from qpcorrect.qp.backend import Answer, Settings
from qpcorrect.qp.problem import StandardForm

from .general import solve_general
from .method import Outcome

# A large ridge is well conditioned and takes short steps, so it shrinks when progress stalls.
_RIDGES = (1e-5, 1e-7, 1e-9, 1e-11, 1e-6, 1e-3)
_REFINEMENTS, _PROXIMAL_PASSES = 3, 25  # passes that may go by without halving the error


def solve(
    problem: StandardForm, settings: Settings, start: Answer | None
) -> tuple[int, int, Array]:
    """The outcome, the iterations, and x, z, y and z_box in a row."""
    n, tol = problem.q.size, settings.tol
    size = 2 * n + problem.h.size + problem.b.size
    budget = settings.max_iter or 1000 + 50 * size
    answer = np.zeros(size)
    if start is not None:
        answer = np.concatenate([start.x, start.z, start.y, start.z_box])
    outcome, spent, error = solve_general(*problem, np.zeros(n), tol, budget, _REFINEMENTS, answer)
    if outcome not in (Outcome.NOT_DEFINITE, Outcome.STALLED):
        return outcome, spent, answer

    metric, best = _metric(problem), answer.copy()
    for ridge in _RIDGES:
        outcome, iterations, reached = solve_general(
            *problem, ridge * metric, tol, budget - spent, _PROXIMAL_PASSES, answer
        )
        spent += iterations
        if outcome not in (Outcome.NOT_DEFINITE, Outcome.STALLED):
            return outcome, spent, answer
        if reached < error:
            error, best = reached, answer.copy()
    return Outcome.STALLED, spent, best


def _metric(problem: StandardForm) -> Array:
    """A curvature for each variable that respects the units of x and of the objective."""
    scale = 1 / equilibrate(np.empty((0, 0)), np.vstack([problem.G, problem.A]))[0]
    diagonal = np.diag(problem.P)
    objective = max(largest(diagonal / scale**2), largest(problem.q / scale)) or 1.0
    return np.asarray(objective * scale**2)
