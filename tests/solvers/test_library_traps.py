"""What the libraries get wrong when they are called plainly, and our adapters must not."""

import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import daqp
import numpy as np
import pytest
from qpcorrect_solvers.common.adapter import read_status
from qpcorrect_solvers.common.quiet import silenced
from samples import FIVE, corner
from scipy import sparse

import qpcorrect as qc
from qpcorrect.qp.contract.problems import known_correction, known_qp

EYE = np.eye(2)
ZERO = np.zeros(2)
SETTINGS = qc.Settings(1e-9, 1e-9, None, {})
ALL = [*FIVE, "admm", "qpsolvers:piqp", "piqp", "clarabel"]


def test_daqp_is_given_contiguous_sides():
    H = np.asfortranarray([[-1.0, 5.0], [7.0, -2.0]])
    answer = qc.get_backend("daqp").solve_batch(qc.Batch(EYE, H), SETTINGS, None)
    np.testing.assert_allclose(answer.x, [[-1, 0], [0, -2]])


def test_daqp_is_not_given_sides_of_the_wrong_length():
    with pytest.raises(ValueError, match="sides"):
        qc.get_backend("daqp").solve_batch(qc.Batch(EYE, -np.ones((2, 3))), SETTINGS, None)


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize("size", [1e-7, 1e-13])
def test_tiny_rows_count(solver, size):
    solution = qc.solve(qc.QP(EYE, ZERO, [[-size, 0]], [-size]), solver)
    np.testing.assert_allclose(solution.x, [1, 0], atol=1e-6)


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize(
    "parts", [{"A": [[0, 0]], "b": [1]}, {"G": [[0, 0]], "h": [-1]}, {"lb": [1, 0], "ub": [0, 1]}]
)
def test_a_zero_row_or_crossed_bounds_are_infeasible(solver, parts):
    solution = qc.solve(qc.QP(EYE, ZERO, **parts), solver)
    assert solution.status == "infeasible"
    assert solution.certified


@pytest.mark.parametrize("solver", ["active-set", "daqp", "quadprog"])
def test_nearly_parallel_rows_are_feasible(solver):
    solution = qc.solve(qc.QP(EYE, ZERO, [[-1, 0], [1, -1e-6]], [-1e-3, 0]), solver, tol=1e-6)
    assert solution.claimed == "solved"
    np.testing.assert_allclose(solution.x, [1e-3, 1e3], rtol=1e-3)


def test_daqps_cycling_is_not_infeasibility(monkeypatch):
    info = {"iterations": 9, "setup_time": 0.0, "solve_time": 0.0}
    monkeypatch.setattr(daqp, "solve", lambda *_, **__: (ZERO, 0.0, -2, info))
    solution = qc.solve(corner(), "daqp")
    assert solution.status == "error"
    assert solution.message == "cycling detected"


def test_daqp_sets_up_a_batch_once(monkeypatch):
    models = []
    monkeypatch.setattr(daqp, "Model", lambda real=daqp.Model: models.append(real()) or models[-1])
    assert qc.solve(known_correction("batch", 0.1).problem, "daqp").status == "solved"
    assert len(models) == 1


@pytest.mark.parametrize("solver", ["active-set", "quadprog"])
@pytest.mark.parametrize("seed", range(10))
def test_repeated_rows_and_dependent_equalities(solver, seed):
    problem, x = known_qp(seed, n=12, m=20, equalities=3)
    G = np.r_[problem.G, problem.G, 3 * problem.G]
    h = np.r_[problem.h, problem.h, 3 * problem.h]
    A = np.r_[problem.A, problem.A[:1] + problem.A[1:2]]
    b = np.r_[problem.b, problem.b[0] + problem.b[1]]
    solution = qc.solve(
        qc.QP(problem.P, problem.q, G, h, A, b, problem.lb, problem.ub), solver, time_limit=10
    )
    assert solution.status == "solved"
    np.testing.assert_allclose(solution.x, x, atol=1e-8)


