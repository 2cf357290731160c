"""A matrix that is held as the factors of its square root, and so has no negative entry."""

from collections.abc import Iterator

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank

_BLOCK = 2**18  # entries that exist at a time


class Squared:
    """F = G², entry by entry, where G is the `LowRank` in `root`. G may have either sign.

    >>> state = qc.Squared(qc.LowRank([[1], [2]], [[1]], [[1], [-3]]))
    >>> state.full().tolist(), state.rank, state.min()
    ([[1.0, 9.0], [4.0, 36.0]], 1, 1.0)
    """

    __slots__ = ("root",)

    def __init__(self, root: LowRank) -> None:
        if not isinstance(root, LowRank):
            raise InputError(f"root must be a LowRank, not {type(root).__name__}")
        self.root = root

    @property
    def rank(self) -> int:
        """That of the root."""
        return self.root.rank

    @property
    def shape(self) -> tuple[int, int]:
        return self.root.shape

    def full(self) -> Array:
        """F as a dense matrix."""
        G = self.root.full()
        return np.square(G, out=G)

    def expanded(self) -> LowRank:
        """F itself as factors, of rank r(r + 1)/2: the products of G's directions, in pairs.

        They are not orthonormal.

        >>> state = qc.Squared(qc.LowRank(np.eye(2), [[1, 2], [0, -3]], np.eye(2)))
        >>> state.expanded().rank, state.expanded().full().tolist()
        (3, [[1.0, 4.0], [0.0, 9.0]])
        """
        X, S, V = self.root.X, self.root.S, self.root.V
        i, j = np.triu_indices(S.shape[0])
        k, l = np.triu_indices(S.shape[1])
        core = S[i][:, k] * S[j][:, l] + S[i][:, l] * S[j][:, k]
        orders = np.outer(2 - (i == j), 2 - (k == l))  # in which a pair of pairs occurs
        return LowRank(X[:, i] * X[:, j], orders * core / 2, V[:, k] * V[:, l])

    def min(self) -> float:
        """The least entry of F, which is formed in blocks of rows."""
        return float(np.min([block.min() for block in self._blocks()]))

    def _blocks(self) -> Iterator[Array]:
        K = self.root.X @ self.root.S
        size = max(1, _BLOCK // len(self.root.V))
        for first in range(0, len(K), size):
            yield (K[first : first + size] @ self.root.V.T) ** 2

    def __repr__(self) -> str:
        return f"Squared({self.root!r})"


def pair_numbers(rank: int) -> Index:
    """For directions i and j of a root, the number of their product in `Squared.expanded`."""
    i, j = np.triu_indices(rank)
    numbers = np.empty((rank, rank), np.int64)
    numbers[i, j] = numbers[j, i] = np.arange(i.size)
    return numbers


State = LowRank | Squared
