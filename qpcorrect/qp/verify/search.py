"""Seek the exact optimum near an answer: guess its active constraints, solve, mend the guess."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import EPS, Array, largest
from qpcorrect.compiling.kernels import prompt_kernel
from qpcorrect.linalg.pattern import FactorTooLarge
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.general.kkt import MEDIAN
from qpcorrect.qp.general.sizes import is_noise_row
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.qp.verify.conditions import (
    ActiveBounds,
    Conditions,
    Slopes,
    conditions_of,
    flattest_descent,
    solve_holding,
)

ZERO = 1e-13  # of the least size that the data suggest for x; a smaller x is the origin

_MAX_ROUNDS = 12  # of mending the active set
_MOST_STALLED_ROUNDS = 4  # in a row, without a better point
_SMALL = 300  # variables and rows, up to which the active set is also mended one by one
_MOST_CHANGES = 60  # of that kind
_USUAL = 10  # times the size of the data; larger multipliers excuse no residual
_HUGE = 1e4  # the same; larger ones are found anew
_ROUNDING = 16 * EPS  # of its terms, by which an exact point may miss a condition


class Standing(NamedTuple):
    """How nearly a point meets the optimality conditions.

    Attributes:
        residual: Its worst miss of a condition, relative to its size, in equilibrated units.
        is_exact: Whether it meets every condition to rounding.
        gradient_residual: Its worst miss of stationarity, relative to the gradient's largest terms.
            That is more than `residual` if P is small beside the rows.
    """

    residual: float
    is_exact: bool
    gradient_residual: float


class Point(NamedTuple):
    """A point of the search, with the fields of its `Standing`."""

    answer: Answer
    residual: float
    is_exact: bool
    gradient_residual: float


class Goal:
    """What a search is for. This one is the exact optimum."""

    _least_residual = np.inf

    def is_improved_by(self, point: Point) -> bool:
        """Take note of the next point, and say whether it is the best so far."""
        is_best = point.residual < self._least_residual or self._least_residual == np.inf
        self._least_residual = min(point.residual, self._least_residual)
        return is_best

    def is_reached_at(self, point: Point) -> bool:
        return point.is_exact

    def is_worth_more_work(self) -> bool:
        """Whether to go on one constraint at a time, when the guesses have found no exact point."""
        return True


class Search:
    """The search that starts from one answer. Its unit of cost is a `quantile` of the costs.

    Attributes:
        shortage: Why it could not be made, or None.
        suggested: The least size that the data suggest for x, or 1 if they suggest none.
    """

    def __init__(self, problem: QP, solution: Solution, quantile: float = MEDIAN) -> None:
        self.problem = problem
        self._solution = solution
        self._start = np.concatenate([solution.x, solution.z, solution.y])
        self._conditions = conditions_of(problem, self._start[: problem.n_variables], quantile)
        self.shortage: str | None = None
        self.is_small = self._start.size <= _SMALL
        _, q, _, h, _, b, lb, ub = problem.form
        self.suggested = _suggested_size(
            problem.diagonal, q, lb, ub, h, *problem.G_sizes, b, *problem.A_sizes
        )

    def standing(self) -> Standing:
        """That of the answer itself."""
        standing, _ = self._standing_of(self._start)
        return standing

    def run(self, goal: Goal, from_zero: bool = False) -> Point | None:
        """The best of the points that are visited until the goal is reached, or none is better.

        With `from_zero`, the search forgets all of the answer but its active constraints.
        """
        visited = []
        stalled_rounds = 0
        for point in self._guesses(from_zero):
            visited.append(point)
            stalled_rounds = 0 if goal.is_improved_by(point) else stalled_rounds + 1
            if goal.is_reached_at(point) or stalled_rounds >= _MOST_STALLED_ROUNDS:
                break
        is_found = any(point.is_exact for point in visited)
        if not (is_found or from_zero) and goal.is_worth_more_work():
            last = self._careful_point()
            if last is not None:
                goal.is_improved_by(last)
                visited.append(last)
        return min(visited, key=lambda point: (not point.is_exact, point.residual), default=None)

    def _guesses(self, from_zero: bool) -> Iterator[Point]:
        """One point for each guess of the active set."""
        conditions = self._conditions
        with np.errstate(all="ignore"):
            held = self._first_guess()
        u = np.zeros(self._start.size) if from_zero else self._first_point()
        for _ in range(_MAX_ROUNDS):
            with np.errstate(all="ignore"):
                try:
                    unclipped = solve_holding(conditions, u, held)
                except FactorTooLarge as error:
                    self.shortage = f"for a refinement, {error}"
                    return
                u = np.clip(unclipped, conditions.lower, conditions.upper)
            point, slopes = self._point(u, held)
            yield point
            with np.errstate(all="ignore"):
                if not np.array_equal(u, unclipped):
                    slopes = slopes._replace(values=conditions.slopes(unclipped).values)
                mended = _mend_held(conditions, held, unclipped, slopes)
            if all(map(np.array_equal, mended, held)):
                return
            held = mended

    def _careful_point(self) -> Point | None:
        """The end of the primal active-set method, for when the guesses go in circles.

        It changes one constraint at a time, and so is only for small problems.
        """
        if not self.is_small or self.shortage is not None:
            return None
        conditions = self._conditions
        u = np.clip(self._first_point(), conditions.lower, conditions.upper)
        with np.errstate(all="ignore"):
            held = self._first_guess()
            for _ in range(_MOST_CHANGES):
                target = solve_holding(conditions, u, held)
                share = _block_first(conditions, held, u, target)
                u = target if share == 1 else u + share * (target - u)
                if share == 1 and not _release_worst(conditions, held, u):
                    point, _ = self._point(np.clip(u, conditions.lower, conditions.upper), held)
                    return point
        return None

    def flattest_descent(self) -> Array | None:
        """A direction for x that keeps its active constraints, and along which P is flattest."""
        if self.shortage is not None:
            return None
        with np.errstate(all="ignore"):
            return flattest_descent(self._conditions, self._start, self._first_guess())

    def _first_point(self) -> Array:
        """The answer, but without huge multipliers, whose rounding would hide any residual."""
        u = self._start.copy()
        _, rhs, _, _, scale, n = self._conditions
        if self.is_small and largest(u / scale) > _HUGE * _data_size(u, rhs, scale, n):
            u[n:] = 0.0
        return u

    def _first_guess(self) -> ActiveBounds:
        return _guess_held(self.problem, self._conditions, self._start, self._solution)

    def multiplier_size(self, answer: Answer | Solution) -> float:
        """The largest multiplier of a row, in equilibrated units."""
        conditions = self._conditions
        return largest(np.concatenate([answer.z, answer.y]) / conditions.scale[conditions.n :])

    def _standing_of(self, u: Array) -> tuple[Standing, Slopes]:
        _, rhs, lower, upper, scale, n = self._conditions
        slopes = self._conditions.slopes(u)
        return Standing(*_standing(u, *slopes, rhs, lower, upper, scale, n, self.suggested)), slopes

    def _point(self, u: Array, held: ActiveBounds) -> tuple[Point, Slopes]:
        """u as a `Point`, and its slopes. Those of a held x give z_box."""
        standing, slopes = self._standing_of(u)
        n = self._conditions.n
        z_end = n + self.problem.form.h.size
        z_box = np.where(held.at_lower[:n] | held.at_upper[:n], -slopes.values[:n], 0.0)
        given = self._solution
        answer = Answer(given.claimed, u[:n].copy(), u[n:z_end], u[z_end:], z_box, 0, given.message)
        return Point(answer, *standing), slopes


@prompt_kernel
def _data_size(u: Array, rhs: Array, scale: Array, n: int) -> float:
    """The equilibrated size of x and q, which only cancelling multipliers exceed."""
    size = 0.0
    for i in range(n):
        size = max(size, abs(u[i] / scale[i]), abs(scale[i] * rhs[i]))
    return size


@prompt_kernel
def _standing(
    u: Array, slopes: Array, terms: Array, rhs: Array, lower: Array, upper: Array, scale: Array,
    n: int, suggested: float,
) -> tuple[float, bool, float]:  # fmt: skip
    """The fields of u's `Standing`."""
    x_size = size = largest_scale = 0.0
    for i in range(u.size):
        size = max(size, abs(u[i] / scale[i]))
        if i < n:
            x_size = size
            largest_scale = max(largest_scale, scale[i])
    x_size = max(x_size, ZERO * suggested / largest_scale)
    size = max(size, x_size)

    worst = of_gradient = gradient_terms = 0.0
    is_exact = True
    for i in range(u.size):
        if not abs(slopes[i]) < np.inf:
            return np.inf, False, np.inf
        # A step against the slope, cut short by the bounds. It is zero at an optimum.
        step = max(scale[i] * slopes[i], (u[i] - upper[i]) / scale[i])
        miss = abs(min(step, (u[i] - lower[i]) / scale[i]))
        worst = max(worst, miss)
        is_exact &= miss <= _ROUNDING * (scale[i] * terms[i] + x_size + 1e-4 * size)
        if i < n:
            of_gradient = worst
            gradient_terms = max(gradient_terms, scale[i] * terms[i])

    data_size = _data_size(u, rhs, scale, n)
    if data_size > 0:
        size = min(size, _USUAL * data_size)
    residual = worst / size if worst < np.inf and size > 0 else np.inf
    return residual, is_exact, of_gradient / gradient_terms if of_gradient > 0 else 0.0


