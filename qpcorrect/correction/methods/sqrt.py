"""The square root of any F: G = √max(F, 0), truncated, with the moments of G² restored.

Holding √f is the idea of Ye and Loureiro (2024). F is visited in blocks of rows, and never stored.
States here are scaled; see `Weights`. So is G, which is therefore least in the weighted norm.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.attempts import Attempt, Unverified
from qpcorrect.correction.conserved import Invariant, Targets
from qpcorrect.correction.restoring import Misses, Restorer
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed, orthonormal
from qpcorrect.lowrank.matrices import Factored, GridMatrix, Roots, projected
from qpcorrect.lowrank.squared import Squared, pair_numbers

_OVERSAMPLING = 6  # directions beyond the rank, which make the leading ones converge
_MOST_ROUNDS = 12
_SETTLED = 1e-2  # of the first discarded singular value, for the change of those that are kept
_ROUNDING = 1e-14  # of the largest


class Rooted(NamedTuple):
    """A root with the moments, and the truncation before that, from which the next call starts."""

    root: LowRank
    untruncated: Triplets


class Change(NamedTuple):
    """What a square root has made of F. `size` is the scaled norm of the change."""

    size: float
    least_before: float
    least_after: float


def square_root(
    state: LowRank,
    rank: int,
    targets: Targets,
    last: Triplets | None,
    restorer: Restorer,
    attempts: list[Attempt],
) -> Rooted:
    """A G of this rank whose square is near F, and has its moments. It may raise `Unverified`."""
    x_roots, v_roots = targets.constants
    F = Factored((state.X @ state.S).T * x_roots, state.V.T * v_roots)  # so that its root is scaled
    untruncated = _leading_triplets(Roots(F), rank, last)
    if untruncated.S[0, 0] == 0:
        raise Unverified("F has no positive entry")
    root = untruncated.leading(rank)
    (restored,) = restorer.restored([root], _misses(root, targets), attempts)
    return Rooted(restored, untruncated)


def change_of(state: LowRank, root: LowRank, targets: Targets) -> Change:
    """Compare F with G², in one pass over both."""
    weights = targets.weights
    x_roots, v_roots = targets.constants
    before, G = weights.unscaled(state), weights.unscaled(root)
    G_rows = Factored((G.X @ G.S).T, G.V.T)
    squares = 0.0
    least_before = least_after = np.inf
    for points, F in Factored((before.X @ before.S).T, before.V.T).blocks():
        squared = G_rows.rows(points) ** 2
        squares += norm((squared - F) * x_roots[points, None] * v_roots) ** 2
        least_before = min(least_before, float(F.min()))
        least_after = min(least_after, float(squared.min()))
    return Change(squares**0.5, least_before, least_after)


def _leading_triplets(G: GridMatrix, rank: int, last: Triplets | None) -> Triplets:
    """By subspace iteration, from the last bases, and from random vectors where those run out."""
    width = min(rank + _OVERSAMPLING, *G.shape)
    rng = np.random.default_rng(0)
    X, V = (rng.normal(size=(width, size)) for size in G.shape)
    if last is not None and last.shape == G.shape:
        known = min(last.rank, max(width - 2, 1))
        V[:known] = last.V.T[:known]
    values = np.full(width, np.inf)
    for _ in range(_MOST_ROUNDS):
        X, S, V = projected(G, X, V, width)
        triplets = decomposed(X.T, S, V.T)
        earlier, values = values, triplets.S.diagonal()
        allowed = max(_SETTLED * values[min(rank, width - 1)], _ROUNDING * values[0])
        if width == min(G.shape) or np.abs(values - earlier)[:rank].max() <= allowed:
            break
    return triplets


def _misses(root: LowRank, targets: Targets) -> Misses:
    """A moment aᵀ G² b is trace(Sᵀ A S B), with A = Xᵀ diag(a) X and B = Vᵀ diag(b) V."""
    x_roots, v_roots = targets.constants
    a, b = targets.a / x_roots, targets.b / v_roots
    A, B = _grams(root.X, a), _grams(root.V, b)
    sizes = ((_grams(root.X, np.abs(a)) @ root.S @ _grams(root.V, np.abs(b))) * root.S).sum((1, 2))
    sizes = np.fmax(np.fmax(sizes, np.abs(targets.values)), 1e-300)

    def misses(cores: Sequence[Array]) -> tuple[Array, list[Array]]:
        (S,) = cores
        gradients = 2 * A @ S @ B
        found = list(((gradients * S).sum(axis=(1, 2)) / 2 - targets.values) / sizes)
        rows = list(gradients.reshape(len(A), S.size) / sizes[:, None])
        for invariant, target in targets.invariants:
            value, gradient = _invariant_at(invariant, LowRank.adopt(root.X, S, root.V), targets)
            size = max(abs(target), norm(gradient) * norm(S), 1e-300)
            found.append((value - target) / size)
            rows.append(gradient.ravel() / size)
        return np.array(found), [np.reshape(rows, (-1, S.size))]

    return misses


def _grams(basis: Array, functions: Array) -> Array:
    rank = basis.shape[1]
    return np.reshape([(basis.T * function) @ basis for function in functions], (-1, rank, rank))


def _invariant_at(invariant: Invariant, root: LowRank, targets: Targets) -> tuple[float, Array]:
    """Its value at G², which it is given as factors, and its gradient in the S of G."""
    weights = targets.weights
    products = weights.scaled(Squared(weights.unscaled(root)).expanded())
    state = orthonormal(products)
    value, gradient = invariant.evaluate(weights.for_user(state))
    in_products = weights.unit * (products.X.T @ state.X) @ gradient @ (state.V.T @ products.V)
    rows, columns = (pair_numbers(size) for size in root.S.shape)
    return value, 2 * np.einsum("ijkl,jl->ik", in_products[rows][:, :, columns], root.S)
