"""How does `auto` do on large sparse problems, beside PIQP called directly?

Times run from the matrices to the answer. Ours include checking the input and
verifying the answer. The sides take turns, and the best of several turns counts on quick problems.
PIQP is called in two ways: with tight settings, and with the looser ones that `auto` gives it.
It also shows how a control problem's cost grows, and where each of `auto`'s solvers wins.
"""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import qpsolvers
from _common import Experiment, quickest
from _control import cart, control_problem
from _direct import TIGHT, call_piqp, parts
from _problems import control, public
from matplotlib import pyplot as plt
from scipy.stats import gmean

import qpcorrect as qc
from qpcorrect.comparison.timing import Timed, timed
from qpcorrect.runtime.workers import close_workers, run_in_worker

TOL = 1e-9
LIMIT = 120  # seconds
LARGE = 5000  # variables, from which a solve needs that limit
DIRECT = {
    "direct": TIGHT["piqp"],
    "direct, looser": TIGHT["piqp"] | {"eps_rel": 1e-11, "eps_duality_gap_rel": 1e-11},
}


def call_auto(matrices, time_limit=None):
    return qc.solve(qc.QP(*matrices), "auto", time_limit=time_limit)


def piqp_in_worker(matrices, settings, clock):
    from _direct import call_piqp  # this runs in a worker process

    with clock.running():
        return timed(call_piqp, *matrices, **settings)


def all_sides(problem):
    """Each side's timed answer. On a large problem each runs once, in a worker that is stopped."""
    matrices = parts(problem)
    if problem.n_variables < LARGE:
        calls = {side: partial(call_piqp, *matrices, **DIRECT[side]) for side in DIRECT}
        return quickest(calls | {"auto": partial(call_auto, matrices)})
    sides = {}
    for side, settings in DIRECT.items():
        try:
            sides[side] = run_in_worker(partial(piqp_in_worker, matrices, settings), LIMIT)
        except TimeoutError:
            sides[side] = Timed([np.zeros(problem.n_variables)], LIMIT)
    qc.solve(control(2), time_limit=LIMIT)  # it starts the worker
    return sides | {"auto": timed(call_auto, matrices, LIMIT)}


def is_absolute_by_qpsolvers(problem, found):
    """The same three residuals, summed as qpbenchmark sums them, in plain double precision."""
    stated = qpsolvers.Problem(*parts(problem))
    theirs = qpsolvers.Solution(
        stated, found=True, x=found.x, z=found.z, y=found.y, z_box=found.z_box
    )
    return found.x is not None and theirs.is_optimal(TOL)


def trials_of(name, problem, optimum):
    sides = all_sides(problem)
    for side, (answer, seconds) in sides.items():
        if side == "auto":
            solution = answer
            objective = solution.objective + problem.offset
        else:
            solution = qc.verify(problem, *answer)
            objective = solution.objective
        residuals = solution.primal_residual, solution.dual_residual, solution.duality_gap
        yield {
            "problem": name,
            "variables": problem.n_variables,
            "side": side,
            "status": solution.status,
            "seconds": seconds,
            "solver_clock": solution.seconds,
            "largest_residual": max(residuals),
            "absolute_by_qpsolvers": is_absolute_by_qpsolvers(problem, solution),
            "optimum_error": abs(objective - optimum) / (1 + abs(optimum)),
            "tries": " ".join(attempt.solver for attempt in solution.attempts),
            "ratio": seconds / sides["direct"].seconds,
        }


def summary(trials):
    for side, own in trials.groupby("side", sort=False):
        is_solved = own.status == "solved"
        direct_seconds = own.seconds / own.ratio
        yield {
            "side": side,
            "verified": is_solved.sum(),
            "absolute": (own.largest_residual < TOL).sum(),
            "absolute_by_qpsolvers": own.absolute_by_qpsolvers.sum(),
            "worst_optimum_error": own.optimum_error[is_solved].max(),
            "longest_seconds": own.seconds.max(),
            "time_ratio": gmean(own.ratio),
            "under_100_variables": gmean(own.ratio[own.variables < 100]),
            "from_100_variables": np.exp(np.log(own.ratio[own.variables >= 100]).mean()),
            "without_checks": gmean(own.solver_clock / direct_seconds),
        }