@prompt_kernel
def _suggested_size(
    diagonal: Array, q: Array, lb: Array, ub: Array,
    h: Array, G_sizes: Array, G_noise: float, b: Array, A_sizes: Array, A_noise: float,
) -> float:  # fmt: skip
    """The least of q_i / P_ii, a bound, or a side over its row, in size. It is 1 if all are 0."""
    least = np.inf
    for i in range(q.size):
        for value in (q[i] / diagonal[i], lb[i], ub[i]):
            if abs(value) > 0:
                least = min(least, abs(value))
    for sides, sizes, noise in ((h, G_sizes, G_noise), (b, A_sizes, A_noise)):
        for j in range(sides.size):
            if sides[j] != 0 and not is_noise_row(sizes[j], noise, sides[j]):
                least = min(least, abs(sides[j] / sizes[j]))
    return least if 0 < least < np.inf else 1.0


def _guess_held(problem: QP, conditions: Conditions, u: Array, solution: Solution) -> ActiveBounds:
    """Hold the entries of u that a scaled step against their slopes would take to a bound."""
    n = conditions.n
    h = problem.form.h
    slopes = conditions.slopes(u).values
    slopes[:n] = -solution.z_box  # type: ignore[operator]
    slacks = slopes[n : n + h.size]
    slacks[h == np.inf] = np.inf
    stepped = u - conditions.scale**2 * slopes
    fixed = conditions.lower >= conditions.upper
    return ActiveBounds(
        at_lower=(stepped <= conditions.lower) | fixed, at_upper=stepped >= conditions.upper
    )


