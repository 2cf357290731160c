"""Our solvers through the real qpsolvers, on problems that are built from their optimum."""

import numpy as np
import pytest
import qpsolvers
from scipy import sparse

import qpcorrect as qc
from qpcorrect.qp.contract.problems import known_qp


def as_qpsolvers(problem):
    return qpsolvers.Problem(
        *(getattr(problem, name) for name in ("P", "q", "G", "h", "A", "b", "lb", "ub"))
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solver", ["auto", "daqp", "osqp", "piqp"])
def test_the_answer_passes_qpsolvers_own_check(solver, seed):
    known = known_qp(seed)
    solution = qpsolvers.solve_problem(as_qpsolvers(known.problem), qc.qpsolvers_solver(solver))
    assert solution.found
    assert solution.is_optimal(1e-6)
    np.testing.assert_allclose(solution.x, known.x, atol=1e-6)


@pytest.mark.parametrize("layout", [np.array, sparse.csc_matrix])
@pytest.mark.parametrize("solver", ["auto", "osqp"])
def test_arrays_that_the_program_changes_in_place_are_followed(solver, layout):
    P = layout(np.eye(2))
    q = np.array([-2.0, 1.0])
    name = qc.qpsolvers_solver(solver)
    first = qpsolvers.solve_qp(P, q, lb=np.zeros(2), solver=name)
    q *= 2
    second = qpsolvers.solve_qp(P, q, lb=np.zeros(2), solver=name)
    P *= 8
    third = qpsolvers.solve_qp(P, q, lb=np.zeros(2), solver=name)
    np.testing.assert_allclose([first, second, third], [[2, 0], [4, 0], [0.5, 0]], atol=1e-8)


def test_a_problem_with_no_optimum_gives_none_and_its_status():
    name = qc.qpsolvers_solver()
    ones = np.ones(1)
    infeasible = qpsolvers.Problem(np.eye(1), ones, np.eye(1), -ones, lb=ones)
    unbounded = qpsolvers.Problem(np.zeros((1, 1)), ones, ub=ones)
    for problem, status in (infeasible, "infeasible"), (unbounded, "unbounded"):
        assert qpsolvers.solve_qp(*problem.unpack(), solver=name) is None
        assert qpsolvers.solve_problem(problem, name).extras["status"] == status


def test_a_problem_that_is_not_convex_gets_qpsolvers_error():
    with pytest.raises(qpsolvers.ProblemError, match="non-convex"):
        qpsolvers.solve_qp(-np.eye(2), np.ones(2), solver=qc.qpsolvers_solver())


def test_equal_arguments_give_the_same_name():
    assert qc.qpsolvers_solver("daqp", tol=1e-9) == qc.qpsolvers_solver("DAQP")
    assert qc.qpsolvers_solver("daqp", tol=1e-6) != qc.qpsolvers_solver("daqp")
