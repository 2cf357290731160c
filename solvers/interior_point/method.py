"""Mehrotra's predictor–corrector method (1992), from a point that need not be feasible.

Each iteration factorises K once, with the barriers' curvature and a small regularisation on its
diagonal. The regularisation makes a step a proximal one, and so does not change the optimum.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import leaf, prompt_kernel
from qpcorrect.linalg import ldl
from qpcorrect.linalg.panels import max_abs
from qpcorrect.linalg.pattern import PatternFields
from qpcorrect.linalg.vectors import add_multiple, dot, fill

from .point import (
    Point,
    Residuals,
    find_residuals,
    is_certificate,
    is_ray,
    measure,
    new_point,
    new_residuals,
)
from .system import System, is_held, new_system, pivot_sign

_USUAL_REGULARISATION = 1e-8  # near the end it falls with the gap, down to the least
_LEAST_REGULARISATION = 1e-11
_MOST_REGULARISATION = 1e-6  # to which it grows if pivots are lost
_MOST_TILT = 1e6  # by which it is less for the rows, if their multipliers have far to go
_HOLDING = 1e40  # on the diagonal, it keeps an entry where it is
_MOST_MARGIN = 0.01  # the share of the way to a barrier that a step leaves
_LEAST_MARGIN = 1e-6
_SIZE_RANGE = 1e3  # a size of x or of the multipliers is trusted within this factor
_GOOD = 0.01  # of the tolerance, for the error, and ten times that for the absolute residuals
_CONCLUSIVE = 1e-5  # of the tolerance: the miss with which the test of x needs no search
_PATIENCE = 10  # iterations without a gain; once the tolerance is met, it is two


class Outcome(IntEnum):
    """How a run of the method ended."""

    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    OUT_OF_ITERATIONS = 3
    STALLED = 4


class _Newton(NamedTuple):
    """The linear system of a step."""

    factor: ldl.Factor
    shift: Array  # of K's diagonal
    least_pivots: Array
    target: Array  # for each barrier, the product of slack and force that the step aims at


@prompt_kernel
def solve(
    values: Array, columns: Any, starts: Any, scale: Array, pattern: PatternFields,
    q: Array, h: Array, b: Array, lb: Array, ub: Array, tol: float, budget: Index, answer: Array,
) -> tuple[int, int]:  # fmt: skip
    """Solve a QP, given the `Triangle` of its scaled K. Returns the outcome and the iterations.

    `answer` gets x, z, y and z_box, joined. The work stops after ``budget[0]`` iterations.
    """
    system = new_system(values, columns, starts, scale, q, h, b, lb, ub)
    vectors = np.empty((2, scale.size))
    newton = _Newton(ldl.new_factor(pattern), vectors[0], vectors[1], np.empty(system.entry.size))
    point = new_point(system)
    step = new_point(system)
    outcome, iterations = _run(
        system, newton, point, step, new_residuals(system), tol, budget, answer
    )
    return outcome.value, iterations


@leaf
def _run(
    system: System, newton: _Newton, point: Point, step: Point, residuals: Residuals,
    tol: float, budget: Index, answer: Array,
) -> tuple[Outcome, int]:  # fmt: skip
    """Iterate, and keep the best point in `answer`.

    Beyond the tolerance it goes on while the miss falls tenfold, since those last iterations cost
    less than the search that the test of x would need without them.
    """
    x_size, dual_size = _start(system, newton, point, residuals)
    first_gap = dot(point.slack, point.force)
    least_error = least_gap = least_infeasibility = last_miss = np.inf
    least_regularisation = _LEAST_REGULARISATION
    iterations = stalled = 0
    while True:
        find_residuals(system, point, residuals)
        now = measure(system, point, residuals, x_size / _SIZE_RANGE, dual_size / _SIZE_RANGE)
        if least_error <= tol:
            has_gained = now.error < 0.5 * least_error
        else:
            has_gained = now.gap < 0.9 * least_gap or now.infeasibility < 0.9 * least_infeasibility
        stalled = 0 if has_gained else stalled + 1
        least_gap = min(least_gap, now.gap)
        least_infeasibility = min(least_infeasibility, now.infeasibility)
        if now.error < least_error or iterations == 0:
            least_error = now.error
            _write(system, point, residuals, answer)

        is_good = now.error <= _GOOD * tol and now.absolute <= 10 * _GOOD * tol
        is_sharpening = _CONCLUSIVE * tol < now.miss < last_miss / 10
        if (is_good and not is_sharpening) or (least_error <= tol and stalled >= 2):
            return Outcome.OPTIMAL, iterations
        if now.dual_size > _SIZE_RANGE * now.x_size and is_certificate(
            system, point, residuals, now
        ):
            _write(system, point, residuals, answer)
            return Outcome.INFEASIBLE, iterations
        if now.x_size > _SIZE_RANGE and is_ray(system, point, residuals, now):
            _write(system, point, residuals, answer)
            return Outcome.UNBOUNDED, iterations
        if stalled >= _PATIENCE or now.error == np.inf:
            return Outcome.STALLED, iterations
        if iterations >= budget[0]:
            return Outcome.OUT_OF_ITERATIONS, iterations

        if system.entry.size:
            regularisation = min(now.gap / first_gap, _USUAL_REGULARISATION)
            regularisation = max(regularisation, least_regularisation)
            tilt = min(np.sqrt(max(now.dual_size / now.x_size, 1.0)), _MOST_TILT)
            while not _factorise(system, newton, point, regularisation, tilt):
                if regularisation >= _MOST_REGULARISATION:
                    break
                least_regularisation = regularisation = 10 * regularisation
        _advance(system, newton, point, step, residuals, now.gap)
        last_miss = now.miss
        iterations += 1


@leaf
def _start(
    system: System, newton: _Newton, point: Point, residuals: Residuals
) -> tuple[float, float]:
    """Choose the first point, and return the sizes of its x and its multipliers.

    It minimises the objective on the equalities, with springs in the place of the barriers. They
    pull toward the feasible value that is nearest to zero, so that a far bound has no effect.
    """
    u, slack, force = point
    fill(slack, 1.0)
    fill(force, 1.0)
    _factorise(system, newton, point, np.float64(_USUAL_REGULARISATION), np.float64(1))
    for i in range(u.size):
        u[i] = _HOLDING * system.held[i] if is_held(system, i) else system.rhs[i]
    for k in range(slack.size):
        i = system.entry[k]
        if i >= system.n:
            u[i] = min(u[i], 0.0)
        elif system.sign[k] * system.side[k] > 0:
            u[i] += newton.shift[i] * system.side[k]
    ldl.solve(newton.factor, u)
    for i in range(u.size):
        if is_held(system, i):
            u[i] = system.held[i]

    fill(slack, 0.0)
    find_residuals(system, point, residuals)
    x_size = max_abs(u[: system.n])
    dual_size = max(max_abs(u[system.n :]), max_abs(system.rhs[: system.n]), max_abs(residuals.Px))
    x_size = max(x_size, dual_size / _SIZE_RANGE) if x_size + dual_size > 0 else 1.0
    dual_size = max(dual_size, x_size / _SIZE_RANGE)
    for k in range(slack.size):
        i = system.entry[k]
        distance = residuals.of_slacks[k] if i < system.n else -residuals.of_conditions[i]
        distance = max(abs(distance), x_size)
        multiplier = x_size * dual_size / distance
        if i < system.n:
            slack[k] = distance
            force[k] = multiplier
        else:
            u[i] = slack[k] = multiplier
            force[k] = distance
    return x_size, dual_size


@leaf
def _factorise(
    system: System, newton: _Newton, point: Point, regularisation: float, tilt: float
) -> bool:
    """Factorise K, and say whether every pivot has survived the rounding.

    The variables get `tilt` times the regularisation, and the rows that much less. Only the
    product of the two decides how stable the factorisation is.
    """
    for i in range(newton.shift.size):
        own = regularisation * tilt if i < system.n else -regularisation / tilt
        newton.shift[i] = np.copysign(_HOLDING, own) if is_held(system, i) else own
        newton.least_pivots[i] = own / 2
    for k in range(system.entry.size):
        i = system.entry[k]
        newton.shift[i] += pivot_sign(system, i) * point.force[k] / point.slack[k]
    return ldl.factorise(newton.factor, system.values, newton.shift, newton.least_pivots) == 0


@leaf
def _advance(
    system: System, newton: _Newton, point: Point, step: Point, residuals: Residuals, gap: float
) -> None:
    """Predict with a step toward the optimum, then take one that also keeps off the barriers."""
    fill(newton.target, 0.0)
    length = min(_find_step(system, newton, point, residuals, step), 1.0)
    barriers = system.entry.size
    if barriers:
        predicted_gap = 0.0
        for k in range(barriers):
            slack = point.slack[k] + length * step.slack[k]
            predicted_gap += slack * (point.force[k] + length * step.force[k])
        share = min(max(predicted_gap / gap, 0.0), 1.0)
        centre = share**3 * gap / barriers
        for k in range(barriers):
            newton.target[k] = centre - step.slack[k] * step.force[k]
        margin = min(max(share, _LEAST_MARGIN), _MOST_MARGIN)
        length = min((1 - margin) * _find_step(system, newton, point, residuals, step), 1.0)
    add_multiple(point.u, length, step.u)
    add_multiple(point.slack, length, step.slack)
    add_multiple(point.force, length, step.force)


@leaf
def _find_step(
    system: System, newton: _Newton, point: Point, residuals: Residuals, step: Point
) -> float:
    """Write Newton's step. Returns the multiple of it at which a slack or a force reaches zero."""
    for i in range(step.u.size):
        step.u[i] = -residuals.of_conditions[i]
    for k in range(system.entry.size):
        i = system.entry[k]
        force = (newton.target[k] - point.force[k] * residuals.of_slacks[k]) / point.slack[k]
        step.u[i] += pivot_sign(system, i) * system.sign[k] * force
    ldl.solve(newton.factor, step.u)
    for k in range(system.entry.size):
        step.slack[k] = system.sign[k] * step.u[system.entry[k]] + residuals.of_slacks[k]
    steepest = 0.0
    for k in range(system.entry.size):
        growth = step.slack[k] / point.slack[k]
        step.force[k] = newton.target[k] / point.slack[k] - point.force[k] * (1 + growth)
        steepest = max(steepest, -growth, -step.force[k] / point.force[k])
    return 1 / steepest


@leaf
def _write(system: System, point: Point, residuals: Residuals, answer: Array) -> None:
    """Write x, z, y and z_box, joined, in the problem's own units."""
    size = point.u.size
    z_box = answer[size:]
    for i in range(size):
        answer[i] = system.scale[i] * (system.held[i] if is_held(system, i) else point.u[i])
    for i in range(system.n):
        z_box[i] = -residuals.of_conditions[i] / system.scale[i] if is_held(system, i) else 0.0
    for k in range(system.entry.size):
        i = system.entry[k]
        if i < system.n:
            z_box[i] -= system.sign[k] * point.force[k] / system.scale[i]
        else:
            answer[i] = system.scale[i] * point.slack[k]
