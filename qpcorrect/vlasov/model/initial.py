"""The initial state, padded so that the integrator has directions to grow into."""

from collections.abc import Iterator

import numpy as np

from qpcorrect.arrays import Array, as_array
from qpcorrect.errors import InputError
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed, orthonormal
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.model.functions import as_argument, broadcast
from qpcorrect.vlasov.model.grid import Grid

_ROUNDING = 1e-15  # of the largest singular value
_BLOCK = 2**22  # values of a function that exist at a time


def initial_data(case: Case, grid: Grid, max_rank: int) -> LowRank:
    """f0 as factors. Those of a function or an array have about twice `max_rank` directions."""
    if isinstance(case.initial, LowRank):
        return case.initial
    if case.initial is not None:
        return _sketched(case, grid, 2 * max_rank + 10)
    v, profile = grid.v.coordinates, np.zeros(grid.v.size)
    for density, drift, thermal in case.beams:
        distance = ((v[0] - drift) ** 2 + (v[1:] ** 2).sum(axis=0)) / thermal**2
        profile += density * np.exp(-distance / 2) / (np.sqrt(2 * np.pi) * thermal) ** case.dim
    if not 1e-100 < profile.max() < 1e100:
        raise InputError("the velocity grid misses the beams; check v_max, nv, drift and thermal")
    perturbation = 1 + case.alpha * np.cos(case.k * grid.x.coordinates).sum(axis=0)
    return LowRank(perturbation, 1.0, profile)


def initial_matrix(case: Case, grid: Grid) -> Array:
    """f0 at every point, as a new array (Nx, Nv)."""
    if case.initial is None or isinstance(case.initial, LowRank):
        return initial_data(case, grid, 1).full()
    return np.vstack([block for _, block in _blocks(case, grid)])


def _blocks(case: Case, grid: Grid) -> Iterator[tuple[slice, Array]]:
    """Runs of rows of a function's or an array's F."""
    size, v = max(1, _BLOCK // grid.v.size), grid.v.coordinates[:, None, :]
    for first in range(0, grid.x.size, size):
        points = slice(first, first + size)
        if not callable(case.initial):
            yield points, case.initial[points]
            continue
        x = grid.x.coordinates[:, points, None]
        values = as_array("initial(x, v)", case.initial(as_argument(x), as_argument(v)))
        yield points, broadcast("initial(x, v)", values, (x.shape[1], grid.v.size))


def _sketched(case: Case, grid: Grid, rank: int) -> LowRank:
    """Factors from two passes over F: random sums of its rows give V, and then K = F V.

    See Halko, Martinsson and Tropp, SIAM Review 53 (2011). It is exact if F has at most that rank.
    """
    weights = np.random.default_rng(0).normal(size=(rank, grid.x.size))
    sums = sum(weights[:, points] @ block for points, block in _blocks(case, grid))
    V = np.linalg.qr(np.transpose(sums))[0]
    K = np.vstack([block @ V for _, block in _blocks(case, grid)])
    return LowRank(K, np.ones(V.shape[1]), V)


def padded(state: LowRank, case: Case, grid: Grid) -> Triplets:
    """The same F at a rank of at least 1 + 4·dim, with zeros for the new singular values."""
    state = orthonormal(state)
    if not state.X.sum(axis=0) @ state.S @ state.V.sum(axis=0) > 0:
        raise InputError("the initial state must have a positive mass")
    state = decomposed(state.X, state.S, state.V)
    used = int(np.count_nonzero(state.S.diagonal() > _ROUNDING * state.S[0, 0]))
    rank = min(max(used, 1 + 4 * case.dim), *state.shape)
    phase, v = case.k * grid.x.coordinates, grid.v.coordinates
    waves = [wave(m * phase) for m in (1, 2) for wave in (np.sin, np.cos)]
    X = _completed(state.X[:, :used], [*waves, np.ones((1, grid.x.size))], rank)
    V = _completed(state.V[:, :used], [state.V[:, 0] * v**p for p in (1, 2, 3, 4)], rank)
    return Triplets.adopt(X, np.diag(np.pad(state.S.diagonal()[:used], (0, rank - used))), V)


def _completed(basis: Array, directions: list[Array], rank: int) -> Array:
    """Points of the grid serve last, where it is too coarse to tell the directions apart."""
    candidates = np.vstack([*directions, np.eye(rank, len(basis))])
    candidates = candidates[np.abs(candidates).max(axis=1) > 1e-12 * np.abs(candidates).max()]
    return np.ascontiguousarray(extended(basis.T, candidates, most=rank, least=1e-8).T)
