"""What changes in a simulation when only `solver=` does? And when only the tolerance does?"""

from _common import Experiment
from matplotlib import pyplot as plt

import qpcorrect as qc

SOLVERS = ["active-set", "daqp", "quadprog", "piqp", "clarabel", "osqp", "admm", "cvxpy"]
TOLERANCES = [1e-10, 1e-7, 1e-5, 1e-3, 1e-2]
RUN = {"nx": 64, "nv": 64, "t_end": 40, "dt": 0.1, "correction": ["pp-kl", "mmc-pp-s"]}
QUICK_RUN = RUN | {"nx": 12, "nv": 24, "t_end": 6, "alpha": 0.2, "max_rank": 6}


def picture(solvers, tolerances):
    figure, (upper, (left, right)) = plt.subplots(2, 2, figsize=(10, 6.6))
    for ax, (method, own) in zip(upper, solvers.groupby("correction", sort=False), strict=True):
        colours = [qc.colour_of(solver) for solver in own.solver]
        bars = ax.barh(own.solver, 1 + own.correction_seconds / own.step_seconds, color=colours)
        ax.bar_label(bars, fmt="%.2f", padding=3)
        ax.set(title=method, xlabel="(step + correction) / step")
        ax.margins(x=0.15)
        ax.invert_yaxis()
    by_method = tolerances.groupby("correction", sort=False)
    for (method, own), marker in zip(by_method, "so", strict=True):
        style = {"color": qc.colour_of(method), "marker": marker, "label": method}
        left.semilogx(own.tol, own.min_f, **style)
        right.semilogx(own.tol, own.peak_electric_energy, **style)
    left.set_yscale("symlog", linthresh=1e-9)
    left.set(xlabel="tol", ylabel="min f")
    left.legend()
    right.set(xlabel="tol", ylabel="peak of the electric energy")
    return figure


def main():
    experiment = Experiment(__doc__)
    run = QUICK_RUN if experiment.quick else RUN
    solvers = qc.sweep("two-stream", solver=SOLVERS, **run).drop(columns="worker")
    tolerances = qc.sweep("two-stream", tol=TOLERANCES, **run).drop(columns="worker")
    experiment.table("solvers", solvers)
    experiment.table("tolerances", tolerances)
    experiment.picture("loop", picture(solvers, tolerances))


if __name__ == "__main__":
    main()
