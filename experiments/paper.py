"""Do the paper's figures and run times come out of its algorithms as printed?"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from _common import Experiment
from matplotlib import pyplot as plt

import qpcorrect as qc

AS_PRINTED = {"safeguard": False, "spare_rank": 0}
METHODS = ["none", "pp-kl", "mmc-pp-s"]


class Published(NamedTuple):
    """A case of Kormann, Nazarov and Wen, with their seconds (MATLAB, i7-13700K) a method."""

    case: str
    theory: float  # the rate of the field, by linear theory
    window: tuple[float, float]  # the times between which it is fitted
    seconds: list[float]


CASES = [
    Published("landau", -0.153359, (3, 30), [53.43, 65.35, 136.41]),
    Published("landau-bgk", -0.150934, (3, 30), [37.45, 44.73, 72.06]),
    Published("two-stream", 0.225844, (20, 30), [90.28, 122.91, 1861.30]),
]


def run_seconds(run):
    return run.history.step_seconds.sum() + run.history.correction_seconds.sum()


def rows_of(published, runs):
    """One row a method. Its ratios are to the uncorrected run, which is the first."""
    for run, their_seconds in zip(runs, published.seconds, strict=True):
        history = run.history
        fit = qc.fit_rate(run, *published.window)
        yield {
            "case": published.case,
            "correction": run.settings.correction,
            "seconds": run_seconds(run),
            "ratio": run_seconds(run) / run_seconds(runs[0]),
            "paper_ratio": their_seconds / published.seconds[0],
            "ratio_within_run": run_seconds(run) / history.step_seconds.sum(),
            "rate": fit.rate,
            "theory": published.theory,
            "frequency": fit.frequency,
            "final_rank": run.state.rank,
            "min_f": history.min_f.min(),
            "negative_from": history.t[history.min_f < 0].min(),
            "solves": len(run.solves),
            "mass_error": history.mass_error.max(),
            "momentum_error": history.momentum_error.max(),
            "delta_norm": history.delta_norm.max(),
            "delta_peak_at": history.t[history.delta_norm.idxmax()],
        }


def diagnostics_picture(published, runs):
    ax, *_ = qc.plot_diagnostics(runs, ["electric_energy", "rank", "mass_error", "momentum_error"])
    history = runs[0].history
    fitted = history[history.t.between(*published.window, inclusive="neither")]
    line = np.exp(2 * published.theory * fitted.t)
    offset = 2 * (fitted.electric_energy / line).max()
    ax.plot(fitted.t, offset * line, "k", lw=0.8, label="theory, offset")
    ax.legend()
    ax.figure.suptitle(published.case)
    return ax.figure


def picture_of_f(runs):
    figure, axes = plt.subplots(1, 3, figsize=(13, 3.6))
    for run, ax in zip(runs, axes, strict=True):
        qc.plot_f(run, 40, ax, top=0.24)
        ax.grid(False)
    return figure


def main():
    experiment = Experiment(__doc__)
    settings = AS_PRINTED | {"snapshots": [40]}
    if experiment.quick:
        # On so coarse a grid, it is a matter of rounding whether PP-KL survives unguarded.
        settings |= {"nx": 16, "nv": 48, "t_end": 40, "cfl": 0.8, "safeguard": True}
    rows = []
    runs = {}
    for published in CASES:
        case = published.case
        runs[case] = [qc.simulate(case, correction=method, **settings) for method in METHODS]
        rows += rows_of(published, runs[case])
        experiment.picture(case, diagnostics_picture(published, runs[case]))
    experiment.table("runs", pd.DataFrame(rows))

    ax, _ = qc.plot_diagnostics(runs["two-stream"], ["min_f", "delta_norm"])
    experiment.picture("two-stream-corrections", ax.figure)
    experiment.picture("two-stream-f", picture_of_f(runs["two-stream"]))


if __name__ == "__main__":
    main()
