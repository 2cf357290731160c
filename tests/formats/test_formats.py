"""Files that earlier releases wrote. A sample is never made again: a new version adds its own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qpcorrect as qc

V1, V2, V3, V4 = (Path(__file__).parent / f"v{number}" for number in (1, 2, 3, 4))


def test_run():
    run = qc.load_run(V1 / "run")
    assert run.finished
    assert run.case.name == "bump-on-tail"
    assert list(run.snapshots) == [0.25]
    assert run.t == 0.5
    stored = pd.read_csv(V1 / "run" / "history.csv")
    pd.testing.assert_frame_equal(run.history[list(stored)], stored)
    assert run.state.full().sum() * (run.x[1] - run.x[0]) * (run.v[1] - run.v[0]) == pytest.approx(
        run.history.mass[0]
    )


def test_checkpoint(tmp_path):
    shutil.copytree(V1 / "checkpoint", tmp_path / "copy")
    assert not qc.load_run(tmp_path / "copy").finished
    np.testing.assert_allclose(
        qc.resume(tmp_path / "copy").state.full(), qc.load_run(V1 / "run").state.full(), atol=1e-4
    )


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("general", 1.25), ("sparse", 4.0), ("batch", 0.02625), ("kronecker", 0.029852941)],
)
def test_problem(name, optimum):
    assert qc.solve(qc.load_problem(V1 / f"{name}.npz")).objective == pytest.approx(optimum)


@pytest.mark.parametrize("name", ["results.csv", "results.parquet"])
def test_results(name):
    table = qc.load_results(V1 / "results" / name)
    assert table.solver.tolist() == ["active-set", "osqp"]
    assert table.attrs["version"] == 1
    assert table.objective.tolist() == pytest.approx([1.25, 1.25])


def test_sweep():
    table = pd.read_parquet(V1 / "sweep" / "sweep.parquet")
    fresh = qc.sweep("landau", correction=["none", "mmc-pp-s"], nx=8, nv=16, t_end=0.2)
    assert table.attrs["format"] == "sweep"
    assert table.attrs["version"] == 1
    assert set(table) <= set(fresh)
    assert table.min_f.tolist() == pytest.approx(fresh.min_f.tolist(), rel=1e-3)


ARCHIVES = [
    ("run/run.npz", qc.load_run),
    ("checkpoint/run.npz", qc.load_run),
    ("general.npz", qc.load_problem),
]


@pytest.mark.parametrize(("name", "load"), ARCHIVES)
def test_a_newer_archive_is_refused(tmp_path, name, load):
    arrays = dict(np.load(V1 / name))
    header = json.loads(arrays["qpcorrect"].tobytes()) | {"version": 99}
    arrays["qpcorrect"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(tmp_path / "run.npz", **arrays)
    with pytest.raises(qc.InputError, match=r"run\.npz .* version 99, which is newer"):
        load(tmp_path / "run.npz")


def test_newer_results_are_refused(tmp_path):
    table = qc.load_results(V1 / "results")
    table.attrs["version"] = 99
    table.to_parquet(tmp_path / "a.parquet")
    table.to_csv(tmp_path / "b.csv")
    (tmp_path / "b.json").write_text(json.dumps(table.attrs))
    for name in "a.parquet", "b.csv":
        with pytest.raises(qc.InputError, match="version 99"):
            qc.load_results(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "load"), [*ARCHIVES, ("results/results.parquet", qc.load_results)]
)
@pytest.mark.parametrize(
    "damage",
    [lambda data: data[: len(data) // 2], lambda data: data[:200] + bytes(40) + data[240:]],
)
def test_a_damaged_file_is_refused(tmp_path, name, load, damage):
    path = tmp_path / Path(name).name
    path.write_bytes(damage((V1 / name).read_bytes()))
    with pytest.raises(qc.InputError, match=f"{path.name} is damaged"):
        load(path)


@pytest.mark.parametrize("name", ["results.csv", "results.parquet"])
def test_results_with_variants(name):
    table = qc.load_results(V2 / "results" / name)
    assert table.variant.tolist() == ["", "stiff"]
    assert table.attrs["version"] == 2
    assert table.objective.tolist() == pytest.approx([0.25, 0.25])


def test_a_driven_split_checkpoint_with_corrected_outputs(tmp_path):
    shutil.copytree(V2 / "checkpoint", tmp_path / "copy")
    run = qc.load_run(tmp_path / "copy")
    assert not run.finished
    assert run.settings.dt == 0.25
    assert list(run.uncorrected) == [0.25]
    assert run.history.l2_norm.notna().all()
    F = qc.resume(tmp_path / "copy", external_field=lambda x, t: 0.1).state.full()
    start = qc.simulate("landau", nx=8, nv=16, t_end=0, correction="none").state.full()
    assert ((F - start) @ run.v).sum() / F.sum() == pytest.approx(0.1)


def test_a_problem_with_a_ceiling_and_weights():
    problem = qc.load_problem(V2 / "kronecker.npz")
    F = problem.X @ (problem.S + qc.solve(problem).x) @ problem.V.T
    np.testing.assert_allclose(F, [[1, 0], [0.5, 0.5]], atol=1e-9)


@pytest.mark.parametrize("folder", [V1 / "sweep", V2 / "sweep", V3 / "sweep"])
@pytest.mark.parametrize("name", ["", "sweep.csv"])
def test_sweeps_open_as_results(folder, name):
    table = qc.load_results(folder / name)
    assert table.correction.tolist() == ["none", "mmc-pp-s"]
    assert table.nx.tolist() == [8, 8]


def test_a_captured_problem_with_its_baseline():
    problem = qc.load_problem(V2 / "captured.npz")
    assert problem.baseline.solver == "daqp"
    assert problem.baseline.library == "qpsolvers"
    np.testing.assert_allclose(problem.baseline.x, [2, 0])
    np.testing.assert_allclose(qc.solve(problem).x, [2, 0], atol=1e-12)


def test_a_maximisation_with_names():
    """It is: maximise 3 coal + 2 gas, with coal + gas ≤ 4 as the row `fuel`."""
    binding = qc.explain(qc.load_problem(V2 / "maximised.npz")).binding
    assert binding[["name", "price"]].to_numpy().tolist() == [["fuel", 3], ["gas", -1]]


def test_a_problem_with_names():
    problem = qc.load_problem(V2 / "named.npz")
    variables, G, A, _ = problem.names
    assert len(G) == 3
    assert variables == ["coal", "gas"]
    assert G.names == ["balance", "demand"]
    assert G.negated == [1]
    assert A.names == ["mix"]
    assert problem.h.tolist() == [50, -7]


def test_a_checkpoint_of_a_square_root(tmp_path):
    shutil.copytree(V3 / "checkpoint", tmp_path / "copy")
    run = qc.load_run(tmp_path / "copy")
    assert not run.finished
    assert run.case.initial.root.shape == (8, 16)
    F = run.snapshots[0.2].full()
    assert F.sum() * run.grid.cell == pytest.approx(run.history.mass[0], rel=1e-13)
    assert qc.resume(tmp_path / "copy").history.energy_error.max() < 1e-13


def test_a_checkpoint_of_two_species(tmp_path):
    shutil.copytree(V4 / "checkpoint", tmp_path / "copy")
    run = qc.load_run(tmp_path / "copy")
    assert not run.finished
    assert run.snapshots_of("ions")[0.2].shape == (8, 12)
    resumed = qc.resume(tmp_path / "copy")
    fresh = qc.simulate(run.case, max_rank=5, dt=0.1)
    for name in "electrons", "ions":
        np.testing.assert_allclose(
            resumed.states[name].full(), fresh.states[name].full(), atol=1e-4
        )


def test_a_sweep_with_the_tables_of_its_runs():
    solves = qc.load_results(V3 / "sweep", table="solves")
    assert set(solves.correction) == {"mmc-pp-s"}
    assert len(solves) == qc.load_results(V3 / "sweep").solves.sum() == 4
    with pytest.raises(qc.InputError, match="earlier release"):
        qc.load_results(V2 / "sweep", table="solves")
