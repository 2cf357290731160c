"""BGK from compressed Maxwellians against every entry, and its stiff limit against theory."""

import numpy as np
import pytest

import qpcorrect as qc
from qpcorrect.lowrank.matrices import Factored
from qpcorrect.vlasov.model.equilibrium import Equilibrium
from qpcorrect.vlasov.model.grid import Grid


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("size", [0.01, 0.45], ids=["near", "far"])
def test_maxwellians_have_the_moments_of_f_and_their_products_are_dense_ones(dim, size):
    grid = Grid(qc.load_case("landau", dim=dim, nx=6, nv=12, v_max=5))
    rng = np.random.default_rng(dim)
    v = grid.v.coordinates
    beams = np.exp(-((v[None] - rng.normal(size=(3, dim, 1))) ** 2).sum(axis=1) / 2)
    densities = 1 + 2 * size * np.cos(grid.x.coordinates.sum(axis=0) / 2 + np.c_[:3])
    maxwellians = Equilibrium(grid, Factored(densities, beams))
    dense = maxwellians.rows(slice(None))
    np.testing.assert_allclose(
        dense @ grid.moments.T, densities.T @ beams @ grid.moments.T, rtol=1e-11, atol=1e-11
    )
    _, misfit, *_ = np.linalg.lstsq(grid.moments.T, np.log(dense).T)
    assert misfit.max() < 1e-12  # the logarithm of a Maxwellian is a sum of 1, v and |v|²
    X, V = (rng.normal(size=(4, size)) for size in dense.shape)
    np.testing.assert_allclose(maxwellians.times(V), V @ dense.T, atol=1e-7)
    np.testing.assert_allclose(maxwellians.transposed_times(X), X @ dense, atol=1e-7)


@pytest.mark.parametrize("correction", ["none", "sqrt"])
@pytest.mark.parametrize("nu", [100, 1000])
def test_sound_is_damped_as_in_a_fluid_at_any_collision_rate(nu, correction):
    k = 0.5
    case = {"k": k, "nu": nu, "alpha": 1e-3, "nx": 8, "nv": 48, "v_max": 7}
    run = qc.simulate("landau", dt=0.1, t_end=40, correction=correction, **case)
    theory = -3 * k**4 / (nu * (1 + 3 * k**2))
    assert qc.fit_rate(run, 5, 40).rate == pytest.approx(theory, rel=0.05)


@pytest.mark.parametrize(("correction", "dt"), [("none", None), ("none", 0.1), ("sqrt", 0.1)])
def test_collisions_in_two_dimensions_follow_the_full_grid(correction, dt):
    case = {"dim": 2, "nx": 8, "nv": 24, "v_max": 6, "alpha": 0.1, "nu": 1, "t_end": 0.5}
    F = qc.simulate_full_grid("landau", dt=0.1 if dt else 0.02, **case).F
    run = qc.simulate("landau", correction=correction, dt=dt, max_rank=30, **case)
    assert np.linalg.norm(run.state.full() - F) < 1e-4 * np.linalg.norm(F)
