"""Initial functions, drivers, and runs that go on from others."""

import numpy as np
import pytest

import qpcorrect as qc

SMALL = {"nx": 16, "nv": 48}
SCHEMES = [{"dt": 0.1}, {"scheme": "bug"}]


def maxwellian(v):
    return np.exp(-(v**2) / 2) / np.sqrt(2 * np.pi)


def wave(x, t):
    return 0.05 * np.sin(0.5 * x - 1.4 * t)


def sheared(x, v):
    return maxwellian(v - 0.5 * np.sin(x / 2))


def test_a_function_and_its_array_give_the_same_start():
    run = qc.simulate("landau", initial=sheared, t_end=0, correction="none", **SMALL)
    F = sheared(run.x[:, None], run.v)
    np.testing.assert_allclose(run.state.full(), F, atol=1e-13)
    again = qc.simulate("landau", initial=F, t_end=0, correction="none")
    np.testing.assert_allclose(again.state.full(), F, atol=1e-13)
    assert run.history.l2_norm[0] == pytest.approx(np.sqrt((F**2).sum() * run.grid.cell))


def test_a_function_in_two_dimensions_is_taken_in_blocks():
    sizes = []

    def initial(x, v):
        sizes.append(x[0].size * v[0].size)
        return (1 + 0.1 * np.cos(x[1] / 2)) * maxwellian(v[0]) * maxwellian(v[1])

    run = qc.simulate("landau", initial=initial, dim=2, nx=48, nv=64, t_end=0, correction="none")
    assert max(sizes) < 48**2 * 64**2 / 2
    expected = np.broadcast_to(0.2 * np.sin(run.x / 2), (48, 48))
    np.testing.assert_allclose(run.field(), [0 * expected, expected], atol=1e-7)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"initial": sheared, "max_rank": 2}, "loses at least"),
        ({"initial": sheared, "alpha": 0.3}, "alpha has no effect"),
        ({"initial": lambda x, v: maxwellian(v) - 0.01 + 0 * x}, "initial f is out of bounds"),
        ({"correction": "none", "ceiling": 0.3}, "no effect"),
    ],
)
def test_a_doubtful_start_gets_a_warning(given, message):
    with pytest.warns(UserWarning, match=message):
        qc.simulate("landau", t_end=0, **SMALL, **given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"initial": lambda x, v: np.ones(3)}, "one value a point"),
        ({"initial": lambda x, v: np.nan * x}, "NaN"),
        ({"initial": np.ones(7)}, "axes for x"),
        ({"initial": maxwellian}, "two arguments"),
        ({"external_field": maxwellian}, "two arguments"),
        ({"external_field": 0.1}, "function of x and t"),
        ({"external_field": lambda x, t: x[1:]}, "one value a point"),
        ({"external_field": lambda x, t: 0.1, "dim": 2}, "tuple"),
    ],
)
def test_a_wrong_function_is_refused(given, message):
    with pytest.raises(qc.InputError, match=message):
        qc.simulate("landau", t_end=0.1, nx=8, nv=16, **given)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("correction", ["mmc-pp-s", "mmec-pp-s"])
def test_a_correction_keeps_what_a_uniform_field_puts_in(scheme, correction):
    push = {"external_field": lambda x, t: 0.2, "alpha": 0, "t_end": 2, "v_max": 7}
    run = qc.simulate("landau", correction=correction, **push, **SMALL, **scheme)
    F = run.state.full()
    assert (F @ run.v).sum() / F.sum() == pytest.approx(0.4, abs=1e-9)
    assert (F @ run.v**2).sum() / F.sum() == pytest.approx(1 + 0.4**2, abs=1e-4)
    assert run.history.momentum_error.max() < 1e-11
    assert run.history.energy_error.max() < 1e-4


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_driven_wave_agrees_with_the_full_grid(scheme):
    case = {"alpha": 0, "external_field": wave, "t_end": 8, **SMALL}
    exact = qc.simulate_full_grid("landau", **case)
    run = qc.simulate("landau", **case, **scheme)
    assert np.abs(run.state.full() - exact.F).max() < 1e-3
    assert run.history.energy.iloc[-1] > 1.02 * run.history.energy[0]
    assert run.history.energy_error.max() < 1e-3


