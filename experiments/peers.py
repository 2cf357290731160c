"""Does a library verify as many problems through qpcorrect as when it is called directly?

Each is called directly with its defaults and with tight settings, and `qc.verify` judges both. A
direct call has the time limit, and qpcorrect twice that, for all its tries together. A second
table counts how many tries were needed, also on generated problems that are badly scaled or
degenerate.
"""

import itertools
import warnings
from functools import partial

import pandas as pd
from _common import Experiment
from _direct import TIGHT
from _problems import public
from matplotlib import pyplot as plt

import qpcorrect as qc
from qpcorrect.qp.contract.problems import TRAITS, hard_qp
from qpcorrect.runtime.workers import WorkerDied, run_in_worker

experiment = Experiment(__doc__, data="the folder that holds maros-meszaros*/")
LIMITS = {"piqp": 10, "clarabel": 10, "osqp": 2, "daqp": 2}  # seconds
DENSE_VARIABLES = 4000  # DAQP is not run beyond this, on either side
warnings.filterwarnings("ignore", ".* is a dense solver")


def direct(library, problem, settings, clock):
    import _direct

    call = getattr(_direct, f"call_{library}")
    with clock.running():
        try:
            answer = call(*_direct.parts(problem), **settings)
        except Exception as error:
            return f"raised {type(error).__name__}"
    return qc.verify(problem, *answer).status.value


def directly(library, problem, settings):
    try:
        return run_in_worker(partial(direct, library, problem, settings), LIMITS[library])
    except TimeoutError:
        return "time-limit"
    except WorkerDied:
        return "crashed"


rows = []
for (name, problem), library in itertools.product(public(experiment).items(), LIMITS):
    if library != "daqp" or problem.n_variables <= DENSE_VARIABLES:
        ours = qc.solve(problem, library, time_limit=2 * LIMITS[library])
        rows.append(
            {"problem": name, "library": library, "defaults": directly(library, problem, {})}
            | {
                "tight": directly(library, problem, TIGHT[library]),
                "qpcorrect": ours.status.value,
                "tries": len(ours.attempts),
            }
        )
trials = pd.DataFrame(rows)
experiment.table("trials", trials, show=False)
passed = trials.set_index("library")[["defaults", "tight", "qpcorrect"]] == "solved"
passed.insert(2, "either", passed.defaults | passed.tight)
if not passed.either.any():
    experiment.error("no direct call passed, so this script is broken")
counts = passed.groupby("library", sort=False).sum()
experiment.table("counts", counts.assign(problems=trials.groupby("library").size()).reset_index())

combinations = [c for k in range(len(TRAITS) + 1) for c in itertools.combinations(TRAITS, k)]
tries = [
    {
        "problems": "public",
        "solver": row.library,
        "try": row.tries if row.qpcorrect == "solved" else "none",
    }
    for row in trials.itertuples()
]
for seed in range(4 if experiment.quick else 320):
    problem = hard_qp(5000 + seed, combinations[seed % len(combinations)]).problem
    for solver in *LIMITS, "active-set", "admm", "auto":
        found = qc.solve(problem, solver)
        tries.append(
            {
                "problems": "generated",
                "solver": solver,
                "try": len(found.attempts) if found.status == "solved" else "none",
            }
        )
tries = pd.DataFrame(tries).astype(str)
experiment.table("tries", pd.crosstab([tries.problems, tries.solver], tries["try"]).reset_index())

ax = counts.drop(columns="either").plot.barh(
    figsize=(7, 3.4), color=["0.75", "0.45", qc.colour_of("active-set")]
)
ax.set(xlabel="public problems verified at 1e-9", ylabel="")
ax.invert_yaxis()
ax.legend(["direct, defaults", "direct, tight", "through qpcorrect"])
experiment.picture("counts", plt.gcf())
