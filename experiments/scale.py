"""How do time and memory grow with the grid, the rank and the dimension? When does low rank pay?

Memory is the peak of the arrays that a step and its correction allocate. For the two long runs it
is the peak of the whole process.
"""

import resource
import sys
import tracemalloc
from time import perf_counter

import numpy as np
import pandas as pd
from _common import Experiment
from matplotlib import pyplot as plt
from scipy.signal import resample

import qpcorrect as qc

experiment = Experiment(__doc__)
QUICK = experiment.quick
POINTS, RANKS = ([32, 64], [4, 8]) if QUICK else ([128, 256, 512, 1280], [5, 10, 20, 40])
LONG_RUNS = [(2, 8), (3, 6)] if QUICK else [(2, 64), (3, 32)]
STEPS, COARSE = (5, 32) if QUICK else (200, 128)


def measured(work, repeats=7):
    """The median seconds, and the peak megabytes."""
    work()
    seconds = []
    for _ in range(repeats):
        began = perf_counter()
        work()
        seconds.append(perf_counter() - began)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.median(seconds), peak / 1e6


def low_rank(state, n, rank):
    """Steps with MMC-PP-S from a nonlinear state that is interpolated to n points an axis."""
    integrator = qc.Integrator("two-stream", nx=n, nv=n, max_rank=rank)
    corrector = qc.Corrector(max_rank=rank)
    state = corrector(
        qc.LowRank(resample(state.X, n), state.S, resample(state.V, n)), rank=rank
    ).state

    def advance():
        nonlocal state
        state = corrector(integrator.step(state, integrator.time_step(state)), rank=rank).state

    return dict(zip(["seconds", "megabytes"], measured(advance, 15), strict=True))


def full_grid(n, dim=1):
    """The time of two more steps, halved, so that the set-up does not count."""
    grid = {"nx": n, "nv": n, "dim": dim}
    integrator = qc.Integrator("landau", **grid)
    dt = integrator.time_step(integrator.initial_state())
    more = 2 if n**dim > 256 else 20
    one, several = (
        measured(
            lambda k=k: qc.simulate_full_grid("landau", t_end=k * dt, **grid),
            1 if n**dim > 512 else 5,
        )
        for k in (1, 1 + more)
    )
    return {"seconds": (several[0] - one[0]) / more, "megabytes": several[1]}


def long_run(dim, n):
    history = qc.simulate(
        "landau", dim=dim, nx=n, nv=n, t_end=(STEPS + 0.5) * 0.4 * 2 / n / dim
    ).history
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )
    step, correction = history.step_seconds.sum(), history.correction_seconds.sum()
    return (
        {"dim": dim, "points": n, "steps": len(history) - 1, "rank": history["rank"].max()}
        | {"seconds_a_step": (step + correction) / len(history), "ratio": 1 + correction / step}
        | {"process_megabytes": peak, "formed_megabytes": 8e-6 * n ** (2 * dim)}
        | {"min_f": history.min_f.min(), **history[["mass_error", "momentum_error"]].max()}
    )


# These come first, while the process's peak memory is still theirs.
dimensions = pd.DataFrame(long_run(dim, n) for dim, n in LONG_RUNS)
dimensions.loc[0, "full_grid_seconds_a_step"] = full_grid(LONG_RUNS[0][1], 2)["seconds"]
experiment.table("dimensions", dimensions)

states = {
    rank: qc.simulate(
        "two-stream", nx=COARSE, nv=COARSE, t_end=2 if QUICK else 35, max_rank=rank
    ).state
    for rank in RANKS
}
rows = []
for _ in range(1 if QUICK else 5):  # in turns, since a machine's speed drifts
    for n in POINTS:
        rows += [{"points": n, "method": f"rank {r}"} | low_rank(states[r], n, r) for r in RANKS]
        rows.append({"points": n, "method": "full grid"} | full_grid(n))
grids = pd.DataFrame(rows).groupby(["points", "method"], sort=False).median().reset_index()
experiment.table("grids", grids)

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8))
for ax, column in zip(axes, ["seconds", "megabytes"], strict=True):
    for (method, own), marker in zip(
        grids.groupby("method", sort=False), "v^osx"[-len(RANKS) - 1 :], strict=True
    ):
        colour = qc.colour_of(method if method == "full grid" else "mmc-pp-s")
        ax.loglog(own.points, own[column], marker=marker, color=colour, lw=1, label=method)
    ax.set(xlabel="points along x and along v", ylabel=f"{column} a step")
    ax.set_xticks(POINTS, map(str, POINTS))
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
axes[0].legend(title="with mmc-pp-s")
experiment.picture("growth", figure)
