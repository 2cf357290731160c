"""The code in the manual and the experiments really runs."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from samples import dented
from scipy.io import savemat

import qpcorrect as qc
from qpcorrect.qp.contract.problems import known_qp

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("[A-Z]*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("results/*.md")])
QUICK = {"capture": ["--limit", "6"], "compare": ["--repeats", "1"], "advise": ["--budget", "3"]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def write_named_files(page, folder):
    """A block whose first line is a file's name is that file. Returns the other Python blocks."""
    code = []
    for block in blocks(page, "toml") + blocks(page, "python"):
        name = re.match(r"# (\w+\.\w+)\n", block)
        if name:
            (folder / name[1]).write_text(block, "utf-8")
        else:
            code.append(block)
    return code


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "python") and not p.name.startswith(("tutorial", "README"))],
    ids=lambda p: p.name,
)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names = {}
    for block in write_named_files(page, tmp_path):
        exec(block, names)
    assert "qc" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def commands(page):
    lines = re.findall(r"^qpcorrect (.*)", "".join(blocks(page, "sh")), re.M)
    return [shlex.split(line, comments=True) for line in lines]


def made_quick(name, *words):
    """The command with fewer repeats, less time or a coarser grid. Its own flags all stay."""
    flags = list(QUICK.get(name, ()))
    if words[0] == "two-stream":
        flags += ["--nx", "16", "--nv", "32"]
        flags += ["--samples", "2"] if name == "compare" else []
        flags += ["--t-end", "5"] if name == "sweep" else []
    words = list(words)
    if "--budget" in words:
        words[words.index("--budget") + 1] = "2"
    return [name, *flags, *words]


def write_the_readers_files():
    """What the manual supposes that its reader has."""
    shutil.copytree(ROOT / "examples", "examples")
    for seed in range(4):
        qc.save_problem(known_qp(seed).problem, f"my-problems/{seed}.npz")
    qc.compare("my-problems", "daqp", repeats=1, out="last-month")
    shutil.copytree("last-month", "today")
    state = dented()
    savemat("factors.mat", {"X": state.X, "S": state.S, "V": state.V})


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda page: page.name)
def test_shell_commands(page, cli):
    write_the_readers_files()
    for words in commands(page):
        status, _, errors = cli(*made_quick(*words))
        # Single repeats on a busy machine can make a solver look slower.
        is_noise = words[0] == "diff" and " is slower" in errors
        assert status == 0 or is_noise, (words, errors)


@pytest.mark.slow
def test_the_backend_in_the_manual_installs_and_plugs_in(tmp_path, monkeypatch):
    source = tmp_path / "source"
    source.mkdir()
    write_named_files(ROOT / "docs" / "backends.md", source)
    install = ["install", "-q", "--no-deps", "--no-build-isolation", "--no-index", "--target"]
    subprocess.run([sys.executable, "-m", "pip", *install, tmp_path / "site", source], check=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    code = "import qpcorrect as qc; qc.check_backend('hildreth'); print(*qc.available_solvers())"
    assert b"hildreth" in subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)


def test_the_record_in_the_manual_lets_a_capture_see_a_library(tmp_path):
    write_named_files(ROOT / "docs" / "backends.md", tmp_path)
    (tmp_path / "boxqp.py").write_text(
        "def solve(H, g, lower, upper): return (-g).clip(lower, upper)"
    )
    installed = tmp_path / "boxqp-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: boxqp\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text("[qpcorrect.libraries]\nboxqp = boxqp_record:BOXQP")
    code = """if True:
        import boxqp, numpy as np, qpcorrect as qc
        arguments = np.eye(2), np.array([-3.0, 1]), np.zeros(2), np.ones(2)
        with qc.capture() as problems:
            boxqp.solve(*arguments)
        print(*problems, qc.solve(*problems.values()).x, qc.in_place_of("boxqp")(*arguments).x)
    """
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.strip() == "000000-boxqp [1. 0.] [1. 0.]"


@pytest.mark.slow
@pytest.mark.filterwarnings("error::qpcorrect.RunWarning")
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda p: p.stem)
def test_example(script, capsys):
    runpy.run_path(str(script))
    assert capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("experiments/[!_]*.py")), ids=lambda p: p.stem)
def test_quick_experiment(script, tmp_path):
    subprocess.run([sys.executable, script, "--quick", "--out", tmp_path], check=True)
    lengths = [len(pd.read_csv(path)) for path in tmp_path.glob("*.csv")]
    assert min(lengths) > 0
    assert bool(list(tmp_path.glob("*.png"))) == (".picture(" in script.read_text())
