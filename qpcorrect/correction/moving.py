"""Move the bases toward those of the nearest matrix that is within the bounds.

Each round clips the iterate, C = clip(X S Vᵀ), restores the moments, and returns to the same rank
by X = qr(C V) and V, Sᵀ = qr(Cᵀ X). C is visited in tiles, and never stored. The rounds only choose
bases: the result is the answer of the QP in them, which is verified as any other.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import block_diag

from qpcorrect.arrays import Array, norm
from qpcorrect.compiling.kernels import kernel
from qpcorrect.correction.conserved import Targets
from qpcorrect.correction.options import Positivity
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.factors import LowRank, distance
from qpcorrect.runtime.threads import parallel_for

_FEWEST_ROUNDS = 8
_MOST_ROUNDS = 100
_MOST_ENTRIES = 2e9  # that all rounds together may visit, unless that leaves too few rounds
_SETTLED = 1e-4  # the rounds end when one moves F by this fraction of its whole change
_TILE_ROWS = 128
_TILE_COLUMNS = 256


def in_moved_bases(state: LowRank, targets: Targets, settings: Positivity) -> LowRank:
    """The projection of a scaled state on bases of the same rank that suit the bounds better."""
    clipping = _Clipping(state, targets, settings)
    affordable = int(_MOST_ENTRIES / (len(state.X) * len(state.V)))
    rounds = min(max(affordable, _FEWEST_ROUNDS), _MOST_ROUNDS)
    last = state
    current = state
    for k in range(rounds):
        ahead = _extrapolated(current, last, momentum=(k - 1) / (k + 3)) if k > 1 else current
        last = current
        current = clipping.round(ahead, last)
        if distance(current, last) <= _SETTLED * distance(current, state):
            break
    S = current.X.T @ state.X @ state.S @ (state.V.T @ current.V)
    return LowRank.adopt(current.X, S, current.V)


def _extrapolated(current: LowRank, last: LowRank, momentum: float) -> LowRank:
    """current + momentum·(current − last). This Nesterov step saves most of the rounds."""
    S = block_diag((1 + momentum) * current.S, -momentum * last.S)
    return LowRank.adopt(np.hstack([current.X, last.X]), S, np.hstack([current.V, last.V]))


class _Clipping:
    """Rounds of clipping F, restoring its moments, and returning to its rank.

    The moments are restored by C + R ∘ Σ λ_k a_k b_kᵀ, where C is the clipped matrix and R is the
    room inside the bounds: the distance of each entry from the nearer one.
    """

    def __init__(self, state: LowRank, targets: Targets, settings: Positivity) -> None:
        self.weights = targets.weights
        self.x_roots, self.v_roots = targets.constants  # of the weights
        self.floor = settings.floor
        self.ceiling = np.inf if settings.ceiling is None else settings.ceiling
        a_rows = [targets.a]
        b_rows = [targets.b]
        # An invariant is held by its linear part, such as the kinetic energy.
        for invariant, _ in targets.invariants:
            if invariant.uniform is not None:
                b = invariant.uniform / self.v_roots
                a_rows.append(self.x_roots / norm(self.x_roots))
                b_rows.append(b / (norm(b) or 1.0))
        self.a = np.vstack(a_rows)
        self.b = np.vstack(b_rows)
        self.values = ((self.a @ state.X @ state.S) * (self.b @ state.V)).sum(axis=1)
        self.values[: targets.values.size] = targets.values
        self.pairs = np.triu_indices(len(self.a))  # of moments, k ≤ l

    def round(self, ahead: LowRank, state: LowRank) -> LowRank:
        """Clip `ahead`, and return to the rank of `state`, starting from its bases."""
        plain = self.weights.unscaled(ahead)
        K = plain.X @ plain.S
        CV, Cb, room_bb = self._row_products(K, plain.V, state)
        X = _basis(CV.T * self.x_roots, state.X, state.rank)
        a, b = self._restoring_terms(Cb, room_bb)
        CX = self._column_products(K, plain.V, X, a, b)
        L_transposed = CX.T * self.v_roots
        V = _basis(L_transposed, state.V, state.rank)
        return LowRank.adopt(X, L_transposed @ V, V)

    def _row_products(self, K: Array, V: Array, state: LowRank) -> list[Array]:
        """Three products, from one pass over C = clip(K Vᵀ) and its room R.

        They are C times the V of `state`, C times each b_k, and R times each b_k ∘ b_l.
        """
        k, l = self.pairs
        times_C = np.hstack([state.V, self.b.T]) * self.v_roots[:, None]
        times_room = np.ascontiguousarray((self.b[k] * self.b[l]).T)

        def products_of(rows: slice) -> Array:
            sums = np.zeros((len(K[rows]), times_C.shape[1] + times_room.shape[1]))
            for columns, C, room in self._tiles(K[rows], V):
                sums += np.hstack([C @ times_C[columns], room @ times_room[columns]])
            return sums

        products = _in_row_blocks(products_of, len(K))
        return np.hsplit(products, [state.rank, times_C.shape[1]])

    def _restoring_terms(self, Cb: Array, room_bb: Array) -> tuple[Array, Array]:
        """The rows λ_k a_k and b_k that restore the moments. They act on F itself, unscaled."""
        a = self.a / self.x_roots
        b = self.b / self.v_roots
        if len(a) == 0:
            return a, b
        k, l = self.pairs
        gram = np.zeros((len(a), len(a)))
        gram[k, l] = (self.a[k] * self.a[l] * room_bb.T).sum(axis=1)
        gram[l, k] = gram[k, l]
        missing = self.values - (self.a * self.x_roots * Cb.T).sum(axis=1)
        multipliers = np.linalg.lstsq(gram, missing, rcond=1e-12)[0]
        return a * multipliers[:, None], b

    def _column_products(self, K: Array, V: Array, X: Array, a: Array, b: Array) -> Array:
        """(C + R ∘ aᵀb)ᵀ times the new basis X, from one pass over the transpose of C."""
        times_C = X * self.x_roots[:, None]

        def products_of(columns: slice) -> Array:
            sums = np.zeros((len(V[columns]), X.shape[1]))
            for rows, C, room in self._tiles(V[columns], K):
                room *= b[:, columns].T @ a[:, rows]
                C += room
                sums += C @ times_C[rows]
            return sums

        return _in_row_blocks(products_of, len(V))

    def _tiles(self, K: Array, V: Array) -> Iterator[tuple[slice, Array, Array]]:
        """K Vᵀ, clipped, a tile at a time. Each tile comes with its columns and its room."""
        for first in range(0, len(V), _TILE_COLUMNS):
            columns = slice(first, first + _TILE_COLUMNS)
            C = K @ V[columns].T
            room = _clip(C.ravel(), self.floor, self.ceiling)
            yield columns, C, room.reshape(C.shape)


def _basis(rows: Array, old_basis: Array, rank: int) -> Array:
    """Orthonormal columns that span `rows`. Where they lack rank, `old_basis` fills them up."""
    nothing = rows[:0]
    return extended(nothing, rows, old_basis.T, most=rank).T.copy()


def _in_row_blocks(work: Callable[[slice], Array], size: int) -> Array:
    """Cut `size` rows into blocks, call `work` on them in parallel, and stack the results."""
    blocks = [slice(first, first + _TILE_ROWS) for first in range(0, size, _TILE_ROWS)]
    return np.vstack(parallel_for(lambda k: work(blocks[k]), len(blocks)))


@kernel
def _clip(values: Array, floor: float, ceiling: float) -> Array:
    """Clip the values in place, and return the distance of each from the nearer bound."""
    room = np.empty(values.size)
    for k in range(values.size):
        inside = min(max(values[k], floor), ceiling)
        values[k] = inside
        room[k] = min(inside - floor, ceiling - inside)
    return room
