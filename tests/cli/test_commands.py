import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import corner, dented
from scipy import io, sparse

import qpcorrect as qc

SMALL = ["--nx", 16, "--nv", 32]


def test_run_resume_and_report(cli):
    status, output, _ = cli(
        "run",
        "Strong_Landau",
        *SMALL,
        "--t-end",
        1,
        "--correction",
        "PP_KL",
        "--snapshots",
        "0:1:0.5",
    )
    (folder,) = Path("runs").iterdir()
    assert status == 0
    assert str(folder) in output
    tables = {f"{name}.{suffix}" for name in ("history", "solves") for suffix in ("csv", "parquet")}
    assert {path.name for path in folder.iterdir()} >= tables | {"diagnostics.png", "f.png"}
    assert cli("run", "landau", "--out", folder)[0] == 2
    assert "cannot resume with nx" in cli("resume", folder, "--nx", 8)[2]
    assert cli("resume", folder / "run.npz", "--t-end", 2)[0] == 0
    assert cli("report", folder, "--animate")[0] == 0
    assert pd.read_csv(folder / "history.csv").t.iloc[-1] == 2


def test_a_failed_run_exits_with_one_and_keeps_its_tables(cli):
    status, _, errors = cli(
        "run", "bump-on-tail", "--no-safeguard", "--spare-rank", 0, "--out", "o"
    )
    assert status == 1
    assert errors.count("\n") == 1
    assert len(pd.read_csv("o/solves.csv")) > 0


def test_compare_report_and_sweep(cli):
    status, output, _ = cli(
        "compare",
        "strong-landau",
        *SMALL,
        "--t-end=4",
        "--solvers",
        "daqp,OSQP",
        "--samples",
        2,
        "--repeats",
        1,
        "--out",
        "o",
    )
    assert status == 0
    assert output.count("2/2") == 4
    summary = Path("o/summary.csv").read_text()
    assert cli("report", "o/results.csv", "--out", "again")[0] == 0
    assert Path("again/summary.csv").read_text() == summary
    Path("o/part.csv").write_text("".join(Path("o/results.csv").read_text().splitlines(True)[:2]))
    assert cli("report", "o/part.csv")[0] == 0
    assert cli("report", "o/part.csv", "--out", "again")[0] == 2
    assert cli("compare", "landau", *SMALL, "--t-end", 0, "--out", "o", "--overwrite")[0] == 2
    assert Path("o/summary.csv").read_text() == summary
    assert Path("again/summary.csv").read_text() == summary
    assert cli("sweep", "landau", *SMALL, "--t-end", 1, "--max-rank", "3,4", "--out", "s")[0] == 0
    assert pd.read_csv("s/sweep.csv")["rank"].tolist() == [3, 4]


def test_solve(cli):
    qc.save_problem(corner(), "p.npz")
    status, output, _ = cli("solve", "p.npz", "--solver", "osqp", "--json")
    assert status == 0
    assert json.loads(output)["x"] == pytest.approx([0.5, 0.5])
    qc.save_problem(qc.QP([[1]], [0], [[1]], [-1], lb=0), "none.npz")
    status, output, _ = cli("solve", "none.npz", "--json")
    assert status == 1
    assert json.loads(output)["objective"] is None
    assert json.loads(output)["certified"] is True


def test_correct_reads_and_writes_both_formats(cli):
    state = dented()
    v = np.linspace(-1, 1, 31)
    parts = {"X": state.X, "S": sparse.csc_matrix(state.S), "V": state.V}
    io.savemat("in.mat", parts | {"moment_a": np.ones(24, np.uint8), "moment_b": np.c_[v**0, v]})
    assert cli("correct", "in.mat", "--out", "out.npz")[0] == 0
    F = qc.LowRank(**np.load("out.npz")).full()
    assert F.min() >= 9e-10
    assert F.sum(axis=0) @ v == pytest.approx(state.full().sum(axis=0) @ v)
    assert cli("correct", "in.mat", "--out", "out.npz")[0] == 2
    assert cli("correct", "in.mat", "--out", "in.mat", "--overwrite")[0] == 0
    assert io.loadmat("in.mat")["moment_b"].shape == (31, 2)
    io.savemat("typo.mat", parts | {"moments_b": v})
    assert "moments_b would be ignored" in cli("correct", "typo.mat", "--out", "t.mat")[2]
    qc.save_problem(corner(), "problem.npz")
    assert "not a file of factors" in cli("correct", "problem.npz", "--out", "t.mat")[2]
    assert cli("correct", "out.npz", "--out", "out.mat", "--method", "pp-kl")[0] == 0
    np.testing.assert_allclose(qc.LowRank(*map(io.loadmat("out.mat").get, "XSV")).full(), F)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run two-steam", "two-stream"),
        ("run landau --nx -4", "nx"),
        ("run landau --k 0,5", "--k"),
        ("run landau --t-end nan", "t_end"),
        ("run landau --beams 1,0", "beams"),
        ("run landau --snapshots 0:9:0", "snapshots"),
        ("run landau --out file.txt", "file.txt"),
        ("run missing.toml", "does not exist"),
        ("run", "argument"),
        ("compare landau --solvers osqb", "osqp"),
        ("compare landau --solver osqp", "--solvers"),
        ("compare landau --tol tight", "tol"),
        ("compare landau --repeat 3", "repeats"),
        ("compare landau --jobs 0", "jobs"),
        ("compare .", "no problem file"),
        ("compare file.txt", "not a problem file"),
        ("sweep landau --nx 8,x", "nx"),
        ("resume .", "holds no run"),
        ("report file.txt", "no header"),
        ("report nothing", "does not exist"),
        ("solve .", "folder"),
        ("correct file.txt --out o.npz", "neither"),
        ("compare landau --options rho=1", "osqp.rho=1"),
        ("compare landau --solvers osqp --options rho=-1", "osqp refuses"),
        ("compare landau --options daqp.iter_limit=x", "daqp refuses"),
        ("compair", "compare"),
        ("compare landau --solvers osqp --solvers=daqp", "twice"),
        ("sweep landau --alpha 0,01", "decimal comma"),
    ],
)
def test_wrong_input_is_one_line_and_leaves_nothing(cli, words, cause):
    Path("file.txt").write_text("text")
    status, output, errors = cli(*words.split())
    assert status == 2
    assert output == ""
    assert errors.count("\n") == 1
    assert cause in errors
    assert [path.name for path in Path().iterdir()] == ["file.txt"]


