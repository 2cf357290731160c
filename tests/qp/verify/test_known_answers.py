"""No verdict may be wrong, in whatever units a problem comes."""

import cvxpy as cp
import numpy as np
import pytest

import qpcorrect as qc
from qpcorrect.qp.contract.problems import is_determined, most_deceptive, rescaled_qp

# On the last few, residuals that pass leave x off by up to 60 per cent.
SEEDS = [*range(60), 95, 407, 423, 501, 597, 614, 640, 674, 773, 1454, 1639, 1783]
SEEDS += [2963, 3454, 3938, 4117, 4744]


@pytest.fixture(scope="module")
def determined():
    return [built for built in map(rescaled_qp, SEEDS) if is_determined(built)]


def test_the_known_answer_passes(determined):
    assert len(determined) > 50
    assert {qc.verify(*built).status for built in determined} == {"solved"}


@pytest.mark.parametrize("stays_feasible", [False, True])
@pytest.mark.parametrize("error", [1.1e-3, -1.1e-3, 1e-2])
def test_the_wrong_answer_with_the_least_residuals_is_refused(determined, error, stays_feasible):
    for built in determined:
        assert qc.verify(*most_deceptive(built, error, stays_feasible)).status == "inaccurate"


@pytest.mark.parametrize(
    ("solver", "least_share"),
    [("auto", 1.0), ("active-set", 0.9), ("piqp", 0.8), ("daqp", 0.8), ("clarabel", 0.6)],
)
def test_a_solved_x_is_near_the_known_answer(determined, solver, least_share):
    solved = 0
    for built in determined:
        solution = qc.solve(built.problem, solver)
        assert not solution.certified
        if solution.status == "solved":
            solved += 1
            assert abs(solution.x - built.x).max() <= 1e-3 * abs(built.x).max()
    assert solved >= least_share * len(determined)


@pytest.mark.parametrize("weight", [1e6, 1e10, 1e12])
def test_a_large_weight_does_not_hide_that_a_problem_is_unbounded(weight):
    P = weight * np.array([[1, -1], [-1, 1]])
    assert qc.solve(qc.QP(P, [-1, -1])).status == "unbounded"
    assert qc.solve(qc.QP(P, [-1, -1], ub=[50, 50])).x == pytest.approx([50, 50])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_cvxpy_model_in_other_units_has_the_same_answer(unit):
    x = cp.Variable(3, name="x")
    target = np.array([2, 1, -1]) * unit
    problem = qc.from_cvxpy(
        cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= 0, cp.sum(x) == unit])
    )
    assert problem.values(qc.solve(problem))["x"] / unit == pytest.approx([1, 0, 0], abs=1e-3)


def test_a_linear_program_goes_to_highs():
    solution = qc.solve(qc.QP(np.zeros((2, 2)), [2, 3], G=[[-1, -1]], h=[-7], lb=0, ub=[4, 9]))
    assert solution.solver == "highs"
    assert solution.x == pytest.approx([4, 3])
