import numba
import numpy as np
import pytest

from qpcorrect.linalg import panels, simd


@numba.njit
def arithmetic(a, b, out):
    x = simd.load(a, 0)
    y = simd.load(b, 0)
    simd.store(out[0], 0, (x - 2.0) * y + 3 * abs(x))
    simd.store(out[1], 0, simd.fma(x, y, 1.0) + simd.lane_numbers())
    simd.store(out[2], 0, simd.where_less(x, y, simd.lesser(x, 0.0), y))
    return simd.total(x), simd.smallest(y)


@numba.njit
def through_panels(matrix, x, product):
    laid_out = panels.to_panels(matrix)
    for panel in range(len(laid_out)):
        first = panel * simd.WIDTH
        panels.put(product, first, len(matrix) - first, panels.panel_product(laid_out, panel, x))
    return panels.transposed(matrix), panels.max_abs(matrix), panels.next_above(x, 0.5, 0)


def test_lanes_agree_with_numpy():
    a, b = np.random.default_rng(0).normal(size=(2, 16))
    out = np.empty((3, 16))
    total, smallest = arithmetic(a, b, out)
    expected = (
        (a - 2) * b + 3 * abs(a),
        a * b + 1 + np.arange(16),
        np.where(a < b, a.clip(max=0), b),
    )
    np.testing.assert_allclose(out, expected, atol=1e-14)
    assert total == pytest.approx(a.sum())
    assert smallest == pytest.approx(b.min())


@pytest.mark.parametrize("shape", [(1, 1), (15, 2), (16, 17), (33, 40)])
def test_panels_agree_with_numpy_and_write_nothing_past_the_end(shape):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=shape)
    x = rng.normal(size=shape[1])
    product = np.zeros(shape[0] + 16)
    transposed, largest, first = through_panels(matrix, x, product)
    np.testing.assert_allclose(product, np.r_[matrix @ x, np.zeros(16)], atol=1e-14)
    np.testing.assert_array_equal(transposed, matrix.T)
    assert largest == abs(matrix).max()
    assert first == np.r_[x > 0.5, True].argmax()
