import numpy as np
import osqp
import pytest
from samples import corner
from scipy import sparse

import qpcorrect as qc
from qpcorrect.qp.contract.problems import known_qp

SOLVERS = ["auto", "active-set", "osqp", "piqp", "daqp", "clarabel", "scs", "highs", "quadprog"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_update_gives_the_answer_of_a_fresh_solve(solver):
    problem = known_qp(0).problem
    rng = np.random.default_rng(0)
    workspace = qc.Workspace(problem, solver, tol=1e-8)
    parts = problem.form._asdict()
    off = np.where(np.arange(12) == 0, np.inf, 0.0)
    changes = [{}, {"q": rng.normal(size=8)}, {"h": problem.h + 0.1}, {"b": problem.b + 0.01}]
    changes += [
        {"lb": problem.lb - 1, "ub": 9.0},
        {"h": problem.h + off},
        {"h": problem.h + off[::-1]},
        {"ub": np.inf},
    ]
    for change in changes:
        workspace.update(**change)
        parts |= change
        found = workspace.solve()
        assert found.status == "solved"
        assert len(found.attempts) == 1
        np.testing.assert_allclose(found.x, qc.solve(qc.QP(**parts), "active-set").x, atol=1e-5)


def test_osqp_is_set_up_once_and_starts_from_its_iterate(monkeypatch):
    problem = known_qp(1, 20, 30).problem
    workspace = qc.Workspace(problem, "osqp")
    set_ups = []
    monkeypatch.setattr(osqp, "OSQP", lambda real=osqp.OSQP, **k: set_ups.append(1) or real(**k))
    first = workspace.solve()
    workspace.update(q=problem.q + 1e-9)
    assert workspace.solve().iterations < first.iterations / 2
    assert len(set_ups) == 1


@pytest.mark.parametrize("solver", ["osqp", "daqp", "piqp", "active-set"])
def test_it_recovers_from_an_infeasible_step_and_from_a_refused_update(solver):
    workspace = qc.Workspace(corner(), solver)
    workspace.solve()
    for change in {"lb": [1, 1], "ub": [0, 2]}, {"lb": -1, "ub": 0}:
        workspace.update(**change)
        assert workspace.solve().status == "infeasible"
    workspace.update(ub=1)
    with pytest.raises(qc.InputError, match="h must have length 1"):
        workspace.update(q=[5, -5], h=[1, 2])
    np.testing.assert_allclose(workspace.solve().x, 0.5, atol=1e-7)


def step_of_a_loop(k, layout):
    """Every part changes with k. At step 3 the matrices get another pattern."""
    rng = np.random.default_rng(k)
    pattern = np.random.default_rng(k // 3).random((12, 6)) < 0.6
    factor = pattern[:6] * rng.uniform(0.5, 1, (6, 6))
    return {
        "P": layout(factor.T @ factor + np.eye(6)),
        "q": 5 * rng.normal(size=6),
        "G": layout(pattern[6:10] * rng.normal(size=(4, 6))),
        "h": rng.uniform(0.1, 1, 4),
        "A": layout(pattern[10:] * rng.normal(size=(2, 6))),
        "b": np.zeros(2),
    }


@pytest.mark.parametrize("layout", [np.array, sparse.csc_matrix])
@pytest.mark.parametrize("solver", ["auto", "daqp", "osqp", "piqp", "clarabel", "admm", "quadprog"])
def test_matrices_are_updated(solver, layout):
    parts = step_of_a_loop(0, layout)
    workspace = qc.Workspace(qc.QP(**parts, lb=-1), solver, tol=1e-7)
    workspace.solve()
    for k, names in enumerate(["P", "GA", "PqGhAb", "q", "G"], 1):
        changed = {name: step_of_a_loop(k, layout)[name] for name in names}
        parts |= changed
        workspace.update(**changed)
        solution = workspace.solve()
        assert len(solution.attempts) == 1
        np.testing.assert_allclose(
            solution.x, qc.solve(qc.QP(**parts, lb=-1), "clarabel").x, atol=1e-5
        )


def test_matrices_of_one_pattern_go_through_osqps_own_update(monkeypatch):
    workspace = qc.Workspace(qc.QP(**step_of_a_loop(0, sparse.csc_matrix)), "osqp", tol=1e-6)
    workspace.solve()
    monkeypatch.delattr("osqp.OSQP.setup")
    workspace.update(**step_of_a_loop(1, sparse.csc_matrix))
    assert workspace.solve().status == "solved"


def test_a_matrix_may_change_its_shape_and_a_refused_one_changes_nothing():
    workspace = qc.Workspace(qc.QP(np.eye(2), -np.ones(2)))
    workspace.solve()
    workspace.update(q=np.array([-2.0, -2]))
    workspace.update(G=np.ones((1, 2)), h=[1])
    with pytest.raises(qc.InputError, match="non-convex"):
        workspace.update(P=-np.eye(2), q=np.zeros(2))
    np.testing.assert_allclose(workspace.solve().x, [0.5, 0.5])
    assert workspace.problem.q.tolist() == [-2, -2]


def test_a_change_in_place_is_noticed_between_quick_updates():
    problem = qc.QP(np.eye(2), np.zeros(2))
    workspace = qc.Workspace(problem)
    workspace.solve()
    q = np.array([-2.0, -4])
    workspace.update(q=q)
    q[:] = 0
    first = workspace.solve()
    problem.P[...] *= 2
    np.testing.assert_allclose([first.x, workspace.solve().x], [[2, 4], [1, 2]])
    problem.P[0, 0] = np.nan
    with pytest.raises(qc.InputError, match="P holds NaN"):
        workspace.solve()
