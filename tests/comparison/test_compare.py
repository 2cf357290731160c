import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from samples import TINY_RUN, Denies, Dies, Hangs, Lies, Slow, corner

import qpcorrect as qc
from qpcorrect.comparison import compare as comparing
from qpcorrect.qp.contract.problems import known_qp

CASE = {"t_end": 6, "max_rank": 6, **TINY_RUN}


@pytest.fixture
def folder(tmp_path):
    for seed in 1, 2, 10:
        qc.save_problem(known_qp(seed).problem, tmp_path / "mine" / f"p{seed}.npz")
    return tmp_path / "mine"


def test_a_case_is_replayed_on_every_axis():
    axes = {"tol": [1e-8, 1e-10], "strategies": ["direct", "lazy"], "starts": ["cold", "warm"]}
    table = qc.compare(
        "strong-landau", ["active-set", "daqp"], samples=3, repeats=2, **axes, **CASE
    )
    assert table.groupby("family").size().to_dict() == {"mmc-pp-s": 48, "pp-kl": 48}
    assert set(table.status) == {"solved"}
    assert (table.groupby("problem").objective.agg(lambda x: np.ptp(x) / x.max()) < 1e-3).all()
    assert table.seconds.between(table.seconds_min, table.seconds_max).all()
    ours = table[table.solver == "active-set"].groupby("start").iterations.sum()
    assert ours["warm"] < ours["cold"]
    assert len(qc.summarize(table)) == 32


def test_bad_backends_cost_a_row_each(register):
    bad = {"hangs": Hangs, "dies": Dies, "lies": Lies, "denies": Denies}
    table = qc.compare(
        corner(), [*map(register, bad, bad.values()), "daqp"], time_limit=0.5, repeats=2
    )
    assert table.status.tolist() == ["time-limit", "error", "inaccurate", "error", "solved"]
    summary = qc.summarize(table).set_index("solver")
    assert summary.false_success.to_dict() == dict.fromkeys(summary.index, 0) | {"lies": 1}
    assert summary.false_infeasible.to_dict() == dict.fromkeys(summary.index, 0) | {"denies": 1}


def test_a_budget_samples_the_whole_family_and_drops_a_hopeless_solver(register, virtual_time):
    class Sleepy(qc.Backend):
        def solve(self, problem, settings, start):
            virtual_time.sleep(0.02)
            return qc.get_backend("daqp").solve(problem, settings, start)

    problems = {f"{k:04}": corner().with_vectors(q=[k / 1000, 0]) for k in range(2000)}
    table = qc.compare(problems, [register("sleepy", Sleepy), "daqp"], repeats=1, budget=1)
    counts = table.solver.value_counts()
    assert 3 <= counts["sleepy"] < counts["daqp"] < 2000
    assert table.problem.max() >= "1500"
    assert qc.summarize(table).solver[0] == "daqp"


def test_the_guard_against_a_hang_is_not_charged(register, virtual_time):
    class Guarded(qc.Backend):
        def solve(self, problem, settings, start):
            answer = qc.get_backend("daqp").solve(problem, settings, start)
            virtual_time.sleep(0.5)
            answer.guard_seconds = 0.5
            return answer

    assert qc.solve(corner(), register("guarded", Guarded)).seconds < 0.01


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import qpcorrect as qc\n"
        "print('once')\n"
        "class Mine(qc.Backend):\n"
        "    def solve(self, *arguments): return qc.get_backend('daqp').solve(*arguments)\n"
        "qc.register_solver('mine', Mine())\n"
        "print(*qc.compare([qc.QP([[1]], [1])] * 2, 'mine', jobs=2).status)\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["once", "solved", "solved"]


def test_a_broken_file_is_named_and_the_others_run(folder, tmp_path):
    (folder / "broken.mat").write_text("no")
    with pytest.warns(UserWarning, match="broken.mat"):
        table = qc.compare(folder, "daqp", repeats=1, out=tmp_path / "out")
    assert table.problem.tolist() == ["p1", "p2", "p10"]
    assert set(table.family) == {"mine"}
    assert "broken.mat" in (tmp_path / "out" / "report.html").read_text()
    about = json.loads((tmp_path / "out" / "results.json").read_text())
    assert about["solvers"]["daqp"]["version"]
    assert about["versions"]["numpy"] == np.__version__


