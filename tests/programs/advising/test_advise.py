"""The advice for small programs. They run in virtual time, in which a solver is made slow."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import qpsolvers
from qpsolvers.solvers import solve_function
from scipy import optimize, sparse

import qpcorrect as qc

RNG = np.random.default_rng(0)
FACTOR = RNG.normal(size=(12, 8))
P = FACTOR.T @ FACTOR
COSTS = RNG.normal(size=(12, 8))
BOX = {"lb": np.zeros(8), "ub": np.ones(8)}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:qpsolvers")


@pytest.fixture
def slow(monkeypatch, virtual_time):
    """The name of a solver that gives DAQP's answers, 0.3 s late."""

    def solve(problem, **keywords):
        virtual_time.sleep(0.3)
        return solve_function["daqp"](problem)

    monkeypatch.setitem(solve_function, "slow", solve)
    return "slow"


def answers(solver, **options):
    return [qpsolvers.solve_qp(P, q, **BOX, solver=solver, **options) for q in COSTS]


def test_the_advice_can_be_followed_and_the_program_runs_once(slow):
    runs = []
    advice = qc.advise(lambda: runs.append(answers(slow)), budget=20)
    assert len(runs) == 1
    assert advice.program_speedup > 1.1
    assert advice.speedup >= advice.program_speedup
    assert advice.table.verdict[:2].tolist() == ["current", "advised"]
    assert f"{Path(__file__).name}:{answers.__code__.co_firstlineno + 1}" in str(advice)
    assert "predicted" in str(advice)
    assert len(str(advice).splitlines()) <= 24

    pasted = re.search(r"^    (solver=.*)", str(advice), re.M)[1]
    np.testing.assert_allclose(eval(f"answers({pasted})"), runs[0], atol=1e-7)
    np.testing.assert_allclose(answers(advice.solver, **advice.options), runs[0], atol=1e-7)
    with qc.swap(advice.solver, **advice.options):
        np.testing.assert_allclose(answers("osqp", eps_abs=1.0), runs[0], atol=1e-7)


@pytest.mark.slow
def test_our_solve_qp_is_a_candidate_only_where_the_program_calls_that_of_qpsolvers(slow):
    table = qc.advise(lambda: answers(slow), budget=4).table.set_index("solver")
    assert table.verdict["qc.solve_qp"] == "accurate"
    problem = qpsolvers.Problem(P, COSTS[0], **BOX)
    table = qc.advise(lambda: qpsolvers.solve_problem(problem, slow), budget=2).table
    assert "qc.solve_qp" not in set(table.solver)


def test_a_rerun_measures_the_gain(slow):
    runs = []
    advice = qc.advise(lambda: runs.append(answers(slow)), budget=30, rerun=True)
    assert len(runs) >= 3
    assert advice.is_measured
    assert "measured" in str(advice)
    assert advice.program_speedup > 1.1


def test_a_program_whose_time_goes_elsewhere_is_told_to_stay(virtual_time):
    def program():
        virtual_time.sleep(1)
        answers("daqp")

    advice = qc.advise(program, budget=4)
    assert advice.solver is None
    assert advice.options == {}
    assert advice.speedup == advice.program_speedup == 1
    assert str(advice).startswith("Stay as you are")


@pytest.mark.slow
def test_poor_answers_are_named_and_a_tolerance_replaces_them(virtual_time):
    def program(solver="osqp", **options):
        rough = {"eps_abs": 0.3, "eps_rel": 0.3, "check_termination": 1}
        return answers(solver, **(rough if solver == "osqp" and not options else options))

    assert "answers are poor" in str(qc.advise(program, budget=4))
    advice = qc.advise(program, tol=1e-8, budget=6)
    assert "fails the check at tol=1e-08" in str(advice)
    np.testing.assert_allclose(program(advice.solver, **advice.options), answers("daqp"), atol=1e-6)


@pytest.mark.slow
def test_each_family_gets_its_advice(slow):
    x = cp.Variable(3)
    target = cp.Parameter(3)
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= 0])

    def program():
        answers(slow)
        for target.value in COSTS[:5, :3]:
            model.solve(solver="CLARABEL")

    costly, cheap = qc.advise(program, budget=10).families
    assert costly.table.solver[0] == "slow"
    assert costly.solver is not None
    assert cheap.table.solver[0] == "CLARABEL"
    assert cheap.solver is None


