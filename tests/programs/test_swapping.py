import cvxpy as cp
import numpy as np
import pytest
import qpsolvers
from scipy import sparse

import qpcorrect as qc


def solver_of_a_model(**keywords):
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [x <= 0.5])
    assert model.solve(**keywords) == pytest.approx(0.5, abs=1e-3)
    return model.solver_stats.solver_name


def solution_by_qpsolvers(solver, **options):
    problem = qpsolvers.Problem(np.eye(2), -np.ones(2), ub=np.full(2, 0.5))
    return qpsolvers.solve_problem(problem, solver, **options)


@pytest.mark.parametrize("name", ["piqp", "PIQP"])
def test_a_name_in_either_spelling_reaches_both_wrappers_and_the_old_options_go(name):
    with qc.swap(name):
        assert solver_of_a_model(solver="OSQP", polish_refine_iter=5) == "PIQP"
        solution = solution_by_qpsolvers("osqp", polish_refine_iter=5)
    assert type(solution.extras["info"]).__module__.startswith("piqp")
    assert solver_of_a_model(solver="OSQP") == "OSQP"


@pytest.mark.parametrize("make", [qc.cvxpy_solver, qc.qpsolvers_solver, str])
def test_one_of_ours_reaches_both_wrappers(make):
    with qc.swap(make("active-set")):
        assert "active-set" in solver_of_a_model()
        assert solution_by_qpsolvers("osqp").extras["solution"].solver == "active-set"


def test_the_new_options_arrive():
    with qc.swap("piqp", max_iter=1):
        assert not solution_by_qpsolvers("daqp").found


def test_what_is_no_qp_is_left_alone():
    x = cp.Variable(2)
    cone = cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(x) <= 1])
    with qc.swap(qc.cvxpy_solver()):
        assert cone.solve(solver="SCS") == pytest.approx(-(2**0.5), abs=1e-3)
    assert cone.solver_stats.solver_name == "SCS"


def test_the_innermost_swap_acts_and_none_changes_nothing():
    with qc.swap("PIQP"):
        with qc.swap("DAQP"):
            assert solver_of_a_model() == "DAQP"
        with qc.swap(None):
            assert solver_of_a_model() == "PIQP"


def test_an_unknown_name_is_refused_and_leaves_no_patch():
    before = cp.Problem.solve
    with pytest.raises(qc.InputError, match="piqp"), qc.swap("pipq"):
        pass
    assert cp.Problem.solve is before


@pytest.mark.filterwarnings("ignore")
def test_the_new_solver_gets_the_matrix_that_the_old_one_read():
    upper = sparse.csc_matrix([[2.0, 0.9], [0, 1]])
    with qc.swap("daqp"):
        x = qpsolvers.solve_qp(upper, -np.ones(2), ub=np.full(2, 9.0), solver="osqp")
    assert x == pytest.approx(np.linalg.solve([[2, 0.9], [0.9, 1]], np.ones(2)))


def test_a_model_that_is_compiled_with_cones_goes_to_its_own_solver():
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(cp.sum(cp.cumsum(cp.square(x - 1)))), [x <= 0])
    with pytest.warns(UserWarning, match="not swapped"), qc.swap("auto"):
        assert model.solve(solver="CLARABEL") == pytest.approx(3)


def test_a_matrix_that_cvxpy_calls_symmetric_is_taken():
    x = cp.Variable(2)
    P = 1e-4 * np.array([[2.0, 1], [1 + 1e-7, 3]])
    cp.Problem(cp.Minimize(cp.quad_form(x, P)), [cp.sum(x) == 1]).solve(solver=qc.cvxpy_solver())
    assert x.value == pytest.approx([2 / 3, 1 / 3])
