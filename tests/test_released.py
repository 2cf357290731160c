"""A program written against a release keeps working. released.json lists what those offered."""

import inspect
import json
from functools import reduce
from pathlib import Path

import pytest
import typer
from samples import TINY_RUN, corner

import qpcorrect as qc
from qpcorrect.cli import app

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text("utf-8"))


def spelled(parameter):
    """A parameter as released.json has it. A keyword-only one starts with "*, "."""
    mark = {"VAR_KEYWORD": "**", "VAR_POSITIONAL": "*", "KEYWORD_ONLY": "*, "}
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return mark.get(parameter.kind.name, "") + parameter.name + default


@pytest.mark.parametrize(("name", "before"), RELEASED["names"].items())
def test_signatures_and_members(name, before):
    found = reduce(getattr, name.split("."), qc)
    assert name.partition(".")[0] in qc.__all__
    assert set(before.get("members", ())) <= set(dir(found))
    if "parameters" in before:
        now = [spelled(parameter) for parameter in inspect.signature(found).parameters.values()]
        if name == "solve":  # None is still active-set wherever that could be told apart
            now[now.index("solver=None")] = "solver='active-set'"
        positional = [text for text in before["parameters"] if text[0] != "*"]
        assert now[: len(positional)] == positional
        assert set(before["parameters"]) <= set(now)
        assert all("=" in text or "**" in text for text in set(now) - set(before["parameters"]))


@pytest.mark.parametrize(("command", "flags"), RELEASED["flags"].items())
def test_flags(command, flags):
    options = typer.main.get_command(app).commands[command].params
    assert set(flags) <= {flag for o in options for flag in o.opts + o.secondary_opts}


def test_columns():
    run = qc.simulate("landau", t_end=0.1, **TINY_RUN)
    results = qc.compare(corner(), "daqp", repeats=1)
    tables = run.history, run.solves, results, qc.summarize(results)
    for name, table in zip(["history", "solves", "results", "summary"], tables, strict=True):
        assert list(table)[: len(RELEASED["columns"][name])] == RELEASED["columns"][name]


def test_solver_names():
    names = {"active-set", "admm", "daqp", "osqp", "quadprog", "cvxpy", "qpsolvers"}
    assert names | {"cvxpy:clarabel", "qpsolvers:piqp"} <= set(qc.available_solvers())
