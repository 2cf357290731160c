"""Runs that evolve √f, against theory, the full grid, and dense sums."""

from functools import cache
from pathlib import Path

import numpy as np
import oracles
import pytest

import qpcorrect as qc

SMALL = {"correction": "sqrt", "nx": 16, "nv": 32, "t_end": 1}
MAXWELLIAN = [(1, 0, 1)]


def relative(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def dense_totals(run, state):
    """The mass, momentum and energy of a 1D1V state, from every entry."""
    F = state.full()
    dx, dv = run.x[1] - run.x[0], run.v[1] - run.v[0]
    wavenumbers = run.case.k * np.arange(1, len(F) // 2)
    modes = np.fft.rfft(F.sum(axis=1) * dv)[1:-1] / len(F)
    electric = len(F) * dx * (np.abs(modes / wavenumbers) ** 2).sum()
    sums = F.sum(axis=0) * dx * dv
    return np.array([sums.sum(), sums @ run.v, sums @ run.v**2 / 2 + electric])


@cache
def nonlinear(case, t_end):
    return qc.simulate(case, correction="sqrt", dt=0.1, t_end=t_end, snapshots=[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "t_end"), [("two-stream", 40), ("bump-on-tail", 30), ("strong-landau", 30)]
)
def test_a_nonlinear_run_is_positive_conservative_and_as_accurate_as_an_uncorrected_one(
    case, t_end
):
    run = nonlinear(case, t_end)
    assert run.history.min_f.min() >= 0
    assert run.history.min_f.iloc[-1] == run.state.full().min()
    assert run.history[["mass_error", "momentum_error", "energy_error"]].max().max() < 1e-12
    np.testing.assert_allclose(
        dense_totals(run, run.state), dense_totals(run, run.snapshots[0]), atol=1e-12, rtol=1e-12
    )

    given = {"dt": 0.1, "t_end": t_end}
    resolved = qc.simulate_full_grid(case, nx=256, nv=1024, **given)
    exact = resolved.F[::2, ::8]
    uncorrected = qc.simulate(case, correction="none", **given)
    assert relative(run.state.full(), exact) < 1.15 * relative(uncorrected.state.full(), exact)
    amplitudes = (np.sqrt(found.history.electric_energy) for found in (run, resolved))
    assert relative(*amplitudes) < 0.025


@pytest.mark.parametrize("nu", [0, 0.3])
def test_it_is_of_second_order(nu):
    given = {"nx": 32, "nv": 64, "t_end": 2, "nu": nu, "v_max": 8}
    exact = qc.simulate_full_grid("strong-landau", dt=0.005, **given).F
    tight = {"correction": "sqrt", "max_rank": 28, "rank_tol": 1e-9}
    runs = [qc.simulate("strong-landau", dt=dt, **tight, **given) for dt in (0.4, 0.2, 0.1)]
    errors = np.array([relative(run.state.full(), exact) for run in runs])
    np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.15)


@pytest.mark.parametrize("alpha", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("nu", [0, 0.01])
def test_landau_damping(alpha, nu):
    run = qc.simulate("landau", correction="sqrt", alpha=alpha, nu=nu, nx=32, t_end=30)
    root = oracles.bgk_root(0.5, nu) if nu else oracles.plasma_root(0.5, MAXWELLIAN, 1.4 - 0.15j)
    assert qc.fit_rate(run, 3, 30).rate == pytest.approx(root.imag, rel=0.005)


@pytest.mark.slow
def test_strong_landau_damping_decays_and_grows_again():
    """A. Hakim's simulation journal, JE15, has −0.2916 and 0.0879, from another window."""
    given = {"nx": 64, "nv": 512, "t_end": 40, "dt": 0.1}
    run = qc.simulate("strong-landau", correction="sqrt", max_rank=40, **given)
    resolved = qc.simulate_full_grid("strong-landau", **given | {"nx": 128, "nv": 1024})
    for window, value in ((0, 5), -0.292), ((20, 35), 0.079), ((20, 40), 0.082):
        exact = qc.fit_rate(resolved, *window, peaks=True).rate
        assert exact == pytest.approx(value, rel=0.03)
        assert qc.fit_rate(run, *window, peaks=True).rate == pytest.approx(exact, rel=0.03)


def test_a_bump_on_the_tail_grows():
    """The case of Gyselalib++'s tests, which give a growth of 0.16 and a frequency of 1.07."""
    beams = [(0.9, 0, 1), (0.1, 3.8, 0.2**0.5)]
    case = qc.Case(beams=beams, k=6 * np.pi / 50, alpha=1e-5, v_max=8, t_end=45)
    fields = []
    run = qc.simulate(
        case, correction="sqrt", nx=32, on_step=lambda run, _: fields.append(run.field())
    )
    exact = qc.fit_rate(
        qc.simulate_full_grid(case, dt=0.1, nx=64, nv=512), 25, 45, peaks=False
    ).rate
    assert exact == pytest.approx(0.164, rel=0.03)
    assert qc.fit_rate(run, 25, 45, peaks=False).rate == pytest.approx(exact, rel=0.03)
    phases = np.unwrap(np.angle(np.fft.rfft(fields)[250:, 1]))
    assert -np.polyfit(run.history.t[250:], phases, 1)[0] == pytest.approx(1.07, rel=0.03)


@pytest.mark.parametrize(("dim", "nx", "nv"), [(2, 12, 24), (3, 6, 16)])
def test_more_dimensions_with_collisions_and_a_driver(dim, nx, nv):
    def driver(x, t):
        return (0.05 + 0.05 * np.sin(0.5 * x[0] - t), *[0 * x[0]] * (dim - 1))

    given = {"dim": dim, "nx": nx, "nv": nv, "alpha": 0.05, "nu": 0.1, "t_end": 1, "dt": 0.1}
    run = qc.simulate("landau", correction="sqrt", external_field=driver, **given)
    exact = qc.simulate_full_grid("landau", external_field=driver, **given).F
    F = run.state.full()
    assert relative(F, exact) < 5e-3
    assert run.history[["mass_error", "energy_error"]].max().max() < 1e-13
    assert F.sum(axis=0) @ run.grid.v.coordinates[0] / F.sum() == pytest.approx(0.05, rel=0.05)

    by_axis = F.reshape(nx, -1, nv, nv ** (dim - 1))
    marginal = by_axis.mean(axis=1).sum(axis=-1) * (run.v[1] - run.v[0]) ** (dim - 1)
    pytest.importorskip("xarray")
    np.testing.assert_allclose(run.to_xarray().f_marginal[-1], marginal, rtol=1e-9)


def test_a_minimum_that_is_not_computed_is_nan_and_can_be_asked_for(cli):
    status, output, _ = cli(
        "run",
        "landau",
        "--correction",
        "sqrt",
        "--dim",
        2,
        "--nx",
        16,
        "--nv",
        48,
        "--t-end",
        0.2,
        "--out",
        "o",
    )
    assert status == 0
    assert "by construction" in output
    run = qc.load_run("o")
    assert run.history.min_f.isna().all()
    assert run.state.min() == pytest.approx(run.state.full().min(), rel=1e-6)
    assert Path("o/f.png").exists()


@pytest.mark.parametrize("solver", ["daqp", "osqp", "piqp"])
def test_the_qps_go_through_the_registry(solver):
    run = qc.simulate("strong-landau", solver=solver, max_rank=6, **SMALL)
    assert set(run.solves.solver) == {solver}
    assert set(run.solves.status) == {"solved"}
    assert run.history.energy_error.max() < 1e-13
    ours = qc.simulate("strong-landau", max_rank=6, **SMALL)
    np.testing.assert_allclose(run.state.full(), ours.state.full(), atol=1e-9)


def test_a_solver_that_fails_stops_the_run_unless_there_is_a_fallback(register):
    class Fails(qc.Backend):
        def solve(self, problem, settings, start):
            return qc.Answer(qc.Status.ERROR, message="no licence")

    register("fails", Fails)
    with pytest.raises(qc.CorrectionError, match="no licence") as failure:
        qc.simulate("strong-landau", solver="fails", **SMALL)
    assert failure.value.solves.status.iloc[-1] == "error"
    assert qc.simulate("strong-landau", solver="fails", fallback="daqp", **SMALL).finished


def test_it_resumes_bit_for_bit(tmp_path):
    given = SMALL | {
        "nu": 0.1,
        "snapshots": [0.5],
        "initial": lambda x, v: np.exp(-((v - np.sin(x / 2)) ** 2)),
    }
    whole = qc.simulate("landau", **given | {"t_end": 2, "snapshots": [0.5, 1]})
    qc.simulate("landau", out=tmp_path, **given)
    resumed = qc.resume(tmp_path, t_end=2, initial=given["initial"])
    np.testing.assert_array_equal(resumed.state.root.S, whole.state.root.S)
    np.testing.assert_array_equal(resumed.snapshots[0.5].full(), whole.snapshots[0.5].full())


def test_every_kind_of_initial_data():
    first = qc.simulate("strong-landau", **SMALL)
    F = first.state.full()
    for initial in first, first.state, F, qc.LowRank.from_matrix(F, tol=0):
        for correction in "sqrt", "none":
            given = SMALL | {"correction": correction, "t_end": 1 if initial is first else 0}
            again = qc.simulate("landau", initial=initial, rank_tol=0, **given)
            np.testing.assert_allclose(again.state.full(), F, atol=1e-10)


def test_a_sweep_takes_it():
    table = qc.sweep("strong-landau", **SMALL | {"correction": ["none", "sqrt"], "dt": 0.1})
    assert table.status.tolist() == ["finished", "finished"]
    assert table.energy_error[1] < 1e-13 < table.energy_error[0]


def test_it_warns_before_the_field_leaves_the_resolved_one():
    with pytest.warns(qc.RunWarning) as caught:
        qc.simulate("strong-landau", correction="sqrt", nx=64, nv=256, t_end=35)
    (message,) = (str(warning.message) for warning in caught if "resolves" in str(warning.message))
    assert "Raise nv" in message
    assert 20 < float(message.split()[3]) < 35
    assert "resolution" not in qc.simulate("landau", correction="sqrt", t_end=30).warned


@pytest.mark.parametrize(
    "wrong",
    [
        {"scheme": "bug"},
        {"ceiling": 1},
        {"floor": 1e-6},
        {"tol": 1e-6},
        {"move_bases": True},
        {"correct_at": "outputs"},
        {"cfl": 0.2},
        {"max_rank": 2},
        {"initial": lambda x, v: np.exp(-(v**2)) - 1e-3 + 0 * x},
    ],
    ids=lambda wrong: next(iter(wrong)),
)
def test_what_it_cannot_honour_is_refused_by_name(wrong):
    with pytest.raises(qc.InputError, match=next(iter(wrong))):
        qc.simulate("landau", **SMALL, **wrong)
