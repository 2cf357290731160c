"""QPs with known answers, in extreme units and with large weights and condition numbers."""

import numpy as np

from qpcorrect.arrays import EPS, Array
from qpcorrect.qp.contract.hard_problems import TRAITS, Built, hard_qp
from qpcorrect.qp.problem import QP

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
