"""Model predictive control in OSQP: two forces calm a chain of 6 masses, which is being shaken."""

import numpy as np
import osqp
from scipy import linalg, sparse

MASSES = 6
HORIZON = 20

springs = np.eye(MASSES, k=1) + np.eye(MASSES, k=-1) - 2 * np.eye(MASSES)
motion = linalg.expm(0.3 * np.block([[0 * springs, np.eye(MASSES)], [springs, 0.02 * springs]]))
pushes = 0.3 * np.eye(2 * MASSES)[:, [MASSES, -1]]
nx, nu = pushes.shape

# The variables are the forces and the next state, for each step of the horizon.
now = np.c_[-pushes, np.eye(nx)]
before = np.c_[0 * pushes, -motion]
dynamics = sparse.kron(sparse.eye(HORIZON), now) + sparse.kron(sparse.eye(HORIZON, k=-1), before)
A = sparse.vstack([dynamics, sparse.kron(sparse.eye(HORIZON), np.eye(nu, nu + nx))], "csc")
A.eliminate_zeros()
P = sparse.diags(np.tile(np.r_[np.full(nu, 0.1), np.ones(nx)], HORIZON), format="csc")
upper = np.r_[np.zeros(HORIZON * nx), np.full(HORIZON * nu, 0.5)]
lower = -upper

solver = osqp.OSQP()
solver.setup(P, np.zeros(P.shape[0]), A, lower, upper, eps_abs=1e-7, eps_rel=1e-7, verbose=False)
rng = np.random.default_rng(0)
state = rng.normal(size=nx)
optima = []
for _ in range(40):
    lower[:nx] = upper[:nx] = motion @ state
    solver.update(l=lower, u=upper)
    plan = solver.solve(raise_error=True)
    optima.append(plan.info.obj_val)
    state = motion @ state + pushes @ plan.x[:nu] + 0.05 * rng.normal(size=nx)
print(f"The cost fell from {optima[0]:.1f} to {optima[-1]:.1f}.")
