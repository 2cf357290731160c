"""What changes in a simulation when only `solver=` does? And when only the tolerance does?"""

from _common import Experiment
from matplotlib import pyplot as plt

import qpcorrect as qc

experiment = Experiment(__doc__)
RUN = {"nx": 64, "nv": 64, "t_end": 40, "dt": 0.1, "correction": ["pp-kl", "mmc-pp-s"]}
if experiment.quick:
    RUN |= {"nx": 12, "nv": 24, "t_end": 6, "alpha": 0.2, "max_rank": 6}
SOLVERS = ["active-set", "daqp", "quadprog", "piqp", "clarabel", "osqp", "admm", "cvxpy"]

solvers = qc.sweep("two-stream", solver=SOLVERS, **RUN).drop(columns="worker")
tolerances = qc.sweep("two-stream", tol=[1e-10, 1e-7, 1e-5, 1e-3, 1e-2], **RUN).drop(
    columns="worker"
)
experiment.table("solvers", solvers)
experiment.table("tolerances", tolerances)

figure, axes = plt.subplots(2, 2, figsize=(10, 6.6))
for ax, (method, own) in zip(axes[0], solvers.groupby("correction", sort=False), strict=True):
    colours = [qc.colour_of(solver) for solver in own.solver]
    bars = ax.barh(own.solver, 1 + own.correction_seconds / own.step_seconds, color=colours)
    ax.bar_label(bars, fmt="%.2f", padding=3)
    ax.set(title=method, xlabel="(step + correction) / step")
    ax.margins(x=0.15)
    ax.invert_yaxis()
for (method, own), marker in zip(tolerances.groupby("correction", sort=False), "so", strict=True):
    style = {"color": qc.colour_of(method), "marker": marker, "label": method}
    axes[1, 0].semilogx(own.tol, own.min_f, **style)
    axes[1, 1].semilogx(own.tol, own.peak_electric_energy, **style)
axes[1, 0].set_yscale("symlog", linthresh=1e-9)
axes[1, 0].set(xlabel="tol", ylabel="min f")
axes[1, 1].set(xlabel="tol", ylabel="peak of the electric energy")
axes[1, 0].legend()
experiment.picture("loop", figure)
