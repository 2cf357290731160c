"""The named cases, run to their end."""

import numpy as np
import oracles
import pytest
from samples import FIVE

import qpcorrect as qc


def watched(name, correction, **keywords):
    """A run, with min f and the three sums of the formed F at every twentieth step."""
    rows = []

    def look(run, _):
        if len(run.history_rows) % 20 == 0:
            F = run.state.full()
            rows.append([F.min(), *oracles.sums(F, run.x, run.v)])

    run = qc.simulate(name, correction=correction, on_step=look, **keywords)
    least, mass, momentum, energy = np.transpose(rows)
    first = oracles.sums(oracles.initial_f(run.case), run.x, run.v)
    assert min(least.min(), run.history.min_f.min()) >= 9e-10
    assert run.history["rank"].max() <= 20
    assert run.t == run.case.t_end
    if correction != "pp-kl":
        assert max(np.abs(mass / first[0] - 1).max(), run.history.mass_error.max()) < 1e-12
        assert max(np.abs(momentum - first[1]).max(), run.history.momentum_error.max()) < 1e-11
    if correction == "mmec-pp-s":
        assert max(np.abs(energy / first[2] - 1).max(), run.history.energy_error.max()) < 1e-12
    return run


@pytest.mark.slow
def test_uncorrected_two_stream_goes_negative():
    history = qc.simulate("two-stream", correction="none", t_end=45, cfl=0.8).history
    assert history.min_f[history.t < 28].min() > -1e-6
    assert history.min_f.min() < -0.03


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["pp-kl", "mmc-pp-s", "mmec-pp-s"])
def test_two_stream(correction):
    run = watched("two-stream", correction, cfl=0.8)
    assert qc.fit_rate(run, 20, 30).rate == pytest.approx(0.225844, rel=0.03)
    assert run.history.electric_energy.max() == pytest.approx(3.578, rel=0.05)


@pytest.fixture(scope="module")
def full_bump():
    return oracles.full_grid(qc.load_case("bump-on-tail"), 2400)


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["pp-kl", "mmc-pp-s", "mmec-pp-s"])
def test_bump_on_tail(correction, full_bump):
    F = watched("bump-on-tail", correction, cfl=0.8).state.full()
    assert np.linalg.norm(F - full_bump) < 0.15 * np.linalg.norm(full_bump)


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["pp-kl", "mmc-pp-s"])
def test_strong_landau(correction):
    assert len(watched("strong-landau", correction, cfl=0.8).solves) > 1000


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["pp-kl", "mmc-pp-s"])
def test_landau_past_its_filaments(correction):
    run = watched("landau", correction, nx=32, t_end=130, cfl=0.8)  # the filaments are in v
    assert 0 < run.history.delta_norm.max() < 1e-3


@pytest.mark.parametrize("correction", ["pp-kl", "mmc-pp-s"])
def test_the_printed_methods_fail_on_bump_on_tail_and_keep_what_they_had(correction, tmp_path):
    with pytest.raises(qc.CorrectionError, match="step 1, after t = 0") as caught:
        qc.simulate(
            "bump-on-tail", correction=correction, safeguard=False, spare_rank=0, out=tmp_path
        )
    kept = qc.load_run(tmp_path)
    assert kept.history.step.tolist() == caught.value.run.history.step.tolist() == [0]
    assert len(kept.solves) == len(caught.value.solves) > 0
    np.testing.assert_allclose(kept.state.full(), oracles.initial_f(kept.case), atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["pp-kl", "mmc-pp-s", "mmec-pp-s"])
@pytest.mark.parametrize("solver", [*FIVE, "admm"])
def test_every_backend_carries_the_nonlinear_phase(solver, correction):
    run = watched(
        "two-stream",
        correction,
        solver=solver,
        nx=12,
        nv=24,
        max_rank=6,
        alpha=0.1,
        cfl=0.8,
        t_end=16,
    )
    assert set(run.solves.solver) == {solver}
    assert (run.solves.n_active > 0).sum() > 50
    assert (run.solves.status == "solved").mean() > 0.95
