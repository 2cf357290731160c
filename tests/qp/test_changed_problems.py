"""A QP that is changed after it was made, or solved, gives the answer of a new one."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import qpcorrect as qc
from qpcorrect.qp.contract.problems import known_qp

PARTS = "P", "q", "G", "h", "A", "b", "lb", "ub"


def parts_of(problem):
    return {name: getattr(problem, name).copy() for name in PARTS}


def assert_solved_as_new(found, parts):
    fresh = qc.solve(qc.QP(**parts))
    assert found.status == fresh.status
    if fresh.status == "solved":
        np.testing.assert_allclose(found.x, fresh.x, atol=1e-7)


def assign(problem, name):
    setattr(problem, name, 1.5 * getattr(problem, name))


def scale_in_place(problem, name):
    part = getattr(problem, name)
    values = part.data if sparse.issparse(part) else part
    values *= 1.5


@pytest.mark.parametrize("name", PARTS)
@pytest.mark.parametrize("change", [assign, scale_in_place])
@pytest.mark.parametrize("as_matrix", [np.array, sparse.csc_matrix])
def test_a_changed_part_counts(name, change, as_matrix):
    parts = parts_of(known_qp(0).problem)
    parts |= {matrix: as_matrix(parts[matrix]) for matrix in "PGA"}
    problem = qc.QP(**parts)
    workspace = qc.Workspace(problem, "osqp")
    workspace.solve()
    change(problem, name)
    parts[name] = 1.5 * parts[name]
    assert_solved_as_new(qc.solve(problem), parts)
    assert_solved_as_new(workspace.solve(), parts)
    assert_solved_as_new(qc.solve(pickle.loads(pickle.dumps(problem))), parts)


def test_a_reference_to_a_part_stays_live():
    problem = qc.QP([[1]], [-5], G=[[1]], h=[1])
    h = problem.h
    for limit in 2, 3:
        h[0] = limit
        assert qc.solve(problem).x == pytest.approx([limit])


def test_a_row_that_is_filled_in_is_no_longer_a_contradiction():
    problem = qc.QP(np.eye(2), [0, 0], G=np.zeros((1, 2)), h=[-1])
    assert qc.solve(problem).status == "infeasible"
    problem.G[...] = 1
    assert qc.solve(problem).x == pytest.approx([-0.5, -0.5])


def test_a_change_that_makes_it_wrong_is_refused_at_the_next_use():
    problem = qc.QP(np.eye(2), [0, 0], lb=-1, ub=1)
    problem.P *= -1
    with pytest.raises(qc.InputError, match="semidefinite"):
        qc.solve(problem)
    problem.P *= -1
    problem.q[0] = np.nan
    with pytest.raises(qc.InputError, match="q"):
        qc.solve(problem)


def test_a_matrix_and_its_right_hand_side_can_grow_one_after_the_other():
    problem = qc.QP(np.eye(2), [-5, -5], G=[[1, 0]], h=[1])
    problem.G = np.eye(2)
    problem.h = [1, 2]
    assert qc.solve(problem).x == pytest.approx([1, 2])


def test_new_vectors_keep_the_names_of_a_cvxpy_model():
    w = cp.Variable(2, name="w")
    problem = qc.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(w - 2)), [cp.sum(w) <= 1]))
    changed = problem.with_vectors(h=problem.h + 1)
    assert changed.values(qc.solve(changed))["w"] == pytest.approx([1, 1])


@pytest.mark.parametrize("solver", ["auto", "osqp", "piqp", "daqp", "scs", "clarabel"])
def test_a_later_step_leaves_an_earlier_solution_alone(solver):
    problem = known_qp(0).problem
    workspace = qc.Workspace(problem, solver, tol=1e-7)
    first = workspace.solve()
    kept = pickle.loads(pickle.dumps(first))
    workspace.update(q=-problem.q)
    workspace.solve()
    for name in "x", "z", "y", "z_box":
        np.testing.assert_array_equal(getattr(first, name), getattr(kept, name))
