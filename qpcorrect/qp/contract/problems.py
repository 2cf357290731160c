"""Problems that are built backwards from their optimum: plain, hard, and in extreme units."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import EPS, Array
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


_DECADES = 12  # a unit lies between 10⁻¹² and 10¹²
_DETERMINED = 1e-6  # of the largest entry of x


def rescaled_qp(seed: int) -> Built:
    """A `hard_qp` with random traits, perhaps a stiff direction in P, and new units.

    The variables, the rows and the objective are each left alone, or get one unit for all, or get
    one for each.
    """
    rng = np.random.default_rng([seed, 1])
    problem, x, z, y, z_box = hard_qp(seed, [trait for trait in TRAITS[1:] if rng.random() < 0.25])
    P, q, G, h, A, b, lb, ub = problem.form
    if rng.random() < 0.5:
        stiff = rng.normal(size=(rng.integers(1, x.size), x.size)) * (problem.diagonal > 0)
        stiff *= 10 ** rng.uniform(0, 5, (len(stiff), 1))
        P = P + stiff.T @ stiff
        q = -(P @ x + G.T @ z + A.T @ y + z_box)

    def units(count: int) -> Array:
        exponents = rng.uniform(-_DECADES, _DECADES, rng.choice([1, count]))
        return np.resize(10**exponents if rng.random() < 0.75 else 1.0, count)

    variables = units(x.size)
    rows = units(h.size + b.size)
    G_rows = rows[: h.size]
    A_rows = rows[h.size :]
    (cost,) = units(1)
    rescaled = QP(
        cost * P / np.outer(variables, variables),
        cost * q / variables,
        G_rows[:, None] * G / variables,
        G_rows * h,
        A_rows[:, None] * A / variables,
        A_rows * b,
        lb * variables,
        ub * variables,
    )
    return Built(
        rescaled, x * variables, cost * z / G_rows, cost * y / A_rows, cost * z_box / variables
    )


def is_determined(built: Built) -> bool:
    """Whether no rounding of the data moves x by more than 10⁻⁶ of its largest entry."""
    move = _worst_move(built)
    size = np.abs(built.x).max()
    return move is not None and bool(EPS / 2 * np.abs(move.x).max() < _DETERMINED * size)


def most_deceptive(built: Built, error: float, stays_feasible: bool) -> Built:
    """The answer whose x is off by this share of its largest entry, with the least residuals.

    The error may have either sign. The data must determine x.
    """
    move = _worst_move(built, stays_feasible)
    assert move is not None
    length = error * np.abs(built.x).max() / (np.abs(move.x).max() or np.nan)
    parts = (part + length * step for part, step in zip(built[1:], move[1:], strict=True))
    return Built(built.problem, *parts)


@np.errstate(divide="ignore", invalid="ignore")  # as for a variable that takes part in nothing
def _worst_move(built: Built, stays_feasible: bool = False) -> Built | None:
    """The change of the answer that moves x most, if each datum may change by its own size.

    It is of first order, for the constraints that have a multiplier. None stands for no limit.
    With `stays_feasible`, those constraints do not change.
    """
    problem, x, z, y, z_box = built
    P, q, G, h, A, b, _, _ = problem.form
    C = np.vstack([G[z > 0], A[y != 0], np.eye(x.size)[z_box != 0]])
    sides = np.concatenate([h[z > 0], b[y != 0], x[z_box != 0]])
    K = np.block([[P, C.T], [C, np.zeros((len(C), len(C)))]])
    u = np.concatenate([x, z[z > 0], y[y != 0], z_box[z_box != 0]])
    terms = np.abs(K) @ np.abs(u) + np.abs(np.concatenate([q, sides]))
    # In the units of u itself, the inverse can be computed whatever the problem's units are.
    shares = np.abs(K[terms > 0]) / terms[terms > 0, None]
    units = np.where(u != 0, np.abs(u), 1 / shares.max(axis=0))
    terms = np.where(terms > 0, terms, np.abs(K) @ units)
    try:
        inverse = units[:, None] * np.linalg.inv(K * units / terms[:, None])
    except np.linalg.LinAlgError:
        return None
    if stays_feasible:
        inverse = inverse[:, : x.size]
    worst = np.abs(inverse[: x.size]).sum(axis=1).argmax()
    move = np.zeros(2 * x.size + z.size + y.size)
    takes_part = np.concatenate([np.ones(x.size, bool), z > 0, y != 0, z_box != 0])
    move[takes_part] = inverse @ np.sign(inverse[worst])
    return Built(problem, *np.split(move, np.cumsum([x.size, z.size, y.size])))
