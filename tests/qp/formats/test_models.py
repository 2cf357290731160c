import cvxpy as cp
import numpy as np
import pytest
import qpsolvers
from scipy import sparse

import qpcorrect as qc


def test_a_model_keeps_its_parameters_constant_sense_and_variables():
    rng = np.random.default_rng(0)
    X = cp.Variable((2, 3), name="X", nonneg=True)
    w = cp.Variable(3, name="w", bounds=[-1, 0.2])
    target = cp.Parameter((2, 3), value=rng.normal(size=(2, 3)))
    weight = cp.Parameter(nonneg=True, value=0.3)
    cost = (
        cp.sum_squares(X - target)
        + weight * cp.norm1(w - 1)
        + cp.sum_squares(w)
        + cp.sum(cp.huber(w))
    )
    model = cp.Problem(cp.Maximize(7 - cost), [X[0] + w == 1])
    for weight.value in 0.3, 2.0:
        problem = qc.from_cvxpy(model)
        solution = qc.solve(problem, time_limit=30)
        optimum = model.solve(cp.CLARABEL)
        assert sparse.issparse(problem.P)
        assert solution.objective == pytest.approx(-optimum) == qc.solve(model).objective
        for variable in X, w:
            np.testing.assert_allclose(
                problem.values(solution)[variable.name()], variable.value, atol=1e-5
            )


x = cp.Variable(2, name="x")


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(x) <= 1]), "cone .Pnorm"),
        (cp.Problem(cp.Minimize(cp.sum(cp.exp(x)))), "cone .exp"),
        (cp.Problem(cp.Minimize(cp.sum(x)), [cp.SOC(x[0], x)]), "cone .SOC"),
        (cp.Problem(cp.Minimize(cp.square(cp.Variable(name="n", integer=True)))), "n is integer"),
        (cp.Problem(cp.Maximize(cp.sum_squares(x))), "not convex"),
        (cp.Problem(cp.Minimize(cp.sum_squares(x - cp.Parameter(name="p")))), "p has no value"),
    ],
)
def test_what_is_no_qp_is_refused_by_name(model, words):
    with pytest.raises(qc.InputError, match=words):
        qc.from_cvxpy(model)


def test_compare_takes_other_peoples_problems_as_they_are():
    linear = cp.Problem(cp.Minimize(cp.sum(x) + 1), [x >= 1])
    table = qc.compare([linear, qpsolvers.Problem(np.eye(1), np.ones(1))], "piqp", repeats=1)
    assert table.objective.tolist() == pytest.approx([3, -0.5])
