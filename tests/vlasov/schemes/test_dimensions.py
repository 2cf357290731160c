import tracemalloc

import numpy as np
import pytest

import qpcorrect as qc

CORRECTIONS = ["pp-kl", "mmc-pp-s", "mmec-pp-s"]


@pytest.mark.slow
@pytest.mark.parametrize("correction", CORRECTIONS)
def test_2d2v_landau_damping(correction):
    run = qc.simulate("landau", correction=correction, dim=2, nx=6, nv=32, t_end=17, cfl=0.8)
    assert qc.fit_rate(run, 3, 17).rate == pytest.approx(-0.153359, rel=0.02)
    assert run.history.min_f.min() >= 9e-10


@pytest.mark.parametrize("axis", [0, 1])
def test_data_along_one_axis_give_the_1d1v_field(axis):
    grid = {"nx": 12, "nv": 32, "t_end": 3, "alpha": 0.1}
    line = qc.simulate("landau", cfl=0.2, **grid)
    M = np.exp(-(line.v**2) / 2) / np.sqrt(2 * np.pi)
    wave = 1 + 0.1 * np.cos(0.5 * line.x)
    X = np.outer(wave, np.ones(12)) if axis == 0 else np.outer(np.ones(12), wave)
    plane = qc.simulate("landau", dim=2, initial=qc.LowRank(X.ravel(), 1, np.kron(M, M)), **grid)
    pytest.importorskip("xarray")
    E = plane.to_xarray().field.values[-1]
    expected = np.expand_dims(line.to_xarray().field.values[-1], 1 - axis)
    np.testing.assert_allclose(E[axis] - expected, 0, atol=2e-5)
    np.testing.assert_allclose(E[1 - axis], 0, atol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("name", ["landau-bgk", "two-stream", "strong-landau", "bump-on-tail"])
@pytest.mark.parametrize(("dim", "nx", "nv"), [(2, 7, 24), (3, 4, 12)])
def test_every_case_in_every_dimension(name, correction, dim, nx, nv):
    grid = {"dim": dim, "nx": nx, "nv": nv}
    run = qc.simulate(name, correction=correction, t_end=0.3, cfl=0.8, **grid)
    F = run.state.full()
    first = qc.simulate(name, correction="none", t_end=0, **grid).state.full()
    assert F.min() >= 9e-10
    if correction != "pp-kl":
        change = (F - first).sum(axis=0) / first.sum()
        v = np.reshape(np.meshgrid(*[run.v] * dim, indexing="ij"), (dim, -1))
        np.testing.assert_allclose([change.sum(), *(v @ change)], 0, atol=1e-12)
    if correction == "mmec-pp-s":
        assert run.history.energy_error.max() < 1e-12


def test_2d2v_bgk_agrees_with_the_full_grid():
    case = qc.load_case("strong-landau", dim=2, nx=5, nv=14, nu=0.5, alpha=0.2, t_end=0.5)
    run = qc.simulate(case, correction="none", rank_tol=0, max_rank=25, cfl=0.1)
    np.testing.assert_allclose(run.state.full(), qc.simulate_full_grid(case, cfl=0.1).F, atol=1e-6)


@pytest.mark.parametrize("correction", ["pp-kl", "mmec-pp-s"])
def test_f_is_never_formed(correction):
    qc.simulate(
        "landau-bgk", correction=correction, dim=2, nx=24, nv=24, t_end=0.02
    )  # loads kernels
    tracemalloc.start()
    qc.simulate("landau-bgk", correction=correction, dim=2, nx=64, nv=64, t_end=0.005)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 8 * 64**4
