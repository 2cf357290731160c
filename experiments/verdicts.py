"""Is any verdict wrong, on generated QPs whose answers are known?

Their variables, rows and objective come in units from 1e-12 to 1e12. Those count whose data
determine x. A verdict is wrong if it is `solved` for an x that is off by over 1e-3 of its largest
entry, or if it is a certified `infeasible` or `unbounded`. Each problem is also stated with its
bounds as rows.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
from _common import Experiment

import qpcorrect as qc
from qpcorrect.qp.contract.problems import is_determined, most_deceptive, rescaled_qp

SOLVERS = [
    *("auto", "active-set", "interior-point", "piqp", "daqp", "clarabel", "quadprog", "cvxpy"),
    *("qpsolvers:piqp", "admm", "osqp", "scs", "highs"),
]
# With all their tries, these would take hours.
MAX_ITER = {"admm": 2000, "osqp": 20_000, "scs": 20_000, "highs": 20_000}
ALLOWED_ERROR = 1e-3  # of the largest entry of x


def verify_known(built):
    return qc.verify(*built)


def verify_wrong(built, stays_feasible):
    return qc.verify(*most_deceptive(built, 1.1 * ALLOWED_ERROR, stays_feasible))


def solve_by(built, solver):
    return qc.solve(built.problem, solver, max_iter=MAX_ITER.get(solver))


def solve_in_cvxpy(built):
    """What `auto` gives if the problem is stated in CVXPY."""
    P, q, G, h, A, b, lb, ub = built.problem.form
    x = cp.Variable(q.size)
    constraints = [A @ x == b] if b.size else []
    for rows, sides in (G, h), (np.eye(q.size), ub), (-np.eye(q.size), -lb):
        is_finite = sides < np.inf
        if is_finite.any():
            constraints.append(rows[is_finite] @ x <= sides[is_finite])
    objective = cp.quad_form(x, cp.psd_wrap(P)) / 2 + q @ x
    return qc.solve(cp.Problem(cp.Minimize(objective), constraints))


def with_bounds_as_rows(built):
    """The same problem and answer."""
    P, q, G, h, A, b, lb, ub = built.problem.form
    rows = np.vstack([G, np.eye(q.size), -np.eye(q.size)])
    sides = np.r_[h, ub, -lb]
    z = np.r_[built.z, np.maximum(built.z_box, 0), np.maximum(-built.z_box, 0)]
    kept = sides < np.inf
    problem = qc.QP(P, q, rows[kept], sides[kept], A, b)
    return built._replace(problem=problem, z=z[kept], z_box=np.zeros(q.size))


def counts(way, solve, problems):
    """How many of the problems, which go by their seeds, get a verified answer or a wrong one."""
    errors = {}
    wrong_seeds = []
    for seed, built in problems.items():
        found = solve(built)
        if found.status == "solved":
            errors[seed] = np.abs(found.x - built.x).max() / np.abs(built.x).max()
        if errors.get(seed, 0.0) > ALLOWED_ERROR or found.certified:
            wrong_seeds.append(str(seed))
    return {
        "solver": way,
        "problems": len(problems),
        "verified": len(errors),
        "worst_error": max(errors.values(), default=np.nan),
        "wrong": len(wrong_seeds),
        "wrong_seeds": " ".join(wrong_seeds),
    }


def main():
    experiment = Experiment(__doc__)
    warnings.simplefilter("ignore")
    wrong = "wrong answer, with the least residuals"
    ways = {
        "the known answer": verify_known,
        f"a {wrong}": partial(verify_wrong, stays_feasible=False),
        f"a feasible {wrong}": partial(verify_wrong, stays_feasible=True),
        "auto, from CVXPY": solve_in_cvxpy,
    }
    for solver in SOLVERS[:3] if experiment.quick else SOLVERS:
        ways[solver] = partial(solve_by, solver=solver)
    generated = {seed: rescaled_qp(seed) for seed in range(10 if experiment.quick else 5000)}
    problems = {seed: built for seed, built in generated.items() if is_determined(built)}
    as_rows = {seed: with_bounds_as_rows(built) for seed, built in problems.items()}
    forms = {"bounds": problems, "rows": as_rows}
    with ProcessPoolExecutor(2) as pool:  # nothing here is timed
        jobs = [
            (bounds, pool.submit(counts, way, solve, stated))
            for way, solve in ways.items()
            for bounds, stated in forms.items()
        ]
        rows = [{"bounds": bounds} | job.result() for bounds, job in jobs]
    experiment.table("counts", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
