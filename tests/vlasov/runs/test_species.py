"""Several species, against dispersion roots, a full grid, and the single species that they make."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import newton
from scipy.special import wofz

import qpcorrect as qc

SMALL = {"nx": 16, "nv": 32, "max_rank": 8, "t_end": 1}
CORRECTIONS = ["none", "pp-kl", "mmc-pp-s", "mmec-pp-s", "sqrt"]


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def dispersion_root(name, guess):
    """The ω at which the dielectric function of the case's Maxwellians vanishes."""
    case = qc.load_case(name)

    def dielectric(omega):
        total = 1
        for species in case.species:
            for density, drift, thermal in species.beams:
                z = (omega / case.k - drift) / (2**0.5 * thermal)
                response = 1 + 1j * np.pi**0.5 * z * wofz(z)
                total += (
                    density * species.charge**2 / species.mass * response / (case.k * thermal) ** 2
                )
        return total

    return newton(dielectric, guess)


def field_mode(run, t):
    """The first Fourier coefficient of the charge density."""
    density = sum(
        one.charge * run.snapshots_of(one.name)[t].full().sum(axis=1) * run.grids[one.name].cell
        for one in run.case.species
    )
    return np.fft.fft(density)[1]


@pytest.mark.parametrize("correction", ["none", "sqrt"])
def test_buneman_grows_and_travels_as_theory_says(correction):
    root = dispersion_root("buneman", 0.12 + 0.16j)
    electrons, ions = qc.load_case("buneman").species
    faint = [replace(electrons, alpha=1e-6), ions]  # so that the mode outgrows the others in time
    times = list(range(50, 71))
    run = qc.simulate(
        "buneman", species=faint, correction=correction, nx=16, dt=0.2, t_end=70, snapshots=times
    )
    assert qc.fit_rate(run, 50, 70).rate == pytest.approx(root.imag, rel=0.01)
    phases = np.unwrap(np.angle([field_mode(run, t) for t in times]))
    assert -np.polyfit(times, phases, 1)[0] == pytest.approx(root.real, rel=0.01)


@pytest.mark.parametrize("correction", ["none", "sqrt"])
def test_ion_sound_is_damped_as_theory_says(correction):
    root = dispersion_root("ion-acoustic", 0.11 - 0.01j)
    run = qc.simulate("ion-acoustic", correction=correction, nx=8, max_rank=8, dt=0.2)
    fit = qc.fit_rate(run, 50, 200)
    assert fit.rate == pytest.approx(root.imag, rel=0.02)
    assert fit.frequency == pytest.approx(root.real, rel=0.01)


@pytest.mark.parametrize("dt", [None, 0.1], ids=["bug", "split"])
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("nu", [0, 1])
def test_two_halves_are_one_species(dt, dim, nu):
    halves = [qc.Species(name, beams=[(0.5, 0, 1)]) for name in "ab"]
    case = {"alpha": 0.05, "nx": 8, "nv": 16, "v_max": 5, "dim": dim, "nu": nu, "dt": dt}
    case |= {"t_end": 0.5, "correction": "none"}
    whole = qc.simulate("landau", **case)
    parts = qc.simulate("landau", species=halves, **case)
    assert relative(sum(state.full() for state in parts.states.values()), whole.state.full()) < 1e-6
    for column in "electric_energy", "mass", "kinetic_energy":
        np.testing.assert_allclose(parts.history[column], whole.history[column], rtol=1e-5)


@pytest.mark.parametrize("dt", [None, 0.05], ids=["bug", "split"])
@pytest.mark.parametrize("correction", CORRECTIONS)
def test_every_scheme_and_correction_follows_the_full_grid(correction, dt):
    species = [
        qc.Species("electrons", -1, 1, [(1, 1, 1)], alpha=0.1, v_max=8, nv=48, nu=0.5),
        qc.Species("alphas", 2, 4, [(0.5, 0, 0.5)], alpha=-0.05, v_max=4, nv=40),
    ]
    case = {"species": species, "nx": 16, "t_end": 1, "external_field": lambda x, t: 0.1 * t}
    reference = qc.simulate_full_grid("landau", dt=0.01, **case)
    run = qc.simulate("landau", correction=correction, dt=dt, max_rank=12, **case)
    for name, F in reference.states.items():
        assert relative(run.states[name].full(), F) < 2e-3
    field = run.history.electric_energy.iloc[-1]
    assert field == pytest.approx(reference.history.electric_energy.iloc[-1], rel=0.01)


def test_a_uniform_field_accelerates_each_species_by_its_charge_over_its_mass():
    species = [qc.Species("light", -1, 1), qc.Species("heavy", 2, 8), qc.Species("gas", 0, 1)]
    run = qc.simulate(
        "landau",
        species=species,
        alpha=0,
        v_max=8,
        dt=0.1,
        external_field=lambda x, t: 0.2,
        **SMALL,
    )
    for one in species:
        f = run.states[one.name].full().sum(axis=0)
        assert f @ run.v / f.sum() == pytest.approx(0.2 * one.charge / one.mass, abs=1e-7)


