"""An efficient frontier in CVXPY: 60 assets, a risk model with 6 factors, no short sales."""

import cvxpy as cp
import numpy as np

rng = np.random.default_rng(0)
returns = rng.normal(0.05, 0.03, 60)
exposures = rng.normal(0, 0.1, (60, 6))
own_risk = rng.uniform(0.05, 0.2, 60)

weights = cp.Variable(60, name="weights")
appetite = cp.Parameter(nonneg=True)
risk = cp.sum_squares(exposures.T @ weights) + cp.sum_squares(cp.multiply(own_risk, weights))
rules = [cp.sum(weights) == 1, weights >= 0, weights <= 0.2]
model = cp.Problem(cp.Maximize(appetite * (returns @ weights) - risk), rules)

optima = []
for appetite.value in np.geomspace(0.02, 2, 24):
    optima.append(model.solve(cp.CLARABEL))
print(f"The boldest portfolio holds {(weights.value > 1e-4).sum()} assets.")
