"""Improve an answer, by the points of the search for the exact optimum."""

from typing import NamedTuple, cast

import numpy as np

from qpcorrect.arrays import Array, largest
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.qp.verify.optimality import NEGLIGIBLE_MULTIPLIER
from qpcorrect.qp.verify.search import Goal, Point, Search
from qpcorrect.qp.verify.verdict import (
    InDoubt,
    Judged,
    by_residuals,
    measures_of,
    needs_a_step,
    step_test,
)


def refine(problem: QP, answer: Answer, tol: float, solver: str) -> Judged:
    """The verdict on a better answer than this one, which has an x, or else on this one."""
    given = by_residuals(problem, answer, tol, solver)
    solution = given.solution
    search = Search(problem, solution._replace(message=answer.message))
    goal = _AccurateAnswer(problem, given, tol)
    optimum = search.run(goal)
    if search.shortage is not None:
        solution = solution._replace(message=f"{solution.message}; {search.shortage}")
        given = type(given)(solution, given.excess)

    best = given
    if isinstance(given, InDoubt):
        best = given.settled(step_test(search, answer.x, search.standing(), optimum, tol))
    for judged, point in goal.candidates:
        if isinstance(judged, InDoubt) and _is_better(judged, best):
            judged = judged.settled(step_test(search, point.answer.x, point, optimum, tol))
        if _is_better(judged, best):
            best = judged
    if best.excess <= 1 and best.solution.duality_gap > tol:
        closed = by_residuals(
            problem, _with_the_gap_closed(problem, best.solution, tol), tol, solver
        )
        if closed.excess <= 1 and closed.residual <= tol:
            return Judged(closed.solution, closed.excess)
    return best


def _with_the_gap_closed(problem: QP, verified: Solution, tol: float) -> Answer:
    """The nearest point with no duality gap, or the same one if x would move by more than `tol`.

    The gap is a sum over all constraints. With many large multipliers, the roundings of even an
    exact x add up to more than the tolerance, while each residual is far under it.
    """
    P, q, _, h, _, b, lb, ub = problem.form
    x, z, y, z_box = cast(tuple[Array, ...], (verified.x, verified.z, verified.y, verified.z_box))
    multipliers = np.concatenate([z, y, z_box])
    gap = measures_of(problem, x, multipliers, tol).gap
    sides = np.concatenate([h, b, np.where(z_box > 0, ub, lb)])
    is_active = np.abs(multipliers) > NEGLIGIBLE_MULTIPLIER * largest(multipliers)
    multiplier_slopes = np.where(is_active, sides, 0.0)
    x_slopes = np.where((lb < x) & (x < ub), 2 * (P @ x) + q, 0.0)
    steepness = x_slopes @ x_slopes + multiplier_slopes @ multiplier_slopes
    if abs(gap) * largest(x_slopes) < tol * largest(x) * steepness:
        x = x - gap / steepness * x_slopes
        multipliers -= gap / steepness * multiplier_slopes
    z, y, z_box = np.split(multipliers, [h.size, h.size + b.size])
    return Answer(verified.claimed, x, z, y, z_box, message=verified.message)


class _Candidate(NamedTuple):
    judged: Judged
    point: Point


class _AccurateAnswer(Goal):
    """A verified answer whose absolute residuals are within the tolerance too."""

    def __init__(self, problem: QP, given: Judged, tol: float) -> None:
        self.candidates: list[_Candidate] = []
        self._problem = problem
        self._best = given
        self._tol = tol

    def is_improved_by(self, point: Point) -> bool:
        judged = by_residuals(self._problem, point.answer, self._tol, self._best.solution.solver)
        if point.is_exact or not needs_a_step(point, self._tol):
            judged = Judged(judged.solution, judged.excess)  # it leaves no doubt
        self.candidates.append(_Candidate(judged, point))
        is_best = _is_better(judged, self._best)
        if is_best:
            self._best = judged
        return is_best

    def is_reached_at(self, point: Point) -> bool:
        best = self._best
        is_settled = point.is_exact or not isinstance(best, InDoubt)
        return is_settled and best.excess <= 1 and best.residual <= self._tol

    def is_worth_more_work(self) -> bool:
        return isinstance(self._best, InDoubt) or self._best.excess > 1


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
