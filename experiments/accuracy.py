"""What does a correction cost in accuracy? And what does the safeguard change?

All runs take steps of 0.1 with the split scheme, as does the resolved grid that judges them.
"""

from functools import cache

import numpy as np
import pandas as pd
from _common import Experiment
from _resolved import Resolved
from matplotlib import pyplot as plt

import qpcorrect as qc

experiment = Experiment(__doc__)
QUICK = experiment.quick
GRID = {"nx": 16, "nv": 32} if QUICK else {}
FINE = {"nx": 32, "nv": 64} if QUICK else {"nx": 256, "nv": 1024}
RANKS = [5] if QUICK else [5, 10, 20, 30]
ENDS = {"two-stream": 40, "bump-on-tail": 30, "strong-landau": 30, "landau": 80}
CORRECTIONS = ["pp-kl", "mmc-pp-s", "mmec-pp-s"]
NONLINEAR = ["two-stream", "bump-on-tail", "strong-landau"]


def settings(case):
    return {"t_end": ENDS[case] / (10 if QUICK else 1), "dt": 0.1, **GRID}


@cache
def resolved(case):
    return Resolved(case, **settings(case) | FINE)


def error(case, F):
    return resolved(case).f_error(F)


def full_grid(case, label, **changes):
    """How far another full grid is from the reference."""
    run = qc.simulate_full_grid(case, **settings(case) | changes)
    return {"case": case, "grid": label, "min_f": run.history.min_f.min()} | resolved(case).errors(
        run
    )


def with_collisions(nu):
    """At a high rate, the step makes most of the error, so a reference with less is used too."""
    given = settings("strong-landau") | {"nu": nu}
    grid = FINE | {"nx": FINE["nx"] // 4}
    runs = {
        method: qc.simulate("strong-landau", correction=method, **given)
        for method in ("none", "sqrt")
    }
    for dt in 0.1, 0.02:
        exact = Resolved("strong-landau", **given | grid | {"dt": dt})
        for method, run in runs.items():
            yield {"nu": nu, "reference_dt": dt, "method": method} | exact.errors(run)


def corrected(case, **keywords):
    try:
        run = qc.simulate(case, **settings(case), **keywords)
    except qc.ComputationError as failure:
        run = failure.run
    return {
        "error": error(case, run.state.full()) if run.finished else np.nan,
        "min_f": run.history.min_f.min(),
        "field_error": resolved(case).field_error(run.history) if run.finished else np.nan,
        "mass_error": run.history.mass_error.max(),
        "momentum_error": run.history.momentum_error.max(),
        "energy_error": run.history.energy_error.max(),
        "delta_norm": run.history.delta_norm.max(),
        "reached_t": run.t,
    }


def clipped(case, rank):
    """Form F after each step, raise it to the floor, and compress it again."""
    integrator, t = qc.Integrator(case, max_rank=rank, **settings(case)), 0.0
    state = integrator.initial_state()
    mass, least = state.full().sum(), np.inf
    while (dt := min(integrator.time_step(state), integrator.case.t_end - t)) > 1e-9:
        step, t = integrator.step(state, dt), t + dt
        state = step.leading(integrator.truncation_rank(step))
        if (F := state.full()).min() < 9e-10:
            F = np.maximum(F, 1e-9)
            X = np.linalg.eigh(F @ F.T)[1][:, -state.rank :]  # the leading left singular vectors
            V, R = np.linalg.qr(F.T @ X)
            state = qc.LowRank(X, R.T, V)
        least = min(least, state.min())
    F = state.full()
    return {
        "error": error(case, F),
        "min_f": least,
        "mass_error": abs(F.sum() / mass - 1),
        "reached_t": t,
    }


ranks = pd.DataFrame(
    {"case": case, "method": method, "max_rank": rank}
    | (
        clipped(case, rank)
        if method == "clipping"
        else corrected(case, correction=method, max_rank=rank)
    )
    for case in ("two-stream", "bump-on-tail")
    for method in ("none", "clipping", *CORRECTIONS, "sqrt")
    for rank in RANKS
)
safeguard = pd.DataFrame(
    {"case": case, "method": method, "safeguard": on}
    | corrected(case, correction=method, safeguard=on, spare_rank=None if on else 0)
    for case in ("bump-on-tail", "landau")
    for method in CORRECTIONS
    for on in (False, True)
)
CHOICES = {
    **{method: {"correction": method} for method in ("none", *CORRECTIONS, "sqrt")},
    "mmc-pp-s, moved bases": {"move_bases": True},
    "mmc-pp-s at the outputs": {"correct_at": "outputs"},
}
choices = pd.DataFrame(
    {"case": case, "choice": choice} | corrected(case, **keywords)
    for case in NONLINEAR
    for choice, keywords in CHOICES.items()
)


def least_change(case, scheme):
    """‖δF‖ of the last uncorrected state, over ‖min(F, 0)‖, under which no correction can be."""
    run = qc.simulate(case, correction="none", **settings(case) | scheme)
    moments = [qc.Moment(run.x**0, b) for b in (run.v**0, run.v)]
    least = np.linalg.norm(run.state.full().clip(max=0)) or np.nan
    return {"case": case, "scheme": run.settings.scheme} | {
        name: qc.correct(run.state, conserve=moments, move_bases=moved).delta_norm / least
        for name, moved in (("fixed_bases", False), ("moved_bases", True))
    }


moved = pd.DataFrame(least_change(case, s) for case in NONLINEAR for s in ({}, {"dt": None}))
OTHER_GRIDS = {
    "that of the low-rank runs": {},
    "twice as fine as the reference": {name: 2 * points for name, points in FINE.items()},
    "the reference, with half the step": FINE | {"dt": 0.05},
}
full_grids = pd.DataFrame(
    full_grid(case, label, **changes)
    for case in NONLINEAR
    for label, changes in OTHER_GRIDS.items()
)
collisions = pd.DataFrame(row for nu in (0.01, 0.1, 1) for row in with_collisions(nu))
experiment.table("choices", choices)
experiment.table("moved", moved)
experiment.table("ranks", ranks)
experiment.table("safeguard", safeguard)
experiment.table("full_grid", full_grids)
experiment.table("collisions", collisions)

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True)
for ax, (case, table) in zip(axes, ranks.groupby("case", sort=False), strict=True):
    for (method, own), marker in zip(table.groupby("method", sort=False), "xvso^D", strict=True):
        ax.plot(own.max_rank, own.error, marker=marker, color=qc.colour_of(method), label=method)
    ax.set(title=f"{case}, t = {settings(case)['t_end']:g}", xlabel="max_rank", xticks=RANKS)
axes[0].set(ylabel="relative error of F against a resolved grid", ylim=0)
axes[0].legend()
experiment.picture("error", figure)
