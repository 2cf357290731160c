"""Check a certificate of infeasibility, or a ray along which the objective falls without end.

Each sum is judged against its own terms, so the units of the rows and variables do not matter.
"""

import numpy as np

from qpcorrect.arrays import Array, largest
from qpcorrect.qp.problem import StandardForm

_CANCELLED = 1e-10  # a sum that is this small beside its terms counts as zero
_FLAT = 1e-14  # the same for dᵀPd, where a positive definite P must not pass
# Entries under these fractions of the largest are dropped in turn, until the proof holds.
_NOISE_LEVELS = (0.0, 1e-12, 1e-9, 1e-6)
_RADIUS = 1e6  # a certificate must exclude every x up to this many times the size of the data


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
    if z is None:
        z = np.zeros(form.h.size)
    if y is None:
        y = np.zeros(form.b.size)
    z = np.where(form.h < np.inf, np.maximum(z, 0.0), 0.0)
    size = max(largest(z), largest(y))
    if not 0 < size < np.inf:
        return None
    for noise in _NOISE_LEVELS:
        z = np.where(np.abs(z) > noise * size, z, 0.0)
        y = np.where(np.abs(y) > noise * size, y, 0.0)
        z_box = _completing_z_box(form, z, y, tol)
        if z_box is not None:
            return z, y, z_box
    return None


def _completing_z_box(form: StandardForm, z: Array, y: Array, tol: float) -> Array | None:
    """The z_box that cancels Gᵀz + Aᵀy, if the three then are a certificate."""
    total = form.G.T @ z + form.A.T @ y
    terms = abs(form.G).T @ z + abs(form.A).T @ np.abs(y)
    z_box = np.where(np.abs(total) <= _CANCELLED * terms, 0.0, -total)
    multipliers = np.concatenate([z, y, z_box])
    sides = np.concatenate([form.h, form.b, np.where(z_box > 0, form.ub, form.lb)])
    used = multipliers != 0
    multipliers = multipliers[used]
    sides = sides[used]
    if not np.isfinite(sides).all():
        return None
    rhs = multipliers @ sides + tol * np.abs(multipliers).sum()  # each side is loosened by tol
    rhs_size = np.abs(multipliers) @ np.abs(sides)
    if is_contradiction(largest(total + z_box), largest(terms), rhs, rhs_size):
        return z_box
    return None


def as_ray(form: StandardForm, d: Array | None) -> Array | None:
    """The direction d, scaled and cleaned up, if qᵀd < 0, Pd = 0, and no constraint blocks it."""
    if d is None:
        return None
    size = largest(d)
    if not 0 < size < np.inf:
        return None
    bound_ahead = np.where(d > 0, form.ub, form.lb)
    d = np.where(np.isfinite(bound_ahead), 0.0, d / size)
    for noise in _NOISE_LEVELS:
        d = np.where(np.abs(d) > noise, d, 0.0)
        if _is_ray(form, d):
            return d
    return None


def _is_ray(form: StandardForm, d: Array) -> bool:
    """Whether qᵀd < 0, dᵀPd = 0, Pd = 0, Ad = 0 and Gd ≤ 0, each judged against its own terms."""
    sizes = np.abs(d)
    return bool(
        -form.q @ d > 10 * _CANCELLED * np.abs(form.q) @ sizes
        and d @ (form.P @ d) <= _FLAT * sizes @ (abs(form.P) @ sizes)
        and (np.abs(form.P @ d) <= _CANCELLED * (abs(form.P) @ sizes)).all()
        and (np.abs(form.A @ d) <= _CANCELLED * (abs(form.A) @ sizes)).all()
        and (form.G @ d <= _CANCELLED * (abs(form.G) @ sizes))[form.h < np.inf].all()
    )
