"""quadprog, Goldfarb and Idnani's method as Turlach wrote it. The library is under the GPL-2."""

from collections.abc import Iterable

import numpy as np
import quadprog
from scipy import linalg

from qpcorrect.arrays import EPS, Array, Index
from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch, Recipe, Settings
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Status

_FAILURES = {"inconsistent": Status.INFEASIBLE, "positive definite": Status.UNSUPPORTED}


class Quadprog(Backend):
    """It has neither a tolerance nor an iteration limit: it always works to rounding."""

    package = "quadprog"
    abilities = Abilities(semidefinite=False, options=("room",), may_hang=True)

    def recipes(self, problem: QP, tol: float) -> Iterable[Recipe]:
        return [Recipe(unit_rows=True), Recipe({"room": 0.0})]

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        C, lower, upper = problem.two_sided()
        equal = np.flatnonzero(lower == upper)
        pinned = equal[_independent(C[equal])]
        above = np.flatnonzero((upper < np.inf) & (lower < upper))
        below = np.flatnonzero((lower > -np.inf) & (lower < upper))
        origin = np.concatenate([pinned, above, below])
        sign = np.repeat([1.0, 1.0, -1.0], [pinned.size, above.size, below.size])
        rows, sides = sign[:, None] * C[origin], np.r_[upper[pinned], upper[above], -lower[below]]
        count = pinned.size
        kept = np.r_[:count, count + _tightest(rows[count:], sides[count:])]

        answer = _call(problem.P, problem.q, rows[kept], sides[kept], count, settings)
        if answer.x is None or answer.z is None:
            return answer
        left_out = np.abs(C[equal] @ answer.x - upper[equal]) / (1 + np.abs(upper[equal]))
        if pinned.size < equal.size and left_out.max() > max(1e-7, settings.primal_tol):
            return Answer(Status.INFEASIBLE, message="dependent equalities disagree")
        multipliers = np.zeros(upper.size)
        np.add.at(multipliers, origin[kept], sign[kept] * answer.z)
        answer.z, answer.y, answer.z_box = problem.split(multipliers)
        return answer

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        G, H = batch
        if _tightest(G, H[0]).size < len(G):
            return super().solve_batch(batch, settings, start)
        identity, zero = np.eye(G.shape[1]), np.zeros(G.shape[1])
        return batch.gather(_call(identity, zero, G, h, 0, settings, factorised=True) for h in H)


def _call(
    P: Array,
    q: Array,
    G: Array,
    h: Array,
    equalities: int,
    settings: Settings,
    factorised: bool = False,
) -> Answer:
    # A row that rounding alone violates can enter and leave for ever, so each gets a little room.
    room = np.maximum(min(settings.tol, 1e-9) * 1e-3, 64 * EPS * np.abs(h))
    room *= settings.options.get("room", not settings.defaults)
    room[:equalities] = 0.0
    constraints = (-G.T, -(h + room)) if h.size else (None, None)
    try:
        x, _, _, (added, removed), z, _ = quadprog.solve_qp(
            P.copy(), -q, *constraints, equalities, factorised
        )
    except ValueError as error:
        status = next((s for words, s in _FAILURES.items() if words in str(error)), Status.ERROR)
        return Answer(status, message=str(error).replace("matrix G", "P"))  # its name for P
    iterations = int(added - 1 + removed)
    if settings.max_iter is not None and iterations > settings.max_iter:
        return Answer(
            Status.ITERATION_LIMIT, iterations=iterations, message="it took over max_iter"
        )
    return Answer(Status.SOLVED, x, z[: h.size], iterations=iterations, message="optimal")


def _independent(rows: Array) -> Index:
    """quadprog calls dependent equalities inconsistent."""
    if len(rows) < 2:
        return np.arange(len(rows))
    R, order = linalg.qr(rows.T, mode="r", pivoting=True, check_finite=False)
    return np.sort(order[: np.count_nonzero(np.abs(np.diag(R)) > 1e-12)])


def _tightest(rows: Array, sides: Array) -> Index:
    """One of each set of repeated unit rows: on repeats, quadprog can loop for ever."""
    if len(rows) < 2:
        return np.arange(len(rows))
    fingerprint = rows @ np.cos(np.arange(1.0, rows.shape[1] + 1))
    order = np.argsort(fingerprint)
    close = np.flatnonzero(np.diff(fingerprint[order]) < 1e-12)
    repeat = np.zeros(len(rows), bool)
    repeat[close + 1] = np.abs(rows[order[close]] - rows[order[close + 1]]).max(axis=1) < 1e-13
    group = np.cumsum(~repeat)
    by_side = np.lexsort((sides[order], group))
    return np.sort(order[by_side][~repeat])
