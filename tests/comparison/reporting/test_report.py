import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from samples import Lies, corner

import qpcorrect as qc


def made_up(seconds, statuses=None):
    """Solvers a, b, ... on problems 0, 1, ..."""
    rows = []
    for (k, problem), time in np.ndenumerate(seconds):
        status = (statuses or {}).get((k, problem), "solved")
        rows.append(
            {"problem": f"p{problem}", "family": "f", "solver": "abc"[k], "strategy": "direct"}
            | {
                "start": "cold",
                "tol": 1e-9,
                "status": status,
                "claimed": status,
                "iterations": 1200,
            }
            | {
                "feasible": status == "solved",
                "certified": False,
                "seconds": time,
                "time_limit": 10.0,
            }
            | dict.fromkeys(
                ["objective", "primal_residual", "dual_residual", "duality_gap"], 1.5e-12
            )
        )
    return pd.DataFrame(rows)


def test_relative_time_sees_microseconds_and_charges_a_fast_failure():
    table = made_up([[1e-5, 1e-3], [2e-5, 8e-3], [1e-5, 1e-9]], {(2, 1): "error"})
    summary = qc.summarize(table)
    assert summary.solver.tolist() == ["a", "b", "c"]
    np.testing.assert_allclose(summary.relative_time, [1, 4, 100])
    assert summary.verified.tolist() == [1, 1, 0.5]
    assert re.search(r"use a: .* 2 of 2 .* b, takes 4\.0 times", qc.recommend(table)[0])


def test_level_and_faster_come_from_the_pairs_and_not_from_the_medians():
    sizes = np.geomspace(1e-5, 1, 9)
    steady = qc.recommend(made_up([sizes, 1.15 * sizes]))[0]
    assert "b, takes 1.1 times as long (95% interval 1.15 to 1.15)" in steady
    scattered = qc.recommend(made_up([sizes, sizes * np.resize([1.6, 0.8], 9)]))[0]
    assert "b is level with it" in scattered


def test_the_profile_is_dolan_and_mores():
    lines = qc.plot_profile(made_up([[1, 4, 1], [2, 1, 1]], {(1, 2): "time-limit"})).lines
    np.testing.assert_allclose(lines[0].get_xydata()[1:-1], [[1, 1 / 3], [1, 2 / 3], [4, 1]])
    np.testing.assert_allclose(lines[1].get_xydata()[1:-1], [[1, 1 / 3], [2, 2 / 3]])
    assert [line.get_color() for line in lines] == [qc.colour_of("a"), qc.colour_of("b")]


def test_a_report_of_nothing_but_failures(tmp_path):
    qc.report(made_up([[np.nan]], {(0, 0): "error"}), tmp_path)
    assert "no solver gave a verified answer" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("columns", [{}, {"message": "its last words"}])
