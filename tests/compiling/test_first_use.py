"""A program that finds the kernel cache empty."""

import os
import subprocess
import sys

import psutil
import pytest

from qpcorrect.compiling.background import _start_orphan

PROGRAM = """
import subprocess, sys
import numpy as np, qpcorrect as qc
from qpcorrect.compiling.kernels import compiling_time

started = []
subprocess.run = lambda command, **keywords: started.append(command[-2:])
with compiling_time() as seconds:
    x = qc.solve_qp(np.eye(2), np.array([-2.0, 1]), lb=np.zeros(2))
    singular = qc.QP(np.diag([1.0, 0]), [-2, 1], [[1, 1]], [1], lb=0)
    statuses = {str(qc.solve(singular, solver).status) for solver in ("auto", "daqp", "admm")}
    infeasible = qc.solve(qc.QP([[1]], [0], [[1]], [-1], lb=0))
print(x.tolist(), statuses, infeasible.certified, sum(seconds), started)
"""


def first_run(cache, switch):
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(cache),
        "QPCORRECT_BACKGROUND_COMPILE": switch,
    }
    command = [sys.executable, "-c", PROGRAM]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_small_solves_compile_nothing_and_start_the_compiler_once(tmp_path):
    run = first_run(tmp_path, "1")
    assert run.stdout == "[2.0, 0.0] {'solved'} True 0 [['compile', '--background']]\n"
    assert run.stderr.count("in the background") == 1


def test_the_background_compiler_can_be_turned_off(tmp_path):
    run = first_run(tmp_path, "0")
    assert run.stdout == "[2.0, 0.0] {'solved'} True 0 []\n"
    assert "qpcorrect compile" in run.stderr


def test_the_background_compiler_is_no_child_of_the_program(tmp_path):
    marker = str(tmp_path)
    _start_orphan([sys.executable, "-c", "import time; time.sleep(60)", marker])
    started = [p for p in psutil.process_iter(["cmdline"]) if marker in (p.info["cmdline"] or ())]
    parents = [process.ppid() for process in started]
    for process in started:
        process.kill()
    assert parents
    assert os.getpid() not in parents


@pytest.mark.slow
def test_after_the_command_nothing_is_interpreted_or_compiled(cli):
    assert cli("compile")[0] == 0
    more = "qc.simulate('strong-landau', nx=16, nv=16, t_end=1, dt=0.1, correction='pp-kl')"
    command = [sys.executable, "-W", "ignore", "-c", PROGRAM + more]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stderr == ""
