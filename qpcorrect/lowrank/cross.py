"""Factors of a matrix from a few of its columns and rows, tested on others.

This is an interpolatory, or CUR, approximation, as in Dektor and Einkemmer, arXiv:2411.15990.
"""

import numpy as np
from scipy import linalg

from qpcorrect.arrays import Array, Index, norm
from qpcorrect.lowrank.matrices import Factored, GridMatrix

_SAMPLED = 4  # columns for each direction that is known
_TESTED = 2
_MOST_SHARE = 1 / 4  # of all columns, or of all rows; beyond that, nothing would be gained
_TRUNCATION = 0.3  # of the tolerance; interpolation magnifies what is cut


def cross_approximation(matrix: GridMatrix, V: Array, tol: float) -> Factored | None:
    """The matrix within about `tol` in the Frobenius norm, or None if that takes many entries.

    The orthonormal rows of V nearly span its rows, and so tell which columns matter. Some of those
    give a basis in x. Pivoted QR picks the rows from which all others then follow.
    """
    height, width = matrix.shape
    chances = 0.9 * np.einsum("aj,aj->j", V, V) / len(V) + 0.1 / width
    chances /= chances.sum()
    rng = np.random.default_rng(0)

    def drawn(count: int) -> tuple[Array, Index, Array]:
        """Columns, their places, and weights with which their norm estimates the whole one."""
        places = rng.choice(width, count, p=chances)
        return matrix.columns(places), places, (count * chances[places]) ** -0.5

    tested, places, test_weights = drawn(_TESTED * len(V))
    count = _SAMPLED * len(V)
    while count <= _MOST_SHARE * min(height, width):
        columns, _, weights = drawn(count)
        basis, values, _ = linalg.svd(columns * weights, full_matrices=False, check_finite=False)
        tails = np.sqrt(np.cumsum(values[::-1] ** 2))
        basis = basis[:, : max(np.count_nonzero(tails > _TRUNCATION * tol), 1)]
        _, order = linalg.qr(basis.T, mode="r", pivoting=True, check_finite=False)
        pivots = order[: basis.shape[1]]
        interpolation = np.linalg.solve(basis[pivots].T, basis.T)
        if norm((interpolation.T @ tested[pivots] - tested) * test_weights) <= tol:
            rows = matrix.rows(pivots)
            is_consistent = norm((rows[:, places] - tested[pivots]) * test_weights) <= tol
            return Factored(interpolation, rows) if is_consistent else None
        count *= 2
    return None
