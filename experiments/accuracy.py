"""What does a correction cost in accuracy? And what does the safeguard change?

All runs take steps of 0.1 with the split scheme, as does the resolved grid that judges them.
"""

from itertools import product

import numpy as np
import pandas as pd
from _common import Experiment
from _resolved import Resolved
from matplotlib import pyplot as plt

import qpcorrect as qc

ENDS = {"two-stream": 40, "bump-on-tail": 30, "strong-landau": 30, "landau": 80}
NONLINEAR = ["two-stream", "bump-on-tail", "strong-landau"]
CORRECTIONS = ["pp-kl", "mmc-pp-s", "mmec-pp-s"]
CHOICES = {
    **{method: {"correction": method} for method in ("none", *CORRECTIONS, "sqrt")},
    "mmc-pp-s, moved bases": {"move_bases": True},
    "mmc-pp-s at the outputs": {"correct_at": "outputs"},
}
FLOOR = 1e-9


class Study:
    """A case with its settings, and the resolved grid that judges its runs."""

    def __init__(self, case, quick):
        self.case = case
        self.settings = {"t_end": ENDS[case], "dt": 0.1}
        self.fine = {"nx": 256, "nv": 1024}
        if quick:
            self.settings |= {"t_end": ENDS[case] / 10, "nx": 16, "nv": 32}
            self.fine = {"nx": 32, "nv": 64}
        self.resolved = Resolved(case, **self.settings | self.fine)

    def simulated(self, **keywords):
        """The errors of a run, which may stop early."""
        try:
            run = qc.simulate(self.case, **self.settings, **keywords)
        except qc.ComputationError as failure:
            run = failure.run
        history = run.history
        return {
            "error": self.resolved.f_error(run.state.full()) if run.finished else np.nan,
            "min_f": history.min_f.min(),
            "field_error": self.resolved.field_error(history) if run.finished else np.nan,
            "mass_error": history.mass_error.max(),
            "momentum_error": history.momentum_error.max(),
            "energy_error": history.energy_error.max(),
            "delta_norm": history.delta_norm.max(),
            "reached_t": run.t,
        }

    def clipped(self, rank):
        """The errors if F is formed after each step, raised to the floor, and compressed again."""
        integrator = qc.Integrator(self.case, max_rank=rank, **self.settings)
        t_end = integrator.case.t_end
        state = integrator.initial_state()
        mass = state.full().sum()
        least = np.inf
        t = 0.0
        while t < t_end - 1e-9:
            dt = min(integrator.time_step(state), t_end - t)
            step = integrator.step(state, dt)
            t += dt
            state = step.leading(integrator.truncation_rank(step))
            F = state.full()
            if F.min() < 0.9 * FLOOR:
                state = compressed(np.maximum(F, FLOOR), state.rank)
            least = min(least, state.min())
        F = state.full()
        return {
            "error": self.resolved.f_error(F),
            "min_f": least,
            "mass_error": abs(F.sum() / mass - 1),
            "reached_t": t,
        }


def compressed(F, rank):
    _, eigenvectors = np.linalg.eigh(F @ F.T)
    X = eigenvectors[:, -rank:]  # the leading left singular vectors
    V, R = np.linalg.qr(F.T @ X)
    return qc.LowRank(X, R.T, V)


def by_choice(studies):
    for case, (choice, keywords) in product(NONLINEAR, CHOICES.items()):
        yield {"case": case, "choice": choice} | studies[case].simulated(**keywords)


def by_rank(studies, ranks):
    methods = "none", "clipping", *CORRECTIONS, "sqrt"
    for case, method, rank in product(["two-stream", "bump-on-tail"], methods, ranks):
        if method == "clipping":
            errors = studies[case].clipped(rank)
        else:
            errors = studies[case].simulated(correction=method, max_rank=rank)
        yield {"case": case, "method": method, "max_rank": rank} | errors


def by_safeguard(studies):
    for case, method, is_on in product(["bump-on-tail", "landau"], CORRECTIONS, [False, True]):
        keywords = {"correction": method, "safeguard": is_on, "spare_rank": None if is_on else 0}
        errors = studies[case].simulated(**keywords)
        yield {"case": case, "method": method, "safeguard": is_on} | errors


def least_changes(studies):
    """‖δF‖ of the last uncorrected state, over ‖min(F, 0)‖, under which no correction can be."""
    for case, scheme in product(NONLINEAR, [{}, {"dt": None}]):
        run = qc.simulate(case, correction="none", **studies[case].settings | scheme)
        moments = [qc.Moment(run.x**0, b) for b in (run.v**0, run.v)]
        least = np.linalg.norm(run.state.full().clip(max=0)) or np.nan
        fixed = qc.correct(run.state, conserve=moments)
        moved = qc.correct(run.state, conserve=moments, move_bases=True)
        yield {
            "case": case,
            "scheme": run.settings.scheme,
            "fixed_bases": fixed.delta_norm / least,
            "moved_bases": moved.delta_norm / least,
        }


def other_full_grids(studies):
    """How far other full grids are from the reference."""
    for case in NONLINEAR:
        study = studies[case]
        grids = {
            "that of the low-rank runs": {},
            "twice as fine as the reference": {name: 2 * n for name, n in study.fine.items()},
            "the reference, with half the step": study.fine | {"dt": 0.05},
        }
        for label, changes in grids.items():
            run = qc.simulate_full_grid(case, **study.settings | changes)
            row = {"case": case, "grid": label, "min_f": run.history.min_f.min()}
            yield row | study.resolved.errors(run)


def with_collisions(study):
    """At a high rate, the step makes most of the error, so a reference with less is used too."""
    grid = study.fine | {"nx": study.fine["nx"] // 4}
    for nu in 0.01, 0.1, 1:
        settings = study.settings | {"nu": nu}
        runs = [qc.simulate(study.case, correction=name, **settings) for name in ("none", "sqrt")]
        for dt in 0.1, 0.02:
            exact = Resolved(study.case, **settings | grid | {"dt": dt})
            for run in runs:
                row = {"nu": nu, "reference_dt": dt, "method": run.settings.correction}
                yield row | exact.errors(run)


def picture(table):
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True)
    for ax, (case, of_case) in zip(axes, table.groupby("case", sort=False), strict=True):
        by_method = of_case.groupby("method", sort=False)
        for (method, own), marker in zip(by_method, "xvso^D", strict=True):
            style = {"marker": marker, "color": qc.colour_of(method), "label": method}
            ax.plot(own.max_rank, own.error, **style)
        title = f"{case}, t = {of_case.reached_t.max():g}"
        ax.set(title=title, xlabel="max_rank", xticks=table.max_rank.unique())
    axes[0].set(ylabel="relative error of F against a resolved grid", ylim=0)
    axes[0].legend()
    return figure


def main():
    experiment = Experiment(__doc__)
    studies = {case: Study(case, experiment.quick) for case in ENDS}
    ranks = pd.DataFrame(by_rank(studies, [5] if experiment.quick else [5, 10, 20, 30]))
    experiment.table("ranks", ranks)
    experiment.picture("error", picture(ranks))
    experiment.table("choices", pd.DataFrame(by_choice(studies)))
    experiment.table("moved", pd.DataFrame(least_changes(studies)))
    experiment.table("safeguard", pd.DataFrame(by_safeguard(studies)))
    experiment.table("full_grid", pd.DataFrame(other_full_grids(studies)))
    experiment.table("collisions", pd.DataFrame(with_collisions(studies["strong-landau"])))


if __name__ == "__main__":
    main()
