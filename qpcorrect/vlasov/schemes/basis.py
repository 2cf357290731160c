"""An orthonormal basis on a grid, and its Galerkin coefficients."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import kernel
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.vlasov.model.grid import Space


class Basis:
    """An orthonormal basis B of functions on a grid.

    It is held both as `rows` and as `columns`, since BLAS is fastest on untransposed factors.

    Attributes:
        derivatives: Bᵀ ∂_a B for each axis a. They are antisymmetric.
    """

    def __init__(self, rows: Array, space: Space, smaller: "Basis | None" = None) -> None:
        """If the rows start with those of a `smaller` basis, its derivatives are reused."""
        self.rows = rows
        self.columns = rows.T.copy()
        self.space = space
        self._work = np.empty(rows.shape)
        self.derivatives: list[Array] = []
        old = 0 if smaller is None else len(smaller.rows)
        for axis in range(space.dim):
            new = space.derivative(rows[old:], axis, self._work[old:]).dot(self.columns)
            matrix = np.empty((len(rows), len(rows)))
            matrix[:, old:] = new.T
            if smaller is not None:
                matrix[:old, :old] = smaller.derivatives[axis]
                matrix[old:, :old] = -new[:, :old]  # by antisymmetry
            self.derivatives.append(matrix)

    def augmented(self, directions: Array) -> "Basis":
        """This basis, followed by what the rows of `directions` add to its span."""
        rows = extended(self.rows, directions, most=len(self.rows) + len(directions))
        return Basis(rows, self.space, self)

    def multiplications(self, functions: Array) -> list[Array]:
        """Bᵀ diag(g) B, the Galerkin matrix of the product with g, for each row g."""
        matrices = []
        for g in functions:
            scale_columns(self.rows, g, self._work)
            matrices.append(self._work.dot(self.columns))
        return matrices


@kernel
def scale_columns(matrix: Array, factors: Array, out: Array) -> None:
    """``out = matrix * factors``, without the overhead of a broadcast."""
    for i in range(matrix.shape[0]):
        for j in range(factors.size):
            out[i, j] = matrix[i, j] * factors[j]
