import numpy as np
import osqp
import pytest
from samples import corner

import qpcorrect as qc
from qpcorrect.qp.contract.known_problems import known_qp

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
