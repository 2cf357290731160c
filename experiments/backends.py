"""Which backend solves the corrections best, and how should it be driven?"""

import pandas as pd
from _common import Experiment
from matplotlib import pyplot as plt

import qpcorrect as qc

experiment = Experiment(__doc__)
QUICK = experiment.quick
CASES = ["strong-landau"] if QUICK else ["two-stream", "strong-landau", "bump-on-tail"]
SMALL = {"nx": 16, "nv": 32, "t_end": 4} if QUICK else {}
RANKS = [5, 10] if QUICK else [5, 10, 20, 30, 40]
SAMPLES = 1 if QUICK else 10
SOLVERS = ["active-set", "admm", "daqp", "osqp", "quadprog", "piqp", "clarabel", "cvxpy"]
TRIALS = {"repeats": 1 if QUICK else 3, "time_limit": 2, "solvers": SOLVERS}

problems = [named for case in CASES for named in qc.record(case, samples=SAMPLES, **SMALL)]
starts = qc.compare(problems, starts=["cold", "warm"], **TRIALS)
# `direct` is the paper's formulation. Most backends spend the whole time limit on it, so it gets
# one problem of each case and family.
strategies = qc.compare(problems[SAMPLES // 2 :: SAMPLES], strategies=["direct", "lazy"], **TRIALS)
by_rank = {
    rank: qc.compare(
        "strong-landau", samples=min(SAMPLES, 6), max_rank=rank, **{"t_end": 12} | SMALL, **TRIALS
    )
    for rank in RANKS
}
ranks = pd.concat(qc.summarize(table).assign(max_rank=rank) for rank, table in by_rank.items())

experiment.table(
    "trials",
    pd.concat([starts, strategies], keys=["starts", "strategies"], names=["study"])
    .reset_index(0)
    .drop(columns="worker"),
    show=False,
)
experiment.table("starts", qc.summarize(starts))
experiment.table("strategies", qc.summarize(strategies))
experiment.table("ranks", ranks)

figure, axes = plt.subplots(2, 2, figsize=(12, 7))
for family, (left, right) in zip(["pp-kl", "mmc-pp-s"], axes, strict=True):
    qc.plot_profile(starts[starts.start == "cold"], family, left).set_title(
        f"{family}, rank 20, cold"
    )
    left.get_legend().remove()
    for (solver, own), marker in zip(
        ranks[ranks.family == family].groupby("solver"), "osD^vPX*", strict=True
    ):
        right.semilogy(
            own.max_rank, own.seconds, marker=marker, color=qc.colour_of(solver), label=solver
        )
    right.set(title=f"{family}, strong-landau", xlabel="max_rank", ylabel="median seconds")
figure.legend(*right.get_legend_handles_labels(), loc="outside right upper")
experiment.picture("profiles", figure)

figure, axes = plt.subplots(1, 2, figsize=(11, 4), sharex=True, sharey=True)
for ax, (family, own) in zip(axes, strategies.groupby("family", sort=False), strict=True):
    medians = own.pivot_table("seconds", "solver", "strategy", "median")
    colours = [qc.colour_of(solver) for solver in medians.index]
    ax.scatter(
        medians.direct, medians.index, marker="s", c="white", edgecolors=colours, label="direct"
    )
    ax.scatter(medians.lazy, medians.index, c=colours, label="lazy")
    ax.axvline(TRIALS["time_limit"], color="k", ls=":", label="time limit")
    ax.set(title=family, xscale="log", xlabel="median seconds")
axes[0].legend(loc="upper right")
experiment.picture("strategies", figure)
