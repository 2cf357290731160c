"""Sweeps, on this machine and on a Dask cluster."""

import os
import time

import pandas as pd
import psutil
import pytest

import qpcorrect as qc
from qpcorrect.runtime.executors import executor
from qpcorrect.runtime.workers import run_in_worker

TINY = {"nx": 8, "nv": 16, "t_end": 0.4, "dt": 0.2}
LOCAL = {
    "protocol": "tcp://",
    "host": "127.0.0.1",
    "dashboard_address": None,
    "threads_per_worker": 1,
}


def test_a_sweep_resumes_keeps_its_snapshots_and_opens(tmp_path):
    given = TINY | {"snapshots": [0.2], "out": tmp_path, "external_field": lambda x, t: 0.1 * t}
    first = qc.sweep("landau", alpha=[0.1], **given)
    both = qc.sweep("landau", alpha=[0.2, 0.1], **given)
    assert both.alpha.tolist() == [0.2, 0.1]
    assert both.seconds[1] == first.seconds[0]
    run = qc.load_run(tmp_path / f"run-{both.run_hash[0]}")
    assert run.case.alpha == 0.2
    assert list(run.snapshots) == [0.2]
    for path in tmp_path, tmp_path / "sweep.csv":
        pd.testing.assert_frame_equal(qc.load_results(path), both, check_dtype=False)
    with pytest.raises(qc.InputError, match="already holds results"):
        qc.sweep("landau", alpha=[0.2, 0.1], **given | {"external_field": lambda x, t: 0.2 * t})
    with pytest.raises(qc.InputError, match="a sweep's table"):
        qc.report(tmp_path)


def test_snapshots_without_a_folder_get_a_warning():
    with pytest.warns(UserWarning, match="snapshots only in a folder"):
        qc.sweep("landau", snapshots=[0.2], **TINY)


@pytest.mark.parametrize(("line", "words"), [(1, "row of units"), (2, "total row")])
def test_a_remark_in_a_results_file_is_named(tmp_path, line, words):
    qc.compare(qc.QP([[1]], [1]), "daqp", repeats=1, out=tmp_path)
    lines = (tmp_path / "results.csv").read_text().splitlines()
    cells = {"problem": "Total", "seconds": "0.5"} if line == 2 else {"seconds": "s"}
    lines.insert(line, ",".join(cells.get(name, "") for name in lines[0].split(",")))
    (tmp_path / "edited.csv").write_text("\n".join(lines))
    with pytest.raises(qc.InputError, match=f"line {line + 1} is a {words}"):
        qc.load_results(tmp_path / "edited.csv")


def test_an_adaptive_cluster_starts_with_no_worker():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=0, processes=False, **LOCAL) as cluster,
        distributed.Client(cluster) as client,
    ):
        cluster.adapt(maximum=1, interval="100ms")
        assert qc.sweep("landau", scheduler=client, **TINY).status.tolist() == ["finished"]


@pytest.mark.parametrize("ending", ["interrupt", "scheduler lost"])
def test_a_cluster_that_is_interrupted_or_lost(tmp_path, ending):
    distributed = pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    mark = tmp_path / "pid"

    def work(seconds):
        def wait(clock):
            if seconds:
                mark.write_text(str(os.getpid()))
            time.sleep(seconds)

        return run_in_worker(wait)

    def drive(client):
        with executor(1, client) as run:
            results = run(work, [0, 1000 if ending == "interrupt" else 3], None)
            next(results)
            while not (mark.exists() and mark.read_text()):
                time.sleep(0.05)
            if ending == "interrupt":
                raise KeyboardInterrupt
            client.sync(client.cluster.scheduler.close)
            list(results)

    expected = KeyboardInterrupt if ending == "interrupt" else qc.ComputationError
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "3s"})  # when it closes
    with impatient, distributed.LocalCluster(n_workers=2, processes=False, **LOCAL) as cluster:
        with distributed.Client(cluster, timeout=2) as client, pytest.raises(expected):
            drive(client)
        if ending == "interrupt" and psutil.pid_exists(pid := int(mark.read_text())):
            psutil.wait_procs([psutil.Process(pid)], 30)
            assert not psutil.pid_exists(pid)
