"""Judge an answer to a general QP from the problem alone."""

from math import nan

import numpy as np

from qpcorrect.arrays import Array, largest
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Solution, Status, verdict

CERTIFIED_RADIUS = 1e6
TRACE = 1e-7  # of the largest multiplier; interior-point codes leave that much on any row


def verify(problem: QP, answer: Answer, tol: float, seconds: float, strategy: str) -> Solution:
    form, x = problem.form, answer.x
    z, y, z_box = _admissible(form, answer)
    finite = x is not None and bool(np.isfinite(x).all())
    objective = primal = dual = gap = nan
    verified = certified = False
    with np.errstate(all="ignore"):  # a wild answer overflows, and then fails every comparison
        if x is not None and finite:
            Px, sides = form.P @ x, _weighted_sides(form, z, y, z_box)
            objective = float(x @ Px / 2 + form.q @ x + problem.offset)
            primal = primal_residual(form, x)
            dual_terms = [Px, form.q, form.G.T @ z, form.A.T @ y, z_box]
            gap_terms = np.array([x @ Px, form.q @ x, *(rhs.sum() for rhs in sides)])
            dual, gap = largest(sum(dual_terms)), abs(float(gap_terms.sum()))
            verified = (
                primal <= tol
                and dual <= tol * max(1.0, *map(largest, dual_terms)) < np.inf
                and gap <= tol * max(1.0, largest(gap_terms)) < np.inf
            )
        if answer.status is Status.INFEASIBLE:
            certified = problem.crossed_bounds.size > 0 or _is_certificate(form, z, y, z_box)
    kept = finite or certified
    return Solution(
        status=verdict(answer.status, verified),
        claimed=answer.status,
        x=x,
        z=z if kept else None,
        y=y if kept else None,
        z_box=z_box if kept else None,
        objective=objective,
        iterations=answer.iterations,
        seconds=seconds,
        primal_residual=primal,
        dual_residual=dual,
        duality_gap=gap,
        feasible=primal <= tol,
        certified=certified,
        message=answer.message,
        solver_seconds=answer.seconds,
        strategy=strategy,
        n_active=count_active(np.concatenate([z, np.abs(z_box)])) if finite else 0,
    )


def primal_residual(form: StandardForm, x: Array) -> float:
    violations = [form.G @ x - form.h, np.abs(form.A @ x - form.b), form.lb - x, x - form.ub]
    return float(np.concatenate(violations).max(initial=0.0))


def count_active(multipliers: Array) -> int:
    return int(np.count_nonzero(multipliers > TRACE * multipliers.max(initial=0.0)))


def is_contradiction(residual: float, row_size: float, rhs: float, rhs_size: float) -> bool:
    """Whether a non-negative combination of constraints reads 0 ≤ a negative number.

    The combination is ``rᵀx ≤ rhs``. `residual` is the norm of r, and the sizes are those of the
    terms that were summed. No x with a norm under ``−rhs / residual`` can meet it, and that must
    be a million times ``rhs_size / row_size``, the norm that the data suggest.
    """
    return bool(
        -rhs > 1e-13 * rhs_size
        and residual <= 1e-8 * row_size
        and residual * CERTIFIED_RADIUS * rhs_size <= -rhs * row_size
    )


def _admissible(form: StandardForm, answer: Answer) -> tuple[Array, Array, Array]:
    """The multipliers, without those of the wrong sign or on an infinite bound."""
    z = np.zeros(form.h.size) if answer.z is None else answer.z
    y = np.zeros(form.b.size) if answer.y is None else answer.y
    z_box = np.zeros(form.q.size) if answer.z_box is None else answer.z_box
    z = np.where(form.h < np.inf, np.maximum(z, 0.0), 0.0)
    return z, y, np.where(np.isfinite(np.where(z_box > 0, form.ub, form.lb)), z_box, 0.0)


def _weighted_sides(form: StandardForm, z: Array, y: Array, z_box: Array) -> list[Array]:
    lower, upper = np.minimum(z_box, 0.0), np.maximum(z_box, 0.0)
    pairs = (z, form.h), (y, form.b), (lower, form.lb), (upper, form.ub)
    return [weights * np.where(weights != 0, rhs, 0.0) for weights, rhs in pairs]


def _is_certificate(form: StandardForm, z: Array, y: Array, z_box: Array) -> bool:
    sides = np.concatenate(_weighted_sides(form, z, y, z_box))
    return is_contradiction(
        largest(form.G.T @ z + form.A.T @ y + z_box),
        largest(abs(form.G).T @ z + abs(form.A).T @ np.abs(y) + np.abs(z_box)),
        float(sides.sum()),
        float(np.abs(sides).sum()),
    )
