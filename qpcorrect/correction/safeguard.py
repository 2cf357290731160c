"""Bases in which a correction is feasible, and small.

Where f is tiny, so are all basis vectors, and lifting a tail costs a large change or cannot be
done. A constant vector in both bases lifts everything at a known price.
"""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.correction.attempts import BasisChoice, Lifted
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.factors import LowRank, Triplets

_NEGLIGIBLE = 1e-6  # of the largest singular value
_NEW = 1e-13  # a vector with less than this outside a basis is in it already


def is_small(lifted: Lifted, state: LowRank) -> bool:
    """Whether the change is negligible, or costs no more than lifting all of F by a constant."""
    if lifted.size <= lifted.violation * (len(state.X) * len(state.V)) ** 0.5:
        return True
    if isinstance(state, Triplets):
        return bool(lifted.size <= _NEGLIGIBLE * state.S[0, 0])
    return bool(lifted.size <= _NEGLIGIBLE * np.linalg.norm(state.S, 2))


def enriched(
    untruncated: Triplets,
    rank: int,
    max_rank: int,
    constants: tuple[Array, Array],
    profile: Array | None = None,
) -> BasisChoice:
    """The state, projected on its leading directions, the constants and, in V, the profile."""
    X_constant, V_constant = constants
    wanted = V_constant[None]
    if profile is not None:
        wanted = np.stack([profile, V_constant])
    kept = max(0, min(rank, max_rank - len(wanted)))
    width = min(kept + len(wanted), max_rank)
    X = _basis(untruncated.X, kept, X_constant[None], width)
    V = _basis(untruncated.V, kept, wanted, width)
    S = (X.dot(untruncated.X) * untruncated.S.diagonal()).dot(V.dot(untruncated.V).T)
    return BasisChoice(LowRank.adopt(X.T.copy(), S, V.T.copy()), True, profile)


def _basis(directions: Array, kept: int, wanted: Array, width: int) -> Array:
    """`width` orthonormal rows: the first `kept` directions, and then the wanted vectors.

    If one of those adds nothing, a discarded direction takes its place.
    """
    reserve = directions[:, kept : width + len(wanted)]
    rows = extended(directions[:, :kept].T, wanted, reserve.T, most=width, least=_NEW)
    if len(rows) < min(width, len(directions)):  # there was no reserve: take smooth waves
        points = (np.arange(len(directions)) + 0.5) / len(directions)
        waves = np.cos(np.pi * np.outer(np.arange(1, width + 1), points))
        rows = extended(rows, waves, most=width, least=1e-6)
    return rows
