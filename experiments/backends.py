"""Which backend solves the corrections best, and how should it be driven?"""

from functools import partial

import pandas as pd
from _common import Experiment
from matplotlib import pyplot as plt

import qpcorrect as qc

SOLVERS = ["active-set", "admm", "daqp", "osqp", "quadprog", "piqp", "clarabel", "cvxpy"]
TIME_LIMIT = 2  # seconds


def profiles_picture(starts, ranks):
    figure, axes = plt.subplots(2, 2, figsize=(12, 7))
    for family, (left, right) in zip(["pp-kl", "mmc-pp-s"], axes, strict=True):
        qc.plot_profile(starts[starts.start == "cold"], family, left)
        left.set_title(f"{family}, rank 20, cold")
        left.get_legend().remove()
        by_solver = ranks[ranks.family == family].groupby("solver")
        for (solver, own), marker in zip(by_solver, "osD^vPX*", strict=True):
            style = {"marker": marker, "color": qc.colour_of(solver), "label": solver}
            right.semilogy(own.max_rank, own.seconds, **style)
        right.set(title=f"{family}, strong-landau", xlabel="max_rank", ylabel="median seconds")
    figure.legend(*right.get_legend_handles_labels(), loc="outside right upper")
    return figure


def strategies_picture(strategies):
    figure, axes = plt.subplots(1, 2, figsize=(11, 4), sharex=True, sharey=True)
    for ax, (family, own) in zip(axes, strategies.groupby("family", sort=False), strict=True):
        medians = own.pivot_table("seconds", "solver", "strategy", "median")
        colours = [qc.colour_of(solver) for solver in medians.index]
        hollow = {"marker": "s", "c": "white", "edgecolors": colours}
        ax.scatter(medians.direct, medians.index, label="direct", **hollow)
        ax.scatter(medians.lazy, medians.index, label="lazy", c=colours)
        ax.axvline(TIME_LIMIT, color="k", ls=":", label="time limit")
        ax.set(title=family, xscale="log", xlabel="median seconds")
    axes[0].legend(loc="upper right")
    return figure


def main():
    experiment = Experiment(__doc__)
    quick = experiment.quick
    cases = ["strong-landau"] if quick else ["two-stream", "strong-landau", "bump-on-tail"]
    size = {"nx": 16, "nv": 32, "t_end": 4} if quick else {}
    samples = 1 if quick else 10
    compare = partial(qc.compare, solvers=SOLVERS, repeats=1 if quick else 3, time_limit=TIME_LIMIT)

    problems = [named for case in cases for named in qc.record(case, samples=samples, **size)]
    starts = compare(problems, starts=["cold", "warm"])
    # `direct` is the paper's formulation. Most backends spend the whole time limit on it, so it
    # gets one problem of each case and family.
    strategies = compare(problems[samples // 2 :: samples], strategies=["direct", "lazy"])
    summaries = []
    for rank in [5, 10] if quick else [5, 10, 20, 30, 40]:
        settings = {"t_end": 12, "samples": min(samples, 6), "max_rank": rank} | size
        summaries.append(qc.summarize(compare("strong-landau", **settings)).assign(max_rank=rank))
    ranks = pd.concat(summaries)

    trials = pd.concat({"starts": starts, "strategies": strategies}, names=["study"])
    experiment.table("trials", trials.reset_index("study").drop(columns="worker"), show=False)
    experiment.table("starts", qc.summarize(starts))
    experiment.table("strategies", qc.summarize(strategies))
    experiment.table("ranks", ranks)
    experiment.picture("profiles", profiles_picture(starts, ranks))
    experiment.picture("strategies", strategies_picture(strategies))


if __name__ == "__main__":
    main()
