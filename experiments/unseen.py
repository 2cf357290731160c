"""How does `auto` do on problems that it was not tuned on, beside the fastest direct call?

The problems are the seven classes of Stellato et al. (2020), and control problems. Some of each
were used for tuning, and the others were put aside before that. A direct call is PIQP (sparse or
dense), DAQP or Clarabel, with default or tight settings. It counts if it comes within 1e-5 of x,
and within 1e-8 of the objective and the constraints. Both sides start from the same matrices.

First all take turns, which finds the fastest. Each then follows other code that has filled the
processor's caches, which gives `cold_ratio`. Then that one and `auto` are timed anew, each after an
untimed call of its own, which gives `ratio`.
"""

import runpy
from functools import partial

import _control
import numpy as np
import pandas as pd
from _common import Experiment, in_turns, quickest, seconds_of
from _direct import TIGHT, call_clarabel, call_daqp, call_dense_piqp, call_piqp
from matplotlib import pyplot as plt
from scipy.stats import gmean

import qpcorrect as qc

PARTS = "P", "q", "G", "h", "A", "b", "lb", "ub"
TUNING = "tuning"
HELD_OUT = "held out"
LARGEST_DENSE = 4e6  # entries of all matrices, for the dense solvers

# For each use, the plants with their horizons.
HORIZONS = {
    TUNING: {
        _control.cart: (5, 20, 100),
        _control.masses: (4, 10, 40, 250),
        _control.pendulum: (8, 30, 100),
        _control.column: (5, 30, 150),
        partial(_control.masses, count=8): (2, 15, 90),
    },
    HELD_OUT: {
        _control.motor: (3, 10, 40, 200),
        _control.satellite: (3, 12, 50, 190),
        _control.rooms: (2, 8, 30, 120),
        _control.rod: (2, 12, 50, 140),
    },
}


def control_problems(use, quick):
    """Every second problem has its limits as rows."""
    cases = [(plant, steps) for plant, horizons in HORIZONS[use].items() for steps in horizons]
    for index, (plant, steps) in enumerate(cases[:2] if quick else cases):
        made = plant(np.random.default_rng(index))
        name = getattr(plant, "func", plant).__name__
        yield name, steps, _control.control_problem(made, steps, limits_as_rows=index % 2 == 1)


def class_problems(use, folder):
    """For tuning, the first three suggested sizes. Held out are another seed, and sizes between."""
    classes = runpy.run_path(folder / "classes.py")
    for name, sizes in classes["SIZES"].items():
        between = np.sqrt(np.multiply(sizes[:-1], sizes[1:])).round().astype(int).tolist()
        for size in sizes[:3] if use == TUNING else between:
            yield name, size, classes["generate"](name, size, seed=int(use == HELD_OUT))


def call_auto(*parts):
    solution = qc.solve(qc.QP(*parts))
    assert solution.status == "solved"
    return solution.x, solution


def direct_calls(problem):
    calls = {"piqp": call_piqp, "clarabel": call_clarabel}
    n = problem.n_variables
    if n * (n + problem.form.h.size + problem.form.b.size) <= LARGEST_DENSE:
        calls |= {"piqp dense": call_dense_piqp, "daqp": call_daqp}
    for name, call in calls.items():
        yield name, call
        yield f"{name}, tight", partial(call, **TIGHT[name.split()[0]])


def is_accurate(problem, x, optimum):
    found = qc.verify(problem, x)
    is_near = np.abs(x - optimum.x).max() <= 1e-5 * max(1, np.abs(optimum.x).max())
    is_optimal = abs(found.objective - optimum.objective) <= 1e-8 * max(1, abs(optimum.objective))
    return is_near and is_optimal and found.primal_residual <= 1e-8


def race(keywords):
    """The seconds of `auto` and of the fastest accurate direct call, in turns."""
    parts = [keywords.get(name) for name in PARTS]
    problem = qc.QP(*parts)
    _, optimum = call_auto(*parts)
    first_turn = quickest({name: partial(call, *parts) for name, call in direct_calls(problem)}, 0)
    accurate = {
        name: seconds
        for name, ((x, *_), seconds) in first_turn.items()
        if is_accurate(problem, x, optimum)
    }
    rivals = {
        name: partial(call, *parts)
        for name, call in direct_calls(problem)
        if accurate.get(name, np.inf) < 5 * min(accurate.values())
    }
    calls = rivals | {"auto": partial(call_auto, *parts)}
    mixed = {name: turn.seconds for name, turn in quickest(calls, 0.3, least_turns=2).items()}
    fastest = min(rivals, key=mixed.get)
    pair = {name: partial(seconds_of, calls[name]) for name in ("auto", fastest)}
    seconds = in_turns(pair, 15 if mixed["auto"] < 0.02 else 3)
    return {
        "variables": problem.n_variables,
        "tries": " ".join(attempt.solver for attempt in optimum.attempts),
        "seconds": seconds["auto"],
        "direct": fastest,
        "direct_seconds": seconds[fastest],
        "ratio": seconds["auto"] / seconds[fastest],
        "cold_ratio": mixed["auto"] / mixed[fastest],
    }


def picture(times):
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True)
    for ax, (kind, own) in zip(axes, times.groupby("kind", sort=False), strict=False):
        for use, face in (TUNING, "none"), (HELD_OUT, qc.colour_of("auto")):
            rows = own[own.use == use]
            style = {"color": qc.colour_of("auto"), "markerfacecolor": face, "label": use}
            ax.loglog(rows.direct_seconds, rows.ratio, "o", **style)
        ax.axhline(1, color="0.4", lw=0.8)
        ax.set(title=kind, xlabel="seconds of the fastest direct call")
    axes[0].set_yticks([0.25, 0.5, 1, 2, 4], ["¼", "½", "1", "2", "4"])
    axes[0].tick_params("y", which="minor", labelleft=False)
    axes[0].set_ylabel("time of auto, over that")
    axes[0].legend()
    return figure


def main():
    experiment = Experiment(__doc__, data="the folder that holds classes.py")
    if not (experiment.data or experiment.quick):
        experiment.error("name the folder of classes.py with --data")
    kinds = {"control": partial(control_problems, quick=experiment.quick)}
    if experiment.data:
        kinds["seven classes"] = partial(class_problems, folder=experiment.data)
    rows = [
        {"kind": kind, "use": use, "problem": name, "size": size} | race(keywords)
        for kind, problems in kinds.items()
        for use in (TUNING, HELD_OUT)
        for name, size, keywords in problems(use)
    ]
    times = pd.DataFrame(rows)
    summary = times.groupby(["kind", "use"], sort=False).agg(
        problems=("ratio", "size"),
        mean=("ratio", gmean),
        worst=("ratio", "max"),
        cold_mean=("cold_ratio", gmean),
        cold_worst=("cold_ratio", "max"),
    )
    experiment.table("times", times)
    experiment.table("summary", summary.reset_index())
    experiment.picture("ratios", picture(times))


if __name__ == "__main__":
    main()
