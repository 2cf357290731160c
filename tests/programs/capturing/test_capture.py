import os
import runpy
from multiprocessing import get_all_start_methods
from pathlib import Path

import cvxpy as cp
import daqp
import numpy as np
import osqp
import piqp
import pytest
import qpsolvers
from quadprog import solve_qp
from scipy import sparse

import qpcorrect as qc

EXAMPLES = Path(__file__).parents[3] / "examples"
P = np.array([[2.0, 1], [1, 2]])
Q = np.array([-3.0, 0])
ROW = np.array([[1.0, -1]])


def assert_solved_by(problems, answers):
    assert len(problems) == len(answers)
    for problem, x in zip(problems.values(), answers, strict=True):
        np.testing.assert_allclose(qc.solve(problem).x, x, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sign"), [("portfolio", -1), ("inverse_kinematics", 1), ("mpc", 1)]
)
def test_an_example_is_captured_unchanged_compared_and_reported(name, sign, tmp_path):
    optima = runpy.run_path(str(EXAMPLES / f"{name}.py"))["optima"]
    with qc.capture() as problems:
        assert runpy.run_path(str(EXAMPLES / f"{name}.py"))["optima"] == optima
    ours = [sign * qc.solve(problem).objective for problem in problems.values()]
    assert ours == pytest.approx(optima, rel=1e-5, abs=1e-7)
    first = dict(list(problems.items())[:4])
    table = qc.compare(
        first, ["osqp", "piqp"], tol=1e-6, starts=["cold", "update"], repeats=1, out=tmp_path
    )
    assert set(table.status) == {"solved"}
    shares_matrices = name != "inverse_kinematics"  # whose P changes at every step
    assert ("share their matrices" in (tmp_path / "report.html").read_text()) == shares_matrices
    assert "slowest step" in qc.recommend(table)[0]


def test_updates_are_applied_and_later_changes_to_the_arrays_are_not():
    answers = []
    q = Q.copy()
    upper = np.ones(1)
    early = osqp.OSQP()
    early.setup(
        sparse.csc_matrix(P),
        Q,
        sparse.csc_matrix(ROW),
        np.full(1, -np.inf),
        np.ones(1),
        verbose=False,
        polishing=True,
    )
    with qc.capture() as problems:
        early.update(Px=np.array([5.0]), Px_idx=np.array([2]), Ax=np.array([1.0, -2]))
        answers.append(early.solve(raise_error=True).x)
        dense = piqp.DenseSolver()
        model = daqp.Model()
        dense.setup(np.triu(P), q, G=ROW, h_l=-upper, h_u=upper, x_u=np.full(2, 0.9))
        model.setup(P, Q, ROW, np.array([0.5, 1]), np.array([-9.0, -9]))
        q += 1
        for changed in Q, -Q:
            dense.solve()
            answers += [dense.result.x.copy(), model.solve()[0].copy()]
            dense.update(c=changed + 2)
            model.update(f=changed + 2)
        answers.append(solve_qp(P, -Q, -ROW.T, -np.ones(1), 1)[0])
        answers.append(
            daqp.solve(P, Q, ROW, np.full(1, 9.0), np.full(1, 9.0), np.array([5], np.intc))[0]
        )
    assert_solved_by(problems, answers)


def hooked():
    tables = (
        dict(qpsolvers.solvers.solve_function),
        dict(vars(piqp.DenseSolver)),
        dict(vars(osqp.OSQP)),
    )
    return cp.Problem.solve, daqp.solve, daqp.Model, solve_qp, *tables


def test_the_hooks_go_after_an_exception():
    before = hooked()

    def program():
        with qc.capture():
            assert hooked()[:4] != before[:4]
            raise KeyError

    with pytest.raises(KeyError):
        program()
    assert hooked() == before


def test_what_is_no_qp_is_counted_and_named():
    x = cp.Variable(2)
    with pytest.warns(UserWarning, match="1 solve call was.*cone"), qc.capture() as problems:
        value = cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(x) <= 1]).solve()
    assert value == pytest.approx(-(2**0.5))
    assert problems == {}
    assert problems.skipped.total() == 1