def _mend_held(
    conditions: Conditions, held: ActiveBounds, unclipped: Array, slopes: Slopes
) -> ActiveBounds:
    """Release the held entries whose slopes have the wrong sign, and hold those that were clipped.

    `unclipped` solves the conditions, but may lie outside the bounds.
    """
    rounding = 4 * EPS * slopes.terms
    fixed = conditions.lower >= conditions.upper
    stays_at_lower = fixed | (slopes.values >= -rounding)
    stays_at_upper = fixed | (slopes.values <= rounding)
    return ActiveBounds(
        at_lower=np.where(held.at_lower, stays_at_lower, unclipped < conditions.lower),
        at_upper=np.where(held.at_upper, stays_at_upper, unclipped > conditions.upper),
    )


def _block_first(conditions: Conditions, held: ActiveBounds, u: Array, target: Array) -> float:
    """The share of the way from u to the target that is feasible. What blocks it becomes active."""
    n = conditions.n
    is_row = np.arange(u.size) >= n
    is_inactive = np.where(is_row, held.at_lower, ~(held.at_lower | held.at_upper))
    is_inactive &= conditions.lower < conditions.upper
    rises = target > u
    at_target = conditions.slopes(target)
    before, after = (
        np.where(
            is_row,
            slopes.values,
            np.where(rises, conditions.upper - point, point - conditions.lower),
        )
        for point, slopes in ((u, conditions.slopes(u)), (target, at_target))
    )
    sizes = np.where(is_row, at_target.terms, np.abs(target))
    blocks = is_inactive & (after < -4 * EPS * sizes)
    if not blocks.any():
        return 1.0
    before = np.maximum(before, 0.0)
    shares = np.where(blocks, before / (before - after), np.inf)
    first = shares.argmin()
    if is_row[first]:
        held.at_lower[first] = False
    else:
        (held.at_upper if rises[first] else held.at_lower)[first] = True
    return min(float(shares[first]), 1 - EPS)


def _release_worst(conditions: Conditions, held: ActiveBounds, u: Array) -> bool:
    """Make the constraint inactive whose multiplier is most negative, and say whether one is."""
    n = conditions.n
    scale = conditions.scale
    slopes = conditions.slopes(u)
    mended = _mend_held(conditions, held, u, slopes)
    is_released = (held.at_lower & ~mended.at_lower) | (held.at_upper & ~mended.at_upper)
    of_bounds = np.where(is_released, np.abs(slopes.values) * scale, 0.0)
    of_rows = np.maximum(conditions.lower - u, 0.0) / scale
    wrong_signs = np.concatenate([of_bounds[:n], of_rows[n:]])
    worst = wrong_signs.argmax()
    if not wrong_signs[worst] > 0:
        return False
    held.at_lower[worst] = worst >= n
    held.at_upper[worst] = False
    return True
