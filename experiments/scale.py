"""When does low rank pay? Error against time and memory, with each method on several grids.

All take steps of 0.1 by the same splitting, on one thread, and are judged by a resolved grid.
Memory is the peak of what a run allocates.
"""

import tracemalloc
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from _common import Experiment, label_one_two_five
from _resolved import Resolved
from matplotlib import pyplot as plt

import qpcorrect as qc
from qpcorrect.comparison.timing import timed

METHODS = {"full grid": "x", "none": "v", "mmc-pp-s": "o", "sqrt": "D"}  # with their markers


class Study(NamedTuple):
    """A case, with grids as (nx, nv), and low-rank runs as (nx, nv, rank)."""

    case: str
    keywords: dict
    reference: tuple
    full_grids: list
    low_rank: list

    @property
    def title(self):
        dim = self.keywords.get("dim", 1)
        symbols = {"alpha": "α", "nu": "ν", "t_end": "t"}
        values = [
            f"{symbols[key]} = {self.keywords[key]:g}" for key in symbols if key in self.keywords
        ]
        return ", ".join([self.case, f"{dim}D{dim}V", *values])


FULL_1D = [(32, 64), (64, 128), (128, 128), (64, 256), (128, 512)]
LOW_1D = [(64, 128, 10), (64, 128, 20), (128, 256, 20), (128, 256, 40)]
NONLINEAR = [
    Study("two-stream", {"t_end": 40}, (256, 1024), FULL_1D, LOW_1D),
    Study("strong-landau", {"t_end": 30}, (256, 1024), FULL_1D, LOW_1D),
    Study(
        "strong-landau",
        {"dim": 2, "alpha": 0.45, "t_end": 10},
        (32, 96),
        [(12, 24), (16, 32), (16, 48), (24, 64)],
        [(16, 32, 20), (24, 48, 20), (24, 48, 40), (24, 64, 80)],
    ),
]
MILD = [
    Study(
        "landau",
        {"dim": 2, "alpha": 0.01, "t_end": 10},
        (16, 64),
        [(4, 16), (4, 24), (6, 24), (8, 32), (12, 48)],
        [(6, 24, 10), (8, 32, 10), (8, 32, 20), (12, 48, 20)],
    ),
    Study(
        "landau",
        {"dim": 2, "alpha": 0.25, "nu": 1, "t_end": 10},
        (24, 48),
        [(6, 16), (8, 16), (8, 24), (12, 24), (16, 32)],
        [(8, 24, 10), (12, 24, 20), (16, 32, 20), (16, 32, 40)],
    ),
    Study(
        "landau",
        {"dim": 3, "alpha": 0.05, "t_end": 4},
        (10, 28),
        [(4, 12), (4, 16), (6, 16), (6, 20), (8, 24)],
        [(6, 16, 13), (6, 20, 20), (8, 24, 20), (8, 24, 40)],
    ),
]
LARGE_RUNS = [
    {"dim": 2, "alpha": 0.45, "nx": 32, "nv": 48, "max_rank": 40, "t_end": 15},
    {"dim": 3, "nx": 16, "nv": 32, "t_end": 3},
]
LONG_RUN = 20  # seconds
HIGHEST_CORRECTED_RANK = 40  # beyond it, MMC-PP-S would take most of an hour


def simulation(method, case, **keywords):
    if method == "full grid":
        return partial(qc.simulate_full_grid, case, dt=0.1, **keywords)
    return partial(qc.simulate, case, correction=method, dt=0.1, **keywords)


def costs(simulate):
    """The run, its seconds and its megabytes. Tracing slows short steps, so they are timed anew."""
    tracemalloc.start()
    run, seconds = timed(simulate)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    if seconds < LONG_RUN:
        seconds = timed(simulate).seconds
    return run, {"seconds": seconds, "megabytes": peak / 1e6}


def rows_of(study):
    exact = Resolved(study.case, *study.reference, dt=0.1, **study.keywords)
    for method in METHODS:
        for size in study.full_grids if method == "full grid" else study.low_rank:
            sizes = dict(zip(("nx", "nv", "max_rank"), size, strict=False))
            if method == "mmc-pp-s" and sizes["max_rank"] > HIGHEST_CORRECTED_RANK:
                continue
            run, spent = costs(simulation(method, study.case, **sizes, **study.keywords))
            yield {"study": study.title, "method": method} | sizes | spent | exact.errors(run)


def large_run(keywords):
    row = {name: keywords.get(name) for name in ("dim", "nx", "nv", "t_end")}
    for method in "none", "sqrt":
        run, spent = costs(simulation(method, "strong-landau", **keywords))
        row |= {f"{method}_{name}": value for name, value in spent.items()}
        row[f"{method}_energy_error"] = run.history.energy_error.max()
    return row


def collision_costs(grid):
    """The median seconds of a step of weak Landau damping, without collisions and with them."""
    for correction in "none", "sqrt":
        seconds = {"collisionless": [], "bgk": []}
        for _ in range(3):
            for name, nu in ("collisionless", 0), ("bgk", 1):
                run = simulation(correction, "landau", nu=nu, t_end=1, **grid)()
                seconds[name] += run.history.step_seconds[3:].tolist()
        row = {name: np.median(steps) for name, steps in seconds.items()}
        yield {"correction": correction} | grid | row | {"ratio": row["bgk"] / row["collisionless"]}


def picture(table):
    studies = table.groupby("study", sort=False)
    figure, axes = plt.subplots(2, len(studies), figsize=(4 * len(studies), 7), squeeze=False)
    for column, (title, study) in enumerate(studies):
        for ax, cost in zip(axes[:, column], ("seconds", "megabytes"), strict=True):
            for method, own in study.groupby("method", sort=False):
                style = {"marker": METHODS[method], "color": qc.colour_of(method), "lw": 0.8}
                own = own.sort_values(cost)
                ax.loglog(own[cost], own.error, label=method, **style)
            ax.set_xlabel(cost)
            label_one_two_five(ax.xaxis, ax.yaxis)
        axes[0, column].set_title(title, fontsize="medium")
    for ax in axes[:, 0]:
        ax.set_ylabel("error of f against a resolved grid")
    axes[0, 0].legend()
    return figure


def main():
    experiment = Experiment(__doc__)
    groups = {"costs": NONLINEAR, "mild": MILD}
    colliding = {"dim": 3, "nx": 16, "nv": 32}
    large_runs = LARGE_RUNS
    if experiment.quick:
        study = Study("strong-landau", {"t_end": 1}, (32, 64), [(8, 16)], [(8, 16, 5)])
        groups = {"costs": [study]}
        colliding = {"dim": 1, "nx": 8, "nv": 16}
        large_runs = [{"dim": 2, "nx": 4, "nv": 12, "t_end": 0.3}]
    for method in METHODS:
        simulation(
            method, "strong-landau", nx=1024, nv=512, nu=1, t_end=0.2
        )()  # it loads the kernels

    with qc.threads(1):
        experiment.table("collisions", pd.DataFrame(collision_costs(colliding)))
        for name, studies in groups.items():
            table = pd.DataFrame(row for study in studies for row in rows_of(study))
            experiment.table(name, table)
            experiment.picture(name, picture(table))
        experiment.table("large", pd.DataFrame(map(large_run, large_runs)))

        bgk = partial(qc.simulate, "landau-bgk", t_end=0.1 if experiment.quick else 10)
        bgk(t_end=0.1)
        seconds = {"bug": timed(bgk).seconds, "split": timed(partial(bgk, dt=0.1)).seconds}
        experiment.table("bgk", pd.DataFrame([seconds]))


if __name__ == "__main__":
    main()
