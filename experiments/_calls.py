"""Whole calls on small QPs, from NumPy arrays to x, for the speed experiment."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from time import perf_counter

import daqp
import numpy as np
import pandas as pd
import qpsolvers
from scipy.stats import gmean

import qpcorrect as qc

SIZES = 7, 16, 50, 120
ONE_SOLVE = "import numpy as np, qpcorrect as qc; qc.solve(qc.QP(np.eye(7), np.ones(7), lb=0))"
WAITING = "import time, qpcorrect.compiling.background as b; time.sleep(2); b.wait_for_compiler()"


def dense_qp(n, seed):
    """2.5 n inequalities, of which about 0.7 n bind."""
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(n, n))
    m = int(2.5 * n)
    q = 3 * n**0.5 * rng.normal(size=n)
    return factor @ factor.T + np.eye(n), q, rng.normal(size=(m, n)), rng.uniform(0.5, 1.5, m)


def mean_seconds(call, problems):
    began = perf_counter()
    for problem in problems:
        call(*problem)
    return (perf_counter() - began) / len(problems)


def whole_calls(race, count):
    """The seconds of each way to solve, by size. No problem follows itself, so all start cold."""
    plugin = qc.qpsolvers_solver()
    calls = {
        "raw daqp": lambda *parts: daqp.solve(*parts)[0],
        "qpsolvers with daqp": partial(qpsolvers.solve_qp, solver="daqp"),
        "qpsolvers with our plug-in": partial(qpsolvers.solve_qp, solver=plugin),
        "solve_qp": qc.solve_qp,
        "solve(QP)": lambda *parts: qc.solve(qc.QP(*parts)).x,
    }
    rows = []
    for n in SIZES:
        problems = [dense_qp(n, seed) for seed in range(max(count // n, 2))]
        for call in calls.values():
            assert np.allclose(call(*problems[0]), daqp.solve(*problems[0])[0], atol=1e-6)
        timed = {name: partial(mean_seconds, call, problems) for name, call in calls.items()}
        rows.append({"variables": n} | race(timed))
    return pd.DataFrame(rows)


def workspace_step(race, problems):
    """The time of a `Workspace` step over that of DAQP's own `Model`, on a family of QPs."""
    first = problems[0]
    model = daqp.Model()
    model.setup(first.P, first.q.copy(), first.G, first.h.copy())
    workspace = qc.Workspace(first)

    def theirs(q, h):
        model.update(f=q, bupper=h)
        return model.solve()[0]

    def ours(q, h):
        workspace.update(q=q, h=h)
        return workspace.solve().x

    steps = [(problem.q, problem.h) for problem in problems]
    for step in steps:
        assert np.allclose(ours(*step), theirs(*step), atol=1e-5)
    seconds = race({call: partial(mean_seconds, call, 10 * steps) for call in (ours, theirs)})
    return seconds[ours] / seconds[theirs]


def workspace_steps(race, named_problems):
    families = {}
    for named in sorted(named_problems, key=lambda named: (len(named.name), named.name)):
        families.setdefault(named.name.rstrip("0123456789"), []).append(named.problem)
    return gmean([workspace_step(race, problems) for problems in families.values()])


def first_use(turns):
    """The time of a process with one small solve, with an empty cache over with a full one.

    The empty one starts the compiler as usual, which is then waited for, off the clock.
    """

    def seconds(program, **variables):
        began = perf_counter()
        command = [sys.executable, "-c", program]
        subprocess.run(command, env=os.environ | variables, check=True, capture_output=True)
        return perf_counter() - began

    with tempfile.TemporaryDirectory() as cache:
        empty = seconds(ONE_SOLVE, NUMBA_CACHE_DIR=cache)
        seconds(WAITING, NUMBA_CACHE_DIR=cache)
        full = np.median([seconds(ONE_SOLVE, NUMBA_CACHE_DIR=cache) for _ in range(turns)])
    return empty / full
