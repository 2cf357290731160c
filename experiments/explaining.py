"""How long does `explain` take on a large infeasible model, beside HiGHS's bare verdict?

Three sites with a store each must meet an hourly load, under one cap on their fuel that is a
thousandth too low. HiGHS is called directly, and gets the better of presolve on and off.
"""

from functools import partial

import highspy
import numpy as np
import pandas as pd
from _common import Experiment, seconds_of
from scipy import sparse

import qpcorrect as qc

SITES = 3


def fuel_cap(hours):
    """The variables are generation, charging, discharging and the level of the store."""
    size = hours * SITES
    load = 60 + 25 * np.sin(2 * np.pi * np.arange(size) / 24)
    each = sparse.eye(size)
    rise = sparse.kron(sparse.eye(SITES), sparse.eye(hours) - sparse.eye(hours, k=-1))
    is_generation = np.arange(4 * size) < size
    return qc.QP(
        P=sparse.csc_matrix((4 * size, 4 * size)),
        q=30.0 * is_generation,
        G=sparse.csc_matrix(1.0 * is_generation),
        h=[0.999 * load.sum()],
        A=sparse.bmat([[each, -each, each, None], [None, -0.95 * each, each / 0.95, rise]], "csc"),
        b=np.r_[load, np.zeros(size)],
        lb=0,
        ub=np.repeat([100.0, 20, 20, 80], size),
    )


def ask_highs(problem, presolve):
    _, q, G, h, A, b, lb, ub = problem.form
    rows = sparse.vstack([G, A], "csr")
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", presolve)
    highs.addCols(q.size, q, lb, ub, 0, [], [], [])
    sides = np.r_[np.full(h.size, -np.inf), b], np.r_[h, b]
    highs.addRows(rows.shape[0], *sides, rows.nnz, rows.indptr, rows.indices, rows.data)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible


def row_for(hours, turns):
    problem = fuel_cap(hours)
    why = qc.explain(problem)
    assert why.is_irreducible
    calls = {
        "highs": partial(ask_highs, problem, "choose"),
        "highs_without_presolve": partial(ask_highs, problem, "off"),
        "explain": lambda: str(qc.explain(problem)),
    }
    times = [{name: seconds_of(call) for name, call in calls.items()} for _ in range(turns)]
    seconds = pd.DataFrame(times).median()
    sizes = {"variables": problem.n_variables, "conflict": len(why.conflict)}
    return sizes | seconds.to_dict() | {"ratio": seconds.explain / seconds.drop("explain").min()}


def main():
    experiment = Experiment(__doc__)
    sizes, turns = ([24], 1) if experiment.quick else ([1084, 10834], 5)
    with qc.threads(1):
        experiment.table("times", pd.DataFrame(row_for(hours, turns) for hours in sizes))


if __name__ == "__main__":
    main()
