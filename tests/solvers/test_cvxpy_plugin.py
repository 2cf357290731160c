"""Our solvers through the real CVXPY. Clarabel, through CVXPY too, is the independent answer."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import qpcorrect as qc

TIGHT = {"tol_feas": 1e-11, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}


def portfolio(sense):
    rng = np.random.default_rng(0)
    w = cp.Variable(6, bounds=[-0.1, None])
    returns = cp.Parameter(6, value=rng.normal(size=6))
    cost = cp.sum_squares(rng.normal(size=(8, 6)) @ w) - 5 * returns @ w + 3
    objective = cp.Minimize(cost) if sense == "min" else cp.Maximize(-cost)
    rules = [cp.sum(w) == 1, w <= 0.3, w[0] - w[1] >= 0.35, cp.norm1(w) <= 1.15]
    return cp.Problem(objective, rules), w, returns


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("solver", ["auto", "active-set", "piqp", "osqp", "daqp"])
def test_values_and_duals_are_those_of_cvxpys_own_solver(solver, sense):
    model, w, _ = portfolio(sense)
    value = model.solve(solver="CLARABEL", **TIGHT)
    x = w.value
    duals = [rule.dual_value for rule in model.constraints]
    assert np.abs(np.hstack(duals)).max() > 1

    assert model.solve(solver=qc.cvxpy_solver(solver)) == pytest.approx(value, abs=1e-7)
    assert model.status == cp.OPTIMAL
    np.testing.assert_allclose(w.value, x, atol=1e-7)
    for rule, dual in zip(model.constraints, duals, strict=True):
        np.testing.assert_allclose(rule.dual_value, dual, atol=1e-5)


def test_parameters_change_the_answer_and_the_model_is_compiled_once():
    model, w, returns = portfolio("min")
    other, expected, other_returns = portfolio("min")
    programs = set()
    for seed in range(4):
        returns.value = other_returns.value = np.random.default_rng(seed).normal(size=6)
        model.solve(solver=qc.cvxpy_solver("daqp"))
        other.solve(solver="CLARABEL", **TIGHT)
        np.testing.assert_allclose(w.value, expected.value, atol=1e-7)
        programs.add(model._cache.param_prog)
    assert len(programs) == 1


def test_a_parameter_in_a_matrix_is_followed():
    x = cp.Variable()
    slope = cp.Parameter()
    model = cp.Problem(cp.Minimize(x**2), [slope * x >= 1])
    for slope.value in 1.0, 4.0, -2.0:
        model.solve(solver=qc.cvxpy_solver("osqp"))
        assert x.value == pytest.approx(1 / slope.value)


def test_a_warm_start_saves_iterations_unless_it_is_turned_off():
    model, _, _ = portfolio("min")
    iterations = []
    for warm_start in False, True, False:
        model.solve(solver=qc.cvxpy_solver("osqp", tol=1e-6), warm_start=warm_start)
        iterations.append(model.solver_stats.num_iters)
    assert iterations[1] < iterations[0]
    assert iterations[2] == iterations[0]


@pytest.mark.parametrize("solver", ["auto", "osqp", "clarabel"])
def test_infeasible_and_unbounded_models(solver):
    x = cp.Variable(2)
    infeasible = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) >= 3, x <= 1])
    assert infeasible.solve(solver=qc.cvxpy_solver(solver)) == np.inf
    assert infeasible.status == cp.INFEASIBLE
    unbounded = cp.Problem(cp.Maximize(x[0] - x[1] ** 2), [x[0] >= x[1]])
    assert unbounded.solve(solver=qc.cvxpy_solver(solver)) == np.inf
    assert unbounded.status == cp.UNBOUNDED


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_an_answer_that_fails_the_check_is_not_optimal():
    model, _, _ = portfolio("min")
    model.solve(solver=qc.cvxpy_solver("osqp", max_iter=3))
    assert model.status == cp.USER_LIMIT


def test_a_model_that_is_no_qp_gets_cvxpys_error():
    x = cp.Variable(2)
    whole = cp.Variable(integer=True)
    cone = cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(x) <= 1])
    for model in cone, cp.Problem(cp.Minimize(whole**2)):
        with pytest.raises(cp.SolverError):
            model.solve(solver=qc.cvxpy_solver())


def test_equal_arguments_give_the_same_instance():
    solver = qc.cvxpy_solver("daqp", tol=1e-7)
    assert qc.cvxpy_solver("DAQP", tol=0.0000001) is solver
    assert pickle.loads(pickle.dumps(solver)) is solver
    assert qc.cvxpy_solver("daqp") is not solver


def test_a_wrong_name_is_refused_at_once():
    with pytest.raises(qc.InputError, match="daqp"):
        qc.cvxpy_solver("dapq")
