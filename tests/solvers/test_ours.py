import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import least_distance

import qpcorrect as qc
from qpcorrect.qp.contract.problems import known_qp

OURS = ["active-set", "admm", "interior-point"]
SEEDS = st.integers(0, 10**6)
OPTIMA = {
    "HS21": -99.96,
    "HS35": 0.11111111,
    "HS35MOD": 0.25,
    "HS76": -4.6818182,
    "HS268": 0,
    "HS118": 664.82045,
    "HS51": 0,
    "QPTEST": 4.371875,
    "DUAL1": 0.035012966,
    "DUALC1": 6155.2508,
    "DUALC2": 3551.3077,
    "QPCBLEND": -0.0078425431,
    "QPCBOEI2": 8171962.2,
}


def objective(problem, x):
    return x @ problem.P @ x / 2 + problem.q @ x


def assert_reaches(solution, optimum):
    assert solution.status == "solved"
    assert solution.objective == pytest.approx(optimum, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("solver", OURS)
@given(seed=SEEDS, n=st.integers(5, 35), m=st.integers(2, 60), rank=st.none() | st.integers(0, 4))
def test_known_optima_with_any_rank_of_p(solver, seed, n, m, rank):
    problem, x = known_qp(seed, n, m, rank=rank)
    solution = qc.solve(problem, solver)
    assert_reaches(solution, objective(problem, x))
    if rank is None:
        np.testing.assert_allclose(solution.x, x, atol=1e-6)


@pytest.mark.parametrize("solver", OURS)
@given(seed=SEEDS, n=st.integers(5, 20))
def test_degenerate_vertices(solver, seed, n):
    """Three times as many rows as variables meet at the optimum, with repeated, void, tiny and
    nearly parallel ones among them."""
    base, x = known_qp(seed, n, 10)
    rng = np.random.default_rng(seed)
    extra = rng.normal(size=(3 * n, n))
    extra = np.r_[
        extra, extra[:2], np.zeros((1, n)), 1e-9 * extra[:2], extra[:2] + 1e-9 * extra[2:4]
    ]
    A = np.r_[base.A, base.A[:1] - 2 * base.A[1:]]
    problem = qc.QP(
        base.P, base.q, np.r_[base.G, extra], np.r_[base.h, extra @ x], A, A @ x, base.lb, base.ub
    )
    assert_reaches(qc.solve(problem, solver), objective(problem, x))


@pytest.mark.parametrize("solver", OURS)
@pytest.mark.parametrize("seed", range(25))
def test_bad_scaling(solver, seed):
    base, x = known_qp(seed, 12, 20)
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-3, 3, 12)
    rows = 10 ** rng.uniform(-6, 3, 20)
    cost = 10 ** rng.uniform(-2, 6)
    P = cost * base.P * np.outer(units, units)
    G = rows[:, None] * base.G * units
    problem = qc.QP(
        P,
        cost * base.q * units,
        G,
        rows * base.h,
        base.A * units,
        base.b,
        base.lb / units,
        base.ub / units,
    )
    assert_reaches(qc.solve(problem, solver), cost * objective(base, x))


@pytest.mark.parametrize("solver", OURS)
@given(seed=SEEDS, gap=st.sampled_from([1.0, 1e-2]), rank=st.none() | st.just(3))
def test_infeasibility_is_proved(solver, seed, gap, rank):
    base, _ = known_qp(seed, 10, 14, rank=rank)
    multipliers = np.random.default_rng(seed).uniform(0.1, 1, 4)
    G = np.r_[base.G, [-multipliers @ base.G[:4]]]
    h = np.r_[base.h, -multipliers @ base.h[:4] - gap]
    solution = qc.solve(qc.QP(base.P, base.q, G, h, base.A, base.b), solver)
    assert solution.status == "infeasible"
    assert solution.certified
    z = solution.z / solution.z.max()
    y = solution.y / solution.z.max()
    np.testing.assert_allclose(G.T @ z + base.A.T @ y, 0, atol=1e-9)
    assert z.min() >= 0
    assert h @ z + base.b @ y < 0


@pytest.mark.parametrize("solver", OURS)
def test_contradictory_equalities_and_unbounded_rays(solver):
    assert qc.solve(qc.QP(np.eye(2), [0, 0], A=[[1, 1], [2, 2]], b=[1, 3]), solver).certified
    ray = qc.QP([[1, -1], [-1, 1]], [-1, -2], [[1, -2]], [3], lb=0)
    assert qc.solve(ray, solver).status == "unbounded"


@given(seed=SEEDS, n=st.integers(1, 40), m=st.integers(1, 70))
def test_the_active_set_agrees_with_nnls(seed, n, m):
    rng = np.random.default_rng(seed)
    G = rng.normal(size=(m, n))
    h = G @ rng.normal(size=n) + rng.uniform(0, 1, m)
    np.testing.assert_allclose(
        qc.solve(qc.QP(np.eye(n), np.zeros(n), G, h), "active-set").x,
        least_distance(G, h),
        atol=1e-8,
    )


@pytest.mark.parametrize("solver", ["active-set", "admm"])
def test_a_warm_start_saves_iterations(solver):
    problem = known_qp(1, 40, 80).problem
    options = {"polish": False} if solver == "admm" else None
    cold = qc.solve(problem, solver, options=options)
    warm = qc.solve(problem, solver, options=options, start=cold)
    assert warm.status == "solved"
    assert warm.iterations < cold.iterations / 4


@pytest.mark.parametrize(("name", "optimum"), OPTIMA.items())
def test_maros_meszaros(data, name, optimum):
    solution = qc.solve(qc.load_problem(data("maros-meszaros") / f"{name}.mat"), "active-set")
    assert solution.status == "solved"
    assert abs(solution.objective - optimum) <= 1e-6 * (1 + abs(optimum))


def test_mpc(data):
    problems = [qc.load_problem(path) for path in data("mpc").glob("*.npz")]
    assert len(problems) == 30
    for problem in problems:
        assert_reaches(qc.solve(problem, "active-set"), qc.solve(problem, "quadprog").objective)


def test_a_soft_direction_beside_a_stiff_one_is_no_ray():
    problem = qc.QP(np.diag([1e8, 1e-6, 0]), [0, -1e-3, 1], lb=[-np.inf, -np.inf, 0])
    assert_reaches(qc.solve(problem, "active-set"), -0.5)
    far = qc.solve(qc.QP(np.zeros((2, 2)), [-1, 0], [[1e-13, 1]], [1], lb=0), "active-set")
    assert far.status in ("solved", "inaccurate")
    assert far.feasible
