"""A matrix held as factors."""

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


@accepts()
class LowRank:
    """F = X S Vᵀ. The factors are copied. S may be any rectangle, or the vector of its diagonal.

    >>> state = qc.LowRank([[1], [2]], [[3]], [[1], [-1]])
    >>> state.rank, state.min()
    (1, -6.0)
    """

    __slots__ = ("S", "V", "X")

    def __init__(self, X: Any, S: Any, V: Any) -> None:
        self.X, self.V = _factor("X", X), _factor("V", V)
        shape = self.X.shape[1], self.V.shape[1]
        self.S = as_array("S", S)
        is_diagonal = shape[0] == shape[1] == self.S.size == max(self.S.shape, default=1)
        if is_diagonal:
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
        F, tol = as_array("F", F), non_negative("tol", tol)
        most = F.size if rank is None else integer("rank", rank)
        if F.ndim != 2 or F.size == 0:
            raise InputError(f"F must be a matrix, but has shape {F.shape}")
        require_memory(8.0 * 6 * F.size, "the singular value decomposition of F")
        U, values, Vt = linalg.svd(F, full_matrices=False, check_finite=False)
        kept = min(rank_within(values / (values[0] or 1.0), tol), most)
        return cls(U[:, :kept], values[:kept], Vt[:kept].T)

    @classmethod
    def adopt(cls, X: Array, S: Array, V: Array) -> Self:
        """From contiguous float64 factors that are known to fit, with no check and no copy."""
        state = object.__new__(cls)
        state.X, state.S, state.V = X, S, V
        return state

    @property
    def rank(self) -> int:
        """The number of directions that are stored, whether or not S uses them."""
        return int(min(self.S.shape))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.X), len(self.V)

    def full(self) -> Array:
        """F, formed."""
        require_memory(8.0 * len(self.X) * len(self.V), f"the full {self.shape} matrix")
        return np.asarray(self.X @ self.S @ self.V.T)

    def min(self) -> float:
        """The least entry of F, which is not formed."""
        from qpcorrect.lowrank.scan import scan  # numba is loaded only when it is needed

        X, V = np.ascontiguousarray(self.X, float), np.ascontiguousarray(self.V, float)
        with serial_blas:
            return scan(X.dot(np.asarray(self.S, float)), V).minimum

    def __repr__(self) -> str:
        return f"LowRank({len(self.X)} × {len(self.V)}, rank {self.rank})"


class Triplets(LowRank):
    """A singular value decomposition: X and V are orthonormal, and S is diagonal and falling."""

    __slots__ = ()

    def leading(self, rank: int) -> LowRank:
        """The best approximation of that rank."""
        X, S, V = self.X[:, :rank], self.S[:rank, :rank], self.V[:, :rank]
        return LowRank.adopt(X.copy(), S.copy(), V.copy())


def _factor(name: str, value: Any) -> Array:
    factor = as_array(name, value)
    if factor.ndim not in (1, 2) or factor.size == 0:
        raise InputError(f"{name} must be a matrix with one column a direction, not {factor.shape}")
    return factor.reshape(len(factor), -1)


def orthonormal(state: LowRank) -> LowRank:
    """The same F, in new arrays, with orthonormal X and V."""
    state = LowRank(state.X, state.S, state.V)  # its arrays may have been changed since it was made
    (X, left), (V, right) = _orthonormal_factor(state.X), _orthonormal_factor(state.V)
    S = state.S if left is None else left @ state.S
    S = S if right is None else S @ right.T
    if (size := largest(S)) != 0 and not 1e-120 < size < 1e120:
        raise InputError(
            f"F has a size of about {size:.0e}, too extreme to square; change its unit"
        )
    return LowRank.adopt(X, S, V)


def _orthonormal_factor(factor: Array) -> tuple[Array, Array | None]:
    if largest(factor.T.dot(factor) - np.eye(factor.shape[1])) <= _ORTHONORMAL:
        return factor, None
    Q, R = linalg.qr(factor, mode="economic", check_finite=False)
    return np.ascontiguousarray(Q), R


def decomposed(X: Array, S: Array, V: Array) -> Triplets:
    """The singular triplets of X S Vᵀ, for orthonormal X and V."""
    drivers = linalg.lapack.dgesvd, linalg.lapack.dgesdd
    for driver in drivers if min(S.shape) <= _SMALL_CORE else drivers[::-1]:
        P, values, Qt, failed = driver(S, full_matrices=False)
        if not failed:
            break
    else:
        raise ComputationError("the singular value decomposition of S did not converge")
    return Triplets.adopt(X.dot(P), np.diag(values), V.dot(Qt.T))


def as_triplets(state: LowRank) -> Triplets:
    return state if isinstance(state, Triplets) else decomposed(state.X, state.S, state.V)


def distance(a: LowRank, b: LowRank) -> float:
    """‖F_a − F_b‖ for orthonormal factors, accurate even where that is tiny beside ‖F‖."""
    left, right = a.X.T @ b.X, a.V.T @ b.V
    within = left @ b.S
    parts = a.S - within @ right.T, (b.X - a.X @ left) @ b.S, (b.V - a.V @ right) @ within.T
    return float(sum(norm(part) ** 2 for part in parts) ** 0.5)


def rank_within(values: Array, tol: float) -> int:
    """How many of these falling singular values leave a tail within `tol` of their norm."""
    tails = np.cumsum(values[::-1] ** 2)
    return max(1, int(np.count_nonzero(tails > tol**2 * tails[-1])))
