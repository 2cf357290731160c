"""The verdict, on problems that were built from their optimum."""

import itertools

import numpy as np
import pytest
from samples import Denies
from scipy import sparse

import qpcorrect as qc
from qpcorrect.qp.contract.problems import TRAITS, hard_qp, unbounded_qp

COMBINATIONS = [c for k in range(len(TRAITS) + 1) for c in itertools.combinations(TRAITS, k)]
BACKENDS = [
    "admm",
    "auto",
    "clarabel",
    "cvxpy",
    "daqp",
    "highs",
    "osqp",
    "piqp",
    "qpsolvers",
    "quadprog",
    "scs",
]
EYE = np.eye(2)
ZERO = np.zeros(2)


def soft(penalty, size=1.0):
    """x0 + x1 = 1 forces the slack to 1, so x = (0.25, 0.75, 1) whatever the penalty."""
    P = size * np.diag([1, 1, 0])
    q = size * np.array([0, -0.5, penalty])
    return qc.QP(P, q, [[-1, -1, -1]], [-2], [[1, 1, 0]], [1], lb=0)


@pytest.mark.parametrize("solver", ["active-set", *BACKENDS])
def test_no_backend_gets_a_wrong_verdict(solver):
    if solver in ("active-set", "auto"):
        count = 320
        least_share = 0.98
    else:
        count = 32
        least_share = 0.2
    max_iter = 3000 if solver in ("scs", "highs", "osqp") else None
    solved = 0
    for seed in range(count):
        built = hard_qp(seed, COMBINATIONS[seed % len(COMBINATIONS)])
        found = qc.solve(built.problem, solver, max_iter=max_iter)
        assert found.status not in ("infeasible", "unbounded")
        if found.status == "solved":
            solved += 1
            np.testing.assert_allclose(found.x, built.x, atol=1e-4)
    assert solved >= least_share * count


@pytest.mark.parametrize("traits", COMBINATIONS, ids="-".join)
def test_the_optimum_passes_dense_or_sparse_and_a_nearby_point_does_not(traits):
    problem, x, *multipliers = hard_qp(len("".join(traits)), traits)
    thin = qc.QP(*(sparse.csr_matrix(p) if p.ndim == 2 else p for p in problem.form))
    for stated in problem, thin:
        assert qc.verify(stated, x, *multipliers).status == "solved"
        assert qc.verify(stated, x + 1e-3 * np.eye(x.size)[2], *multipliers).status == "inaccurate"


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e6])
@pytest.mark.parametrize("penalty", [1.0, 1e9])
def test_neither_a_penalty_nor_a_scale_hides_a_wrong_x(size, penalty):
    problem = soft(penalty, size)
    multipliers = [size * penalty], [size * (penalty - 0.25)]
    assert qc.verify(problem, [0.25, 0.75, 1], *multipliers).status == "solved"
    assert qc.verify(problem, [0.251, 0.749, 1], *multipliers).status == "inaccurate"
    np.testing.assert_allclose(qc.solve(problem, "active-set").x, [0.25, 0.75, 1], atol=1e-6)


@pytest.mark.parametrize("huge", [1e10, 1e14, 1e30])
def test_multipliers_that_cancel_buy_no_allowance(huge):
    problem = qc.QP(EYE, [0, -0.5], [[1, 1], [-1, -1]], [1, -1])
    assert qc.verify(problem, [0.25, 0.75], [0, 0.25]).status == "solved"
    assert qc.verify(problem, [0.251, 0.749], [huge, huge + 0.25]).status == "inaccurate"


def test_a_huge_x_buys_no_allowance():
    contradiction = qc.QP(0 * EYE, ZERO, [[1, -1], [-1, 1]], [-1, -1])
    assert not qc.verify(contradiction, [1e17, 1e17]).feasible


def test_vanishing_terms_and_an_empty_objective_pass():
    assert qc.verify(qc.QP([[1]], [0]), [1e-15]).status == "solved"
    assert qc.verify(qc.QP([[0]], [0], lb=1), [2], z_box=[-1e-12]).status == "solved"
    assert qc.verify(qc.QP([[1]], [0]), [np.nan]).status == "inaccurate"


def test_the_residuals_are_those_that_qpsolvers_computes():
    import qpsolvers

    problem, *parts = hard_qp(3)
    x, z, y, z_box = (part * 1.01 for part in parts)
    theirs = qpsolvers.Solution(
        qpsolvers.Problem(*problem.form), found=True, x=x, z=z, y=y, z_box=z_box
    )
    ours = qc.verify(problem, x, z, y, z_box)
    assert ours.primal_residual == pytest.approx(theirs.primal_residual())
    assert ours.dual_residual == pytest.approx(theirs.dual_residual())
    assert ours.duality_gap == pytest.approx(theirs.duality_gap())


def test_an_answer_that_passes_is_solved_whatever_its_solver_says(register):
    class Modest(qc.Backend):
        def solve(self, problem, settings, start):
            return qc.Answer(qc.Status.ITERATION_LIMIT, -problem.q)

    found = qc.solve(qc.QP(EYE, [1, 2]), register("modest", Modest))
    assert found.status == "solved"
    assert found.claimed == "iteration-limit"