@pytest.mark.parametrize("failed", [0, 1, 3])
def test_the_page_counts_and_lists_the_failures(tmp_path, failed, columns):
    table = made_up(np.ones((2, 3)), {(1, problem): "error" for problem in range(failed)})
    qc.report(table.assign(**columns), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    listed = page.partition('id="failures"')[2]
    assert f"6 trials on 3 problems, of which {failed} " in page
    assert re.findall(r"<td>(p\d|nan)</td>", listed) == [f"p{k}" for k in range(failed)]
    assert listed.count("its last words") == failed * len(columns)
    assert ("Every trial was verified" in listed) == (failed == 0)


def test_names_stay_text(tmp_path, register):
    name = '=HYPERLINK("x")<img src=x>$_^'
    table = qc.compare(
        [qc.Named(name, name, corner())],
        [register("_$\\lies$", Lies), "daqp"],
        repeats=1,
        out=tmp_path,
    )
    page = (tmp_path / "report.html").read_text()
    assert "<img src=x>" not in page
    assert "&lt;b&gt;trust me" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    for file in "results.csv", "summary.csv":
        assert set(pd.read_csv(tmp_path / file).family) == {f"'{name}"}
    pd.testing.assert_frame_equal(qc.load_results(tmp_path / "results.csv"), table)


def german(table):
    text = table.to_csv(sep=";", decimal=",", index=False).replace(";1200;", ";1.200;")
    return text.replace("True", "WAHR").replace("False", "FALSCH").replace("e-", "E-")


SAVED = {
    "semicolons and decimal commas": german,
    "quoted decimal commas": lambda table: table.to_csv(decimal=",", index=False),
    "a title and empty rows": lambda table: (
        "sep=;\nMy results;;\n;;;\n" + german(table).replace("\n", "\n;;;\n\n")
    ),
    "tabs and capitals": lambda table: table.rename(columns=str.title).to_csv(
        sep="\t", index=False
    ),
    "an index column": lambda table: table.to_csv(),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", SAVED)
def test_a_csv_that_a_spreadsheet_saved_again(tmp_path, form, encoding):
    table = made_up([[1.25, 4e-5], [2.0, 1.125]], {(1, 1): "error"}).assign(family="Größe")
    (tmp_path / "saved.csv").write_text(SAVED[form](table), encoding, newline="\r\n")
    pd.testing.assert_frame_equal(qc.load_results(tmp_path / "saved.csv"), table)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text.replace("1,25", "1.25"), "mixes decimal points and commas"),
        (lambda text: text.replace("1,25", "fast"), "line 2: seconds must be a number"),
        (lambda text: text.replace("1,25", "inf"), "a on p0 needs a finite time"),
        (lambda text: text.replace("1,25", ""), "a on p0 needs a finite time"),
        (lambda text: text[:-30], "line 3 has"),
        (lambda text: text.replace("claimed", "said"), "lacks the columns claimed"),
    ],
)
def test_an_ambiguous_csv_names_the_place(tmp_path, change, words):
    (tmp_path / "saved.csv").write_text(change(german(made_up([[1.25, 4e-5]]))), newline="")
    with pytest.raises(qc.InputError, match=words):
        qc.load_results(tmp_path / "saved.csv")


def test_qpbenchmarks_figures():
    table = made_up([[1, 30], [10, 10]]).assign(time_limit=70.0)
    table.loc[3, "duality_gap"] = 1e-8  # verified, but not by the absolute rule
    summary = qc.summarize(table).set_index("solver")
    assert summary.absolute_success.to_dict() == {"a": 1, "b": 0.5}
    assert summary.shifted_seconds.to_dict() == pytest.approx({"a": 440**0.5 - 10, "b": 30})


def test_latex_escapes_names(tmp_path):
    qc.report(made_up([[1e-5]]).assign(solver=r"a_b&c%\d", family="50% #1"), tmp_path, latex=True)
    text = (tmp_path / "summary.tex").read_text()
    assert r"a\_b\&c\%\textbackslash{}d & direct & 1/1" in text
    assert r"\caption{50\% \#1" in text
    assert r"\toprule" in text
    assert text.isascii()


def test_the_line_to_paste_runs(tmp_path):
    qc.compare(corner(), [qc.Variant("osqp", {"rho": 2})], repeats=1, out=tmp_path)
    line = html.unescape(re.search("<pre>(.*)</pre>", (tmp_path / "report.html").read_text())[1])
    names = {"qc": qc, "problem": corner()}
    exec(line, names)
    assert names["solution"].attempts[0].options["rho"] == 2


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_in_a_narrow_browser(tmp_path):
    from playwright.sync_api import sync_playwright

    qc.report(made_up([[2e-3, 10, 9e-5], [1, 1, 1]], {(0, 1): "time-limit"}), tmp_path)
    complaints = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 360, "height": 700})
        page.on("console", complaints.append)
        page.on("pageerror", complaints.append)
        page.goto((tmp_path / "report.html").as_uri())
        for expected in ["p2", "p0", "p1"], ["p1", "p0", "p2"]:
            page.locator(".sortable th").nth(4).click()
            assert page.locator(".sortable td:first-child").all_inner_texts() == expected
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert complaints == []