def test_quadprogs_texts_and_counts():
    assert (
        qc.solve(qc.QP(EYE, ZERO, [[1, 0], [-1, 0]], [-1, -1]), "quadprog").status == "infeasible"
    )
    assert (
        qc.solve(qc.QP(EYE, ZERO, A=[[1, 0], [2, 0]], b=[1, 1]), "quadprog").status == "infeasible"
    )
    assert qc.solve(qc.QP(np.diag([1, 0]), ZERO, lb=1), "quadprog").status == "unsupported"
    assert qc.solve(qc.QP(EYE, ZERO, lb=1), "quadprog").iterations == 2


def test_osqp_reaches_the_tolerance_unpolished_and_in_silence(capfd):
    problem, x = known_qp(0)
    solution = qc.solve(problem, "osqp", options={"polishing": False})
    assert solution.status == "solved"
    assert solution.iterations % 25 == 0
    np.testing.assert_allclose(solution.x, x, atol=1e-7)
    qc.solve(qc.QP(EYE, ZERO, [[1, 1]], [5]), "osqp")  # with nothing active, its polish would print
    assert capfd.readouterr().out == ""


def test_osqp_gives_no_x_when_infeasible():
    solution = qc.solve(qc.QP(EYE, ZERO, [[1, 0], [-1, 0]], [-1, -1]), "osqp")
    assert solution.status == "infeasible"
    assert solution.x is None


def test_osqp_does_not_repeat_an_old_answer_in_a_batch():
    batch = qc.Batch(np.array([[1.0], [-1.0]]), np.array([[-1.0, 5.0], [-1.0, -1.0]]))
    assert qc.get_backend("osqp").solve_batch(batch, SETTINGS, None).status == "infeasible"


def test_qpsolvers_keeps_a_status_where_it_has_one_and_guesses_none():
    infeasible = qc.QP(EYE, ZERO, [[1, 0], [-1, 0]], [-1, -1])
    assert qc.solve(infeasible, "qpsolvers:clarabel").status == "infeasible"
    assert qc.solve(infeasible, "qpsolvers:daqp").status == "error"


@pytest.mark.parametrize("solver", ["qpsolvers:osqp", "qpsolvers:daqp"])
@pytest.mark.parametrize("P", [EYE, sparse.identity(2)])
def test_qpsolvers_does_not_warn_of_conversions(solver, P):
    qc.get_backend(solver)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert qc.solve(qc.QP(P, ZERO, [[-1, -1]], [-1]), solver).status == "solved"
    assert not caught


def test_cvxpy_starts_cold_and_reports_the_two_times_apart():
    problem = known_qp(0).problem
    first, second = (qc.solve(problem, "cvxpy:osqp") for _ in range(2))
    assert first.iterations == second.iterations
    assert second.iterations > 25
    assert 0 < second.solver_seconds < second.seconds


def test_cvxpy_keeps_the_x_of_a_hit_limit_without_calling_it_solved():
    solution = qc.solve(known_qp(0).problem, "cvxpy", max_iter=2)
    assert solution.status == "iteration-limit"
    assert solution.x is not None


def test_a_balanced_transport_problem_on_daqp():
    A = np.r_[np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))]
    costs = [3, 2, 7, 6, 8, 5, 5, 8, 6]
    amounts = [70, 60, 50, 30, 30, 120]
    solution = qc.solve(qc.QP(np.zeros((9, 9)), costs, A=A, b=amounts, lb=0), "daqp")
    assert solution.status == "solved"
    assert solution.objective == pytest.approx(820)


def test_quadprog_at_a_degenerate_vertex():
    G = [[7, -4], [5, -3], [3, -6], [4, 5], [-1, 1]]
    h = [-400, -400, -3500, 5600, 400]
    problem = qc.QP([[14, -11], [-11, 11]], [-600, -400], G, h, [[-9, -5]], [-7600])
    np.testing.assert_allclose(qc.solve(problem, "quadprog").x, [400, 800])