def test_the_lines_for_a_direct_call_run(virtual_time):
    A = sparse.csr_matrix(FACTOR)
    b = np.ones(12)
    bounds = 0, 1

    def program():
        return optimize.lsq_linear(A, b, bounds, max_iter=2).x

    advice = qc.advise(program, tol=1e-8, budget=6)
    assert advice.solver in qc.available_solvers()
    names = {"A": A, "b": b, "bounds": bounds}
    exec("\n".join(re.findall(r"^    (.*)", str(advice), re.M)), names)
    exact = optimize.lsq_linear(FACTOR, b, bounds, "bvls").x
    np.testing.assert_allclose(names["x"], exact, atol=1e-7)


def test_a_small_budget_leaves_candidates_untried_and_says_so(virtual_time):
    advice = qc.advise(lambda: answers("daqp"), budget=0.35)
    assert "not tried" in set(advice.table.verdict)
    assert "The budget ended" in str(advice)


@pytest.mark.slow
def test_a_function_that_raises_gets_advice_on_what_it_had_solved(capsys, virtual_time):
    def program():
        answers("daqp")
        raise KeyError("the robot fell")

    advice = qc.advise(program, budget=3)
    assert advice.exit_code == 1
    assert "KeyError: 'the robot fell'" in capsys.readouterr().err
    assert advice.table.solver[0] == "daqp"


@pytest.mark.parametrize(
    ("program", "keywords", "cause"),
    [
        (lambda: None, {}, "solved no QP"),
        ("script.py", {}, "qpcorrect advise script.py"),
        (lambda x: x, {}, "no arguments"),
        (lambda: None, {"budget": 0}, "budget"),
        (lambda: None, {"tol": "tight"}, "tol"),
    ],
)
def test_wrong_input_is_named(program, keywords, cause):
    with pytest.raises(qc.InputError, match=cause):
        qc.advise(program, **keywords)


def test_the_command_keeps_the_programs_exit_code_and_writes_a_report(cli, virtual_time):
    Path("a&b.py").write_text(
        "import sys, numpy as np, qpsolvers\n"
        "for k in range(30): qpsolvers.solve_qp(np.eye(2), k * np.ones(2), solver='daqp')\n"
        "sys.exit(int(sys.argv[1]))"
    )
    words = "advise", "--budget", 3, "--out", "advice", "a&b.py", 3
    status, output, _ = cli(*words)
    assert status == 3
    assert "a&b.py:2 calls daqp 30 times" in output
    assert "a&amp;b.py:2" in Path("advice/report.html").read_text()
    assert pd.read_csv("advice/advice.csv").verdict[0] == "current"
    status, _, errors = cli(*words)
    assert status == 2
    assert "overwrite" in errors


@pytest.mark.slow
def test_a_program_whose_solves_fail_is_pointed_to_explain(virtual_time):
    def program():
        for k, q in enumerate(COSTS[:10]):
            total = np.array([4.0 + 5 * (k % 2)])  # eight variables reach at most 8
            qpsolvers.solve_qp(P, q, A=np.ones((1, 8)), b=total, **BOX, solver="daqp")

    words = " ".join(str(qc.advise(program, budget=1)).split())
    assert re.match(r"At \S+, 5 of 10 sampled solves failed. To learn why, call qc.explain", words)


@pytest.mark.slow
def test_the_replays_run_in_a_worker_and_the_start_up_is_measured(monkeypatch):
    """The budget is far more than is needed, so the race ends when it is decided."""
    monkeypatch.setattr("qpcorrect.programs.advising.replayer.USUAL_START_UP", 123.0)
    A = sparse.csr_matrix(FACTOR)
    advice = qc.advise(
        lambda: optimize.lsq_linear(A, np.ones(12), (0, 1), max_iter=2), tol=1e-8, budget=600
    )
    assert advice.table.verdict[1] == "advised"
    assert advice.table.start_up_seconds[1] not in (0.0, 123.0)
