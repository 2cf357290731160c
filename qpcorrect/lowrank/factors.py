"""A matrix held as factors."""

from bisect import bisect_right
from itertools import accumulate
from typing import Any, Self

import numpy as np
from scipy import linalg

from qpcorrect.arrays import Array, as_array, largest, norm
from qpcorrect.checks import integer, non_negative
from qpcorrect.errors import ComputationError, InputError
from qpcorrect.runtime.memory import require_memory
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.settings import accepts

_SMALL_CORE = 80  # up to this size, LAPACK's QR iteration beats its divide and conquer
_ORTHONORMAL = 1e-13  # a factor whose Gram matrix is this near the identity is kept as it is
_SVD_COPIES = 6  # of F, that its singular value decomposition is taken to need


@accepts()
class LowRank:
    """F = X S Vᵀ. The factors are copied. S may be any rectangle, or the vector of its diagonal.

    >>> state = qc.LowRank([[1], [2]], [[3]], [[1], [-1]])
    >>> state.rank, state.min()
    (1, -6.0)
    """

    __slots__ = ("S", "V", "X")

    def __init__(self, X: Any, S: Any, V: Any) -> None:
        self.X = _factor("X", X)
        self.V = _factor("V", V)
        shape = self.X.shape[1], self.V.shape[1]
        self.S = as_array("S", S)
        is_vector = self.S.size == max(self.S.shape, default=1)
        if is_vector and shape == (self.S.size, self.S.size):
            self.S = np.diag(self.S.ravel())
        if self.S.shape != shape:
            raise InputError(
                f"S must have shape {shape}, since X has {shape[0]} columns and V has {shape[1]}, "
                f"but has shape {self.S.shape}. F is X S Vᵀ: pass V, not its transpose"
            )

    @classmethod
    @accepts()
    def from_matrix(cls, F: Any, rank: int | None = None, tol: float = 1e-12) -> Self:
        """The fewest singular triplets that give F to `tol` times its norm, but at most `rank`.

        >>> qc.LowRank.from_matrix([[1, 2], [2, 4], [3, 6]])
        LowRank(3 × 2, rank 1)
        """
        F = as_array("F", F)
        tol = non_negative("tol", tol)
        max_rank = F.size if rank is None else integer("rank", rank)
        if F.ndim != 2 or F.size == 0:
            raise InputError(f"F must be a matrix, but has shape {F.shape}")
        require_memory(8.0 * _SVD_COPIES * F.size, "the singular value decomposition of F")
        U, values, Vt = linalg.svd(F, full_matrices=False, check_finite=False)
        scale = values[0] or 1.0
        kept = min(rank_within(values / scale, tol), max_rank)
        return cls(U[:, :kept], values[:kept], Vt[:kept].T)

    @classmethod
    def adopt(cls, X: Array, S: Array, V: Array) -> Self:
        """Wrap contiguous float64 factors whose shapes fit, with no check and no copy."""
        state = object.__new__(cls)
        state.X = X
        state.S = S
        state.V = V
        return state

    @property
    def rank(self) -> int:
        """The number of directions that are stored, whether or not S uses them."""
        return int(min(self.S.shape))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.X), len(self.V)

    def full(self) -> Array:
        """F as a dense matrix."""
        require_memory(8.0 * len(self.X) * len(self.V), f"the full {self.shape} matrix")
        return np.asarray(self.X @ self.S @ self.V.T)

    def min(self) -> float:
        """The least entry of F, found without forming F."""
        from qpcorrect.lowrank.scan import scan  # numba is loaded only when it is needed

        X = np.ascontiguousarray(self.X, float)
        V = np.ascontiguousarray(self.V, float)
        with serial_blas():
            return scan(X.dot(np.asarray(self.S, float)), V).minimum

    def __repr__(self) -> str:
        return f"LowRank({len(self.X)} × {len(self.V)}, rank {self.rank})"


class Triplets(LowRank):
    """A singular value decomposition: X and V are orthonormal, and S is diagonal, largest first."""

    __slots__ = ()

    def leading(self, rank: int) -> LowRank:
        """The best approximation of that rank."""
        X = self.X[:, :rank].copy()
        S = self.S[:rank, :rank].copy()
        V = self.V[:, :rank].copy()
        return LowRank.adopt(X, S, V)


def _factor(name: str, value: Any) -> Array:
    """A checked copy of X or V. A vector becomes one column."""
    factor = as_array(name, value)
    if factor.ndim not in (1, 2) or factor.size == 0:
        raise InputError(f"{name} must be a matrix with one column a direction, not {factor.shape}")
    return factor.reshape(len(factor), -1)


def orthonormal(state: LowRank) -> LowRank:
    """The same F, in new arrays, with orthonormal X and V."""
    state = LowRank(state.X, state.S, state.V)  # its arrays may have been changed since it was made
    X, R_x = _orthonormal_factor(state.X)
    V, R_v = _orthonormal_factor(state.V)
    S = state.S
    if R_x is not None:
        S = R_x @ S
    if R_v is not None:
        S = S @ R_v.T
    size = largest(S)
    if size != 0 and not 1e-120 < size < 1e120:
        raise InputError(
            f"F has a size of about {size:.0e}, too extreme to square; change its unit"
        )
    return LowRank.adopt(X, S, V)


def _orthonormal_factor(factor: Array) -> tuple[Array, Array | None]:
    """Q and R of a thin QR factorisation, or the factor itself and None if it is orthonormal."""
    if largest(factor.T.dot(factor) - np.eye(factor.shape[1])) <= _ORTHONORMAL:
        return factor, None
    Q, R = linalg.qr(factor, mode="economic", check_finite=False)
    return np.ascontiguousarray(Q), R


def decomposed(X: Array, S: Array, V: Array) -> Triplets:
    """The singular triplets of X S Vᵀ, for orthonormal X and V."""
    if min(S.shape) <= _SMALL_CORE:
        routines = linalg.lapack.dgesvd, linalg.lapack.dgesdd
    else:
        routines = linalg.lapack.dgesdd, linalg.lapack.dgesvd
    for svd in routines:
        P, values, Qt, failed = svd(S, full_matrices=False)
        if not failed:
            return Triplets.adopt(X.dot(P), np.diag(values), V.dot(Qt.T))
    raise ComputationError("the singular value decomposition of S did not converge")


def as_triplets(state: LowRank) -> Triplets:
    """The singular triplets of a state whose X and V are orthonormal."""
    if isinstance(state, Triplets):
        return state
    return decomposed(state.X, state.S, state.V)


def distance(a: LowRank, b: LowRank) -> float:
    """‖F_a − F_b‖ for orthonormal factors, accurate even where that is tiny beside ‖F‖."""
    X_overlap = a.X.T @ b.X
    V_overlap = a.V.T @ b.V
    projected_S = X_overlap @ b.S
    # The difference has three orthogonal parts: within both of a's bases, outside its X, and
    # within its X but outside its V.
    within = a.S - projected_S @ V_overlap.T
    outside_X = (b.X - a.X @ X_overlap) @ b.S
    outside_V = (b.V - a.V @ V_overlap) @ projected_S.T
    return float(sum(norm(part) ** 2 for part in (within, outside_X, outside_V)) ** 0.5)


def rank_within(values: Array, tol: float) -> int:
    """How many singular values to keep, so that the norm of the rest is at most `tol` of all.

    `values` is in descending order. At least one is kept.
    """
    tails = list(accumulate(value * value for value in reversed(values.tolist())))
    return max(1, len(tails) - bisect_right(tails, tol**2 * tails[-1]))
