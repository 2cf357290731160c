"""The backend that calls quadprog."""

from collections.abc import Iterable
from time import perf_counter

import numpy as np
import quadprog
from scipy import linalg

from qpcorrect.arrays import EPS, Array, Index
from qpcorrect.qp.backend import Answer, Backend, Batch
from qpcorrect.qp.options import Recipe, Settings
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Status

from ..common.adapter import abilities_of
from . import QUADPROG

# The status for each phrase in the library's errors.
_FAILURES = {"inconsistent": Status.INFEASIBLE, "positive definite": Status.UNSUPPORTED}
_DEPENDENT_PIVOT = 1e-12  # a row whose pivot in a QR is at most this counts as dependent


class Quadprog(Backend):
    """quadprog has neither a tolerance nor an iteration limit: it always works to rounding.

    Our option `room` multiplies the small amount by which each inequality is loosened.
    """

    package = QUADPROG.distribution
    abilities = abilities_of(QUADPROG, options=("room",), probe_options=False)

    def recipes(self, problem: QP, tol: float) -> Iterable[Recipe]:
        return [Recipe(), Recipe(unit_rows=True), Recipe({"room": 0.0}), Recipe(natural_units=True)]

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        P, q, G, h, A, b, lb, ub = problem
        if b.size == 0 and lb.max() == -np.inf and ub.min() == np.inf:
            return _solve_guarded(P, q, G, h, 0, settings)

        # All constraints as rows, with the equalities first. A fixed variable is an equality.
        identity = np.eye(q.size)
        is_fixed = lb == ub
        has_upper = (ub < np.inf) & ~is_fixed
        has_lower = (lb > -np.inf) & ~is_fixed
        equal_rows = np.concatenate([A, identity[is_fixed]])
        equal_sides = np.concatenate([b, ub[is_fixed]])
        basis = _independent_rows(equal_rows)
        rows = np.concatenate([equal_rows[basis], G, identity[has_upper], -identity[has_lower]])
        sides = np.concatenate([equal_sides[basis], h, ub[has_upper], -lb[has_lower]])

        answer = _solve_guarded(P, q, rows, sides, basis.size, settings)
        if answer.x is None or answer.z is None:
            return answer
        if basis.size < equal_sides.size:  # those that were left out must hold too
            residuals = np.abs(equal_rows @ answer.x - equal_sides)
            sizes = np.linalg.norm(equal_rows, axis=1) + np.abs(equal_sides)
            if (residuals > max(1e-7, settings.primal_tol) * sizes).any():
                return Answer(Status.INFEASIBLE, message="dependent equalities disagree")
        of_equalities = np.zeros(equal_sides.size)
        of_equalities[basis] = answer.z[: basis.size]
        of_bounds = answer.z[basis.size + h.size :]
        uppers = np.count_nonzero(has_upper)
        answer.z = answer.z[basis.size : basis.size + h.size]
        answer.y = of_equalities[: b.size]
        answer.z_box = np.zeros(q.size)
        answer.z_box[is_fixed] = of_equalities[b.size :]
        answer.z_box[has_upper] = of_bounds[:uppers]
        answer.z_box[has_lower] -= of_bounds[uppers:]
        return answer

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        G, H = batch
        began = perf_counter()
        has_repeats = _distinct_rows(G, H[0]).size < len(G)
        loosened = H + _room(H, 1.0, settings)
        guard_seconds = perf_counter() - began
        if has_repeats:  # which repeat to keep depends on the QP
            answer = super().solve_batch(batch, settings, start)
        else:
            identity = np.eye(G.shape[1])
            zero = np.zeros(G.shape[1])
            answer = batch.gather(
                _solve_qp(identity, zero, G, h, 0, settings, factorised=True) for h in loosened
            )
        answer.guard_seconds += guard_seconds
        return answer


def _solve_guarded(
    P: Array, q: Array, G: Array, h: Array, equalities: int, settings: Settings
) -> Answer:
    """`_solve_qp`, without the two things on which quadprog can loop for ever.

    Those are repeated rows, and rows that rounding alone violates.
    """
    began = perf_counter()
    norms = _norms(G)
    distinct = _distinct_rows((G / norms[:, None])[equalities:], (h / norms)[equalities:])
    kept = np.concatenate([np.arange(equalities), equalities + distinct])
    room = _room(h, norms, settings)
    room[:equalities] = 0.0
    rows = G[kept]
    sides = (h + room)[kept]
    guard_seconds = perf_counter() - began

    answer = _solve_qp(P, q, rows, sides, equalities, settings)
    began = perf_counter()
    if answer.z is not None:
        of_kept = answer.z
        answer.z = np.zeros(h.size)
        answer.z[kept] = of_kept
    answer.guard_seconds = guard_seconds + perf_counter() - began
    return answer


def _room(h: Array, norms: Array | float, settings: Settings) -> Array:
    """The amount by which each inequality is loosened."""
    least = min(settings.tol, 1e-9) * 1e-3
    room = np.maximum(least * np.minimum(norms, 1.0), 64 * EPS * np.maximum(np.abs(h), norms))
    default_factor = 0.0 if settings.defaults else 1.0
    return room * float(settings.options.get("room", default_factor))


def _norms(rows: Array) -> Array:
    """The length of each row, or 1 for a row of zeros."""
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return np.where(norms > 0, norms, 1.0)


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
    C = b = None  # quadprog's constraints are Cᵀx ≥ b
    if h.size:
        C = -G.T
        b = -h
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
    unit_rows = rows / _norms(rows)[:, None]
    R, order = linalg.qr(unit_rows.T, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(R)) > _DEPENDENT_PIVOT)
    return np.sort(order[:rank])


def _distinct_rows(rows: Array, sides: Array) -> Index:
    """The indices of the unit rows to keep: of equal ones, that with the least side."""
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
