"""How does `auto` do on large sparse problems, beside PIQP called directly?

Times run from the matrices to the answer. Ours include checking the input and
verifying the answer. The sides take turns, and the best of several turns counts on quick problems.
PIQP is called in two ways: with tight settings, and with the looser ones that `auto` tries first.
It also shows how a control problem's cost grows, and where `active-set` beats PIQP.
"""

import re
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import qpsolvers
from _common import Experiment
from _direct import TIGHT, call_piqp, parts
from _problems import control, public
from matplotlib import pyplot as plt
from scipy.stats import gmean

import qpcorrect as qc
from qpcorrect.runtime.workers import close_workers, run_in_worker

experiment = Experiment(__doc__, data="the folder that holds maros-meszaros*/")
QUICK, TOL = experiment.quick, 1e-9
LIMIT = 120  # seconds
LARGE = 5000  # variables, from which a solve needs that limit
DIRECT = {
    "direct": TIGHT["piqp"],
    "direct, looser": TIGHT["piqp"] | {"eps_rel": 1e-11, "eps_duality_gap_rel": 1e-11},
}


def race(**contestants):
    """The least seconds of each, and its last result."""
    seconds, results = dict.fromkeys(contestants, np.inf), {}
    for turn in range(30):
        for name, run in contestants.items():
            began = perf_counter()
            results[name] = run()
            seconds[name] = min(seconds[name], perf_counter() - began)
        if (turn + 1) * max(seconds.values()) > 0.2:
            break
    return seconds, results


def ours(solver, *matrices):
    return qc.solve(qc.QP(*matrices), solver)


def in_time(problem):
    """Like `race` for a problem that may take long: once each, in a worker that is stopped."""

    def directly(settings, clock):
        from _direct import call_piqp

        with clock.running():
            began = perf_counter()
            return call_piqp(*matrices, **settings), perf_counter() - began

    matrices, seconds, results = parts(problem), {}, {}
    for side, settings in DIRECT.items():
        try:
            results[side], seconds[side] = run_in_worker(partial(directly, settings), LIMIT)
        except TimeoutError:
            results[side], seconds[side] = [np.zeros(problem.n_variables)], LIMIT
    qc.solve(control(2), time_limit=LIMIT)  # it starts the worker
    began = perf_counter()
    results["auto"] = qc.solve(qc.QP(*matrices), time_limit=LIMIT)
    seconds["auto"] = perf_counter() - began
    return seconds, results


def is_absolute_by_qpsolvers(problem, found):
    """The same three residuals, summed as qpbenchmark sums them, in plain double precision."""
    stated = qpsolvers.Problem(*parts(problem))
    theirs = qpsolvers.Solution(
        stated, found=True, x=found.x, z=found.z, y=found.y, z_box=found.z_box
    )
    return found.x is not None and theirs.is_optimal(TOL)


problems, rows = public(experiment), []
optima = {}
for path in experiment.data.glob("*/optima.csv") if experiment.data else ():
    optima |= pd.read_csv(path, index_col="problem").optimum.to_dict()
for solver in "auto", "piqp", "clarabel":  # so that no clock sees an import
    qc.solve(control(2), solver)
for name, problem in problems.items():
    matrices = parts(problem)
    if problem.n_variables >= LARGE:
        seconds, found = in_time(problem)
    else:
        calls = {side: partial(call_piqp, *matrices, **DIRECT[side]) for side in DIRECT}
        seconds, found = race(**calls, auto=partial(ours, "auto", *matrices))
    print(name, seconds, found["auto"].status, flush=True)
    for side in DIRECT:
        found[side] = qc.verify(problem, *found[side])
    optimum = optima.get(name, np.nan)
    for side, solution in found.items():
        objective = solution.objective + (problem.offset if side == "auto" else 0)
        residual = max(solution.primal_residual, solution.dual_residual, solution.duality_gap)
        rows.append(
            {
                "problem": name,
                "variables": problem.n_variables,
                "side": side,
                "status": solution.status,
            }
            | {
                "seconds": seconds[side],
                "solver_clock": solution.seconds,
                "largest_residual": residual,
            }
            | {"absolute_by_qpsolvers": is_absolute_by_qpsolvers(problem, solution)}
            | {"optimum_error": abs(objective - optimum) / (1 + abs(optimum))}
            | {"tries": " ".join(attempt.solver for attempt in solution.attempts)}
        )
