"""Move the bases toward those of the nearest matrix that is within the bounds.

Each round clips the iterate, C = clip(X S Vᵀ), restores the moments, and returns to the same rank
by X = qr(C V) and V, Sᵀ = qr(Cᵀ X). C is visited in tiles, and never stored. The rounds only choose
bases: the result is the answer of the QP in them, which is verified as any other.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import block_diag

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.conserved import Targets
from qpcorrect.correction.options import Positivity
from qpcorrect.linalg.jit import kernel
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.factors import LowRank, distance
from qpcorrect.runtime.parallel import parallel_for

_MOST_ROUNDS, _FEWEST_ROUNDS = 100, 8
_ENTRIES = 2e9  # that all rounds together may visit, unless that leaves too few
_SETTLED = 1e-4  # the rounds end when one moves F by this fraction of its whole change
_TILE = 128, 256


def in_moved_bases(state: LowRank, targets: Targets, settings: Positivity) -> LowRank:
    """The projection of a scaled state on bases of the same rank that suit the bounds better."""
    clipping, last, current = _Clipping(state, targets, settings), state, state
    affordable = int(_ENTRIES / (len(state.X) * len(state.V)))
    for k in range(min(max(affordable, _FEWEST_ROUNDS), _MOST_ROUNDS)):
        ahead = _extrapolated(current, last, (k - 1) / (k + 3)) if k > 1 else current
        last, current = current, clipping.round(ahead, current)
        if distance(current, last) <= _SETTLED * distance(current, state):
            break
    X, V = current.X, current.V
    return LowRank.adopt(X, X.T @ state.X @ state.S @ (state.V.T @ V), V)


def _extrapolated(current: LowRank, last: LowRank, momentum: float) -> LowRank:
    """current + momentum·(current − last). As Nesterov's does, it saves most of the rounds."""
    S = block_diag((1 + momentum) * current.S, -momentum * last.S)
    return LowRank.adopt(np.hstack([current.X, last.X]), S, np.hstack([current.V, last.V]))


class _Clipping:
    """The moments are restored by C + R ∘ Σ λ_k a_k b_kᵀ, where R is the room inside the bounds."""

    def __init__(self, state: LowRank, targets: Targets, settings: Positivity) -> None:
        self.weights, (self.left, self.right) = targets.weights, targets.constants
        self.bounds = settings.floor, np.inf if settings.ceiling is None else settings.ceiling
        # An invariant is held by its linear part, such as the kinetic energy.
        parts = [i.uniform / self.right for i, _ in targets.invariants if i.uniform is not None]
        self.a = np.vstack([targets.a, *[self.left / norm(self.left)] * len(parts)])
        self.b = np.vstack([targets.b, *(b / (norm(b) or 1.0) for b in parts)])
        self.values = ((self.a @ state.X @ state.S) * (self.b @ state.V)).sum(axis=1)
        self.values[: targets.values.size] = targets.values
        self.pairs = np.triu_indices(len(self.a))

    def round(self, ahead: LowRank, state: LowRank) -> LowRank:
        """Clip `ahead`, and return to the rank of `state`, starting from its bases."""
        plain, rank, (k, l) = self.weights.unscaled(ahead), state.rank, self.pairs
        K, V = plain.X @ plain.S, plain.V
        a, b = self.a / self.left, self.b / self.right  # on F itself, as the changes are made
        of_C = np.hstack([state.V, self.b.T]) * self.right[:, None]
        of_room = np.ascontiguousarray((self.b[k] * self.b[l]).T)

        def first_pass(rows: slice) -> Array:
            sums = np.zeros((len(K[rows]), of_C.shape[1] + k.size))
            for columns, C, room in self._tiles(K[rows], V):
                sums += np.hstack([C @ of_C[columns], room @ of_room[columns]])
            return sums

        CV, Cb, room_bb = np.hsplit(_by_rows(first_pass, len(K)), [rank, of_C.shape[1]])
        X = extended(state.X.T[:0], CV.T * self.left, state.X.T, most=rank).T.copy()
        gram = np.zeros((len(a), len(a)))
        gram[k, l] = gram[l, k] = (self.a[k] * self.a[l] * room_bb.T).sum(axis=1)
        missing = self.values - (self.a * self.left * Cb.T).sum(axis=1)
        a = a * np.linalg.lstsq(gram, missing, 1e-12)[0][:, None] if k.size else a
        of_C = X * self.left[:, None]

        def second_pass(columns: slice) -> Array:
            sums = np.zeros((len(V[columns]), rank))
            for rows, C, room in self._tiles(V[columns], K):
                room *= b[:, columns].T @ a[:, rows]
                C += room
                sums += C @ of_C[rows]
            return sums

        L = _by_rows(second_pass, len(V)).T * self.right
        V = extended(L[:0], L, state.V.T, most=rank).T.copy()
        return LowRank.adopt(X, L @ V, V)

    def _tiles(self, K: Array, V: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Runs of columns of K Vᵀ, clipped, and their room."""
        for first in range(0, len(V), _TILE[1]):
            columns = slice(first, first + _TILE[1])
            C = K @ V[columns].T
            yield columns, C, _clip(C.ravel(), *self.bounds).reshape(C.shape)


def _by_rows(work: Callable[[slice], Array], size: int) -> Array:
    runs = [slice(first, first + _TILE[0]) for first in range(0, size, _TILE[0])]
    return np.vstack(parallel_for(lambda piece: work(runs[piece]), len(runs)))


@kernel
def _clip(values: Array, floor: float, ceiling: float) -> Array:
    """Clip the values in place, and return the distance of each from the nearer bound."""
    room = np.empty(values.size)
    for k in range(values.size):
        values[k] = inside = min(max(values[k], floor), ceiling)
        room[k] = min(inside - floor, ceiling - inside)
    return room
