"""The split scheme, against theory and against the full grid."""

import numpy as np
import pytest

import qpcorrect as qc
from qpcorrect.vlasov.model.grid import Space
from qpcorrect.vlasov.schemes.shift import Shift

PLAIN = {"correction": "none", "dt": 0.1}


def error(state, F):
    return np.linalg.norm(state.full() - F) / np.linalg.norm(F)


@pytest.mark.parametrize(("n", "dim", "axis"), [(16, 1, 0), (15, 1, 0), (6, 2, 0), (5, 3, 1)])
@pytest.mark.parametrize("reach", [0.0, 0.1, 30.0, 100.0])
def test_a_shift_at_full_rank_is_the_exact_one(n, dim, axis, reach):
    rng = np.random.default_rng(0)
    space = Space(0.0, 7.0, n, dim)
    X, V = (np.linalg.qr(rng.normal(size=(size, 9)))[0].T.copy() for size in (n**dim, 9))
    S = rng.normal(size=(9, 9))
    distances = reach * rng.normal(size=9)
    modes = np.fft.fft((X.T @ S @ V).reshape(n**axis, n, -1, 9), axis=1)
    exact = np.fft.ifft(modes * np.exp(-space.symbol[:, None, None] * distances), axis=1).real
    X, S, V = Shift(space, axis)(X, S, V, distances, 9, 1e-13)
    np.testing.assert_allclose(X.T @ S @ V, exact.reshape(-1, 9), atol=1e-10)


@pytest.mark.parametrize("nu", [0, 0.5])
def test_second_order(nu):
    case = {"nx": 32, "nv": 64, "t_end": 2, "nu": nu}
    exact = qc.simulate_full_grid("strong-landau", **case).F
    runs = [
        qc.simulate("strong-landau", correction="none", max_rank=30, dt=dt, **case)
        for dt in (0.4, 0.2, 0.1)
    ]
    orders = -np.diff(np.log2([error(run.state, exact) for run in runs]))
    assert orders == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize("alpha", [1e-2, 1e-6])
def test_landau_damping(alpha):
    run = qc.simulate("landau", alpha=alpha, t_end=30, dt=0.1)
    assert qc.fit_rate(run, 3, 30) == pytest.approx((-0.153359, 1.415662), abs=1.5e-3)


def test_two_stream_growth_and_collisional_damping():
    growing = qc.simulate("two-stream", t_end=30, dt=0.1)
    assert qc.fit_rate(growing, 20, 30).rate == pytest.approx(0.225844, abs=4e-3)
    damped = qc.simulate("landau-bgk", t_end=30, dt=0.1)
    assert qc.fit_rate(damped, 3, 30).rate == pytest.approx(-0.150934, abs=8e-4)


@pytest.mark.slow
@pytest.mark.parametrize("n", [128, 512, 1024])
def test_the_error_does_not_grow_with_the_grid(n):
    case = {"nx": n, "nv": n, "t_end": 6, "dt": 0.1}
    exact = qc.simulate_full_grid("strong-landau", **case).F
    assert error(qc.simulate("strong-landau", **case).state, exact) < 0.004


def test_a_huge_step_is_stable_and_gets_a_warning():
    with pytest.warns(qc.RunWarning, match="dt = 5 does not resolve"):
        norms = qc.simulate("strong-landau", nx=32, nv=32, dt=5, correction="none").history.l2_norm
    assert (np.diff(norms) < 1e-3).all()


@pytest.mark.parametrize(("dim", "nx", "nv"), [(2, 8, 16), (3, 4, 12)])
@pytest.mark.parametrize("correction", ["none", "pp-kl", "mmc-pp-s", "mmec-pp-s"])
def test_higher_dimensions_follow_the_full_grid(dim, nx, nv, correction):
    case = {"dim": dim, "nx": nx, "nv": nv, "t_end": 0.5, "dt": 0.1, "nu": 0.1, "v_max": 5}
    exact = qc.simulate_full_grid("landau", **case)
    run = qc.simulate("landau", correction=correction, **case)
    assert error(run.state, exact.F) < 2e-3
    np.testing.assert_allclose(run.history.electric_energy, exact.history.electric_energy, 0.02)


def test_no_result_depends_on_the_threads():
    def state(count):
        with qc.threads(count):
            return qc.simulate("landau", dim=2, nx=8, nv=96, t_end=0.3, **PLAIN).state

    np.testing.assert_array_equal(state(1).V, state(2).V)


def test_the_default_step_follows_the_plasma_frequency():
    runs = [qc.simulate(qc.Case(beams=[(n, 0, 1)], t_end=0), scheme="split") for n in (1, 4)]
    assert [run.settings.dt for run in runs] == [0.1, 0.05]


@pytest.mark.parametrize("given", [{"scheme": "bug", "dt": 0.1}, {"dt": 0.1, "cfl": 0.2}])
def test_the_other_schemes_setting_is_refused(given):
    with pytest.raises(qc.InputError, match="cfl"):
        qc.simulate("landau", **given)


def test_the_full_grid_says_when_it_blows_up():
    with pytest.raises(qc.BlowUpError, match="lower cfl"):
        qc.simulate_full_grid("landau", nx=16, nv=32, cfl=3)