@pytest.mark.parametrize(
    ("correction", "solver"),
    [
        ("sqrt", "active-set"),
        ("mmec-pp-s", "active-set"),
        ("mmc-pp-s", "daqp"),
        ("mmc-pp-s", "osqp"),
    ],
)
def test_each_mass_and_the_total_momentum_stay(correction, solver):
    species = [
        qc.Species("electrons", -1, 1, [(1, 2, 1)], alpha=0.3, v_max=10),
        qc.Species("ions", 1, 4, [(1, 0, 0.4)], alpha=0, v_max=3),
    ]
    run = qc.simulate(
        "buneman",
        species=species,
        correction=correction,
        solver=solver,
        dt=0.1,
        snapshots=[0],
        **SMALL | {"max_rank": 6},
    )

    def totals(states):
        """Each mass, and then each momentum."""
        f = [one.mass * run.grids[one.name].cell * states(one.name).full() for one in species]
        momenta = [
            (F @ run.grids[one.name].v.axis).sum() for one, F in zip(species, f, strict=True)
        ]
        return np.array([F.sum() for F in f]), np.array(momenta)

    masses, momenta = totals(lambda name: run.snapshots_of(name)[0])
    new_masses, new_momenta = totals(run.states.get)
    np.testing.assert_allclose(new_masses, masses, rtol=1e-12)
    assert new_momenta.sum() == pytest.approx(momenta.sum(), rel=1e-12)
    assert abs(new_momenta - momenta).min() > 1e-3  # they do exchange it
    assert min(state.full().min() for state in run.states.values()) >= 0
    assert set(run.solves.species) == ({"all"} if correction == "sqrt" else {"electrons", "ions"})
    if correction != "mmc-pp-s":
        assert run.history.energy_error.max() < 1e-11


@pytest.mark.parametrize("correction", ["mmc-pp-s", "sqrt"])
def test_a_resumed_run_is_the_unbroken_one(tmp_path, correction):
    settings = SMALL | {"correction": correction, "dt": 0.1}
    whole = qc.simulate("buneman", **settings)
    qc.simulate("buneman", out=tmp_path, **settings | {"t_end": 0.5})
    resumed = qc.resume(tmp_path, t_end=1)
    for name, state in whole.states.items():
        assert relative(resumed.states[name].full(), state.full()) < 1e-9
    assert qc.load_run(tmp_path).case == whole.case


def test_a_run_or_a_dictionary_is_an_initial_state():
    settings = SMALL | {"correction": "none", "dt": 0.1, "nv": 96, "max_rank": 16}
    whole = qc.simulate("buneman", **settings)
    half = qc.simulate("buneman", **settings | {"t_end": 0.5})
    for initial in half, dict(reversed(half.states.items())):
        rest = qc.simulate("buneman", initial=initial, start=0.5, **settings)
        for name, state in whole.states.items():
            assert relative(rest.states[name].full(), state.full()) < 1e-6


def test_a_case_file_has_tables_of_species(tmp_path):
    (tmp_path / "case.toml").write_text(
        "k = 0.25\n"
        '[[species]]\nname = "electrons"\ncharge = -1\n'
        "beams = [[1, 4, 1]]\nalpha = 1e-3\nv_max = 16\n"
        '[[species]]\nname = "ions"\nmass = 25\nbeams = [[1, 0, 0.2]]\nalpha = 0\nv_max = 3\n'
    )
    assert qc.load_case(tmp_path / "case.toml").species == qc.load_case("buneman").species


def test_exports_and_plots_hold_every_species(tmp_path):
    run = qc.simulate("buneman", dt=0.1, snapshots=[0.5], **SMALL)
    run.to_xarray().to_netcdf(tmp_path / "run.nc")
    with xr.open_dataset(tmp_path / "run.nc") as data:
        for name in run.states:
            np.testing.assert_allclose(data[f"f_{name}"][0], run.snapshots_of(name)[0.5].full())
            np.testing.assert_allclose(data[f"v_{name}"], run.grids[name].v.axis)

    electrons, ions = qc.plot_f(run)
    assert "electrons" in electrons.get_title()
    assert ions.get_title() == qc.plot_f(run, species="ions").get_title()
    assert ions.get_ylim()[1] < 4 < electrons.get_ylim()[1]


def test_backends_are_compared_on_the_corrections_of_both():
    problems = qc.record("buneman", dt=0.1, **SMALL)
    table = qc.compare(problems, solvers=["active-set", "daqp"], repeats=1, progress=False)
    assert (table.status == "solved").all()
    for name in "electrons", "ions":
        assert table.problem.str.contains(name).any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qc.Species("ions", mass=0), "species 'ions': mass must be"),
        (lambda: qc.Species("all"), "name 'all'"),
        (lambda: qc.Species("a/b"), "name must be text"),
        (lambda: qc.load_case("landau", species=[qc.Species("a")] * 2), "two species have"),
        (lambda: qc.load_case("landau", species=[{"mass": 2}]), "needs a name"),
        (lambda: qc.simulate("buneman", alpha=0.1), "alpha"),
        (lambda: qc.simulate("buneman", v_max=5), "v_max"),
        (lambda: qc.simulate("buneman", initial={"ion": np.ones((64, 128))}), "ions"),
        (lambda: qc.simulate("buneman", t_end=0).snapshots_of("protons"), "electrons"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(qc.InputError, match=message):
        make()
