"""Seeded models with awkward names, through the writers of eight tools.

The samples were written by `writers.py`, so that a tool that is not installed is tested too.
"""

import re
import warnings
from pathlib import Path

import pytest
from writers import STYLES, WRITERS, random_model

import qpcorrect as qc

SAMPLES = sorted(Path(__file__).with_name("written").iterdir())


def check(path, tool, seed):
    """The file gives the model's own optimum, or it cannot, and a message names the line."""
    model, best = random_model(seed, WRITERS[tool].quadratic)
    has_spaces = " " in model.variables[0]
    if has_spaces and (tool == "scip" or (tool, path.suffix) == ("mip", ".mps")):
        with pytest.raises(qc.InputError, match=r"line \d+"):
            qc.load_problem(path)
        return
    with warnings.catch_warnings(record=True, action="always") as doubts:
        problem = qc.load_problem(path)
    assert all(re.search(r"line \d+", str(doubt.message)) for doubt in doubts)
    if tool in ("linopy", "pulp", "mip"):  # they write no constant
        best -= model.offset
    if tool == "mip" and model.maximises:  # it negates the costs of an LP file, and of no other
        if path.suffix == ".mps":
            assert "never writes the sense" in str(doubts[0].message)
            return
        best = -best
    objective = qc.solve(problem).objective
    assert (-objective if problem.names.maximises else objective) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_a_sample(path):
    tool, seed = path.stem.split("-")
    check(path, tool, int(seed))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("tool", WRITERS)
def test_a_tool_that_is_installed(tool, suffix, tmp_path):
    writer = WRITERS[tool]
    pytest.importorskip(writer.module)
    for seed in range(len(STYLES)):
        path = tmp_path / f"{seed}{suffix}"
        writer.write(random_model(seed, writer.quadratic)[0], path)
        check(path, tool, seed)


def read(folder, text, name="model.lp"):
    (folder / name).write_text(text)
    return qc.load_problem(folder / name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "row", ["2x-y>=1", "2x - y >= 1", "2 x-y >= 1 c: x+y <= 9", "x >= 1 2x + y <= 4"]
)
def test_terms_without_spaces_stay_terms(tmp_path, row):
    problem = read(tmp_path, f"min\n x + y\nst\n {row}\nend")
    assert problem.names.variables == ["x", "y"]


GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"


@pytest.mark.parametrize(
    ("start", "row", "variables"),
    [
        ("\n", "x-y >= 1", ["x", "y"]),
        ("\n", "buy-01 + y >= 1", ["x", "y", "buy-01"]),
        ("\n", "x-s >= 1", ["x", "y", "s"]),
        ("\n", "x-1e3 >= 0", ["x", "y"]),
        ("\n", "x/2 >= 1", ["x", "y", "x/2"]),
        ("\\* diet *\\\n", "2x + 3z >= 1", ["x", "y", "z"]),
        (GUROBI, "x-old >= 1", ["x", "y", "x-old"]),
        (GUROBI, "-x + y >= 1", ["x", "y"]),
        (GUROBI, "x+z>=3", ["x", "y", "z"]),
        (GUROBI, "x + 12 >= 1", ["x", "y"]),
    ],
)
def test_where_readers_disagree_the_line_is_named(tmp_path, start, row, variables):
    with pytest.warns(UserWarning, match="line 5"):
        problem = read(tmp_path, f"{start}min\n x + y\nst\n {row}\nend")
    assert problem.names.variables == variables


def test_a_row_may_start_with_a_variable_that_has_the_name_of_its_section(tmp_path):
    assert read(tmp_path, "min\n x + st\nst\n st + x >= 1\nend").G.toarray().tolist() == [[-1, -1]]


def test_a_negative_upper_bound_leaves_the_lower_one_at_zero(tmp_path):
    with pytest.warns(UserWarning, match="line 5: .*stays 0"):
        assert read(tmp_path, "min\n x\nst\nbounds\n x <= -4\nend").lb.tolist() == [0]


def test_a_column_that_only_the_bounds_name(tmp_path):
    text = "NAME\nROWS\n N c\nCOLUMNS\n x c 1\nBOUNDS\n FR b y\n{}ENDATA\n"
    with pytest.warns(UserWarning, match="line 7: .*only BOUNDS"):
        read(tmp_path, text.format(""), "model.mps")
    with warnings.catch_warnings(action="error"):
        assert read(tmp_path, text.format("QUADOBJ\n y y 2\n"), "model.mps").n_variables == 2


def test_gurobis_own_conflict_is_one_of_ours(tmp_path):
    text = "Minimize\n\nSubject To\n d: x + y >= 9\nLazy Constraints 2\n k: y <= 1\n"
    problem = read(tmp_path, f"{GUROBI}{text}Bounds\n -infinity <= x <= 3\nEnd\n", "model.ilp")
    assert qc.explain(problem).conflict.name.tolist() == ["k", "d", "x"]
