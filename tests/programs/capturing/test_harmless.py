"""A capture reads a call exactly or leaves it alone, and does the program no harm."""

import json
import subprocess
import sys

import daqp
import numpy as np
import osqp
import pytest
import qpsolvers
from scipy import optimize, sparse

import qpcorrect as qc
from qpcorrect.programs.capturing.records import Sampling
from qpcorrect.programs.capturing.scripts import run_script

ONE_SOLVE = "import daqp, numpy as np; daqp.solve(np.eye(1), np.ones(1), np.eye(1), np.ones(1))\n"


def test_linprog_is_captured_with_its_answer():
    with qc.capture() as problems:
        theirs = optimize.linprog([1, 2], [[-1, -1]], [-1], bounds=(None, 3))
    (problem,) = problems.values()
    assert qc.solve(problem).x == pytest.approx(theirs.x)
    baseline = problem.baseline
    assert baseline.z == pytest.approx(qc.solve(problem).z)


def test_an_equality_of_daqp_may_be_at_its_lower_side():
    with qc.capture() as problems:
        sides = np.array([2.0]), np.array([-3.0])
        x = daqp.solve(np.eye(2), np.zeros(2), np.ones((1, 2)), *sides, np.array([7], np.intc))[0]
    (problem,) = problems.values()
    assert qc.solve(problem).x == pytest.approx(x)


def test_data_with_another_meaning_and_a_wide_matrix_are_counted():
    def program():
        qpsolvers.solve_qp(np.eye(1), np.ones(1), lb=np.ones(1), solver="quadprog", factorized=True)
        optimize.nnls(np.ones((2, 2000)), np.ones(2))

    with pytest.warns(UserWarning, match="factorized.*wide"), qc.capture() as problems:
        program()
    assert (len(problems), problems.calls) == (0, 2)


def test_the_options_are_those_in_force():
    one = sparse.csc_matrix([[1.0]])
    with qc.capture() as problems:
        solver = osqp.OSQP()
        solver.setup(one, np.ones(1), one, np.zeros(1), np.ones(1), eps_abs=0.1, verbose=False)
        solver.update_settings(eps_abs=1e-3, max_iter=77)
        solver.solve(raise_error=False)
    (problem,) = problems.values()
    options = json.loads(problem.baseline.options)
    assert (options["eps_abs"], options["max_iter"]) == (1e-3, 77)


def test_large_calls_thin_the_sample(monkeypatch):
    monkeypatch.setattr("qpcorrect.programs.capturing.capture._MOST_BYTES", 50 * 8 * 30**2)
    with qc.capture() as problems:
        for _ in range(200):
            qpsolvers.solve_qp(np.eye(30), np.ones(30), solver="daqp")
    assert 20 <= len(problems) <= 50


def test_an_earlier_model_is_still_one():
    model = daqp.Model()
    with pytest.warns(UserWarning, match="nothing"), qc.capture():
        assert isinstance(model, daqp.Model)


def test_workers_from_before_the_capture_are_named():
    command = [sys.executable, "-c", "input()"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as worker:
        with pytest.warns(UserWarning, match="nothing|worker") as told, qc.capture():
            pass
        worker.communicate(b"\n")
    assert any("started before" in str(warning.message) for warning in told)


def test_a_program_that_closes_its_descriptors_and_outlives_our_failure_ends_well(tmp_path):
    result = tmp_path / "result.txt"
    program = (
        f"{ONE_SOLVE}import os, time; time.sleep(0.5); os.closerange(3, 256)\n"
        f"file = open({str(result)!r}, 'w')\n{ONE_SOLVE}file.write('done'); file.close()"
    )

    def full_disk(trace):
        raise OSError("no space")

    with pytest.raises(OSError, match="no space"):
        run_script(["-c", program], Sampling(10), on_read=full_disk)
    assert result.read_bytes() == b"done"
