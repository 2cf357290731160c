"""Check that P is symmetric and positive semidefinite, each entry to its own rounding."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qpcorrect.arrays import EPS, Array, Matrix, largest
from qpcorrect.errors import InputError, warn
from qpcorrect.linalg.jit import kernel
from qpcorrect.linalg.rows import Stored, as_dense, by_rows, column, extent, stored

# P passes if it is definite once each diagonal entry has grown by one of these fractions of itself,
_EXACT = 1e-10
_ROUNDED = 3e-5  # which is what data in float32, or written with six digits, can need,
_OF_THE_NORM = 32 * EPS  # and by this fraction of ‖P‖∞.

_DENSE_SIZE = 150  # up to here, a dense Cholesky factorisation is the quicker one


class Convex(NamedTuple):
    P: Matrix  # made exactly symmetric
    diagonal: Array
    definite: bool = False  # known to be so; a large sparse P is not factorised to find out


def convex(P: Matrix, single_precision: bool) -> Convex:
    diagonal = np.zeros(P.shape[0])
    norm, symmetric, dominance = _inspect(stored(P), diagonal)
    if not symmetric:
        P = _symmetrised(P, (1e-6 if single_precision else _EXACT) * norm)
        norm, _, dominance = _inspect(stored(P), diagonal)
    cheap = diagonal.size <= _DENSE_SIZE or type(P) is np.ndarray
    if dominance > _EXACT or (cheap and _is_definite(P, -_EXACT * diagonal)):
        return Convex(P, diagonal, definite=True)
    if dominance >= 0 or _is_definite(P, _EXACT * diagonal + _OF_THE_NORM * norm):
        return Convex(P, diagonal)
    finding = (
        f"its least eigenvalue is about {_least_eigenvalue(P, norm):.2g}, and its norm {norm:.2g}"
    )
    if not _is_definite(P, _ROUNDED * diagonal + _OF_THE_NORM * norm):
        raise InputError(
            f"P is not positive semidefinite ({finding}), so the problem is non-convex; "
            "only convex QPs can be solved"
        )
    warn(f"P is indefinite, but only by the rounding of its data: {finding}. It is taken as convex")
    return Convex(P, diagonal)


def _symmetrised(P: Matrix, margin: float) -> Matrix:
    if (asymmetry := largest(P - P.T)) <= margin:
        return (P + P.T) / 2
    entries = sparse.coo_matrix(P)
    offsets = (entries.row - entries.col)[entries.data != 0]
    remedy = (
        "It is a triangle; if that stands for the whole matrix, as in OSQP, pass P + P.T - D, "
        "where D is np.diag(P.diagonal()), or scipy.sparse.diags(P.diagonal())"
        if offsets.min() >= 0 or offsets.max() <= 0
        else "If ½xᵀPx is the objective as it stands, pass (P + P.T) / 2"
    )
    raise InputError(
        f"P is not symmetric: it differs from its transpose by {asymmetry:.3g}. {remedy}"
    )


def _is_definite(P: Matrix, shift: Array) -> bool:
    """Whether P + diag(shift) is positive definite."""
    n = shift.size
    if isinstance(P, np.ndarray) or n <= _DENSE_SIZE:
        shifted = P.copy() if isinstance(P, np.ndarray) else as_dense(P)
        shifted.ravel()[:: n + 1] += shift
        return bool(lapack.dpotrf(shifted.T, overwrite_a=True, clean=False)[1] == 0)
    import qdldl

    try:
        pivots = qdldl.Solver(sparse.csc_matrix(P + sparse.diags(shift))).factors()[1]
    except (ValueError, RuntimeError):  # a zero pivot
        return False
    return bool((pivots > 0).all())


def _least_eigenvalue(P: Matrix, norm: float) -> float:
    """Bisect for it, to about two digits, if it is negative."""
    low, high = EPS * norm, 2 * norm
    for _ in range(11):
        middle = low * (high / low) ** 0.5
        low, high = (
            (low, middle) if _is_definite(P, np.full(P.shape[0], middle)) else (middle, high)
        )
    return -(low + high) / 2


@kernel
def _inspect(P: Stored, diagonal: Array) -> tuple[float, bool, float]:
    """Write P's diagonal. Return ‖P‖∞, whether P is symmetric, and its diagonal dominance.

    That is the least of (P_ii − the rest of row i) over the whole row. A sparse P with a stored
    zero counts as unsymmetric, since symmetrising removes those.
    """
    n, (data, indices, indptr) = diagonal.size, P
    rows, norm, symmetric, dominance = by_rows(P, n, n), 0.0, True, 1.0
    for j in range(n):
        first, last = extent(rows, j)
        total = 0.0
        for e in range(first, last):
            i, value = column(rows, e, first), rows.values[e]
            total += abs(value)
            if i == j:
                diagonal[j] = value
            if indptr.size == 0:
                symmetric &= value == data[i * n + j]
            else:
                symmetric &= (
                    value == data[e] and value != 0 and i == indices[e] and first == indptr[j]
                )
        norm, dominance = (
            max(norm, total),
            min(dominance, 2 * diagonal[j] / total - 1 if total else 0.0),
        )
    return norm, symmetric, dominance
