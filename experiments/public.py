"""How do the solvers do on public collections of QPs?

--data names a folder with maros-meszaros*/ and mpc/, as in qpsolvers' maros_meszaros_qpbenchmark
and mpc_qpbenchmark. The sparse solvers get the first collection, and all the usual ones the second.
"""

import pandas as pd
from _common import Experiment
from _problems import public
from matplotlib import pyplot as plt

import qpcorrect as qc

experiment = Experiment(__doc__, data="the folder that holds maros-meszaros*/ and mpc/")
SPARSE, TOLS = ["auto", "piqp", "clarabel", "osqp", "scs", "highs"], [1e-6, 1e-9]

collection = [qc.Named(name, "maros-meszaros", p) for name, p in public(experiment).items()]
tables = [qc.compare(collection, SPARSE, tol=TOLS, repeats=1, time_limit=2, progress=True)]
if experiment.data:
    tables.append(
        qc.compare(experiment.data / "mpc", tol=TOLS, repeats=3, time_limit=2, progress=True)
    )
table = pd.concat(tables)
experiment.table("trials", table.drop(columns="worker"), show=False)
experiment.table("summary", qc.summarize(table))

figure, axes = plt.subplots(len(tables), 2, figsize=(12, 3.8 * len(tables)), squeeze=False)
for family, row in zip(table.family.unique(), axes, strict=True):
    for tol, ax in zip(TOLS, row, strict=True):
        qc.plot_profile(table[table.tol == tol], family, ax).set_title(
            f"{family}, tolerance {tol:g}"
        )
    row[0].get_legend().remove()
experiment.picture("profiles", figure)