def test_a_tolerance_under_the_rounding_is_named():
    found = qc.solve(
        qc.QP(np.diag([1, 3, 7]), np.zeros(3), A=[0.1, 0.3, 0.7], b=1e9 / 3), "osqp", tol=1e-12
    )
    np.testing.assert_allclose(found.x, 1e9 / 3 / 1.1)
    assert found.iterations < 5000
    assert found.primal_residual <= 1e-12 or "rounding" in found.message
    assert "rounding" in qc.verify(qc.QP([[1]], [0], A=1, b=1e8), [1e8 + 1e-3]).message


@pytest.mark.parametrize("solver", ["active-set", "daqp", "piqp", "osqp"])
def test_rounding_and_huge_bounds_are_no_constraints(solver):
    crossed = qc.QP([[1]], [1], lb=0.1 + 0.2, ub=0.3)
    noise = qc.QP(EYE, [-1, -1], [[1, 1], [2e-17, -1e-17]], [1, -2e-16])
    huge = qc.QP(EYE, [-1, -1], [[1, 1], [1, 2]], [1, 1e20], lb=-1e19, ub=1e30)
    assert huge.lb is None
    assert huge.ub is None
    for problem, x in (crossed, 0.3), (noise, 0.5), (huge, 0.5):
        np.testing.assert_allclose(qc.solve(problem, solver).x, x, atol=1e-7)


@pytest.mark.parametrize(
    "solver", ["daqp", "piqp", "clarabel", "qpsolvers:osqp", "cvxpy:scs", "highs"]
)
def test_infeasibility_comes_with_a_certificate(solver):
    G = np.array([[1.0, 1], [-1, 0]])
    h = np.array([-1.0, -1])
    found = qc.solve(qc.QP(EYE, ZERO, G, h, lb=[-np.inf, 0]), solver)
    assert found.status == "infeasible"
    assert found.certified
    np.testing.assert_allclose(G.T @ found.z + found.z_box, 0, atol=1e-9 * found.z.max())
    assert h @ found.z < 0
    assert found.z.min() >= 0


def test_a_contradiction_within_the_tolerance_is_refuted(register):
    problem = qc.QP([[1]], [0], [[1], [-1]], [0, -1e-7])
    register("denies", Denies)
    assert qc.solve(problem, "denies", tol=1e-9).status == "infeasible"
    assert qc.solve(problem, "denies", tol=1e-6).status == "error"


def test_a_distant_feasible_set_is_not_certified_empty(register):
    problem = qc.QP(EYE, ZERO, [[-1, 0], [1, -1e-9]], [-1e-3, 0])  # feasible from x1 = 1e6 on
    assert not qc.solve(problem, register("denies", Denies)).certified


@pytest.mark.parametrize(
    ("solver", "count"), [("active-set", 200), ("admm", 20), ("osqp", 20), ("piqp", 20)]
)
def test_unbounded_comes_with_a_ray(solver, count):
    for problem in map(unbounded_qp, range(count)):
        found = qc.solve(problem, solver)
        assert found.status == "unbounded"
        assert found.certified
        assert problem.q @ found.ray < 0
        assert abs(problem.P @ found.ray).max() < 1e-8
        assert (problem.G @ found.ray).max() < 1e-8


@pytest.mark.parametrize(
    "problem", [qc.QP([[1e-12]], [-1], lb=0), qc.QP([[0]], [-1], ub=1e10), soft(1e9)]
)
def test_a_false_claim_of_unbounded_is_an_error(register, problem):
    class Despairs(qc.Backend):
        def solve(self, problem, settings, start):
            return qc.Answer(qc.Status.UNBOUNDED, ray=-problem.q)

    found = qc.solve(problem, register("despairs", Despairs))
    assert found.status == "error"
    assert found.claimed == "unbounded"


def test_convexity_is_judged_entry_by_entry():
    assert qc.QP(np.diag([1, -1e-17]), ZERO).n_variables == 2
    with pytest.raises(qc.InputError, match=r"about -1e\+02.*non-convex"):
        qc.QP(np.diag([2e12, -100]), ZERO)
    returns = np.random.default_rng(0).normal(size=(30, 200)).astype(np.float32)
    for form in np.asarray, sparse.csc_matrix:
        with pytest.warns(UserWarning, match=r"rounding.*eigenvalue is at most -\d"):
            qc.QP(form(returns.T @ returns), np.zeros(200))


def test_the_advice_for_a_triangle_gives_the_whole_matrix():
    whole = np.array([[2.0, 1], [1, 2]])
    P = np.triu(whole)
    with pytest.raises(qc.InputError, match=r"P \+ P.T - D, where D is np.diag\(P.diagonal"):
        qc.QP(P, ZERO)
    np.testing.assert_array_equal(P + P.T - np.diag(P.diagonal()), whole)


def test_multipliers_that_a_dear_and_weak_input_calls_for_get_their_allowance():
    """Cheap states pass a push on to a limit. The multipliers are 10¹¹ times their costs."""
    steps, gain = 10, 1e-4
    A = np.c_[np.eye(steps) - np.eye(steps, k=-1), -gain * np.eye(steps, 1)]
    P = np.diag(np.r_[np.full(steps, 1e-4), 500])
    problem = qc.QP(
        P, np.zeros(steps + 1), -np.eye(1, steps + 1, steps - 1), [-0.7], A, [0] * steps
    )
    found = qc.solve(problem)
    assert found.status == "solved"
    np.testing.assert_allclose(found.x, np.r_[np.full(steps, 0.7), 0.7 / gain])
