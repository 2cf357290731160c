"""How do the solvers do on public collections of QPs?

--data names a folder with maros-meszaros*/ and mpc/, as in qpsolvers' maros_meszaros_qpbenchmark
and mpc_qpbenchmark. The sparse solvers get the first collection, and all the usual ones the second.
"""

from functools import partial

import pandas as pd
from _common import Experiment
from _problems import public
from matplotlib import pyplot as plt

import qpcorrect as qc

SPARSE_SOLVERS = ["auto", "interior-point", "piqp", "clarabel", "osqp", "scs", "highs"]
TOLERANCES = [1e-6, 1e-9]


def picture(trials):
    families = trials.family.unique()
    figure, axes = plt.subplots(len(families), 2, figsize=(12, 3.8 * len(families)), squeeze=False)
    for family, row in zip(families, axes, strict=True):
        for tol, ax in zip(TOLERANCES, row, strict=True):
            qc.plot_profile(trials[trials.tol == tol], family, ax)
            ax.set_title(f"{family}, tolerance {tol:g}")
        row[0].get_legend().remove()
    return figure


def main():
    experiment = Experiment(__doc__, data="the folder that holds maros-meszaros*/ and mpc/")
    compare = partial(qc.compare, tol=TOLERANCES, time_limit=2, progress=True)
    problems = public(experiment)
    collection = [qc.Named(name, "maros-meszaros", problem) for name, problem in problems.items()]
    tables = [compare(collection, SPARSE_SOLVERS, repeats=1)]
    if experiment.data:
        tables.append(compare(experiment.data / "mpc", repeats=3))
    trials = pd.concat(tables)
    experiment.table("trials", trials.drop(columns="worker"), show=False)
    experiment.table("summary", qc.summarize(trials))
    experiment.picture("profiles", picture(trials))


if __name__ == "__main__":
    main()
