"""Check a certificate of infeasibility, or a ray along which the objective falls without end.

Each sum is judged against its own terms, so the units of the rows and variables do not matter.
"""

import numpy as np

from qpcorrect.arrays import Array, largest
from qpcorrect.qp.problem import StandardForm

_CANCELLED = 1e-10  # a sum that is this small beside its terms counts as zero
_FLAT = 1e-14  # the same for dᵀPd, where a positive definite P must not pass
_NOISE = (
    0.0,
    1e-12,
    1e-9,
    1e-6,
)  # entries under these fractions of the largest are dropped in turn
_RADIUS = 1e6


def is_contradiction(residual: float, row_size: float, rhs: float, rhs_size: float) -> bool:
    """Whether a non-negative combination of constraints reads 0 ≤ a negative number.

    The combination is ``rᵀx ≤ rhs``. `residual` is the norm of r, and the sizes are those of the
    terms that were summed. No x with a norm under ``−rhs / residual`` can meet it, and that must
    be a million times ``rhs_size / row_size``, the norm that the data suggest.
    """
    return bool(
        -rhs > 1e-13 * rhs_size
        and residual <= 1e-8 * row_size
        and residual * _RADIUS * rhs_size <= -rhs * row_size
    )


def as_certificate(
    form: StandardForm, z: Array | None, y: Array | None, tol: float
) -> tuple[Array, Array, Array] | None:
    """z, y and z_box, cleaned up, if they prove that no x meets the constraints within `tol`."""
    z = np.zeros(form.h.size) if z is None else np.where(form.h < np.inf, np.maximum(z, 0.0), 0.0)
    y = np.zeros(form.b.size) if y is None else y
    if not 0 < (size := max(largest(z), largest(y))) < np.inf:
        return None
    for noise in _NOISE:
        z, y = (np.where(np.abs(part) > noise * size, part, 0.0) for part in (z, y))
        total = form.G.T @ z + form.A.T @ y
        terms = abs(form.G).T @ z + abs(form.A).T @ np.abs(y)
        z_box = np.where(
            np.abs(total) <= _CANCELLED * terms, 0.0, -total
        )  # bounds take up the rest
        weights = np.concatenate([z, y, z_box])
        sides = np.concatenate([form.h, form.b, np.where(z_box > 0, form.ub, form.lb)])[
            weights != 0
        ]
        weights = weights[weights != 0]
        if np.isfinite(sides).all():
            rhs = weights @ sides + tol * np.abs(weights).sum()
            if is_contradiction(
                largest(total + z_box), largest(terms), rhs, np.abs(weights) @ np.abs(sides)
            ):
                return z, y, z_box
    return None


def as_ray(form: StandardForm, d: Array | None) -> Array | None:
    """`d`, without its noise, if qᵀd < 0, Pd = 0, and no constraint is in its way."""
    if d is None or not 0 < (size := largest(d)) < np.inf:
        return None
    d = np.where(np.isfinite(np.where(d > 0, form.ub, form.lb)), 0.0, d / size)
    for noise in _NOISE:
        d = np.where(np.abs(d) > noise, d, 0.0)
        sizes = np.abs(d)
        if (
            -form.q @ d > 10 * _CANCELLED * np.abs(form.q) @ sizes
            and d @ (form.P @ d) <= _FLAT * sizes @ (abs(form.P) @ sizes)
            and (np.abs(form.P @ d) <= _CANCELLED * (abs(form.P) @ sizes)).all()
            and (np.abs(form.A @ d) <= _CANCELLED * (abs(form.A) @ sizes)).all()
            and (form.G @ d <= _CANCELLED * (abs(form.G) @ sizes))[form.h < np.inf].all()
        ):
            return d
    return None
