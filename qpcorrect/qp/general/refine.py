"""Improve an answer, by the points of the search for the exact optimum."""

from typing import NamedTuple

from qpcorrect.qp.general.exact_point import Point, Search
from qpcorrect.qp.general.implied_step import (
    MOST_STALLED_ROUNDS,
    needs_a_step,
    step_test,
)
from qpcorrect.qp.general.verify import Judged, by_residuals, with_step_test
from qpcorrect.qp.problem import QP


class _Candidate(NamedTuple):
    judged: Judged
    point: Point


def refine(problem: QP, given: Judged, tol: float) -> Judged:
    """A better answer than the given one, or else that one. Neither is left in doubt."""
    solution = given.solution
    search = Search(problem, solution._replace(message=given.solver_message))
    if search.shortage is not None:
        message = f"{solution.message}; {search.shortage}"
        given = given._replace(solution=solution._replace(message=message))
    candidates = _candidates(search, given, tol)
    points = [point for _, point in candidates]
    optimum = min(points, key=lambda point: (not point.is_exact, point.residual), default=None)

    def without_doubt(judged: Judged, point: Point) -> Judged:
        if not judged.is_in_doubt:
            return judged
        return with_step_test(judged, step_test(search, point, optimum, tol))

    best = without_doubt(given, search.start()) if given.is_in_doubt else given
    for judged, point in candidates:
        if _is_better(judged, best):
            settled = without_doubt(judged, point)
            if _is_better(settled, best):
                best = settled
    return best


def _candidates(search: Search, given: Judged, tol: float) -> list[_Candidate]:
    """The points of the search, until one is accurate or they have stopped improving."""

    def candidate_at(point: Point) -> _Candidate:
        judged = by_residuals(search.problem, point.answer, tol, given.solution.solver)
        if point.is_exact or not needs_a_step(point, tol):
            judged = judged._replace(is_in_doubt=False)
        return _Candidate(judged, point)

    candidates = []
    best = given
    stalled_rounds = 0
    for point in search.points():
        candidates.append(candidate_at(point))
        stalled_rounds += 1
        if _is_better(candidates[-1].judged, best):
            best = candidates[-1].judged
            stalled_rounds = 0
        is_settled = point.is_exact or not best.is_in_doubt
        is_accurate = best.excess <= 1 and best.residual <= tol
        if (is_accurate and is_settled) or stalled_rounds >= MOST_STALLED_ROUNDS:
            break
    is_open = best.is_in_doubt or best.excess > 1
    if is_open and not any(point.is_exact for _, point in candidates):
        last = search.careful_point()
        if last is not None:
            candidates.append(candidate_at(last))
    return candidates


def _is_better(new: Judged, old: Judged) -> bool:
    """Whether `new` should replace `old`.

    A verified answer beats one that is not. Otherwise the residual must fall, and an answer that
    fails its tests must not fail them by more.
    """
    new_verified = new.excess <= 1
    old_verified = old.excess <= 1
    if new_verified != old_verified:
        return new_verified
    return new.residual < old.residual and new.excess <= max(old.excess, 1.0)
