import numpy as np
import pytest

from qpcorrect.linalg.orthonormal import extended, thin_qr


@pytest.mark.parametrize("n", [3, 15, 16, 17, 100])
def test_extension_is_orthonormal_and_spans_nearly_dependent_rows(n):
    rng = np.random.default_rng(n)
    known = np.linalg.qr(rng.normal(size=(n, 2)))[0].T
    block = np.vstack([known[0] + 1e-11 * rng.normal(size=(4, n)), np.zeros(n), known[1]])
    rows = extended(known, block, most=8, least=1e-14)
    assert len(rows) == min(n, 6)
    np.testing.assert_array_equal(rows[:2], known)
    np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-14)
    np.testing.assert_allclose(block @ rows.T @ rows, block, atol=1e-15)


@pytest.mark.parametrize("shape", [(1, 1), (5, 5), (17, 3), (300, 21)])
def test_thin_qr_of_graded_columns(shape):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=shape) * 0.3 ** np.arange(shape[1]) @ np.tri(shape[1]).T
    Q, R = thin_qr(matrix)
    np.testing.assert_allclose(Q.T @ Q, np.eye(shape[1]), atol=1e-14)
    np.testing.assert_allclose(Q @ R, matrix, atol=1e-14)
