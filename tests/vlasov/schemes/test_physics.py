import numpy as np
import oracles
import pytest

import qpcorrect as qc
from qpcorrect.lowrank.matrices import Dense
from qpcorrect.vlasov.model.equilibrium import Equilibrium
from qpcorrect.vlasov.model.grid import Grid

MAXWELLIAN = [(1, 0, 1)]


def test_the_oracles_give_the_published_roots():
    assert oracles.plasma_root(0.5, MAXWELLIAN, 1.4 - 0.15j) == pytest.approx(
        1.415662 - 0.153359j, abs=1e-6
    )
    assert oracles.bgk_root(0.5, 0.01).imag == pytest.approx(-0.150934, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"alpha": 1e-6},
        {"k": 0.4, "nx": 17, "nv": 97, "alpha": 1e-3},
        {"nx": 9, "nv": 201, "alpha": 1e-4, "cfl": 0.8},
    ],
)
def test_landau_damping(changes):
    run = qc.simulate("landau", t_end=30, **changes)
    root = oracles.plasma_root(run.case.k, MAXWELLIAN, 1.35 - 0.1j)
    fit = qc.fit_rate(run, 3, 30)
    assert fit.rate == pytest.approx(root.imag, rel=0.01)
    assert fit.frequency == pytest.approx(root.real, rel=0.005)


def test_the_papers_landau_settles_at_rank_five():
    run = qc.simulate("landau", correction="pp-kl", spare_rank=0, safeguard=False, t_end=20)
    assert set(run.history["rank"][run.history.t > 10]) == {5}
    assert run.solves.empty


@pytest.mark.slow
@pytest.mark.parametrize(("k", "nu", "nv"), [(0.5, 0.01, 96), (0.4, 0.1, 63)])
def test_bgk_damping(k, nu, nv):
    run = qc.simulate("landau-bgk", k=k, nu=nu, nx=15, nv=nv, alpha=1e-3, t_end=30, cfl=0.8)
    assert qc.fit_rate(run, 3, 30).rate == pytest.approx(oracles.bgk_root(k, nu).imag, rel=0.01)


def test_two_stream_grows_at_another_drift():
    beams = [(0.5, -3, 1), (0.5, 3, 1)]
    run = qc.simulate("two-stream", beams=beams, v_max=9, alpha=1e-6, nx=21, nv=90, t_end=30)
    assert qc.fit_rate(run, 20, 30).rate == pytest.approx(
        oracles.plasma_root(0.2, beams, 0.3j).imag, rel=0.03
    )


@pytest.mark.parametrize(
    ("name", "nx", "nv"), [("strong-landau", 16, 33), ("bump-on-tail", 21, 64)]
)
def test_a_tight_tolerance_gives_the_full_grid_solution(name, nx, nv):
    case = qc.load_case(name, nx=nx, nv=nv, t_end=3)
    F = oracles.full_grid(case, 600)
    run = qc.simulate(case, correction="none", rank_tol=1e-13, max_rank=40, cfl=0.1)
    np.testing.assert_allclose(run.state.full(), F, atol=1e-6)
    np.testing.assert_allclose(qc.simulate_full_grid(case, cfl=0.1).F, F, atol=1e-6)
    assert run.history.t.iloc[-1] == 3


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("nv", [8, 11])
def test_the_equilibrium_has_the_discrete_moments_on_a_coarse_grid(dim, nv):
    grid = Grid(qc.Case(dim=dim, nx=4, nv=nv))
    bulk = np.exp(-((grid.v.coordinates - 0.7) ** 2).sum(axis=0) / 2)
    F = np.random.default_rng(0).uniform(0.5, 1, (grid.x.size, grid.v.size)) * bulk
    equilibrium = np.vstack([block for _, block in Equilibrium(grid, Dense(F)).blocks()])
    np.testing.assert_allclose(equilibrium @ grid.moments.T, F @ grid.moments.T, rtol=1e-12)
    exponents = np.linalg.lstsq(grid.moments.T, np.log(equilibrium.T))[0]
    np.testing.assert_allclose(exponents.T @ grid.moments, np.log(equilibrium), atol=1e-9)


def test_stiff_collisions_shorten_the_step():
    history = qc.simulate(
        "strong-landau", correction="mmec-pp-s", nu=500, nx=16, nv=16, t_end=0.1
    ).history
    assert history.t.diff().max() <= 0.4 / 500 * (1 + 1e-5)
    assert history.energy_error.max() < 1e-12


def test_the_field_has_the_stated_sign():
    pytest.importorskip("xarray")
    data = qc.simulate("landau", nx=16, t_end=0).to_xarray()
    np.testing.assert_allclose(data.field[0], 0.01 / 0.5 * np.sin(0.5 * data.x), atol=1e-9)


@pytest.mark.parametrize("grid", [{"alpha": 1, "nx": 16}, {"dim": 2, "nx": 8}])
def test_collisions_where_the_density_touches_zero(grid):
    case = qc.load_case("strong-landau", nv=24, nu=0.1, t_end=0.3, **grid)
    history = qc.simulate(case, correction="none").history
    assert max(history.mass_error.max(), history.energy_error.max()) < 1e-4
