"""The initial state, padded so that the integrator has directions to grow into."""

from typing import cast

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.errors import InputError
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed, orthonormal
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.model.grid import Grid


def initial_data(case: Case, grid: Grid) -> LowRank:
    if case.initial is not None:
        return cast(LowRank, case.initial)
    v, profile = grid.v.coordinates, np.zeros(grid.v.size)
    for density, drift, thermal in case.beams:
        distance = ((v[0] - drift) ** 2 + (v[1:] ** 2).sum(axis=0)) / thermal**2
        profile += density * np.exp(-distance / 2) / (np.sqrt(2 * np.pi) * thermal) ** case.dim
    if not 1e-100 < profile.max() < 1e100:
        raise InputError("the velocity grid misses the beams; check v_max, nv, drift and thermal")
    perturbation = 1 + case.alpha * np.cos(case.k * grid.x.coordinates).sum(axis=0)
    return LowRank(perturbation, 1.0, profile)


def padded(state: LowRank, case: Case, grid: Grid) -> Triplets:
    """The same F at a rank of at least 1 + 4·dim, with zeros for the new singular values."""
    state = orthonormal(state)
    if not state.X.sum(axis=0) @ state.S @ state.V.sum(axis=0) > 0:
        raise InputError("the initial state must have a positive mass")
    state = decomposed(state.X, state.S, state.V)
    used = int(np.count_nonzero(state.S.diagonal() > 1e-15 * state.S[0, 0]))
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