@pytest.mark.parametrize("solver", ["admm", "clarabel", "active-set", "piqp"])
def test_ill_conditioned_equalities(solver):
    """Of the polynomials with these five values on [0, 10], the one with the least high terms."""
    A = np.vander(np.linspace(0, 10, 5), 8, increasing=True)
    problem = qc.QP(np.diag([0.0] * 5 + [1] * 3), np.zeros(8), A=A, b=A[:, 4] / 1e4)
    solution = qc.solve(problem, solver)
    assert solution.status == "solved"
    np.testing.assert_allclose(A @ solution.x, problem.b, atol=1e-9)
    assert solution.objective < 1e-9  # a quartic fits, and costs nothing


def test_every_status_of_the_libraries_has_its_meaning():
    import clarabel
    import highspy
    import piqp

    kinds = {
        piqp.Status: "PIQP_SOLVED PIQP_MAX_ITER_REACHED - "
        "PIQP_PRIMAL_INFEASIBLE PIQP_DUAL_INFEASIBLE - PIQP_UNSOLVED",
        clarabel.SolverStatus: "Solved MaxIterations MaxTime "
        "AlmostPrimalInfeasible DualInfeasible AlmostSolved NumericalError",
        highspy.HighsModelStatus: "kOptimal kIterationLimit kTimeLimit "
        "kInfeasible kUnbounded - kUnknown",
    }
    meanings = "solved iteration-limit time-limit infeasible unbounded inaccurate error"
    for kind, names in kinds.items():
        for name, meaning in zip(names.split(), meanings.split(), strict=True):
            if name != "-":
                assert read_status(getattr(kind, name)) == meaning


def test_a_limit_through_cvxpy_keeps_its_kind_and_no_option_is_dropped():
    problem = known_qp(0).problem
    assert qc.solve(problem, "cvxpy", options={"time_limit": 1e-9}).status == "time-limit"
    for solver in "cvxpy:daqp", "qpsolvers:daqp", "highs", "scs", "clarabel", "piqp":
        with pytest.raises(qc.InputError, match="nonsense"):
            qc.solve(problem, solver, options={"nonsense": 1})


def test_a_ctrl_c_that_a_library_caught_is_raised():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        read_status("interrupted")
    signal.signal(signal.SIGINT, before)


@pytest.mark.slow
def test_ctrl_c_leaves_no_output_muted_and_no_other_thread_locked_out(interrupt):
    def silent_block():
        with silenced():
            pass

    stdout = sys.stdout
    for seconds in np.linspace(1e-4, 5e-4, 1000):
        interrupt(silent_block, seconds)
        assert sys.stdout is stdout
    other = threading.Thread(target=silent_block, daemon=True)
    other.start()
    other.join(30)
    assert not other.is_alive()


@pytest.mark.parametrize("solver", ["osqp", "scs", "cvxpy", "qpsolvers:osqp"])
def test_threads_leave_the_process_as_it_was(solver):
    problem = known_qp(0).problem
    qc.solve(problem, solver)
    stdout = sys.stdout
    filters = list(warnings.filters)
    handler = signal.getsignal(signal.SIGINT)
    with ThreadPoolExecutor(4) as pool:
        assert {s.status for s in pool.map(lambda _: qc.solve(problem, solver), range(40))} == {
            "solved"
        }
    assert sys.stdout is stdout
    assert warnings.filters == filters
    assert signal.getsignal(signal.SIGINT) == handler


@pytest.mark.parametrize("options", [None, {"solver": "ipm"}])
def test_max_iter_limits_highs_on_a_linear_program(options):
    rng = np.random.default_rng(0)
    G = rng.normal(size=(120, 40))
    problem = qc.QP(np.zeros((40, 40)), rng.normal(size=40), G, np.ones(120))
    found = qc.solve(problem, "highs", max_iter=2, options=options)
    assert found.status == "iteration-limit"
    assert found.iterations <= 2