def python(code, folder):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_broken_library_is_explained_and_the_others_work(tmp_path):
    (tmp_path / "osqp.py").write_text("raise ImportError('libfoo is missing')")
    (tmp_path / "solvers.py").write_text("raise SystemExit(3)")
    code = "import qpcorrect as qc, qpcorrect.cli as c; c.main(['solvers']);"
    output = python(code + "print(*qc.compare(qc.QP([[1]], [1]), repeats=1).status)", tmp_path)
    assert "solver 'osqp' is not available (ImportError: libfoo is missing)" in output
    assert output.split()[-9:] == ["solved"] * 9


def test_a_signal_that_a_callback_swallows_still_stops_the_command(tmp_path):
    code = (
        "import ctypes, signal, qpcorrect as qc, qpcorrect.cli as c\n"
        "callback = ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))\n"
        "qc.load_problem = lambda path: (callback(), print('it went on'))\n"
        "c.main(['solve', 'p.npz'])"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert done.returncode == 143
    assert done.stdout == b""
    assert done.stderr == b""


@pytest.mark.slow
def test_output_in_an_encoding_that_lacks_its_letters(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (tmp_path / "case.toml").write_text('name = "δ-é"\nnx = 8\nnv = 16\nt_end = 0', "utf-8")
    code = "import qpcorrect.cli as c; raise SystemExit(c.main(['run', 'case.toml']))"
    assert python(code, tmp_path).startswith("delta-\\xe9, mmc-pp-s")


def test_importing_and_help_load_no_heavy_library(tmp_path):
    code = "import sys, qpcorrect.cli as c; c.main(['--help']); print(*sys.modules)"
    assert not {"numpy", "numba", "matplotlib", "qpcorrect_solvers"} & set(
        python(code, tmp_path).split()
    )


@pytest.mark.slow
def test_a_second_run_compiles_nothing(tmp_path):
    code = (
        "import qpcorrect as qc; from numba.core import event\n"
        "with event.install_recorder('numba:compile') as recorder:\n"
        "    for c in 'pp-kl', 'mmc-pp-s':\n"
        "        qc.simulate('bump-on-tail', correction=c, dim=2, t_end=0.02)\n"
        "    qc.solve(qc.QP([[1]], [1]))\n"
        "print(len(recorder.buffer))"
    )
    python(code, tmp_path)
    assert python(code, tmp_path) == "0\n"


@pytest.mark.slow
@pytest.mark.parametrize(("correction", "nx"), [("pp-kl", 32), ("mmec-pp-s", 32), ("pp-kl", 256)])
def test_no_kernel_is_loaded_while_the_clocks_run(tmp_path, correction, nx):
    code = (
        "import gc, numba, qpcorrect.vlasov.runs.simulation as s\n"
        "loaded = lambda: sum(len(kernel.overloads) for kernel in gc.get_objects()"
        " if type(kernel) is numba.core.registry.CPUDispatcher)\n"
        f"for nx, nv in ({nx}, 32), (1024, 1024):\n"
        f"    run = s.new_run('bump-on-tail', correction='{correction}', nx=nx, nv=nv)\n"
        "    stepper = s.Stepper(run, None)\n"
        "    stepper.prepare()\n"
        "    before = loaded()\n"
        "    for _ in range(5): stepper.advance()\n"
        "    print(loaded() - before, before > 0, len(run.solves) > 0)"
    )
    assert python(code, tmp_path) == "0 True True\n" * 2
