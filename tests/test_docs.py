"""The code in the manual and the experiments really runs."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer

from qpcorrect.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("results/*.md")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def write_named_files(page, folder):
    """A block whose first line is a file's name is that file. Returns the other Python blocks."""
    code = []
    for block in blocks(page, "toml") + blocks(page, "python"):
        if name := re.match(r"# (\w+\.\w+)\n", block):
            (folder / name[1]).write_text(block, "utf-8")
        else:
            code.append(block)
    return code


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "python") and "tutorial" not in p.name],
    ids=lambda p: p.name,
)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    code, names = write_named_files(page, tmp_path), {}
    for block in code:
        exec(block, names)
    assert "qc" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_and_commands_parse(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
    commands = typer.main.get_command(app).commands
    for line in re.findall(r"^qpcorrect (.*)", "".join(blocks(page, "sh")), re.M):
        name, *words = shlex.split(line, comments=True)
        commands[name].make_context(name, words)


def test_the_backend_in_the_manual_installs_and_plugs_in(tmp_path, monkeypatch):
    (source := tmp_path / "source").mkdir()
    write_named_files(ROOT / "docs" / "backends.md", source)
    install = ["install", "-q", "--no-deps", "--no-build-isolation", "--no-index", "--target"]
    subprocess.run([sys.executable, "-m", "pip", *install, tmp_path / "site", source], check=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    code = "import qpcorrect as qc; qc.check_backend('hildreth'); print(*qc.available_solvers())"
    assert b"hildreth" in subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)


@pytest.mark.parametrize("script", sorted(ROOT.glob("experiments/[!_]*.py")), ids=lambda p: p.stem)
def test_quick_experiment(script, tmp_path):
    subprocess.run([sys.executable, script, "--quick", "--out", tmp_path], check=True)
    lengths = [len(pd.read_csv(path)) for path in tmp_path.glob("*.csv")]
    assert min(lengths) > 0
    assert list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("name", ["compare", "sweep", "resume"])
def test_an_unknown_flag_does_not_parse(name):
    with pytest.raises(Exception, match="--nonesuch"):
        typer.main.get_command(app).commands[name].make_context(name, ["x", "--nonesuch", "1"])
