import numpy as np
import pytest
from scipy.linalg import circulant as dense_circulant

import qpcorrect as qc
from qpcorrect.linalg import circulant


@pytest.mark.parametrize("n", [1, 5, 16, 17, 47, 128])
@pytest.mark.parametrize("m", [1, 2, 7])
def test_a_circulant_product_is_the_dense_one_and_writes_nothing_else(m, n):
    random = np.random.default_rng(n)
    rows = random.normal(size=(m, n))
    first_row = random.normal(size=n)
    room = np.full(m * n + 16, 7.0)
    out = room[: m * n].reshape(m, n)
    circulant.multiply(rows, circulant.diagonals(first_row), out)
    assert out == pytest.approx(rows @ dense_circulant(first_row).T, abs=1e-12)
    assert (room[m * n :] == 7).all()


@pytest.mark.parametrize("n", [9, 16, 191, 192, 193, 256])
def test_derivative_and_field_of_a_wave(n):
    grid = qc.Integrator("landau", nx=n, nv=32, k=0.5).grid
    phase = 1.5 * grid.x.axis + 0.3
    derivative = grid.x.derivative(np.sin(phase)[None], 0, np.empty((1, n)))
    assert derivative[0] == pytest.approx(1.5 * np.cos(phase), abs=1e-12)
    assert grid.field(2 + np.cos(phase))[0] == pytest.approx(np.sin(phase) / 1.5, abs=1e-13)


def test_a_state_from_another_grid_is_refused():
    integrator = qc.Integrator("landau", nx=16, nv=32)
    state = qc.Integrator("landau", nx=24, nv=32).initial_state()
    for call in integrator.time_step, lambda state: integrator.step(state, 0.01):
        with pytest.raises(qc.InputError, match=r"\(24, 32\).*\(16, 32\)"):
            call(state)
    with pytest.raises(ValueError, match="length of the grid"):
        integrator.grid.field(np.ones(24))
