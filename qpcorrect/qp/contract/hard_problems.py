"""Small, hard QPs whose answer is known, because they are built backwards from it."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.qp.problem import QP

TRAITS = ("scaled", "penalty", "repeated", "degenerate", "singular")


class Built(NamedTuple):
    """A problem and its optimum. x is the only optimal point."""

    problem: QP
    x: Array
    z: Array
    y: Array
    z_box: Array


def hard_qp(seed: int, traits: Collection[str] = ()) -> Built:
    """A QP with up to 15 variables, and any of the `TRAITS`.

    ``scaled`` multiplies the objective by 1e-12 to 1e6. ``penalty`` softens some rows, by slacks
    that cost 1e3 to 1e9. ``repeated`` repeats rows and an equality. ``degenerate`` adds rows that
    bind without a multiplier. ``singular`` leaves P only the rank that keeps x unique.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 13))
    m = 2 * n
    equalities = int(rng.integers(1, 3))
    binding = int(rng.integers(0, n - 2))
    rank = n - binding - equalities if "singular" in traits else n + 2
    root = rng.normal(size=(rank, n))
    P = root.T @ root
    x = rng.normal(size=n)
    G = rng.normal(size=(m, n))
    A = rng.normal(size=(equalities, n))
    y = rng.normal(size=equalities)
    z = np.where(np.arange(m) < binding, rng.uniform(0.5, 2, m), 0.0)
    slack = np.where(z > 0, 0.0, rng.uniform(0.1, 2, m))
    z_box = np.r_[-1.0, np.zeros(n - 1)]
    lb = np.where(z_box < 0, x, x - 3)
    ub = np.where(rng.random(n) < 0.5, x + 3, np.inf)
    if "degenerate" in traits:
        slack[: m - 2] = 0.0
        lb[1] = x[1]
    q = -(P @ x + G.T @ z + A.T @ y + z_box)

    if "penalty" in traits:
        # Two slacks stay at zero. A row that contradicts an equality may force a third to 1.
        cost = 10 ** rng.uniform(3, 9)
        third = float(rng.integers(2))
        G = np.block([[G, -np.eye(m, 3) * [1, 1, 0]], [A[:1], -np.eye(3)[2:]]])
        P = np.pad(P, (0, 3))
        A = np.pad(A, ((0, 0), (0, 3)))
        x = np.r_[x, 0, 0, third]
        q = np.r_[q, np.full(3, cost)]
        lb = np.r_[lb, 0, 0, 0]
        ub = np.r_[ub, np.full(3, np.inf)]
        slack = np.r_[slack, 1 - third]
        z_box = np.r_[z_box, z[:2] - cost, (third - 1) * cost]
        z = np.r_[z, third * cost]
        y[0] -= third * cost
    if "repeated" in traits:
        z = np.pad(z, (0, len(G) + 4))
        G = np.r_[G, G, 3 * G[:4]]
        slack = np.r_[slack, slack, 3 * slack[:4]]
        A = np.r_[A, 2 * A[:1]]
        y = np.r_[y, 0.0]
    size = 1.0
    if "scaled" in traits:
        size = 10 ** rng.uniform(-12, 6)
    problem = QP(size * P, size * q, G, G @ x + slack, A, A @ x, lb, ub)
    return Built(problem, x, size * z, size * y, size * z_box)


def unbounded_qp(seed: int) -> QP:
    """A feasible QP with whole numbers for data, and a ray along which its objective falls."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 9))
    ray = np.r_[1, rng.integers(-2, 3, n - 1)]

    def rows(count: int, along_ray: Any) -> Array:
        """Random rows whose products with the ray are `along_ray`."""
        drawn = rng.integers(-3, 4, (count, n)).astype(float)
        drawn[:, 0] += along_ray - drawn @ ray
        return drawn

    root = rows(int(rng.integers(0, n)), 0)
    G = rows(2 * n, -rng.integers(0, 3, 2 * n))
    A = rows(n // 4, 0)
    x = rng.integers(-3, 4, n)
    return QP(root.T @ root, rows(1, -1)[0], G, G @ x + rng.integers(0, 3, 2 * n), A, A @ x)
