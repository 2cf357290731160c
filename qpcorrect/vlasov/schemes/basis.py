"""An orthonormal basis on a grid, and its Galerkin coefficients."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.linalg.jit import kernel
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.vlasov.model.grid import Space


class Basis:
    """B, held both as `rows` and as `columns`, since BLAS is fastest on untransposed factors.

    Attributes:
        derivatives: Bᵀ ∂_a B for each axis. They are antisymmetric.
    """

    def __init__(self, rows: Array, space: Space, smaller: "Basis | None" = None) -> None:
        """What is known of a `smaller` basis, whose rows come first, is not computed again."""
        self.rows, self.columns, self.space = rows, rows.T.copy(), space
        self._work = np.empty(rows.shape)
        self.derivatives: list[Array] = []
        old = len(smaller.rows) if smaller else 0
        for axis in range(space.dim):
            new = space.derivative(rows[old:], axis, self._work[old:]).dot(self.columns)
            matrix = np.empty((len(rows), len(rows)))
            matrix[:, old:] = new.T
            if smaller:
                matrix[:old, :old], matrix[old:, :old] = smaller.derivatives[axis], -new[:, :old]
            self.derivatives.append(matrix)

    def augmented(self, candidates: Array) -> "Basis":
        """This basis, followed by what the candidates add to it."""
        rows = extended(self.rows, candidates, most=len(self.rows) + len(candidates))
        return Basis(rows, self.space, self)

    def weighted(self, weights: Array) -> list[Array]:
        """Bᵀ diag(w) B for each row w of the weights."""
        matrices = []
        for w in weights:
            scale_columns(self.rows, w, self._work)
            matrices.append(self._work.dot(self.columns))
        return matrices


@kernel
def scale_columns(matrix: Array, factors: Array, out: Array) -> None:
    """``out = matrix * factors``, without the overhead of a broadcast."""
    for i in range(matrix.shape[0]):
        for j in range(factors.size):
            out[i, j] = matrix[i, j] * factors[j]
