"""Do update times match a bare loop, what does tuning gain, and can `diff` be trusted?

The problems are captured from the programs in examples/. A bare loop sets its library up once,
with the same tolerances as ours, and then times the library's own update and solve.
"""

import runpy
from pathlib import Path
from time import perf_counter

import daqp
import numpy as np
import osqp
import pandas as pd
import piqp
from _common import Experiment, seconds_of
from scipy import sparse

import qpcorrect as qc

TOL = 1e-6
LIBRARIES = ["osqp", "piqp", "daqp"]
EXAMPLES = Path(__file__).parents[1] / "examples"
SEARCHES = [  # the family, the solver and the start
    ("mpc", "osqp", "cold"),
    ("mpc", "osqp", "update"),
    ("mpc", "piqp", "cold"),
    ("portfolio", "osqp", "cold"),
    ("inverse_kinematics", "osqp", "cold"),
    ("pp-kl", "osqp", "cold"),
]


def captured(example):
    with qc.capture() as problems:
        runpy.run_path(str(EXAMPLES / f"{example}.py"))
    return list(problems.values())


def two_sided(problem):
    """q, and the lower and upper sides of G and A."""
    lower = np.r_[np.full(problem.h.size, -np.inf), problem.b]
    return problem.q, lower, np.r_[problem.h, problem.b]


def bare_osqp(first, settings):
    """Like the next two, it gives a function that takes `two_sided` of the next problem."""
    q, lower, upper = two_sided(first)
    C = sparse.vstack([first.G, first.A], "csc")
    solver = osqp.OSQP()
    solver.setup(first.P, q, C, lower, upper, verbose=False, **settings)

    def step(q, lower, upper):
        solver.update(q=q, l=lower, u=upper)
        return solver.solve(raise_error=False).x

    return step


def bare_piqp(first, settings):
    solver = piqp.SparseSolver()
    for name, value in settings.items():
        setattr(solver.settings, name, value)
    solver.setup(first.P, first.q, first.A, first.b, first.G, None, first.h)
    equalities = slice(first.h.size, None)

    def step(q, lower, upper):
        solver.update(c=q, b=upper[equalities])
        solver.solve()
        return solver.result.x

    return step


def bare_daqp(first, settings):
    q, lower, upper = two_sided(first)
    C = sparse.vstack([first.G, first.A]).toarray(order="C")
    sense = np.repeat([0, 5], [first.h.size, first.b.size]).astype(np.intc)  # 5 is an equality
    solver = daqp.Model()
    solver.settings = settings
    solver.setup(first.P.toarray(order="C"), q, C, upper, lower, sense)

    def step(q, lower, upper):
        solver.update(f=q, bupper=upper, blower=lower)
        return solver.solve()

    return step


BARE = {"osqp": bare_osqp, "piqp": bare_piqp, "daqp": bare_daqp}


def bare_loop(library, problems):
    """The median seconds of a step, but for the first."""
    backend = qc.get_backend(library)
    recipe = next(iter(backend.recipes(problems[0], TOL)))
    settings = dict(backend.keywords(qc.Settings(TOL, TOL, None, recipe.options)))
    step = BARE[library](problems[0], settings)
    all_arguments = [two_sided(problem) for problem in problems]
    seconds = [seconds_of(step, *arguments) for arguments in all_arguments]
    return np.median(seconds[1:])


def workspace_loop(library, problems):
    """The same with verification, and all else that the caller waits for."""
    workspace = qc.Workspace(problems[0], library, tol=TOL)

    def step(problem):
        workspace.update(q=problem.q, b=problem.b)
        workspace.solve()

    seconds = [seconds_of(step, problem) for problem in problems]
    return np.median(seconds[1:])


def update_times(family, problems, repeats, turns):
    table = qc.compare(problems, LIBRARIES, tol=TOL, starts=["cold", "update"], repeats=repeats)
    medians = qc.summarize(table).set_index(["start", "solver"]).seconds
    print(qc.recommend(table)[0])
    for library in LIBRARIES:
        pairs = [
            (bare_loop(library, problems), workspace_loop(library, problems)) for _ in range(turns)
        ]
        bare, verified = np.median(pairs, axis=0)
        yield {
            "family": family,
            "library": library,
            "cold": medians["cold", library],
            "update": medians["update", library],
            "bare": bare,
            "update_over_bare": medians["update", library] / bare,
            "verified_over_bare": verified / bare,
        }


def tuning_gains(families, searches, budget):
    for family, solver, start in searches:
        tol = None if family == "pp-kl" else TOL
        best = qc.tune(families[family], solver, tol=tol, start=start, budget=budget)
        yield {
            "family": family,
            "solver": solver,
            "start": start,
            "speedup": best.speedup,
            "options": str(best.options),
        }


class Stretched(qc.Backend):
    """PIQP, which then waits until it has taken `factor` times as long."""

    abilities = qc.Abilities(sparse=True, unscaled=("general",))

    def __init__(self, factor):
        self.factor = factor

    def solve(self, problem, settings, start):
        began = perf_counter()
        answer = qc.get_backend("piqp").solve(problem, settings, start)
        until = began + self.factor * (perf_counter() - began)
        while perf_counter() < until:
            pass
        return answer


def diff_counts(problems, pairs, repeats):
    """How often `diff` blames an equal run, and how often it finds a solver 1.5 times as slow."""

    def comparison(factor):
        qc.register_solver("stretched", Stretched(factor))
        return qc.compare(problems, ["stretched", "osqp", "active-set"], tol=TOL, repeats=repeats)

    counts = {"pairs": pairs, "false_alarms": 0, "found": 0}
    for _ in range(pairs):
        first = comparison(1.0)
        equal = qc.diff(first, comparison(1.0))
        slower = qc.diff(first, comparison(1.5)).set_index("solver")
        counts["false_alarms"] += int((equal.change == "slower").any())
        counts["found"] += int(slower.change["stretched"] == "slower")
    return counts


def picture(updates):
    seconds = updates[updates.family == "mpc"].set_index("library")[["cold", "update", "bare"]]
    ax = (1e3 * seconds).plot.barh(
        figsize=(7, 3), color=["0.75", qc.colour_of("active-set"), "0.3"]
    )
    ax.set(xlabel="median milliseconds a step of examples/mpc.py", ylabel="")
    ax.legend(["set up each time", "update", "bare loop"])
    return ax.figure


def main():
    experiment = Experiment(__doc__)
    quick = experiment.quick
    repeats = 1 if quick else 3
    names = "mpc", "portfolio", "inverse_kinematics"
    families = {name: captured(name)[: 4 if quick else None] for name in names}
    if not quick:
        families["pp-kl"] = qc.record("two-stream", families="pp-kl", t_end=45)

    rows = []
    for family in "mpc", "portfolio":
        rows += update_times(family, families[family], repeats, turns=1 if quick else 7)
    updates = pd.DataFrame(rows)
    experiment.table("updates", updates)
    experiment.picture("updates", picture(updates))

    gains = tuning_gains(families, SEARCHES[:1] if quick else SEARCHES, budget=1 if quick else 30)
    experiment.table("tuning", pd.DataFrame(gains))
    counts = diff_counts(families["portfolio"][::4], 1 if quick else 20, repeats)
    experiment.table("diff", pd.DataFrame([counts]))


if __name__ == "__main__":
    main()