trials = pd.DataFrame(rows)
direct = trials.problem.map(trials[trials.side == "direct"].set_index("problem").seconds)
trials["ratio"] = trials.seconds / direct
experiment.table("trials", trials, show=False)
summary = [
    {
        "side": side,
        "verified": (own.status == "solved").sum(),
        "absolute": (own.largest_residual < TOL).sum(),
        "absolute_by_qpsolvers": own.absolute_by_qpsolvers.sum(),
        "worst_optimum_error": own.optimum_error[own.status == "solved"].max(),
        "longest_seconds": own.seconds.max(),
        "time_ratio": gmean(own.ratio),
        "under_100_variables": gmean(own.ratio[own.variables < 100]),
        "from_100_variables": np.exp(np.log(own.ratio[own.variables >= 100]).mean()),
        "without_checks": gmean(own.solver_clock / direct[own.index]),
    }
    for side, own in trials.groupby("side", sort=False)
]
experiment.table("summary", pd.DataFrame(summary))


def growth(steps, clock):
    """In a fresh process, whose peak memory, which Linux reports, is then this problem's."""
    from _problems import control

    def peak_megabytes():
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3

    ours("auto", *parts(control(20)))
    before, matrices = peak_megabytes(), parts(control(steps))
    seconds, found = race(auto=partial(ours, "auto", *matrices))
    peak = peak_megabytes() - before
    return {
        "variables": 10 * steps,
        "status": found["auto"].status,
        "seconds": seconds["auto"],
        "added_megabytes": peak,
    }


sizes = []
for steps in [30] if QUICK else [1000, 3000, 10_000, 30_000]:
    close_workers()
    sizes.append(run_in_worker(partial(growth, steps)))
experiment.table("growth", sizes := pd.DataFrame(sizes))

rng, choice = np.random.default_rng(0), []
for n in [10] if QUICK else [10, 20, 40, 100, 200, 400, 800]:
    for kind, rank in (
        ("dense, definite", n + 5),
        ("dense, singular", n // 5),
        ("sparse, definite", 0),
    ):
        root = rng.normal(size=(rank, n))
        G, q = rng.normal(size=(n, n)), 3 * n**0.5 * rng.normal(size=n)
        problem = (
            qc.QP(root.T @ root, q, G, rng.random(n), lb=-1, ub=1) if rank else control(n // 10)
        )
        seconds, _ = race(
            **{name: partial(qc.solve, problem, name) for name in ("active-set", "piqp")}
        )
        choice.append(
            {
                "kind": kind,
                "variables": n,
                "piqp_over_active_set": seconds["piqp"] / seconds["active-set"],
            }
        )
experiment.table("choice", pd.DataFrame(choice))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8))
own = trials[trials.side == "auto"]
left.loglog(direct[own.index], own.ratio, "o", ms=4, alpha=0.7, color=qc.colour_of("auto"))
left.axhline(1, color="0.4", lw=0.8)
left.set(xlabel="seconds of PIQP, called directly", ylabel="time of auto, over that")
right.loglog(sizes.variables, sizes.seconds, "o-", color=qc.colour_of("auto"), label="auto")
right.loglog(
    sizes.variables,
    sizes.seconds[0] * sizes.variables / sizes.variables[0],
    ":",
    color="0.4",
    label="linear",
)
right.set(xlabel="variables of a control problem", ylabel="seconds")
right.legend()
experiment.picture("times", figure)