def test_a_long_loop_is_sampled_in_runs():
    with qc.capture(limit=100) as problems:
        for k in range(1000):
            solve_qp(P, np.array([-k, 0.0]))
    steps = np.array([problem.q[0] for problem in problems.values()])
    assert problems.calls == 1000
    assert 50 <= steps.size <= 100
    assert steps[-1] > 800
    assert (np.diff(steps.reshape(-1, 20)) == 1).all()


def test_the_command_passes_arguments_on_and_keeps_what_a_failing_program_solved(cli):
    Path("program.py").write_text(
        "import sys, numpy as np, quadprog\n"
        "quadprog.solve_qp(np.eye(1), np.ones(1))\n"
        "print(__name__, *sys.argv[1:]); sys.exit(3)"
    )
    status, output, _ = cli("capture", "--out", "qps", "program.py", "--out", "a", "--out", "b")
    assert status == 3
    assert output.splitlines() == ["__main__ --out a --out b"]
    assert qc.compare("qps", "daqp", repeats=1).objective.tolist() == [-0.5]
    assert cli("capture", "--out", "qps", "program.py")[0] == 2


SOLVING = """
import os, signal, sys
from multiprocessing import get_context
import numpy as np, quadprog

def solve(k):
    return quadprog.solve_qp(np.eye(1), np.full(1, float(k)))[0]

if __name__ == "__main__":
"""


def captured_answers(folder):
    return sorted(qc.solve(qc.load_problem(path)).x[0] for path in Path(folder).glob("*.npz"))


@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & {*get_all_start_methods()}))
def test_child_processes_of_a_module_are_captured(cli, method):
    pool = f"    with get_context('{method}').Pool(2) as pool: pool.map(solve, range(5))"
    Path("program.py").write_text(SOLVING + pool)
    assert cli("capture", "--out", "qps", "-m", "program")[0] == 0
    assert captured_answers("qps") == [0, 1, 2, 3, 4]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGKILL")
def test_a_killed_program_leaves_what_it_had_solved(cli):
    Path("program.py").write_text(
        SOLVING + "    solve(1), solve(2), os.kill(os.getpid(), signal.SIGKILL)"
    )
    assert cli("capture", "--out", "qps", "program.py")[0] == 128 + 9
    assert captured_answers("qps") == [1, 2]


def test_a_solver_that_cannot_be_seen_and_an_empty_capture_are_named(cli):
    Path("casadi.py").write_text("")
    Path("program.py").write_text("import casadi")
    _, _, errors = cli("capture", "--out", "qps", "program.py")
    assert "casadi" in errors.lower()
    assert "Captured 0 QPs" in errors


def test_the_baseline_is_stored_and_shown_as_a_row(tmp_path):
    with qc.capture() as problems:
        for k in range(3):
            qpsolvers.solve_qp(
                sparse.csc_matrix(P), Q + k, lb=np.zeros(2), solver="scs", eps_abs=1e-2, eps_rel=0
            )
    problems.save(tmp_path)
    table = qc.compare(tmp_path, "daqp", repeats=1, baseline=True)
    own = table[table.solver == "baseline"]
    assert set(own.variant) == {"qpsolvers:scs"}
    assert own.seconds.tolist() == [problem.baseline.seconds for problem in problems.values()]
    assert "inaccurate" in set(own.status)
    assert "eps_abs" in own.options.iloc[0]
    with pytest.raises(qc.InputError, match="no baseline"):
        qc.compare(qc.QP(P, Q), "daqp", baseline=True)


def test_the_block_sees_each_qp_as_soon_as_it_is_solved():
    with qc.capture() as problems:
        for k in range(3):
            solve_qp(P, np.array([-k, 0.0]))
            assert [problem.q[0] for problem in dict(problems).values()] == list(range(k + 1))
