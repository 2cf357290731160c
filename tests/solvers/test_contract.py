import numpy as np
import pytest
from samples import FIVE

import qpcorrect as qc
from qpcorrect.qp.contract.problems import known_qp


@pytest.mark.parametrize(
    "solver",
    [
        *(name for name in qc.available_solvers() if ":" not in name),
        "cvxpy:scs",
        "cvxpy:osqp",
        "qpsolvers:piqp",
        "qpsolvers:highs",
        "qpsolvers:quadprog",
    ],
)
def test_contract(solver):
    qc.check_backend(solver)


@pytest.mark.parametrize(
    "solver", [*FIVE, "admm", "interior-point", "qpsolvers:piqp", "clarabel", "scs", "cvxpy:scs"]
)
def test_a_limit_is_reported_and_the_problem_is_unchanged(solver):
    problem = known_qp(3, n=30, m=60).problem
    before = [part.copy() for part in problem.form]
    options = {"polish": False} if solver == "admm" else None
    assert qc.solve(problem, solver, max_iter=2, options=options).status == "iteration-limit"
    for kept, part in zip(before, problem.form, strict=True):
        np.testing.assert_array_equal(kept, part)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_backend_that_raises_where_there_is_no_optimum_breaks_the_contract(status, register):
    class Raising(qc.Backend):
        def solve(self, problem, settings, start):
            answer = qc.get_backend("active-set").solve(problem, settings, start)
            if answer.status == status:
                raise ValueError("no optimum")
            return answer

    with pytest.raises(AssertionError, match=f"{status}: it raises"):
        qc.check_backend(register("raising", Raising))