def test_an_echo_comes_at_its_time():
    """A pulse with wavenumber 2k at t = 15 undoes the phase mixing of mode k by t = 30."""

    def pulse(x, t):
        return 0.05 * np.sin(2 * x) * np.exp(-(((t - 15) / 0.3) ** 2))

    case = qc.Case(k=1, nx=32, nv=256, t_end=40, external_field=pulse)
    late = qc.simulate(case, dt=0.1).history.query("t > 22").set_index("t").electric_energy
    assert late.idxmax() == pytest.approx(30, abs=1.2)
    assert late.max() > 1e4 * late.iloc[0]


def test_a_run_goes_on_from_a_snapshot_in_its_box_and_at_its_time(tmp_path, cli):
    first = qc.simulate("two-stream", dt=0.1, t_end=2, snapshots=[1], out=tmp_path / "a", **SMALL)
    again = qc.simulate("landau", initial=first, start=1, t_end=2, dt=0.1)
    assert again.history.t[0] == 1
    assert again.case.k == 0.2
    assert again.case.v_max == 8
    np.testing.assert_allclose(again.state.full(), first.state.full(), atol=1e-6)
    assert cli("run", "landau", "--initial", "a", "--nu", 1, "--t-end", 2.1, "--out", "b")[0] == 0
    assert qc.load_run(tmp_path / "b").history.t[0] == 2
    for wrong, message in ({"k": 1}, "does not fit"), ({"start": 0.5}, "no snapshot"):
        with pytest.raises(qc.InputError, match=message):
            qc.simulate("landau", initial=first, **wrong)


@pytest.mark.parametrize("correct_at", ["steps", "outputs"])
def test_a_driven_run_resumes_bit_for_bit_once_it_has_its_function(tmp_path, correct_at):
    case = {"initial": sheared, "external_field": wave, "dt": 0.25, "correct_at": correct_at}
    whole = qc.simulate("landau", t_end=8, **case, **SMALL)
    qc.simulate("landau", t_end=5, out=tmp_path, **case, **SMALL)
    with np.load(tmp_path / "run.npz", allow_pickle=False) as stored:
        assert all(stored[name].dtype != object for name in stored)
    with pytest.raises(qc.InputError, match="external_field="):
        qc.resume(tmp_path, t_end=8)
    resumed = qc.resume(tmp_path, t_end=8, external_field=wave, initial=sheared)
    np.testing.assert_array_equal(resumed.state.full(), whole.state.full())


def test_resume_keeps_the_spacing_and_a_rounded_time_finds_its_snapshot(tmp_path):
    qc.simulate("landau", t_end=0.3, snapshots=np.arange(4) * 0.1, out=tmp_path, **SMALL)
    run = qc.resume(tmp_path, t_end=0.62)
    assert list(run.snapshots) == pytest.approx(np.arange(7) * 0.1)
    assert run.snapshots[6 * 0.1] is run.snapshots[0.6]
    assert "t = 0.6" in qc.plot_f(run, 6 * 0.1).get_title()


def test_heating_is_logged_and_warned_of():
    with pytest.warns(qc.RunWarning, match="energy.*corrections have added.*correct_at='outputs'"):
        last = qc.simulate("strong-landau", nx=64, nv=64, t_end=20, dt=0.1).history.iloc[[0, -1]]
    gained = last.energy.diff().iloc[1]
    assert last.correction_energy.iloc[1] == pytest.approx(gained, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "t_end", "bound"),
    [("two-stream", 40, 0.13), ("bump-on-tail", 30, 0.08), ("strong-landau", 30, 0.08)],
)
def test_correcting_only_the_outputs(case, t_end, bound):
    given = {"t_end": t_end, "dt": 0.1}
    plain = qc.simulate(case, correction="none", snapshots=[20], **given)
    run = qc.simulate(case, correct_at="outputs", snapshots=[20], **given)
    for column in "electric_energy", "min_f":
        np.testing.assert_array_equal(run.history[column], plain.history[column])
    np.testing.assert_array_equal(run.field(20), plain.field(20))
    assert run.history.min_f.min() < -1e-5
    assert min(state.full().min() for state in run.frames().values()) > 8e-10
    assert run.state.full().sum() * run.grid.cell == pytest.approx(run.history.mass[0], rel=1e-12)
    exact = qc.simulate_full_grid(case, **given).F
    assert np.linalg.norm(run.state.full() - exact) < bound * np.linalg.norm(exact)
