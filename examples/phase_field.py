"""Keep a phase field within [0, 1] on a Gauss grid, with its mass."""

import numpy as np

import qpcorrect as qc

points, weights = np.polynomial.legendre.leggauss(80)
radius = np.hypot(points[:, None] - 0.1, points / 0.8)
drop = (1 - np.tanh((radius - 0.6) / 0.03)) / 2

state = qc.LowRank.from_matrix(drop, rank=5)  # the truncation rings at the drop's edge
result = qc.correct(state, floor=0, ceiling=1, weights=(weights, weights), move_bases=True)

before = state.full()
after = result.state.full()
for name, F in ("before", before), ("after", after):
    mass = weights @ F @ weights
    print(f"{name:7}least {F.min():z.4f}, greatest {F.max():.4f}, mass {mass:.10f}")
