"""Check that P is symmetric and positive semidefinite, each entry to its own rounding."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qpcorrect.arrays import EPS, LEAST_NORMAL, Array, Matrix, is_well_filled, largest
from qpcorrect.compiling.kernels import leaf, prompt_kernel, routine
from qpcorrect.errors import InputError, warn
from qpcorrect.linalg import ldl
from qpcorrect.linalg.cholesky import factorise
from qpcorrect.linalg.panels import max_abs
from qpcorrect.linalg.pattern import PatternFields, pattern_of
from qpcorrect.linalg.rows import Stored, as_dense, by_rows, column, extent, stored
from qpcorrect.linalg.symmetric import bordered
from qpcorrect.linalg.vectors import set_multiple
from qpcorrect.runtime.threads import serial_blas_for

# P passes if it is definite once each diagonal entry has grown by a fraction of itself (_EXACT, or
# with a warning _ROUNDED), and by a fraction of ‖P‖∞ (_OF_THE_NORM).
_EXACT = 1e-10
_ROUNDED = 3e-5  # what data in float32, or written with six digits, can need
_OF_THE_NORM = 32 * EPS

_SINGLE_ASYMMETRY = 1e-6  # of ‖P‖∞, by which a P in float32 may differ from its transpose
_DENSE_SIZE = 150  # up to here, a dense Cholesky factorisation is the quicker one
_LANCZOS_STEPS = 30  # for the eigenvalue that a message gives


class Convex(NamedTuple):
    """A P that has passed as symmetric and positive semidefinite."""

    P: Matrix  # made exactly symmetric
    diagonal: Array
    definite: bool = False  # known to be so; a large sparse P is not factorised to find out


def convex(P: Matrix, single_precision: bool) -> Convex:
    """Check P, and raise `InputError` unless it is symmetric and semidefinite to its rounding.

    `single_precision` says that it was given in float32, which allows more asymmetry.
    """
    diagonal = np.zeros(P.shape[0])
    norm, symmetric, dominance = _inspect(stored(P), diagonal)
    if not symmetric:
        relative_margin = _SINGLE_ASYMMETRY if single_precision else _EXACT
        P = _symmetrised(P, relative_margin * norm)
        norm, _, dominance = _inspect(stored(P), diagonal)
    may_be_definite = np.count_nonzero(diagonal) == diagonal.size and _suits_dense_factors(P)
    if dominance > _EXACT or (may_be_definite and has_curvature(P, diagonal, _EXACT)):
        return Convex(P, diagonal, definite=True)
    if dominance >= 0 or _is_definite(P, _EXACT * diagonal + _OF_THE_NORM * norm):
        return Convex(P, diagonal)
    finding = f"its least eigenvalue is {_least_eigenvalue(P)}, and its norm {norm:.2g}"
    if not _is_definite(P, _ROUNDED * diagonal + _OF_THE_NORM * norm):
        raise InputError(
            f"P is not positive semidefinite ({finding}), so the problem is non-convex; "
            "only convex QPs can be solved"
        )
    warn(f"P is indefinite, but only by the rounding of its data: {finding}. It is taken as convex")
    return Convex(P, diagonal)


def has_curvature(P: Matrix, diagonal: Array, curvature: float) -> bool:
    """Whether P − curvature·diag(P) is positive definite."""
    if not (curvature < 1 and diagonal.min() > 0):
        return False
    if type(P) is not np.ndarray and P.nnz == diagonal.size:
        return True
    return _is_definite(P, -curvature * diagonal)


def _symmetrised(P: Matrix, margin: float) -> Matrix:
    """(P + Pᵀ) / 2. Raises `InputError` if an entry of P − Pᵀ exceeds the margin."""
    asymmetry = largest(P - P.T)
    if asymmetry <= margin:
        return (P + P.T) / 2
    entries = sparse.coo_matrix(P)
    offsets = (entries.row - entries.col)[entries.data != 0]
    if offsets.min() >= 0 or offsets.max() <= 0:
        remedy = (
            "It is a triangle; if that stands for the whole matrix, pass P + P.T - D, "
            "where D is np.diag(P.diagonal()), or scipy.sparse.diags(P.diagonal())"
        )
    else:
        remedy = "If ½xᵀPx is the objective as it stands, pass (P + P.T) / 2"
    raise InputError(
        f"P is not symmetric: it differs from its transpose by {asymmetry:.3g}. {remedy}"
    )


def _suits_dense_factors(P: Matrix) -> bool:
    return isinstance(P, np.ndarray) or P.shape[0] <= _DENSE_SIZE or is_well_filled(P)


def _is_definite(P: Matrix, shift: Array) -> bool:
    """Whether P + diag(shift) is positive definite."""
    n = shift.size
    if _suits_dense_factors(P):
        shifted = P.copy() if isinstance(P, np.ndarray) else as_dense(P)
        shifted.ravel()[:: n + 1] += shift
        with serial_blas_for(n):
            _, failed = lapack.dpotrf(shifted.T, overwrite_a=True, clean=False)
        return not failed
    none = stored(np.empty((0, n)))
    values, columns, starts = bordered(stored(P), none, none, n, 0, 0)
    return _has_positive_pivots(values, pattern_of(columns, starts), shift)


@prompt_kernel
def _has_positive_pivots(values: Array, pattern: PatternFields, shift: Array) -> bool:
    least_pivots = np.full(shift.size, LEAST_NORMAL)
    return ldl.factorise(ldl.new_factor(pattern), values, shift, least_pivots) == 0


def _least_eigenvalue(P: Matrix) -> str:
    """In words, what a little work shows of the least eigenvalue of an indefinite P.

    For a large P that is a Ritz value, which bounds the eigenvalue from above.
    """
    n = P.shape[0]
    if n <= _DENSE_SIZE:
        return f"about {np.linalg.eigvalsh(as_dense(P))[0]:.2g}"
    from scipy.sparse.linalg import eigsh

    start = np.random.default_rng(0).normal(size=n)
    (ritz_value,), _ = eigsh(P, 1, which="SA", v0=start, ncv=_LANCZOS_STEPS, tol=np.inf)
    return f"at most {ritz_value:.2g}" if ritz_value < 0 else "negative"


@leaf
def symmetrise(P: Array, symmetric: Array, diagonal: Array) -> bool:
    """Write (P + Pᵀ) / 2, which may take P's place, and its diagonal.

    Returns whether P holds numbers, and is so nearly symmetric that `convex` would accept it.
    """
    size = max_abs(P)  # that is at most ‖P‖∞
    asymmetry = 0.0
    for i in range(P.shape[0]):
        diagonal[i] = symmetric[i, i] = P[i, i]
        for j in range(i):
            asymmetry = max(asymmetry, abs(P[i, j] - P[j, i]))
            symmetric[i, j] = symmetric[j, i] = P[i, j] / 2 + P[j, i] / 2
    return size < np.inf and asymmetry <= _EXACT * size


@leaf
def has_dense_curvature(
    P: Array, diagonal: Array, curvature: float, shift: Array, L: Array
) -> bool:
    """`has_curvature` for compiled code. It works in `shift` and L."""
    set_multiple(shift, -curvature, diagonal)
    return curvature < 1 and factorise(P, shift, L)


@routine
def is_surely_definite(P: Array, diagonal: Array) -> bool:
    """The test by which `convex` calls a dense P definite, for compiled code."""
    shift = np.empty(diagonal.size)
    return has_dense_curvature(P, diagonal, np.float64(_EXACT), shift, np.empty(P.shape))


@prompt_kernel
def _inspect(P: Stored, diagonal: Array) -> tuple[float, bool, float]:
    """Write P's diagonal. Return ‖P‖∞, whether P is symmetric, and its diagonal dominance.

    The dominance is the least (P_ii − Σ_{j≠i} |P_ij|) / Σ_j |P_ij|, or 0 for a row of zeros. A
    sparse P with a stored zero counts as unsymmetric, since symmetrising removes those.
    """
    n = diagonal.size
    data, indices, indptr = P
    rows = by_rows(P, n, n)
    norm = 0.0
    symmetric = True
    dominance = 1.0
    for j in range(n):
        first, last = extent(rows, j)
        total = 0.0
        for e in range(first, last):
            i = column(rows, e, first)
            value = rows.values[e]
            total += abs(value)
            if i == j:
                diagonal[j] = value
            if indptr.size == 0:
                symmetric &= value == data[i * n + j]
            else:  # the CSR arrays of a symmetric matrix are its CSC arrays
                same_place = i == indices[e] and first == indptr[j]
                symmetric &= same_place and value == data[e] and value != 0
        norm = max(norm, total)
        if total == 0:
            dominance = min(dominance, 0.0)
        else:
            dominance = min(dominance, 2 * diagonal[j] / total - 1)
    return norm, symmetric, dominance
