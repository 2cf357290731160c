"""Is any verdict wrong, on generated QPs whose answers are known?

Their variables, rows and objective come in units from 1e-12 to 1e12. Those count whose data
determine x. A verdict is wrong if it is `solved` for an x that is off by over 1e-3 of its largest
entry, or if it is a certified `infeasible` or `unbounded`.
"""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
from _common import Experiment

import qpcorrect as qc
from qpcorrect.qp.contract.problems import is_determined, most_deceptive, rescaled_qp

experiment = Experiment(__doc__)
warnings.simplefilter("ignore")
SOLVERS = "auto", "active-set", "piqp", "daqp", "clarabel", "quadprog", "cvxpy"
SOLVERS += "qpsolvers:piqp", "admm", "osqp", "scs", "highs"
# With all their tries, these would take hours.
MAX_ITER = {"admm": 2000, "osqp": 20_000, "scs": 20_000, "highs": 20_000}


def from_cvxpy(problem):
    """The status and the x that `auto` gives if the problem is stated in CVXPY."""
    P, q, G, h, A, b, lb, ub = problem.form
    x = cp.Variable(q.size)
    constraints = [A @ x == b] if b.size else []
    for rows, sides in (G, h), (np.eye(q.size), ub), (-np.eye(q.size), -lb):
        if (is_finite := sides < np.inf).any():
            constraints.append(rows[is_finite] @ x <= sides[is_finite])
    objective = cp.quad_form(x, cp.psd_wrap(P)) / 2 + q @ x
    return qc.solve(cp.Problem(cp.Minimize(objective), constraints))


ways = {"the known answer": lambda built: qc.verify(*built)}
for kind, stays_feasible in ("a", False), ("a feasible", True):
    ways[f"{kind} wrong answer, with the least residuals"] = lambda built, stays=stays_feasible: (
        qc.verify(*most_deceptive(built, 1.1e-3, stays))
    )
ways["auto, from CVXPY"] = lambda built: from_cvxpy(built.problem)
for name in SOLVERS[:3] if experiment.quick else SOLVERS:
    ways[name] = lambda built, name=name: qc.solve(built.problem, name, max_iter=MAX_ITER.get(name))

seeds = range(10 if experiment.quick else 5000)
problems = {seed: built for seed in seeds if is_determined(built := rescaled_qp(seed))}
rows = []
for way, solve in ways.items():
    errors, wrong_seeds = [], []
    for seed, built in problems.items():
        found = solve(built)
        error = 0.0
        if found.status == "solved":
            errors.append(error := np.abs(found.x - built.x).max() / np.abs(built.x).max())
        if error > 1e-3 or found.certified:
            wrong_seeds.append(str(seed))
    rows.append(
        {
            "solver": way,
            "problems": len(problems),
            "verified": len(errors),
            "worst_error": max(errors, default=np.nan),
            "wrong": len(wrong_seeds),
            "wrong_seeds": " ".join(wrong_seeds),
        }
    )
    print(rows[-1], flush=True)
experiment.table("counts", pd.DataFrame(rows))
