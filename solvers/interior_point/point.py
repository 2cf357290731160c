"""An iterate of the interior-point method, and how far it is from an optimum."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import leaf, routine
from qpcorrect.linalg.panels import dot_and_terms
from qpcorrect.linalg.symmetric import add_product
from qpcorrect.linalg.vectors import dot, fill

from .system import System, is_held

_CONVINCING = 1e5  # the ratio by which a certificate or a ray must hold, to be claimed


class Point(NamedTuple):
    """An iterate or a step. The slacks are unknowns of their own, so u may violate its bounds."""

    u: Array
    slack: Array
    force: Array


class Residuals(NamedTuple):
    of_conditions: Array  # K u − rhs, without the forces
    of_slacks: Array  # the distance of u from each barrier, less that one's slack
    Px: Array
    work: Array  # as long as u


class Progress(NamedTuple):
    """How good a point is. The first three fields are relative to the sizes of their terms."""

    infeasibility: float  # the worst residual of a row, of a slack or of stationarity
    error: float  # that, or the duality gap
    miss: float  # that residual, or the lesser of a slack and its force, as the test of x has it
    absolute: float  # that residual or the gap, in the problem's own units
    gap: float  # Σ slack × force
    x_size: float
    dual_size: float


@routine
def new_point(system: System) -> Point:
    return Point(
        np.zeros(system.rhs.size), np.zeros(system.entry.size), np.zeros(system.entry.size)
    )


@routine
def new_residuals(system: System) -> Residuals:
    size = system.rhs.size
    return Residuals(
        np.empty(size), np.empty(system.entry.size), np.empty(system.n), np.empty(size)
    )


@leaf
def find_residuals(system: System, point: Point, residuals: Residuals) -> None:
    n = system.n
    Ku = residuals.of_conditions
    fill(Ku, 0.0)
    add_product(Ku, system.values, system.columns, system.starts, point.u, 0, n)
    for i in range(n):
        residuals.Px[i] = Ku[i]
    add_product(Ku, system.values, system.columns, system.starts, point.u, n, Ku.size)
    for i in range(Ku.size):
        Ku[i] -= system.rhs[i]
    for k in range(system.entry.size):
        distance = system.sign[k] * (point.u[system.entry[k]] - system.side[k])
        residuals.of_slacks[k] = distance - point.slack[k]


@leaf
def measure(
    system: System, point: Point, residuals: Residuals, least_x: float, least_dual: float
) -> Progress:
    """The sizes of x and of the multipliers are taken to be at least so large."""
    n = system.n
    unbalanced = residuals.work
    x_size = least_x
    dual_size = least_dual
    for i in range(n):
        unbalanced[i] = residuals.of_conditions[i]
        x_size = max(x_size, abs(point.u[i]))
        dual_size = max(dual_size, abs(system.rhs[i]), abs(residuals.Px[i]))
    for i in range(n, unbalanced.size):
        unbalanced[i] = -residuals.of_conditions[i]
        dual_size = max(dual_size, abs(point.u[i]))

    infeasibility = absolute = lesser = gap = 0.0
    for k in range(system.entry.size):
        i = system.entry[k]
        slack = point.slack[k]
        force = point.force[k]
        unbalanced[i] -= system.sign[k] * force
        gap += slack * force
        if i < n:
            infeasibility = max(infeasibility, abs(residuals.of_slacks[k]) / max(x_size, slack))
            absolute = max(absolute, -(slack + residuals.of_slacks[k]) * system.scale[i])
            lesser = max(lesser, min(slack / x_size, force / dual_size))
        else:
            lesser = max(lesser, min(force / x_size, slack / dual_size))
    for i in range(unbalanced.size):
        if not is_held(system, i):
            size = dual_size if i < n else max(x_size, abs(system.rhs[i]))
            infeasibility = max(infeasibility, abs(unbalanced[i]) / size)
            absolute = max(absolute, abs(unbalanced[i]) / system.scale[i])
    if not np.isfinite(gap + dot(point.u, point.u)):
        infeasibility = np.inf
    _, linear_terms = dot_and_terms(point.u[:n], system.rhs)
    objective_size = max(dot(residuals.Px, point.u), linear_terms, least_x * least_dual)
    return Progress(
        infeasibility,
        max(infeasibility, gap / objective_size),
        max(infeasibility, lesser),
        max(absolute, gap),
        gap,
        x_size,
        dual_size,
    )


@leaf
def is_certificate(system: System, point: Point, residuals: Residuals, now: Progress) -> bool:
    """Whether the multipliers combine the constraints into one that no x of such a size meets."""
    n = system.n
    normal = residuals.work[:n]
    side = dot(point.u[n:], system.rhs[n:])
    for i in range(n):
        normal[i] = residuals.of_conditions[i] + system.rhs[i] - residuals.Px[i]
    for k in range(system.entry.size):
        if system.entry[k] < n:
            normal[system.entry[k]] -= system.sign[k] * point.force[k]
            side -= system.sign[k] * point.force[k] * system.side[k]
    size = 0.0
    for i in range(n):
        if is_held(system, i):
            side -= normal[i] * system.held[i]
        else:
            size = max(size, abs(normal[i]))
    return bool(-side > _CONVINCING * size * now.x_size)


@leaf
def is_ray(system: System, point: Point, residuals: Residuals, now: Progress) -> bool:
    """Whether x, as a direction, keeps the constraints, and lets the objective fall straight."""
    n = system.n
    descent = dot(point.u[:n], system.rhs)
    if not descent > _CONVINCING * dot(residuals.Px, point.u):
        return False
    violations = residuals.work
    for i in range(violations.size):
        is_row = i >= n and not is_held(system, i)
        violations[i] = abs(residuals.of_conditions[i] + system.rhs[i]) if is_row else 0.0
    for k in range(system.entry.size):
        i = system.entry[k]
        if i < n:
            violations[i] = max(violations[i], -system.sign[k] * point.u[i])
        else:
            violations[i] = residuals.of_conditions[i] + system.rhs[i]
    worst = 0.0
    for violation in violations:
        worst = max(worst, violation)
    return _CONVINCING * worst <= now.x_size
