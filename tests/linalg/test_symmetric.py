from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from qpcorrect.linalg.rows import stored
from qpcorrect.linalg.symmetric import Triangle, bordered, exact_residual, scaled_block


def whole(triangle):
    upper = sparse.csc_matrix(tuple(triangle)).toarray()
    return upper + np.triu(upper, 1).T


def example(layout):
    rng = np.random.default_rng(0)
    P, G, A = (rng.normal(size=(m, 5)) * (rng.random((m, 5)) < 0.6) for m in (5, 3, 2))
    P = P + P.T
    C = np.vstack([G, A])
    triangle = Triangle(*bordered(*(stored(layout(M)) for M in (P, G, A)), 5, 3, 2))
    return triangle, np.block([[P, C.T], [C, np.zeros((5, 5))]])


@pytest.mark.parametrize("layout", [np.array, sparse.csc_matrix])
def test_the_triangle_and_its_blocks_are_those_of_the_dense_matrix(layout):
    triangle, K = example(layout)
    assert np.array_equal(whole(triangle), K)
    kept = np.arange(10) % 3 > 0
    scale = np.arange(1.0, 11.0)
    expected = (np.outer(scale, scale) * K)[kept][:, kept]
    assert whole(Triangle(*scaled_block(*triangle, kept, scale))) == pytest.approx(expected)


def test_a_residual_that_is_all_rounding_comes_out_as_in_rational_arithmetic():
    triangle, K = example(np.array)
    x = np.random.default_rng(1).normal(size=10)
    rhs = K @ x
    exact = [
        float(sum(Fraction(a) * Fraction(b) for a, b in zip(row, x, strict=True)) - Fraction(side))
        for row, side in zip(K, rhs, strict=True)
    ]
    residual, terms = exact_residual(*triangle, x, rhs)
    assert any(exact)
    assert residual == pytest.approx(exact, rel=1e-10, abs=1e-30)
    assert terms == pytest.approx(abs(K) @ abs(x) + abs(rhs))
