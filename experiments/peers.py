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

import qpcorrect as qc
from qpcorrect.qp.contract.problems import TRAITS, hard_qp
from qpcorrect.runtime.workers import WorkerDied, run_in_worker

LIMITS = {"piqp": 10, "clarabel": 10, "osqp": 2, "daqp": 2}  # seconds
DENSE_VARIABLES = 4000  # DAQP is not run beyond this, on either side


def call_and_verify(library, problem, settings, clock):
    import _direct  # this runs in a worker process

    call = getattr(_direct, f"call_{library}")
    with clock.running():
        try:
            answer = call(*_direct.parts(problem), **settings)
        except Exception as error:
            return f"raised {type(error).__name__}"
    return qc.verify(problem, *answer).status.value


def direct_status(library, problem, settings):
    try:
        return run_in_worker(partial(call_and_verify, library, problem, settings), LIMITS[library])
    except TimeoutError:
        return "time-limit"
    except WorkerDied:
        return "crashed"


def public_trials(problems):
    for (name, problem), library in itertools.product(problems.items(), LIMITS):
        if library == "daqp" and problem.n_variables > DENSE_VARIABLES:
            continue
        ours = qc.solve(problem, library, time_limit=2 * LIMITS[library])
        yield {
            "problem": name,
            "library": library,
            "defaults": direct_status(library, problem, {}),
            "tight": direct_status(library, problem, TIGHT[library]),
            "qpcorrect": ours.status.value,
            "tries": len(ours.attempts),
        }


def needed_tries(trials, count):
    """The try that solved each of the public trials, and each of so many generated problems."""
    for row in trials.itertuples():
        needed = row.tries if row.qpcorrect == "solved" else "none"
        yield {"problems": "public", "solver": row.library, "try": str(needed)}
    sizes = range(len(TRAITS) + 1)
    combinations = [traits for size in sizes for traits in itertools.combinations(TRAITS, size)]
    for seed in range(count):
        problem = hard_qp(5000 + seed, combinations[seed % len(combinations)]).problem
        for solver in *LIMITS, "active-set", "admm", "auto":
            found = qc.solve(problem, solver)
            needed = len(found.attempts) if found.status == "solved" else "none"
            yield {"problems": "generated", "solver": solver, "try": str(needed)}


def picture(counts):
    colours = ["0.75", "0.45", qc.colour_of("active-set")]
    ax = counts.drop(columns="either").plot.barh(figsize=(7, 3.4), color=colours)
    ax.set(xlabel="public problems verified at 1e-9", ylabel="")
    ax.invert_yaxis()
    ax.legend(["direct, defaults", "direct, tight", "through qpcorrect"])
    return ax.figure


def main():
    experiment = Experiment(__doc__, data="the folder that holds maros-meszaros*/")
    warnings.filterwarnings("ignore", ".* is a dense solver")
    trials = pd.DataFrame(public_trials(public(experiment)))
    experiment.table("trials", trials, show=False)

    passed = trials.set_index("library")[["defaults", "tight", "qpcorrect"]] == "solved"
    passed.insert(2, "either", passed.defaults | passed.tight)
    if not passed.either.any():
        experiment.error("no direct call passed, so this script is broken")
    counts = passed.groupby("library", sort=False).sum()
    problems = trials.groupby("library").size()
    experiment.table("counts", counts.assign(problems=problems).reset_index())
    experiment.picture("counts", picture(counts))

    tries = pd.DataFrame(needed_tries(trials, 4 if experiment.quick else 320))
    by_try = pd.crosstab([tries.problems, tries.solver], tries["try"])
    experiment.table("tries", by_try.reset_index())


if __name__ == "__main__":
    main()
