"""Each library through its own interface, as its manual shows. Nothing here uses our adapters.

A function takes the parts of a QP and the library's settings, and returns x, z, y and z_box.
"""

import clarabel
import daqp
import numpy as np
import osqp
import piqp
from scipy import sparse

TIGHT = {
    "piqp": {
        "eps_abs": 1e-10,
        "eps_rel": 1e-15,
        "eps_duality_gap_abs": 1e-10,
        "eps_duality_gap_rel": 1e-15,
    },
    "clarabel": {"tol_feas": 1e-13, "tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13},
    "osqp": {"eps_abs": 1e-10, "eps_rel": 1e-12, "polishing": True, "max_iter": 100_000},
    "daqp": {"primal_tol": 1e-10, "eta_prox": 1e-12},
}


def parts(problem):
    return problem.P, problem.q, problem.G, problem.h, problem.A, problem.b, problem.lb, problem.ub


def call_piqp(P, q, G, h, A, b, lb, ub, **settings):
    solver = piqp.SparseSolver() if sparse.issparse(P) else piqp.DenseSolver()
    for name, value in settings.items():
        setattr(solver.settings, name, value)
    solver.setup(P, q, A, b, G, None, h, lb, ub)
    solver.solve()
    found = solver.result
    return found.x.copy(), found.z_u.copy(), found.y.copy(), found.z_bu - found.z_bl


def call_dense_piqp(P, q, G, h, A, b, lb, ub, **settings):
    P, G, A = (None if matrix is None else matrix.toarray(order="F") for matrix in (P, G, A))
    return call_piqp(P, q, G, h, A, b, lb, ub, **settings)


def _rows(n, G, h, A, b, lb, ub):
    """lower ≤ Cx ≤ upper, for the bounds, G and A in that order, and where the first two end."""
    G, h = (sparse.csc_matrix((0, n)), np.empty(0)) if G is None else (G, h)
    A, b = (sparse.csc_matrix((0, n)), np.empty(0)) if A is None else (A, b)
    lb = np.full(n, -np.inf) if lb is None else lb
    ub = np.full(n, np.inf) if ub is None else ub
    C = sparse.vstack([sparse.eye(n), G, A], "csr")
    lower = np.r_[lb, np.full(h.size, -np.inf), b]
    upper = np.r_[ub, h, b]
    return C, lower, upper, [n, n + h.size]


def _split(x, multipliers, ends):
    return x, multipliers[ends[0] : ends[1]], multipliers[ends[1] :], multipliers[: ends[0]]


def call_osqp(P, q, *constraints, **settings):
    C, lower, upper, ends = _rows(q.size, *constraints)
    used = np.isfinite(lower) | np.isfinite(upper)
    solver = osqp.OSQP()
    solver.setup(P, q, C[used].tocsc(), lower[used], upper[used], verbose=False, **settings)
    found = solver.solve(raise_error=False)
    multipliers = np.zeros(lower.size)
    multipliers[used] = found.y
    return _split(found.x, multipliers, ends)


def call_daqp(P, q, G, h, A, b, lb, ub, **settings):
    """It stacks dense rows, since SciPy's stacking would take longer than DAQP on a small QP."""
    n = q.size
    h = np.empty(0) if h is None else h
    b = np.empty(0) if b is None else b
    blocks = [matrix.toarray(order="C") for matrix in (G, A) if matrix is not None]
    rows = np.concatenate([np.empty((0, n)), *blocks])
    upper = np.concatenate([np.full(n, np.inf) if ub is None else ub, h, b])
    lower = np.concatenate([np.full(n, -np.inf) if lb is None else lb, np.full(h.size, -np.inf), b])
    sense = np.zeros(upper.size, np.intc)
    sense[n + h.size :] = 5  # an equality
    x, _, _, info = daqp.solve(P.toarray(order="C"), q, rows, upper, lower, sense, **settings)
    return _split(x, info["lam"], [n, n + h.size])


def call_clarabel(P, q, *constraints, **settings):
    C, lower, upper, ends = _rows(q.size, *constraints)
    equal = np.arange(lower.size) >= ends[1]
    above = np.isfinite(upper) & ~equal
    below = np.isfinite(lower) & ~equal
    own = clarabel.DefaultSettings()
    for name, value in (settings | {"verbose": False}).items():
        setattr(own, name, value)
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    rows = sparse.vstack([C[equal], C[above], -C[below]], "csc")
    rhs = np.r_[upper[equal], upper[above], -lower[below]]
    found = clarabel.DefaultSolver(sparse.triu(P, format="csc"), q, rows, rhs, cones, own).solve()
    of_equal, of_above, of_below = np.split(found.z, np.cumsum([equal.sum(), above.sum()]))
    multipliers = np.zeros(lower.size)
    multipliers[equal] = of_equal
    multipliers[above] = of_above
    multipliers[below] -= of_below
    return _split(np.array(found.x), multipliers, ends)
