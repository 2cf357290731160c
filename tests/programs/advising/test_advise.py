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


def answers(solver, **options):
    return [qpsolvers.solve_qp(P, q, **BOX, solver=solver, **options) for q in COSTS]


def words_of(advice):
    return " ".join(str(advice).split())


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
    with advice.applied():
        np.testing.assert_allclose(answers("osqp", eps_abs=1.0), runs[0], atol=1e-7)

    (remedy,) = advice.remedies.itertuples()
    assert (remedy.remedy, remedy.basis) == ("solver", "predicted")
    assert remedy.program_speedup == advice.program_speedup
    assert str(advice).startswith(remedy.text)
    assert advice.time.seconds.sum() == pytest.approx(advice.seconds)
    assert advice.time.part[0] == "solver"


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
    assert advice.remedies.empty
    assert advice.table.verdict.value_counts()["not tried"] > 4  # the answer was clear
    assert "budget" not in str(advice)
    with advice.applied():
        assert np.abs(np.subtract(answers("osqp", eps_abs=1.0), answers("daqp"))).max() > 1e-6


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


def test_a_direct_call_gets_a_swap_that_runs_and_that_a_rerun_measures(virtual_time):
    A = sparse.csr_matrix(FACTOR)
    b = np.ones(12)

    def program():
        return optimize.lsq_linear(A, b, (0, 1), max_iter=2).x

    advice = qc.advise(program, tol=1e-8, budget=20, rerun=True)
    assert advice.solver in qc.available_solvers()
    assert advice.is_measured
    assert advice.remedies.basis.tolist() == ["measured"]
    exact = optimize.lsq_linear(FACTOR, b, (0, 1), "bvls").x
    assert np.abs(program() - exact).max() > 1e-4
    names = {"program": program}
    code = "\n".join(re.findall(r"^    (.*)", str(advice), re.M))
    exec(code.replace("...", "x = program()"), names)
    np.testing.assert_allclose(names["x"], exact, atol=1e-7)
    with advice.applied():
        np.testing.assert_allclose(program(), exact, atol=1e-7)


def test_solver_is_printed_only_for_a_call_that_takes_it(slow, installed):
    library = installed(
        "planner",
        "import qpsolvers\n"
        "def plan(P, q, solver): return qpsolvers.solve_qp(P, q, solver=solver)\n"
        "def plan_alone(P, q): return plan(P, q, 'slow')\n",
    )
    passed_on = words_of(qc.advise(lambda: [library.plan(P, q, slow) for q in COSTS], budget=20))
    assert "through planner and qpsolvers. There, write solver=" in passed_on
    hidden = words_of(qc.advise(lambda: [library.plan_alone(P, q) for q in COSTS], budget=20))
    assert "solver=" not in hidden
    assert "with qc.swap(" in hidden
    assert "site-packages" not in hidden


def test_a_solver_that_would_refuse_the_programs_matrices_is_not_advised(slow):
    def program():
        return [qpsolvers.solve_qp(sparse.csc_matrix(P), q, solver=slow) for q in COSTS[:4]]

    advice = qc.advise(program, tol=1e-6, budget=30)
    tried = advice.table[advice.table.verdict != "not tried"].set_index("solver").verdict
    assert tried["daqp"] in ("advised", "accurate")
    assert tried.get("quadprog", "failed") == "failed"


def test_a_winner_that_was_only_lucky_is_not_advised(slow, monkeypatch, virtual_time):
    """Every other solver is as slow as the program's, but DAQP is quick in the race."""
    from qpcorrect.programs.advising import deciding

    def delayed(solve, is_quick):
        def call(problem, **keywords):
            virtual_time.sleep(0 if is_quick() else 0.3)
            return solve(problem, **keywords)

        return call

    confirm = deciding._confirm
    confirmed = []
    monkeypatch.setattr(deciding, "_confirm", lambda *given: (confirmed.append(1), confirm(*given)))
    monkeypatch.setattr("qpcorrect.programs.advising.replayer.USUAL_START_UP", 100.0)
    for name in qpsolvers.available_solvers:
        is_lucky = (lambda: not confirmed) if name == "daqp" else bool
        monkeypatch.setitem(solve_function, name, delayed(solve_function[name], is_lucky))
    advice = qc.advise(lambda: answers(slow), budget=200)
    assert confirmed
    assert advice.solver is None
    assert advice.table.set_index("solver").program_speedup["daqp"] == pytest.approx(1, abs=0.05)


