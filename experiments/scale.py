"""When does low rank pay? The baseline is the full grid with the same splitting and step.

Times are of whole runs, on one thread unless a column says otherwise. The sides take turns after a
warm-up, and the median counts. Errors are those of F against the full grid.
"""

from functools import partial
from time import perf_counter

import numpy as np
import pandas as pd
from _common import Experiment
from matplotlib import pyplot as plt

import qpcorrect as qc

experiment = Experiment(__doc__)
QUICK = experiment.quick
POINTS = [16, 32] if QUICK else [128, 256, 512, 1024]
ENDS = {"two-stream": 1} if QUICK else {"two-stream": 40, "strong-landau": 6}
# The case, dim, nx, nv, t_end, and whether the full grid fits.
HIGHER = [
    ("landau", 2, 32, 64, 15, True),
    ("strong-landau", 2, 32, 32, 15, True),
    ("strong-landau", 3, 8, 24, 5, True),
    ("strong-landau", 3, 16, 32, 3, False),
    ("landau", 3, 32, 32, 2, False),
]


def race(turns, **contestants):
    """The median seconds of each, and its last result."""
    seconds, results = {name: [] for name in contestants}, {}
    for _ in range(1 if QUICK else turns):
        for name, run in contestants.items():
            began = perf_counter()
            results[name] = run()
            seconds[name].append(perf_counter() - began)
    return {name: np.median(times) for name, times in seconds.items()}, results


def on_threads(count, case, **keywords):
    with qc.threads(count):
        return qc.simulate(case, **keywords)


def error(run, exact):
    return np.linalg.norm(run.state.full() - exact.F) / np.linalg.norm(exact.F)


for warm_up in {"dt": 0.1, "nx": 1024, "nv": 1024, "t_end": 0.3}, {"t_end": 0.1}:
    qc.simulate("strong-landau", correct_at="outputs", **warm_up)
qc.simulate_full_grid("landau", dt=0.1, t_end=0.1)

rows = []
for case, t_end in ENDS.items():
    for n in POINTS:
        given = {"nx": n, "nv": n, "t_end": t_end, "dt": 0.1}
        contestants = {
            "full grid": partial(qc.simulate_full_grid, case, **given),
            "split": partial(on_threads, 1, case, **given),
            "split, two threads": partial(on_threads, 2, case, **given),
            "split, outputs": partial(on_threads, 1, case, correct_at="outputs", **given),
        }
        if n == POINTS[0]:
            contestants["bug"] = partial(on_threads, 1, case, **given | {"dt": None})
        seconds, runs = race(3, **contestants)
        rows += [
            {"case": case, "points": n, "method": name, "seconds": seconds[name]}
            | {"full_grid_over_this": seconds["full grid"] / seconds[name]}
            | {"error": 0.0 if name == "full grid" else error(run, runs["full grid"])}
            for name, run in runs.items()
        ]
experiment.table("grids", grids := pd.DataFrame(rows))

bgk = partial(on_threads, 1, "landau-bgk", t_end=0.1 if QUICK else 10)
seconds, _ = race(3, bug=bgk, split=partial(bgk, dt=0.1))
experiment.table("bgk", pd.DataFrame([seconds | {"ratio": seconds["bug"] / seconds["split"]}]))


rows = []
for case, dim, nx, nv, t_end, fits in [("landau", 2, 4, 12, 0.3, True)] if QUICK else HIGHER:
    given = {"dim": dim, "nx": nx, "nv": nv, "t_end": t_end, "dt": 0.1}
    run = partial(on_threads, case=case, **given)
    contestants = {"one_thread": partial(run, 1), "two_threads": partial(run, 2)}
    if fits:
        contestants["outputs"] = partial(run, 1, correct_at="outputs")
        contestants["full_grid"] = partial(qc.simulate_full_grid, case, **given)
    seconds, runs = race(1, **contestants)
    history = runs["one_thread"].history
    rows.append(
        {"case": case, "dim": dim, "nx": nx, "nv": nv, "t_end": t_end, **seconds}
        | {"gain_of_two_threads": seconds["one_thread"] / seconds["two_threads"]}
        | {"share_of_corrections": history.correction_seconds.sum() / seconds["one_thread"]}
        | {"energy_error": history.energy_error.max()}
        | {
            column: error(runs[name], runs["full_grid"]) if fits else np.nan
            for column, name in (("error", "one_thread"), ("error_outputs", "outputs"))
        }
    )
    experiment.table("dimensions", pd.DataFrame(rows), show=False)
experiment.table("dimensions", pd.DataFrame(rows))

figure, axes = plt.subplots(1, len(ENDS), figsize=(10, 3.8), squeeze=False)
styles = {
    "full grid": ("x-", "full grid"),
    "split": ("o-", "mmc-pp-s"),
    "split, outputs": ("s--", "mmc-pp-s"),
    "bug": ("^", "none"),
}
for ax, (case, table) in zip(axes[0], grids.groupby("case", sort=False), strict=True):
    for method, (style, colour) in styles.items():
        own = table[table.method == method]
        ax.loglog(own.points, own.seconds, style, color=qc.colour_of(colour), label=method)
    ax.set(title=f"{case} to t = {ENDS[case]}", xlabel="points along x and along v")
    ax.set_xticks(POINTS, map(str, POINTS))
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
axes[0, 0].set_ylabel("seconds of a whole run")
axes[0, 0].legend()
experiment.picture("growth", figure)
