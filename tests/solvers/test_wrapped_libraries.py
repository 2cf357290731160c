"""Libraries that are reached through qpsolvers and CVXPY, and what all adapters report."""

import cvxpy as cp
import numpy as np
import pytest
import qpsolvers
from scipy import sparse

import qpcorrect as qc

WRAPPED = [
    *(f"qpsolvers:{name}" for name in ("gurobi", "proxqp", "qpalm", "cvxopt")),
    *(f"cvxpy:{name}" for name in ("gurobi", "proxqp", "qpalm", "cvxopt", "qoco")),
]
# (3, 1), projected onto x + y ≤ 2
SMALL = qc.QP(np.eye(2), [-3, -1], [[1, 1]], [2])


def installed(solver):
    stem, _, library = solver.partition(":")
    if library not in qc.get_backend(stem).variants():
        pytest.skip(f"{solver} is not installed")
    return solver


def dense_qp(n, seed=0):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n))
    return (
        root @ root.T + np.eye(n),
        5 * rng.normal(size=n),
        rng.normal(size=(2 * n, n)),
        np.ones(2 * n),
    )


@pytest.mark.parametrize("solver", [name for name in WRAPPED if name != "cvxpy:cvxopt"])
@pytest.mark.parametrize("tol", [1e-6, 1e-9])
def test_the_answer_is_verified_and_is_that_of_a_direct_call_of_quadprog(solver, tol):
    parts = dense_qp(12)
    solution = qc.solve(qc.QP(*parts), installed(solver), tol=tol)
    assert solution.status == "solved"
    assert solution.x == pytest.approx(
        qpsolvers.solve_qp(*parts, solver="quadprog"), abs=100 * tol**0.5
    )


def test_cvxopt_through_cvxpy_is_no_worse_than_in_a_direct_call():
    """CVXPY hands it a cone program, whose x is accurate only to the root of the tolerance."""
    P, q, G, h = dense_qp(12)
    ours = qc.solve(qc.QP(P, q, G, h), installed("cvxpy:cvxopt"))
    x = cp.Variable(12)
    cp.Problem(cp.Minimize(cp.quad_form(x, P) / 2 + q @ x), [G @ x <= h]).solve("CVXOPT")
    exact = qpsolvers.solve_qp(P, q, G, h, solver="quadprog")
    assert abs(ours.x - exact).max() <= 3 * abs(x.value - exact).max()


@pytest.mark.parametrize("wrapper", ["qpsolvers", "cvxpy"])
@pytest.mark.parametrize("library", ["gurobi", "proxqp", "qpalm"])
def test_an_infeasible_problem_is_called_so(wrapper, library):
    problem = qc.QP([[2, 1], [1, 2]], [-3, 0], [[-1, -1], [1, 1]], [-2, 1])
    solution = qc.solve(problem, installed(f"{wrapper}:{library}"))
    assert solution.status == "infeasible"
    assert solution.certified


@pytest.mark.parametrize("solver", [*WRAPPED, "qpsolvers:osqp", "cvxpy:osqp"])
def test_a_misspelt_option_is_refused(solver):
    with pytest.raises(qc.InputError, match="max_iterations"):
        qc.solve(SMALL, installed(solver), options={"max_iterations": 1})


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("osqp", {"verbose": False, "solver_type": "direct"}),
        ("daqp", {"fval_bound": 1e20}),
        ("qpsolvers:cvxopt", {"refinement": 2}),
        ("cvxpy:proxqp", {"rho": 1e-7}),
        ("cvxpy:qoco", {"max_iters": 100}),
    ],
)
def test_an_option_that_the_library_has_is_taken(solver, options):
    solution = qc.solve(
        SMALL, installed(solver) if ":" in solver else solver, tol=1e-6, options=options
    )
    assert solution.x == pytest.approx([2, 0], abs=1e-4)


def test_another_size_of_the_pool_of_highs_is_refused_with_its_cause():
    qc.solve(SMALL, "highs")
    with pytest.raises(qc.InputError, match="pool of threads"):
        qc.solve(SMALL, "highs", options={"threads": 37})


@pytest.mark.parametrize("solver", ["osqp", "piqp", "daqp", "clarabel", "scs", "highs"])
def test_a_workspace_reports_the_work_of_each_solve_alone(solver):
    """The library's clock runs inside ours, so it can show more only by counting earlier work."""
    n = 60
    P, q, G, h = dense_qp(n)
    workspace = qc.Workspace(qc.QP(sparse.csc_matrix(P), q, G, h), solver, tol=1e-6)
    first = workspace.solve()
    for _ in range(5):
        workspace.update(q=q)
        later = workspace.solve()
        assert later.solver_seconds <= later.seconds
        assert later.iterations <= 1.5 * first.iterations
