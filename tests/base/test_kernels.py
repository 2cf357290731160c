import numpy as np
import pytest

from qpcorrect.base.orthonormal import extended
from qpcorrect.base.threads import in_parallel, threads


@pytest.mark.parametrize("n", [3, 15, 16, 17, 100])
def test_extension_is_orthonormal_and_spans_nearly_dependent_rows(n):
    rng = np.random.default_rng(n)
    known = np.linalg.qr(rng.normal(size=(n, 2)))[0].T
    candidates = np.vstack([known[0] + 1e-11 * rng.normal(size=(4, n)), np.zeros(n), known[1]])
    rows = extended(known, candidates, most=8, least=1e-14)
    assert len(rows) == min(n, 6)
    np.testing.assert_array_equal(rows[:2], known)
    np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-14)
    np.testing.assert_allclose(candidates @ rows.T @ rows, candidates, atol=1e-15)


def test_parallel_work_keeps_its_order_and_its_errors():
    with threads(3):
        assert in_parallel(lambda k: k * k, range(50)) == [k * k for k in range(50)]
        with pytest.raises(ZeroDivisionError):
            in_parallel(lambda k: 1 / (k - 7), range(50))
