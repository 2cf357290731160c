"""Do update times match a bare loop, what does tuning gain, and can `diff` be trusted?

The problems are captured from the programs in examples/. A bare loop sets its library up once,
with the same tolerances as ours, and then times the library's own update and solve.
"""

import runpy
import time
from pathlib import Path
from time import perf_counter

import daqp
import numpy as np
import osqp
import pandas as pd
import piqp
from _common import Experiment
from matplotlib import pyplot as plt
from scipy import sparse

import qpcorrect as qc

experiment = Experiment(__doc__)
QUICK, TOL = experiment.quick, 1e-6
LIBRARIES = ["osqp", "piqp", "daqp"]

families = {}
for name in "mpc", "portfolio", "inverse_kinematics":
    with qc.capture() as problems:
        runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))
    families[name] = list(problems.values())[: 4 if QUICK else None]


def bare_step(library, first):
    """A function that solves the next problem, and one that readies its arguments off the clock."""
    backend = qc.get_backend(library)
    options = next(iter(backend.recipes(first, TOL))).options
    settings = dict(backend.keywords(qc.Settings(TOL, TOL, None, options)))
    P, q, G, h, A, b, _, _ = first.form
    C = sparse.vstack([G, A], "csc")

    def sides(p):
        return p.q, np.r_[np.full(h.size, -np.inf), p.b], np.r_[p.h, p.b]

    if library == "osqp":
        solver = osqp.OSQP()
        solver.setup(P, q, C, *sides(first)[1:], verbose=False, **settings)
        return lambda q, l, u: (
            solver.update(q=q, l=l, u=u),
            solver.solve(raise_error=False).x,
        ), sides
    if library == "piqp":
        solver = piqp.SparseSolver()
        for name, value in settings.items():
            setattr(solver.settings, name, value)
        solver.setup(P, q, A, b, G, None, h)
        return lambda q, b: (solver.update(c=q, b=b), solver.solve(), solver.result.x), lambda p: (
            p.q,
            p.b,
        )
    solver = daqp.Model()
    solver.settings = settings
    sense = np.repeat([0, 5], [h.size, b.size]).astype(np.intc)
    solver.setup(P.toarray(order="C"), q, C.toarray(order="C"), *sides(first)[:0:-1], sense)
    return lambda q, l, u: (solver.update(f=q, bupper=u, blower=l), solver.solve()), sides


def bare_loop(library, problems):
    step, arguments_of = bare_step(library, problems[0])
    seconds = []
    for arguments in list(map(arguments_of, problems)):
        began = perf_counter()
        step(*arguments)
        seconds.append(perf_counter() - began)
    return np.median(seconds[1:])


def workspace_loop(library, problems):
    """With verification, and all else that the caller waits for."""
    workspace, seconds = qc.Workspace(problems[0], library, tol=TOL), []
    for problem in problems:
        began = perf_counter()
        workspace.update(q=problem.q, b=problem.b)
        workspace.solve()
        seconds.append(perf_counter() - began)
    return np.median(seconds[1:])


updates = []
for family in "mpc", "portfolio":
    table = qc.compare(
        families[family], LIBRARIES, tol=TOL, starts=["cold", "update"], repeats=1 if QUICK else 3
    )
    medians = qc.summarize(table).set_index(["start", "solver"]).seconds
    print(qc.recommend(table)[0])
    for library in LIBRARIES:
        turns = [
            [loop(library, families[family]) for loop in (bare_loop, workspace_loop)]
            for _ in range(1 if QUICK else 7)
        ]
        bare, wall = np.median(turns, axis=0)
        update = medians["update", library]
        updates.append(
            {
                "family": family,
                "library": library,
                "cold": medians["cold", library],
                "update": update,
                "bare": bare,
            }
            | {"update_over_bare": update / bare, "verified_over_bare": wall / bare}
        )
experiment.table("updates", updates := pd.DataFrame(updates))

searches = [("mpc", "osqp", "cold")]
if not QUICK:
    searches += [
        ("mpc", "osqp", "update"),
        ("mpc", "piqp", "cold"),
        ("portfolio", "osqp", "cold"),
        ("inverse_kinematics", "osqp", "cold"),
    ]
    families["pp-kl"] = qc.record("two-stream", families="pp-kl", t_end=45)
    searches += [("pp-kl", "osqp", "cold")]
tuned = []
for family, solver, start in searches:
    tol = None if family == "pp-kl" else TOL
    best = qc.tune(families[family], solver, tol=tol, start=start, budget=1 if QUICK else 30)
    tuned.append(
        {
            "family": family,
            "solver": solver,
            "start": start,
            "speedup": best.speedup,
            "options": str(best.options),
        }
    )
experiment.table("tuning", pd.DataFrame(tuned))


class Stretched(qc.Backend):
    """PIQP, which then waits until it has taken `factor` times as long."""

    abilities = qc.Abilities(sparse=True, unscaled=("general",))

    def __init__(self, factor):
        self.factor = factor

    def solve(self, problem, settings, start):
        began = time.perf_counter()
        answer = qc.get_backend("piqp").solve(problem, settings, start)
        until = began + self.factor * (time.perf_counter() - began)
        while time.perf_counter() < until:
            pass
        return answer


def run_with(factor):
    qc.register_solver("stretched", Stretched(factor))
    solvers = ["stretched", "osqp", "active-set"]
    return qc.compare(families["portfolio"][::4], solvers, tol=TOL, repeats=1 if QUICK else 3)


pairs = []
for _ in range(1 if QUICK else 20):
    first = run_with(1.0)
    equal, slower = (
        qc.diff(first, run_with(factor)).set_index("solver").change for factor in (1.0, 1.5)
    )
    pairs.append(
        {
            "pairs": 1,
            "false_alarms": int((equal == "slower").any()),
            "found": int(slower["stretched"] == "slower"),
        }
    )
experiment.table("diff", pd.DataFrame(pairs).sum().to_frame().T)

own = updates[updates.family == "mpc"].set_index("library")[["cold", "update", "bare"]] * 1e3
ax = own.plot.barh(figsize=(7, 3), color=["0.75", qc.colour_of("active-set"), "0.3"])
ax.set(xlabel="median milliseconds a step of examples/mpc.py", ylabel="")
ax.legend(["set up each time", "update", "bare loop"])
experiment.picture("updates", plt.gcf())
