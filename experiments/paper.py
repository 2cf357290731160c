"""Do the paper's figures and run times come out of its algorithms as printed?"""

import numpy as np
import pandas as pd
from _common import Experiment
from matplotlib import pyplot as plt

import qpcorrect as qc

experiment = Experiment(__doc__)
AS_PRINTED = {"safeguard": False, "spare_rank": 0}
GRID = {"nx": 16, "nv": 48, "t_end": 40, "cfl": 0.8} if experiment.quick else {}
METHODS = ["none", "pp-kl", "mmc-pp-s"]
THEORY = {"landau": -0.153359, "landau-bgk": -0.150934, "two-stream": 0.225844}
# Kormann, Nazarov and Wen's seconds (MATLAB, i7-13700K), for the three methods.
PAPER_SECONDS = {
    "landau": [53.43, 65.35, 136.41],
    "landau-bgk": [37.45, 44.73, 72.06],
    "two-stream": [90.28, 122.91, 1861.30],
}

rows = []
for case, rate in THEORY.items():
    runs = [qc.simulate(case, correction=m, snapshots=[40], **AS_PRINTED, **GRID) for m in METHODS]
    window = (20, 30) if case == "two-stream" else (3, 30)
    times = [run.history.step_seconds.sum() + run.history.correction_seconds.sum() for run in runs]
    for run, seconds, theirs in zip(runs, times, PAPER_SECONDS[case], strict=True):
        history, fit = run.history, qc.fit_rate(run, *window)
        rows.append(
            {"case": case, "correction": run.settings.correction, "seconds": seconds}
            | {"ratio": seconds / times[0], "paper_ratio": theirs / PAPER_SECONDS[case][0]}
            | {"ratio_within_run": seconds / history.step_seconds.sum()}
            | {"rate": fit.rate, "theory": rate, "frequency": fit.frequency}
            | {"final_rank": run.state.rank, "min_f": history.min_f.min()}
            | {"negative_from": history.t[history.min_f < 0].min(), "solves": len(run.solves)}
            | dict(history[["mass_error", "momentum_error", "delta_norm"]].max())
            | {"delta_peak_at": history.t[history.delta_norm.idxmax()]}
        )

    axes = qc.plot_diagnostics(runs, ["electric_energy", "rank", "mass_error", "momentum_error"])
    inside = runs[0].history.query(f"{window[0]} < t < {window[1]}")
    line = np.exp(2 * rate * inside.t)
    axes[0].plot(
        inside.t,
        2 * line * (inside.electric_energy / line).max(),
        "k",
        lw=0.8,
        label="theory, offset",
    )
    axes[0].legend()
    axes[0].figure.suptitle(case)
    experiment.picture(case, axes[0].figure)

experiment.table("runs", pd.DataFrame(rows))
experiment.picture(
    "two-stream-corrections", qc.plot_diagnostics(runs, ["min_f", "delta_norm"])[0].figure
)
figure, axes = plt.subplots(1, 3, figsize=(13, 3.6))
for run, ax in zip(runs, axes, strict=True):
    qc.plot_f(run, 40, ax, top=0.24).grid(False)
experiment.picture("two-stream-f", figure)
