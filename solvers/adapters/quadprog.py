"""quadprog, Goldfarb and Idnani's method as Turlach wrote it. The library is under the GPL-2."""

from collections.abc import Iterable

import numpy as np
import quadprog
from scipy import linalg

from qpcorrect.arrays import EPS, Array, Index
from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch, Recipe, Settings
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Status

# The status for each phrase in the library's errors.
_FAILURES = {"inconsistent": Status.INFEASIBLE, "positive definite": Status.UNSUPPORTED}
_DEPENDENT_PIVOT = 1e-12  # a row whose pivot in a QR is at most this counts as dependent


class Quadprog(Backend):
    """quadprog has neither a tolerance nor an iteration limit: it always works to rounding.

    Our option `room` multiplies the small amount by which each inequality is loosened.
    """

    package = "quadprog"
    abilities = Abilities(semidefinite=False, options=("room",), may_hang=True)

    def recipes(self, problem: QP, tol: float) -> Iterable[Recipe]:
        return [Recipe(unit_rows=True), Recipe({"room": 0.0})]

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        C, lower, upper = problem.two_sided()
        equal = np.flatnonzero(lower == upper)
        independent = equal[_independent_rows(C[equal])]
        equalities = independent.size
        with_upper = np.flatnonzero((upper < np.inf) & (lower < upper))
        with_lower = np.flatnonzero((lower > -np.inf) & (lower < upper))

        # One-sided rows, with the equalities first. Row k is sign[k] times row origin[k] of C.
        origin = np.concatenate([independent, with_upper, with_lower])
        sign = np.repeat([1.0, 1.0, -1.0], [equalities, with_upper.size, with_lower.size])
        rows = sign[:, None] * C[origin]
        sides = np.r_[upper[independent], upper[with_upper], -lower[with_lower]]
        distinct = _distinct_rows(rows[equalities:], sides[equalities:])
        kept = np.r_[np.arange(equalities), equalities + distinct]

        answer = _solve_qp(problem.P, problem.q, rows[kept], sides[kept], equalities, settings)
        if answer.x is None or answer.z is None:
            return answer
        if equalities < equal.size:  # those that were left out must hold too
            residuals = np.abs(C[equal] @ answer.x - upper[equal]) / (1 + np.abs(upper[equal]))
            if residuals.max() > max(1e-7, settings.primal_tol):
                return Answer(Status.INFEASIBLE, message="dependent equalities disagree")
        multipliers = np.zeros(upper.size)
        np.add.at(multipliers, origin[kept], sign[kept] * answer.z)
        answer.z, answer.y, answer.z_box = problem.split(multipliers)
        return answer

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        G, H = batch
        if _distinct_rows(G, H[0]).size < len(G):  # which repeat to keep depends on the QP
            return super().solve_batch(batch, settings, start)
        identity = np.eye(G.shape[1])
        zero = np.zeros(G.shape[1])
        return batch.gather(
            _solve_qp(identity, zero, G, h, 0, settings, factorised=True) for h in H
        )


def _solve_qp(
    P: Array,
    q: Array,
    G: Array,
    h: Array,
    equalities: int,
    settings: Settings,
    factorised: bool = False,
) -> Answer:
    """Solve min ½xᵀPx + qᵀx subject to Gx ≤ h, whose first `equalities` rows hold with equality.

    If `factorised`, P is given as the inverse of its Cholesky factor.
    """
    # A row that rounding alone violates can enter and leave for ever, so each gets a little room.
    room = np.maximum(min(settings.tol, 1e-9) * 1e-3, 64 * EPS * np.abs(h))
    default_factor = 0.0 if settings.defaults else 1.0
    room *= settings.options.get("room", default_factor)
    room[:equalities] = 0.0
    C = b = None  # quadprog's constraints are Cᵀx ≥ b
    if h.size:
        C = -G.T
        b = -(h + room)
    try:
        x, _, _, (added, removed), z, _ = quadprog.solve_qp(
            P.copy(), -q, C, b, equalities, factorised
        )
    except ValueError as error:
        return _failure(str(error))
    iterations = int(added - 1 + removed)
    if settings.max_iter is not None and iterations > settings.max_iter:
        return Answer(
            Status.ITERATION_LIMIT, iterations=iterations, message="it took over max_iter"
        )
    return Answer(Status.SOLVED, x, z[: h.size], iterations=iterations, message="optimal")


def _failure(error: str) -> Answer:
    """The answer for the text of an error that quadprog raised."""
    message = error.replace("matrix G", "P")  # its name for P
    for phrase, status in _FAILURES.items():
        if phrase in error:
            return Answer(status, message=message)
    return Answer(Status.ERROR, message=message)


def _independent_rows(rows: Array) -> Index:
    """The indices of a basis among the rows. quadprog calls dependent equalities inconsistent."""
    if len(rows) < 2:
        return np.arange(len(rows))
    R, order = linalg.qr(rows.T, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(R)) > _DEPENDENT_PIVOT)
    return np.sort(order[:rank])


def _distinct_rows(rows: Array, sides: Array) -> Index:
    """The indices of the unit rows to keep: of each set of equal ones, that with the least side.

    On repeated rows, quadprog can loop for ever.
    """
    if len(rows) < 2:
        return np.arange(len(rows))
    # Sorting by the product with an irregular vector makes equal rows neighbours.
    fingerprint = rows @ np.cos(np.arange(1.0, rows.shape[1] + 1))
    order = np.argsort(fingerprint)
    close = np.flatnonzero(np.diff(fingerprint[order]) < 1e-12)
    distances = np.abs(rows[order[close]] - rows[order[close + 1]]).max(axis=1)
    repeats_previous = np.zeros(len(rows), bool)
    repeats_previous[close + 1] = distances < 1e-13
    first_of_set = ~repeats_previous
    set_number = np.cumsum(first_of_set)
    by_set_then_side = np.lexsort((sides[order], set_number))
    return np.sort(order[by_set_then_side][first_of_set])
