"""How do the backends do on public collections of QPs?

--data names a folder with maros-meszaros/ and mpc/, as in qpsolvers' maros_meszaros_qpbenchmark
and mpc_qpbenchmark. Without it, --quick makes a few random problems.
"""

import numpy as np
from _common import Experiment
from matplotlib import pyplot as plt

import qpcorrect as qc

experiment = Experiment(__doc__, data="the folder that holds maros-meszaros/ and mpc/")
if experiment.data:
    sources = [experiment.data / "maros-meszaros", experiment.data / "mpc"]
elif experiment.quick:
    rng = np.random.default_rng(0)
    sources = [
        qc.QP(np.eye(8), rng.normal(size=8), rng.normal(size=(20, 8)), np.ones(20))
        for _ in range(3)
    ]
else:
    experiment.error("name the folder of problems with --data")

table = qc.compare(sources, tol=[1e-6, 1e-9], repeats=1 if experiment.quick else 3)
experiment.table("trials", table.drop(columns="worker"), show=False)
experiment.table("summary", qc.summarize(table))

families = table.family.unique()
figure, axes = plt.subplots(1, len(families), figsize=(6 * len(families), 3.8), squeeze=False)
for family, ax in zip(families, axes[0], strict=True):
    qc.plot_profile(table[table.tol == 1e-9], family, ax).set_title(f"{family}, tolerance 1e-9")
experiment.picture("profiles", figure)
