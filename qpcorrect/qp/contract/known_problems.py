"""Small problems that are built backwards from their optimum."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.qp.problem import QP
from qpcorrect.qp.structured.problems import BatchQP, KroneckerQP, Problem


class Known(NamedTuple):
    """A problem and its optimum."""

    problem: Problem
    x: Array


def known_qp(
    seed: int, n: int = 8, m: int = 12, equalities: int = 2, rank: int | None = None
) -> Known:
    """A QP with n variables, m inequalities and bounds, whose data make a random x optimal.

    P has the given rank. If that is under n, x is an optimum, but perhaps not the only one.
    """
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n + 2 if rank is None else rank, n))
    P = root.T @ root
    x = rng.normal(size=n)
    G = rng.normal(size=(m, n))
    A = rng.normal(size=(equalities, n))
    z = np.where(np.arange(m) < (n - equalities) // 3, rng.uniform(0.5, 2, m), 0.0)
    z_box = np.zeros(n)
    z_box[0] = 1.0
    z_box[-1] = -1.0
    h = G @ x + np.where(z > 0, 0.0, rng.uniform(0.1, 2, m))
    lb = np.where(z_box < 0, x, x - 3)
    ub = np.where(z_box > 0, x, np.inf)
    y = rng.normal(size=equalities)
    q = -(P @ x + G.T @ z + A.T @ y + z_box)
    return Known(QP(P, q, G, h, A, A @ x, lb, ub), x)


def known_correction(structure: str, size: float) -> Known:
    """A ``batch`` or ``kronecker`` QP in which three entries of F are about `size` under zero.

    The bases are complete, so the correction raises each of those entries on its own.
    """
    rng = np.random.default_rng(0)
    X = np.linalg.qr(rng.normal(size=(4, 4))).Q.copy()
    V = np.linalg.qr(rng.normal(size=(5, 5))).Q.copy()
    F = rng.uniform(1, 2, (4, 5))
    F[0, 1] = -size
    F[2, 1] = -2 * size
    F[2, 3] = -size / 2
    change = np.maximum(-F, 0.0)
    if structure == "batch":
        return Known(BatchQP(F @ V, V, 0.0, 1e-10), change @ V)
    others = change == 0
    change[others] -= change.sum() / others.sum()  # they give up what keeps the sum
    keep_sum = np.outer(X.sum(axis=0), V.sum(axis=0)).reshape(1, -1) / np.sqrt(F.size)
    problem = KroneckerQP(X, X.T @ F @ V, V, keep_sum, np.zeros(1), 0.0, 1e-10)
    return Known(problem, X.T @ change @ V)