def peak_megabytes():
    """Of this process, as Linux reports it."""
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1e3


def cost_of_control(steps, clock):
    from _problems import control  # this runs in a worker process

    call_auto(parts(control(20)))
    before = peak_megabytes()
    calls = {"auto": partial(call_auto, parts(control(steps)))}
    solution, seconds = quickest(calls)["auto"]
    return {
        "variables": 10 * steps,
        "status": solution.status,
        "seconds": seconds,
        "added_megabytes": peak_megabytes() - before,
    }


def growth(lengths):
    for steps in lengths:
        close_workers()  # the peak memory of a fresh process is then this problem's
        yield run_in_worker(partial(cost_of_control, steps))


def choice(sizes):
    """The seconds of the three solvers that `auto` chooses from."""
    rng = np.random.default_rng(0)
    for n in sizes:
        problems = {}
        for kind, rank in ("dense, definite", n + 5), ("dense, singular", n // 5):
            root = rng.normal(size=(rank, n))
            G = rng.normal(size=(n, n))
            q = 3 * n**0.5 * rng.normal(size=n)
            problems[kind] = qc.QP(root.T @ root, q, G, rng.random(n), lb=-1, ub=1)
        problems["sparse, definite"] = control(n // 10)
        problems["sparse, singular"] = qc.QP(**control_problem(cart(rng), n // 5))
        for kind, problem in problems.items():
            solvers = "active-set", "interior-point", "piqp"
            best = quickest({name: partial(qc.solve, problem, name) for name in solvers})
            seconds = {name: turn.seconds for name, turn in best.items()}
            yield {"kind": kind, "variables": n} | seconds


def picture(trials, sizes):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8))
    colour = qc.colour_of("auto")
    own = trials[trials.side == "auto"]
    left.loglog(own.seconds / own.ratio, own.ratio, "o", ms=4, alpha=0.7, color=colour)
    left.axhline(1, color="0.4", lw=0.8)
    left.set(xlabel="seconds of PIQP, called directly", ylabel="time of auto, over that")
    linear = sizes.seconds[0] * sizes.variables / sizes.variables[0]
    right.loglog(sizes.variables, sizes.seconds, "o-", color=colour, label="auto")
    right.loglog(sizes.variables, linear, ":", color="0.4", label="linear")
    right.set(xlabel="variables of a control problem", ylabel="seconds")
    right.legend()
    return figure


def main():
    experiment = Experiment(__doc__, data="the folder that holds maros-meszaros*/")
    quick = experiment.quick
    optima = {}
    for path in experiment.data.glob("*/optima.csv") if experiment.data else ():
        optima |= pd.read_csv(path, index_col="problem").optimum.to_dict()
    for solver in "auto", "piqp", "clarabel":  # so that no clock sees an import
        qc.solve(control(2), solver)

    rows = []
    for name, problem in public(experiment).items():
        rows += trials_of(name, problem, optima.get(name, np.nan))
        print(name, rows[-1]["status"], flush=True)
    trials = pd.DataFrame(rows)
    experiment.table("trials", trials, show=False)
    experiment.table("summary", pd.DataFrame(summary(trials)))

    sizes = pd.DataFrame(growth([30] if quick else [1000, 3000, 10_000, 30_000]))
    experiment.table("growth", sizes)
    experiment.picture("times", picture(trials, sizes))
    experiment.table(
        "choice", pd.DataFrame(choice([10] if quick else [10, 20, 40, 100, 200, 400, 800]))
    )


if __name__ == "__main__":
    main()
