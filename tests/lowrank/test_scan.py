import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qpcorrect.lowrank.scan import Scan, full_scan, screened_scan
from qpcorrect.runtime.threads import threads


def factors(seed, rows, columns, rank, smooth):
    """A product with Gaussian tails, so that most entries are tiny, or a rough one."""
    rng = np.random.default_rng(seed)
    if not smooth:
        return rng.normal(size=(rows, rank)), rng.normal(size=(columns, rank))
    x = rng.uniform(0, 2 * np.pi, (rows, 1))
    v = rng.uniform(-7, 7, (columns, 1))
    order = np.arange(rank)
    return np.cos(order * x) * 0.3**order, np.exp(-(v**2) / 2) * np.cos(order * v + order)


@given(
    st.integers(0, 10**6),
    st.integers(1, 1500),
    st.integers(1, 700),
    st.integers(1, 21),
    st.booleans(),
    st.floats(0, 1),
)
def test_screening_finds_exactly_what_a_scan_of_every_entry_finds(
    seed, rows, columns, rank, smooth, share
):
    K, V = factors(seed, rows, columns, rank, smooth)
    F = K @ V.T
    level = np.quantile(F, share**4)
    floor = level + 1e-10
    full = Scan(*full_scan(K, V, floor, level))
    screened = screened_scan(K, V, floor, level)
    assert screened.minimum == full.minimum
    np.testing.assert_array_equal(screened.column, full.column)
    np.testing.assert_array_equal(screened.depth, full.depth)

    rounding = 1e-14 * np.abs(K) @ np.abs(V).T
    assert full.minimum == pytest.approx(F.min(), abs=rounding.max())
    assert (full.column >= 0)[(F < level - rounding).any(axis=1)].all()
    assert (full.column < 0)[(F > level + rounding).all(axis=1)].all()
    norms = np.linalg.norm(V, axis=1).clip(1e-14)
    depth = np.where(F < level - rounding, floor - F - rounding, 0) / norms
    assert (full.depth >= depth.max(axis=1) * (1 - 1e-12)).all()


def test_screening_finds_one_entry_in_four_million(threads_used):
    K, V = factors(0, 2000, 2000, 6, smooth=True)
    K[:, 0] = 3
    K = np.c_[K, np.arange(2000) == 1234]
    V = np.c_[V + np.eye(6)[0], np.arange(2000) == 77]
    K[1234, -1] = -K[1234, :-1] @ V[77, :-1] - 1e-12
    for count in 1, 2:
        with threads(count):
            found = screened_scan(K, V, 0.0, 0.0)
        assert np.flatnonzero(found.column >= 0).tolist() == [1234]
        assert found.column[1234] == 77
        assert (len(threads_used) > 1) == (count > 1)


@pytest.mark.parametrize("scan", [full_scan, screened_scan])
def test_a_scan_does_not_pass_over_nan(scan):
    K, V = factors(0, 600, 40, 3, smooth=True)
    K[599, 2] = np.nan
    assert np.isnan(scan(K, V, 0.0, 0.0)[0])