def test_each_place_gets_its_own_solver_when_no_one_serves_both(slow, monkeypatch, virtual_time):
    """DAQP is quick only on the small problems, and every other solver only on the large ones."""
    used = []

    def choosy(name, solve):
        def call(problem, **keywords):
            is_small = problem.q.size == 2
            virtual_time.sleep(0 if is_small == (name == "daqp") else 1)
            used.append((is_small, name))
            return solve(problem, **keywords)

        return call

    monkeypatch.setattr("qpcorrect.programs.advising.replayer.USUAL_START_UP", 100.0)
    for name in qpsolvers.available_solvers:
        monkeypatch.setitem(solve_function, name, choosy(name, solve_function[name]))

    def program():
        for q in COSTS[:4]:
            qpsolvers.solve_qp(np.eye(2), q[:2], solver=slow)
            qpsolvers.solve_qp(P, q, solver=slow)

    advice = qc.advise(program, budget=500)
    assert advice.solver is None
    assert advice.remedies.program_speedup[0] > 10
    assert words_of(advice).count("There, write") == 2
    assert " advised " in words_of(advice)  # the table is that of a place
    used.clear()
    with advice.applied():
        program()
    assert len(used) == 8
    assert all(is_small == (name == "daqp") for is_small, name in used)


@pytest.mark.parametrize(("second", "cause"), [(0, "made other calls"), (None, "failed")])
def test_a_rerun_that_is_not_like_the_first_run_gives_no_advice(slow, second, cause):
    counts = [second, 12]

    def program():
        for k in range(counts.pop() if len(counts) > 1 else counts[0]):
            qpsolvers.solve_qp(P, COSTS[k], solver=slow)

    advice = qc.advise(program, budget=40, rerun=True)
    assert words_of(advice).startswith("No advice on the solver: run again as it is")
    assert cause in words_of(advice)
    assert (advice.solver, advice.is_measured, len(advice.remedies)) == (None, False, 0)
    assert advice.families[0].solver is None


def test_without_a_verified_answer_there_is_no_advice(slow, monkeypatch):
    unreachable = qc.Status.INACCURATE
    solve = qc.in_place_of("quadprog")(np.eye(1), np.ones(1))._replace(status=unreachable)
    monkeypatch.setattr("qpcorrect.programs.plugins.Plugin.solve", lambda *_: solve)
    advice = qc.advise(lambda: answers(slow), budget=20)
    assert words_of(advice).startswith("No advice on the solver: no answer")
    assert "against verified answers" not in words_of(advice)
    assert advice.solver is None
    assert advice.table.error.isna().all()


def test_with_nothing_tried_there_is_no_advice(slow):
    advice = qc.advise(lambda: answers(slow), budget=0.01)
    assert words_of(advice).startswith("No advice on the solver: the budget ended")


def test_the_likely_winners_depend_on_the_kind_of_problem(virtual_time):
    def tried(objective):
        x = cp.Variable(3)
        model = cp.Problem(cp.Minimize(objective(x)), [x >= 1])
        table = qc.advise(lambda: (virtual_time.sleep(9), model.solve("SCS")), budget=9).table
        return set(table.solver[table.verdict != "not tried"]) & {"HIGHS", "DAQP"}

    assert tried(cp.sum) == {"HIGHS"}
    assert tried(cp.sum_squares) == {"DAQP"}


def test_a_callback_parameter_is_replayed_with_the_values_that_it_had(virtual_time):
    x = cp.Variable(3)
    levels = []
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - cp.CallbackParam(lambda: len(levels)))))

    def program():
        for _ in range(6):
            levels.append(0)
            model.solve(solver="CLARABEL")

    own = qc.advise(program, budget=3).table.iloc[0]
    assert own.checked == 6
    assert own.error < 1e-6


def test_the_advice_is_saved_where_it_was_asked_for(tmp_path, monkeypatch, virtual_time):
    (tmp_path / "data").mkdir()
    monkeypatch.chdir(tmp_path)
    qc.advise(lambda: (monkeypatch.chdir("data"), answers("daqp")), budget=0.1, out="advice")
    assert (tmp_path / "advice" / "advice.csv").exists()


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
