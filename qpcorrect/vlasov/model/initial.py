"""The initial state, padded so that the integrator has directions to grow into."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qpcorrect.arrays import Array, as_array
from qpcorrect.errors import InputError
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed
from qpcorrect.lowrank.squared import Squared
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.functions import as_argument, broadcast
from qpcorrect.vlasov.model.grid import Grid

_ROUNDING = 1e-15  # a singular value under this fraction of the largest counts as zero
_BLOCK = 2**22  # values of a function that exist at a time
_NOT_NEGATIVE = 1e-12  # of the peak of f0; an entry no further under zero is taken for a zero
_LOST_DENSITY = 1e-4  # the fraction of a beam outside the velocity grid
_ALIASED_DENSITY = 1e-3
_POINTS_A_THERMAL = 2  # which resolve a beam, and its first filaments

Blocks = Iterator[tuple[slice, Array]]


def initial_data(case: Case, grid: Grid, max_rank: int) -> LowRank:
    """f0 as factors. Those of a function or an array have about twice `max_rank` directions."""
    if isinstance(case.initial, LowRank):
        return case.initial
    if case.initial is not None:
        return _sketched(partial(_blocks, case, grid), grid, max_rank)
    v = grid.v.coordinates
    profile = np.zeros(grid.v.size)
    for density, drift, thermal in case.beams:
        squares = ((v[0] - drift) ** 2 + (v[1:] ** 2).sum(axis=0)) / thermal**2
        profile += density * np.exp(-squares / 2) / (np.sqrt(2 * np.pi) * thermal) ** case.dim
    if not 1e-100 < profile.max() < 1e100:
        raise InputError("the velocity grid misses the beams; check v_max, nv, drift and thermal")
    perturbation = 1 + case.alpha * np.cos(case.k * grid.x.coordinates).sum(axis=0)
    return LowRank(perturbation, 1.0, profile)


def beam_doubts(case: Case) -> dict[str, str]:
    """By kind, a warning on beams that the velocity grid of one species does not hold."""
    doubts: dict[str, str] = {}
    spacing = 2 * case.v_max / case.points[1]
    for _, drift, thermal in case.beams if case.initial is None else ():
        margins = case.v_max - drift, case.v_max + drift
        lost = sum(math.erfc(margin / (thermal * math.sqrt(2))) / 2 for margin in margins)
        if lost > _LOST_DENSITY:
            doubts.setdefault(
                "beams",
                f"the beam with drift {drift:g} does not fit in v_max = {case.v_max:g}: {lost:.2%} "
                f"of it lies outside. Raise v_max to about {abs(drift) + 6 * thermal:g}",
            )
        # The grid's sum misses the beam's integral by its Fourier transform at 2π/Δv, twice.
        aliased = 2 * math.exp(-2 * (math.pi * min(thermal / spacing, 10.0)) ** 2)
        if aliased > _ALIASED_DENSITY:
            needed = _POINTS_A_THERMAL * 2 * case.v_max / thermal
            doubts.setdefault(
                "narrow",
                f"the beam with drift {drift:g} is too narrow for the velocity grid, whose spacing "
                f"is {spacing / thermal:.2g} times its thermal speed. Its density may be off by "
                f"{min(aliased, 1):.1%}. Raise nv to about {needed:.0f}",
            )
    return doubts


def initial_root(case: Case, grid: Grid, max_rank: int) -> LowRank:
    """√f0 as factors. It need not have the rank of f0, so it is compressed anew."""
    if isinstance(case.initial, Squared):
        return case.initial.root
    if case.initial is not None:
        return _sketched(partial(_root_blocks, case, grid), grid, max_rank)
    f0 = initial_data(case, grid, max_rank)
    return LowRank(np.sqrt(np.abs(f0.X)), 1.0, np.sqrt(f0.V))  # X is negative only by rounding


def _root_blocks(case: Case, grid: Grid) -> Blocks:
    least = peak = 0.0
    for points, block in _blocks(case, grid):
        least = min(least, block.min())
        peak = max(peak, block.max())
        yield points, np.sqrt(np.maximum(block, 0.0))
    if least < -_NOT_NEGATIVE * peak:
        raise InputError(
            f"correction='sqrt' needs an initial f that is not negative, but this one falls to "
            f"{least:.3g}; make it positive first, as qc.correct does"
        )


def initial_matrix(case: Case, grid: Grid) -> Array:
    """f0 at every point, as a new array (Nx, Nv)."""
    if case.initial is None or isinstance(case.initial, LowRank):
        return initial_data(case, grid, 1).full()
    return np.vstack([block for _, block in _blocks(case, grid)])


def _blocks(case: Case, grid: Grid) -> Blocks:
    """Each block of rows of the case's `initial`, after its slice of the points."""
    size = max(1, _BLOCK // grid.v.size)
    v = grid.v.coordinates[:, None, :]
    for first in range(0, grid.x.size, size):
        points = slice(first, first + size)
        if isinstance(case.initial, LowRank):
            yield points, _rows_of(case.initial, points)
            continue
        if isinstance(case.initial, Squared):
            yield points, _rows_of(case.initial.root, points) ** 2
            continue
        if not callable(case.initial):
            yield points, case.initial[points]
            continue
        x = grid.x.coordinates[:, points, None]
        values = as_array("initial(x, v)", case.initial(as_argument(x), as_argument(v)))
        yield points, broadcast("initial(x, v)", values, (x.shape[1], grid.v.size))


def _rows_of(factors: LowRank, points: slice) -> Array:
    return factors.X[points] @ factors.S @ factors.V.T


def _sketched(blocks: Callable[[], Blocks], grid: Grid, max_rank: int) -> LowRank:
    """Factors from two passes over F: random sums of its rows give V, and then K = F V.

    See Halko, Martinsson and Tropp, SIAM Review 53 (2011). It is exact if F has at most
    2·`max_rank` + 10 directions.
    """
    rank = 2 * max_rank + 10
    gaussian = np.random.default_rng(0).normal(size=(rank, grid.x.size))
    sketch = sum(gaussian[:, points] @ block for points, block in blocks())
    V, _ = np.linalg.qr(np.transpose(sketch))
    K = np.vstack([block @ V for _, block in blocks()])
    return LowRank(K, np.ones(V.shape[1]), V)


def least_initial_rank(dim: int) -> int:
    """The rank to which an initial state is padded: one direction, and four more for each axis."""
    return 1 + 4 * dim


def padded(state: LowRank, case: Case, grid: Grid) -> Triplets:
    """Orthonormal factors at a rank of at least 1 + 4·dim, with zeros for the new singular values.

    X gets the sines and cosines of k x_a and 2k x_a, and V its leading column times powers of v_a.
    """
    state = decomposed(state.X, state.S, state.V)
    values = state.S.diagonal()
    used = int(np.count_nonzero(values > _ROUNDING * values[0]))
    rank = min(max(used, least_initial_rank(case.dim)), *state.shape)

    phase = case.k * grid.x.coordinates
    waves = [wave(harmonic * phase) for harmonic in (1, 2) for wave in (np.sin, np.cos)]
    X = _completed(state.X[:, :used], [*waves, np.ones((1, grid.x.size))], rank)
    profiles = [state.V[:, 0] * grid.v.coordinates**power for power in (1, 2, 3, 4)]
    V = _completed(state.V[:, :used], profiles, rank)
    S = np.diag(np.pad(values[:used], (0, rank - used)))
    return Triplets.adopt(X, S, V)


def _completed(basis: Array, directions: list[Array], rank: int) -> Array:
    """The orthonormal columns of `basis`, extended to `rank` columns by the rows of `directions`.

    Unit vectors fill in where the grid is too coarse to tell the directions apart.
    """
    rows = np.vstack([*directions, np.eye(rank, len(basis))])
    sizes = np.abs(rows).max(axis=1)
    rows = rows[sizes > 1e-12 * sizes.max()]  # a wave may vanish at every point, but for rounding
    return np.ascontiguousarray(extended(basis.T, rows, most=rank, least=1e-8).T)
