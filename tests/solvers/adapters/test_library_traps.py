"""What the libraries get wrong when they are called plainly, and our adapters must not."""

import warnings

import daqp
import numpy as np
import pytest
from samples import FIVE, corner
from scipy import sparse

import qpcorrect as qc
from qpcorrect.qp.contract import known_correction, known_qp

EYE, ZERO = np.eye(2), np.zeros(2)
SETTINGS = qc.Settings(1e-9, 1e-9, None, {})
ALL = [*FIVE, "admm", "qpsolvers:piqp"]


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
def test_a_void_row_or_crossed_bounds_are_infeasible(solver, parts):
    solution = qc.solve(qc.QP(EYE, ZERO, **parts), solver)
    assert (solution.status, solution.certified) == ("infeasible", True)


@pytest.mark.parametrize("solver", ["active-set", "daqp", "quadprog"])
def test_nearly_parallel_rows_are_feasible(solver):
    solution = qc.solve(qc.QP(EYE, ZERO, [[-1, 0], [1, -1e-6]], [-1e-3, 0]), solver, tol=1e-6)
    assert solution.claimed == "solved"
    np.testing.assert_allclose(solution.x, [1e-3, 1e3], rtol=1e-3)


def test_daqps_cycling_is_not_infeasibility(monkeypatch):
    info = {"iterations": 9, "setup_time": 0.0, "solve_time": 0.0}
    monkeypatch.setattr(daqp, "solve", lambda *_, **__: (ZERO, 0.0, -2, info))
    solution = qc.solve(corner(), "daqp")
    assert (solution.status, solution.message) == ("error", "cycling detected")


def test_daqp_sets_up_a_batch_once(monkeypatch):
    models = []
    monkeypatch.setattr(daqp, "Model", lambda real=daqp.Model: models.append(real()) or models[-1])
    assert qc.solve(known_correction("batch", 0.1).problem, "daqp").status == "solved"
    assert len(models) == 1


@pytest.mark.parametrize("solver", ["active-set", "quadprog"])
@pytest.mark.parametrize("seed", range(10))
def test_repeated_rows_and_dependent_equalities(solver, seed):
    problem, x = known_qp(seed, n=12, m=20, equalities=3)
    G, h, A, b = problem.G, problem.h, problem.A, problem.b
    G, h, A, b = (
        np.r_[G, G, 3 * G],
        np.r_[h, h, 3 * h],
        np.r_[A, A[:1] + A[1:2]],
        np.r_[b, b[0] + b[1]],
    )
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
    assert (solution.status, solution.iterations % 25) == ("solved", 0)
    np.testing.assert_allclose(solution.x, x, atol=1e-7)
    qc.solve(qc.QP(EYE, ZERO, [[1, 1]], [5]), "osqp")  # with nothing active, its polish would print
    assert capfd.readouterr().out == ""


def test_osqp_gives_no_x_when_infeasible():
    solution = qc.solve(qc.QP(EYE, ZERO, [[1, 0], [-1, 0]], [-1, -1]), "osqp")
    assert (solution.status, solution.x) == ("infeasible", None)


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
    assert first.iterations == second.iterations > 25
    assert 0 < second.solver_seconds < second.seconds


def test_cvxpy_keeps_the_x_of_a_hit_limit_without_calling_it_solved():
    solution = qc.solve(known_qp(0).problem, "cvxpy", max_iter=2)
    assert solution.status == "iteration-limit"
    assert solution.x is not None
