"""Compare QP backends on a simulation's corrections: in whole runs, and on the very same QPs."""

import pandas as pd

import qpcorrect as qc

CASE = "strong-landau"
SETTINGS = {"nx": 32, "nv": 64, "max_rank": 10, "dt": 0.1, "t_end": 2.5}
SOLVERS = ["active-set", "daqp", "piqp", "osqp"]

# Only the keyword changes from run to run. Each run logs its QPs in the table `solves`.
runs = [qc.simulate(CASE, correction="mmc-pp-s", solver=solver, **SETTINGS) for solver in SOLVERS]
solves = pd.concat(run.solves for run in runs)
totals = solves.groupby("solver", sort=False).agg(
    qps=("status", "size"),
    feasible=("feasible", "sum"),
    iterations=("iterations", "sum"),
    seconds=("seconds", "sum"),
)
print(totals, end="\n\n")
assert all(run.history.min_f.min() > 0 for run in runs)

# Runs drift apart by rounding. So for a fair ranking, record one run's QPs, and give them to all.
trials = qc.compare(qc.record(CASE, samples=5, **SETTINGS), SOLVERS)
summary = qc.summarize(trials)
print(summary[["family", "solver", "verified", "iterations", "call_seconds", "relative_time"]])
print(*qc.recommend(trials), sep="\n")
assert (summary.verified == 1).all()
