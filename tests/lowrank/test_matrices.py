import numpy as np
import pytest

from qpcorrect.lowrank.matrices import Dense, Factored, Sum

RNG = np.random.default_rng(0)
K = RNG.normal(size=(3, 40))
L = RNG.normal(size=(3, 2**14))  # so wide that a block has 16 rows
F = RNG.normal(size=(40, 2**14))


@pytest.mark.parametrize(
    ("matrix", "formed"),
    [
        (Dense(F), F),
        (Factored(K, L), K.T @ L),
        (Sum(2.0, Dense(F), -3.0, Factored(K, L)), 2 * F - 3 * K.T @ L),
    ],
    ids=["dense", "factored", "sum"],
)
def test_its_blocks_and_products_are_those_of_the_formed_matrix(matrix, formed):
    blocks = [block for _, block in matrix.blocks()]
    assert len(blocks) == 3
    np.testing.assert_allclose(np.vstack(blocks), formed, atol=1e-12)
    np.testing.assert_allclose(matrix.times(L), (formed @ L.T).T, atol=1e-9)
    np.testing.assert_allclose(matrix.transposed_times(K), K @ formed, atol=1e-9)
