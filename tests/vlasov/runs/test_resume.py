import errno
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from samples import TINY_RUN

import qpcorrect as qc
from qpcorrect.storage.folders import locked

RUN = {"nx": 24, "nv": 48, "max_rank": 8, "t_end": 21}
TIMES = ["seconds", "solver_seconds", "step_seconds", "correction_seconds"]


def assert_identical(a, b):
    for name in "XSV":
        np.testing.assert_array_equal(getattr(a.state, name), getattr(b.state, name))
    for name in "history", "solves":
        tables = (getattr(run, name).drop(columns=TIMES, errors="ignore") for run in (a, b))
        pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert list(a.snapshots) == list(b.snapshots)


def wait_for_time(folder, t, process):
    while process.poll() is None:
        if (folder / "run.npz").exists() and qc.load_run(folder).t >= t:
            return
        time.sleep(0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("correction", "step"), [("pp-kl", {}), ("mmec-pp-s", {"dt": 0.02})])
def test_a_run_that_is_killed_again_and_again_ends_bit_for_bit(tmp_path, correction, step):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (RUN | step).items()]
    command = ["run", "bump-on-tail", "--out", tmp_path, "--correction", correction, *flags]
    command += ["--checkpoint-every", "0.05", "--snapshots", "1,20"]
    kills = [
        (0, signal.SIGKILL),
        (2, signal.SIGKILL),
        (4, signal.SIGTERM),
        (6, signal.SIGINT),
        (8, signal.SIGKILL),
    ]
    for t, number in kills:
        process = subprocess.Popen(
            [sys.executable, "-m", "qpcorrect", *command],
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        wait_for_time(tmp_path, t, process)
        process.send_signal(number)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode in (-number, 128 + number)
        assert not qc.load_run(tmp_path).finished
        command = ["resume", tmp_path]
    whole = qc.simulate("bump-on-tail", correction=correction, snapshots=[1, 20], **RUN, **step)
    assert_identical(qc.resume(tmp_path), whole)
    assert_identical(qc.load_run(tmp_path), whole)
    assert pd.read_csv(tmp_path / "history.csv").step.tolist() == list(range(len(whole.history)))


def test_the_checkpoint_holds_the_side(tmp_path):
    keywords = {"correction": "pp-kl", "dim": 2, "nx": 6, "nv": 16, "v_max": 9, "snapshots": [0.5]}
    first = qc.simulate("landau", t_end=0.5, out=tmp_path, **keywords)
    assert first.memory.side == "L"
    assert_identical(qc.resume(tmp_path, t_end=2), qc.simulate("landau", t_end=2, **keywords))


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    real = np.savez
    calls = iter(range(99))

    def filling(file, **arrays):
        if next(calls) < 4:
            return real(file, **arrays)
        file.write(b"PK half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", filling)
        with pytest.raises(qc.ComputationError, match=r"No space left.*resume"):
            qc.simulate("bump-on-tail", t_end=5, out=tmp_path, **TINY_RUN)
    assert 0 < qc.load_run(tmp_path).t < 5
    assert_identical(qc.resume(tmp_path), qc.simulate("bump-on-tail", t_end=5, **TINY_RUN))


def test_extending_keeps_the_short_step_and_refuses_another_problem(tmp_path):
    qc.simulate("landau", t_end=1.01, out=tmp_path, **TINY_RUN)
    for name, value in {
        "nx": 32,
        "alpha": 0.1,
        "correction": "pp-kl",
        "floor": 0,
        "t_end": 1,
    }.items():
        with pytest.raises(qc.InputError, match=f"{name} = "):
            qc.resume(tmp_path, **{name: value})
    run = qc.resume(tmp_path, t_end=2, nx=16, solver="daqp")
    assert run.t == 2
    assert (run.history.t == 1.01).sum() == 1
    assert run.solves.solver.iloc[-1] == "daqp"


def test_a_folder_has_one_writer_and_is_not_overwritten_unasked(tmp_path):
    run = qc.simulate("landau", t_end=1, out=tmp_path, **TINY_RUN)
    other = qc.simulate("landau", t_end=2, **TINY_RUN)
    with locked(tmp_path), pytest.raises(qc.InputError, match="in use"):
        qc.resume(tmp_path)
    with pytest.raises(qc.InputError, match="overwrite"):
        other.save(tmp_path)
    run.save(tmp_path)
    assert_identical(qc.load_run(tmp_path), run)
    (tmp_path / "notes.txt").write_text("mine")
    other.save(tmp_path, overwrite=True)
    assert qc.load_run(tmp_path).t == 2
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_snapshots_export_and_animate(tmp_path):
    xarray = pytest.importorskip("xarray")
    from PIL import Image

    run = qc.simulate("strong-landau", t_end=2, snapshots=[0, 0.7], out=tmp_path, **TINY_RUN)
    qc.load_run(tmp_path).to_netcdf(tmp_path / "run.nc")
    with xarray.open_dataset(tmp_path / "run.nc") as data:
        assert data.t.values.tolist() == [0, 0.7, 2]
        assert data.f.dims == ("t", "x", "v")
        np.testing.assert_array_equal(
            data.f[1], qc.simulate("strong-landau", t_end=0.7, **TINY_RUN).state.full()
        )
        np.testing.assert_allclose(data.density, data.f.sum("v") * (run.v[1] - run.v[0]))
    qc.report(tmp_path, animate=True)
    assert Image.open(tmp_path / "f.gif").n_frames == 3
