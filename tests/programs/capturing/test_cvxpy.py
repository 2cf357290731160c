"""A capture reads the same QP, whichever way CVXPY compiles a model."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

import qpcorrect as qc

GOALS = np.array([[1.0, -2.0], [-3.0, 4.0]])


class OtherConicSolver(CLARABEL):
    def name(self):
        return "OTHER"


class SolverWithConesOnX(OtherConicSolver):
    """CVXPY 1.10 takes x ≥ 0 out of its rows, as for Moreau."""

    DIR_CONE_KINDS = frozenset({"nonneg"})


@pytest.mark.parametrize("solver", ["OSQP", "CLARABEL", OtherConicSolver(), SolverWithConesOnX()])
@pytest.mark.parametrize("has_parameter", [False, True])
def test_a_projection_onto_the_orthant_is_captured_whole(solver, has_parameter):
    x, goal = cp.Variable(2), cp.Parameter(2)

    def projection_of(point):
        return cp.Problem(cp.Minimize(cp.quad_form(x - point, np.eye(2))), [x >= 0])

    kept = projection_of(goal)
    with qc.capture() as problems:
        for goal.value in GOALS:
            (kept if has_parameter else projection_of(goal.value)).solve(solver=solver)
    least_distances = [qc.solve(problem).objective for problem in problems.values()]
    assert least_distances == pytest.approx([4, 9], abs=1e-6)