def test_an_interrupted_comparison_resumes_and_a_new_solver_adds_only_itself(
    folder, tmp_path, monkeypatch
):
    real = comparing.run_task
    ran = []

    def watched(task):
        ran.append((task.named.name, *(trial.plan.solver for trial in task.trials)))
        if len(ran) == 2:
            raise KeyboardInterrupt
        return real(task)

    monkeypatch.setattr(comparing, "run_task", watched)
    keywords = {"repeats": 1, "out": tmp_path / "out"}
    with pytest.raises(KeyboardInterrupt):
        qc.compare(folder, "daqp", **keywords)
    first = qc.load_results(tmp_path / "out")
    table = qc.compare(folder, ["daqp", "osqp"], **keywords)
    assert ran[2:] == [("p1", "osqp"), ("p2", "daqp", "osqp"), ("p10", "daqp", "osqp")]
    assert len(table) == 6
    assert table.seconds[0] == first.seconds[0]

    with pytest.raises(qc.InputError, match="repeats was 1"):
        qc.compare(folder, "daqp", **keywords | {"repeats": 2})
    qc.save_problem(corner(), folder / "p1.npz", overwrite=True)
    with pytest.raises(qc.InputError, match=r"p1 is not one of these, or has changed"):
        qc.compare(folder, "daqp", **keywords)
    assert len(qc.load_results(tmp_path / "out")) == 6


@pytest.mark.slow
def test_a_recording_is_kept_and_can_be_compared_as_files(tmp_path, monkeypatch):
    first = qc.compare("strong-landau", "daqp", samples=2, repeats=1, out=tmp_path, **CASE)
    monkeypatch.setattr("qpcorrect.comparison.cases.source.record", None)
    assert (
        len(
            qc.compare(
                "strong-landau", ["daqp", "osqp"], samples=2, repeats=1, out=tmp_path, **CASE
            )
        )
        == 8
    )
    again = qc.compare(tmp_path / "recorded" / "pp-kl", "daqp", repeats=1, starts="warm")
    assert again.objective.tolist() == pytest.approx(
        first.objective[first.family == "pp-kl"].tolist()
    )
    assert again.warm_started.all()


def test_a_sweep_gives_the_runs_own_figures_and_a_row_for_a_failure(tmp_path):
    keywords = {"t_end": 20, "nx": 16}
    table = qc.sweep("bump-on-tail", cfl=[0.4, 8], nv=[32, 33], jobs=2, out=tmp_path, **keywords)
    assert table.status.tolist() == ["finished", "finished", "failed", "failed"]
    history = qc.simulate("bump-on-tail", nv=33, **keywords).history
    assert table.min_f[1] == history.min_f.min()
    assert table.energy_error[1] == history.energy_error.max()
    assert len(pd.read_parquet(tmp_path / "sweep.parquet")) == 4
    with pytest.raises(qc.InputError, match="unknown solver"):
        qc.sweep("landau", solver=["daqp", "nope"])


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_loses_no_row(register):
    from distributed import Client, LocalCluster

    problems = {f"p{seed}": known_qp(seed).problem for seed in range(16)}
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        address, victim = next(iter(client.run(os.getpid).items()))
        killed = threading.Event()

        def kill_part_way():
            def progress(dask_worker):
                return dask_worker.state.executed_count, dask_worker.state.executing_count

            while client.run(progress, workers=[address])[address] < (2, 1):
                time.sleep(0.02)
            os.kill(victim, signal.SIGKILL)
            killed.set()

        threading.Thread(target=kill_part_way, daemon=True).start()
        table = qc.compare(problems, [register("slow", Slow), "daqp"], repeats=2, scheduler=client)
        assert killed.is_set()
        runs = qc.sweep(
            "landau",
            solver=["slow", "daqp"],
            t_end=0.2,
            scheduler=cluster.scheduler_address,
            **TINY_RUN,
        )
    assert table.problem.tolist() == [name for name in problems for _ in range(2)]
    assert set(table.status) == {"solved"}
    assert (table.groupby("problem").worker.nunique() == 1).all()
    assert table.worker.str.contains(address).any()
    assert table.worker.nunique() >= 2
    assert runs.status.tolist() == ["finished"] * 2
