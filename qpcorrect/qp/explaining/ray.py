"""A direction in which the objective falls without end, with no variable that plays no part."""

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Mask
from qpcorrect.qp.problem import QP
from qpcorrect.qp.verify.inequalities import LinearProgram
from qpcorrect.qp.verify.proofs import as_ray

_AFFORDABLE = 200  # variables that are left out in turn


def sparsest_ray(problem: QP, ray: Array, is_auxiliary: Mask, deadline: float) -> Array:
    """A checked ray on as few as possible of the variables of the given one.

    Each moves by a share of its step there. The sum of those shares is made least for the same
    fall of the objective, and each variable that still moves is then held in turn.
    """
    P, q, G, h, A, *_ = problem.form
    moving = np.flatnonzero(ray)
    G = sparse.csr_matrix(G)[np.flatnonzero(h < np.inf)]
    C = sparse.vstack([G, *map(sparse.csr_matrix, (A, P, q))], "csc")[:, moving]
    C = C @ sparse.diags(ray[moving])
    sizes = np.ravel(abs(C).sum(axis=1))
    C = sparse.diags(1 / np.where(sizes > 0, sizes, 1.0)) @ C
    upper = np.zeros(C.shape[0])
    upper[-1] = q @ ray / sizes[-1]
    lower = np.where(np.arange(upper.size) < G.shape[0], -np.inf, upper)
    bounds = np.zeros(moving.size), np.full(moving.size, np.inf)
    program = LinearProgram(np.where(is_auxiliary[moving], 0.0, 1.0), C, (lower, upper), bounds)

    def found() -> Array | None:
        if not np.isfinite(program.minimum(deadline)):
            return None
        shares = np.zeros(ray.size)
        shares[moving] = program.values()
        return as_ray(problem.form, shares * ray)

    best = found()
    if best is None:
        return ray
    candidates = np.flatnonzero((best[moving] != 0) & ~is_auxiliary[moving])
    program.set_most(np.flatnonzero((best[moving] == 0) & ~is_auxiliary[moving]), 0.0)
    for place in candidates if candidates.size <= _AFFORDABLE else ():
        program.set_most(place, 0.0)
        if (sparser := found()) is None:
            program.set_most(place, np.inf)
        else:
            best = sparser
    return best
