"""Our interior-point method on what it is for: sparse problems, most with a singular P."""

from functools import partial
from pkgutil import resolve_name

import numpy as np
import pytest
from qpcorrect_solvers import interior_point
from scipy import sparse

import qpcorrect as qc
from qpcorrect.compiling.interpreting import interpret


def steering(steps, weight=1.0):
    """A double integrator. Its states cost nothing, and only the equalities tie them down."""
    step = sparse.eye(2 * steps) - sparse.kron(sparse.eye(steps, k=-1), [[1, 0.1], [0, 1]])
    push = -sparse.kron(sparse.eye(steps), [[0.005], [0.1]])
    last = sparse.hstack([sparse.eye(2, 2 * steps, 2 * steps - 2), sparse.csr_matrix((2, steps))])
    A = sparse.vstack([sparse.hstack([step, push]), last])
    P = sparse.diags(np.repeat([0, weight], [2 * steps, steps]))
    return qc.QP(P, np.zeros(3 * steps), A=A, b=np.r_[np.zeros(2 * steps), 1, 0])


@pytest.mark.parametrize("weight", [1e-6, 1.0, 1e6])
def test_the_least_effort_is_that_of_the_pseudo_inverse(weight):
    steps = 40
    reach = np.array([0.005 + 0.01 * np.arange(steps)[::-1], np.full(steps, 0.1)])
    found = qc.solve(steering(steps, weight))
    assert found.attempts[0].solver == found.solver == "interior-point"
    np.testing.assert_allclose(found.x[2 * steps :], np.linalg.pinv(reach) @ [1, 0], atol=1e-8)


def test_its_last_iterations_spare_the_test_of_x_a_factorisation(monkeypatch):
    monkeypatch.delattr("qpcorrect.qp.verify.search.solve_holding")
    limit = np.repeat([np.inf, 0.3], [80, 40])
    found = qc.solve(steering(40).with_vectors(lb=-limit, ub=limit))
    assert (found.status, len(found.attempts)) == ("solved", 1)
    assert found.n_active > 0


def test_fixed_variables_and_rows_that_are_off_get_their_multipliers():
    G = [[1, 1, 0], [0, 1, 1]]
    problem = qc.QP(np.eye(3), [-4, -4, -4], G, [3, np.inf], lb=[1, 0, 0], ub=[1, 9, 9])
    settings = qc.Settings(1e-9, 1e-9, None, {})
    found = qc.get_backend("interior-point").solve(problem.form, settings, None)
    np.testing.assert_allclose(np.r_[found.x, found.z], [1, 2, 4, 2, 0], atol=1e-9)
    np.testing.assert_allclose(found.z_box, [1, 0, 0], atol=1e-9)


def test_a_workspace_orders_the_matrix_once(monkeypatch):
    problem = steering(40)
    workspace = qc.Workspace(problem, "interior-point")
    first = workspace.solve()
    monkeypatch.delattr(interior_point, "pattern_of")
    workspace.update(b=2 * problem.b)
    np.testing.assert_allclose(workspace.solve().x, 2 * first.x, atol=1e-8)


def test_interpreted_it_gives_the_compiled_answer(monkeypatch):
    """Python also checks every index. The dense block has supernodes, and the chain has none."""
    root = np.random.default_rng(0).normal(size=(20, 20))
    chain = steering(6)
    P = sparse.block_diag([chain.P, root @ root.T])
    A = sparse.hstack([chain.A, sparse.eye(14, 20)])
    problem = qc.QP(P, np.ones(38), A=A, b=chain.b, lb=-2, ub=2)
    compiled = qc.solve(problem, "interior-point")
    for name in (
        "qpcorrect.linalg.pattern._analyse",
        "qpcorrect_solvers.interior_point._scaled_kkt",
        "qpcorrect_solvers.interior_point.method.solve",
    ):
        kernel = resolve_name(name)
        monkeypatch.setattr(name, partial(interpret, kernel))
    interpreted = qc.solve(problem, "interior-point")
    assert interpreted.status == compiled.status == "solved"
    np.testing.assert_allclose(interpreted.x, compiled.x, atol=1e-8)
