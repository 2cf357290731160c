"""The report of a comparison: one page that needs no other file."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from qpcorrect.checks import switch
from qpcorrect.comparison.reporting.pages import render
from qpcorrect.comparison.reporting.plots import plot_accuracy, plot_active, plot_profile, plot_size
from qpcorrect.comparison.reporting.recommend import recommendations
from qpcorrect.comparison.reporting.summary import (
    GROUP,
    duration,
    group_title,
    sections,
    summarize,
    with_verdicts_and_ratios,
)
from qpcorrect.comparison.results import BASELINE, completed, load_results
from qpcorrect.errors import InputError
from qpcorrect.palette import colour_of
from qpcorrect.settings import accepts
from qpcorrect.storage.files import PathLike, as_path, write_text
from qpcorrect.storage.folders import RUN_FILE, locked, refuse_results
from qpcorrect.storage.tables import write_csv

# The most rows in a table on the page. results.csv has them all.
_MOST_FAILURES = 300
_MOST_PROBLEMS = 1000

# In a column of times, failures sort after every time, and trials that were not run after those.
_FAILED_ORDER = 1e299
_NOT_RUN_ORDER = 1e300

_PLOTS = {
    "Performance profile: higher and further left is better.": plot_profile,
    "Time against accuracy. Hollow points are not verified; zero is drawn at 1e-17.": plot_accuracy,
    "Time against size. Hollow points are not verified.": plot_size,
    "Time against the number of active constraints.": plot_active,
}


class Cell(NamedTuple):
    """A cell of a table on the page that can be sorted."""

    text: str
    order: float | str  # by which it is sorted
    style: str = ""  # its CSS class


class ProblemTable(NamedTuple):
    """A table with one row a problem: its sizes, and then the time of each candidate."""

    header: list[str]
    body: list[list[Cell]]


@accepts()
def report(
    source: pd.DataFrame | PathLike,
    out: PathLike | None = None,
    *,
    animate: bool = False,
    latex: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Make the tables and figures of a comparison or a run again, and return their paths.

    `source` is a comparison's table, its CSV or parquet file, its folder, or the folder of a run.
    The files go beside it unless `out` names a folder. `animate` adds a GIF of a run's snapshots,
    and `latex` a comparison's summary as booktabs tables. `overwrite` replaces other results there.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> [path.name for path in qc.report(table, scratch / "page")]
    ['summary.csv', 'report.html']
    """
    animate = switch("animate", animate)
    latex = switch("latex", latex)
    overwrite = switch("overwrite", overwrite)
    if isinstance(source, pd.DataFrame):
        if out is None:
            raise InputError("a table has no folder of its own; give out")
        with _destination(out, None, overwrite) as folder:
            return write_report(source, folder, latex=latex)
    path = as_path("source", source)
    home = path if path.is_dir() else path.parent
    if path.name == RUN_FILE or (path / RUN_FILE).exists():
        from qpcorrect.comparison.cases.run_report import RunReport  # it loads the simulation

        if latex:
            raise InputError(f"latex is for comparisons, and {path} holds a run")
        run_report = RunReport(path)
        with _destination(out or home, home, overwrite) as folder:
            return run_report.write(folder, animate)
    table = load_results(path)
    with _destination(out or home, home, overwrite) as folder:
        # Another table in a comparison's folder must not replace that comparison's report.
        guest = path.is_file() and path.stem != "results" and (folder / "results.json").exists()
        return write_report(table, folder, f"{path.stem}-" if guest else "", latex)


@contextmanager
def _destination(out: PathLike, home: Path | None, overwrite: bool) -> Iterator[Path]:
    """Lock the folder `out`, and refuse it if it holds results that may not be replaced.

    The source's own folder, `home`, is never refused: its report is there to be made again.
    """
    with locked(out) as folder:
        if not overwrite and (home is None or not folder.samefile(home)):
            refuse_results(folder)
        yield folder


def write_report(
    table: pd.DataFrame, folder: Path, prefix: str = "", latex: bool = False
) -> list[Path]:
    """Write a comparison's summary.csv, its summary.tex if `latex`, and its report.html.

    Each name starts with `prefix`. The paths are returned in that order.
    """
    summary = summarize(table)
    page = _page(table, summary)
    summary_path = folder / f"{prefix}summary.csv"
    page_path = folder / f"{prefix}report.html"
    write_csv(summary, summary_path)
    write_text(page_path, page)
    if not latex:
        return [summary_path, page_path]
    latex_path = folder / f"{prefix}summary.tex"
    write_text(latex_path, latex_tables(table))
    return [summary_path, latex_path, page_path]


def _page(table: pd.DataFrame, summary: pd.DataFrame) -> str:
    """The HTML of a comparison's report."""
    trials = with_verdicts_and_ratios(table)
    failures = trials[~trials.timed]
    return render(
        "report.html",
        recommendations=recommendations(table),
        by_problem={
            group_title(*key): _problem_table(group) for key, group in trials.groupby(GROUP)
        },
        sections=sections(summary),
        pictures={family: _pictures(table, family) for family in summary.family.unique()},
        failures=failures.head(_MOST_FAILURES).to_dict("records"),
        failure_count=len(failures),
        trials=len(trials),
        most_problems=_MOST_PROBLEMS,
        problems=len(trials.groupby(["family", "problem"])),
        has_baseline=BASELINE in set(table.solver),
        about=table.attrs,
        colour_of=colour_of,
    )


def _problem_table(group: pd.DataFrame) -> ProblemTable:
    """The times by problem and candidate, from the trials of one family, start and tolerance."""
    if group.groupby("candidate").strategy.nunique().max() > 1:
        group = group.assign(candidate=group.candidate + ", " + group.strategy)
    candidates = list(group.candidate.unique())
    body = []
    for problem, trials in islice(group.groupby("problem", sort=False), _MOST_PROBLEMS):
        first = trials.iloc[0]
        sizes = first.n_variables, first.n_constraints, first.n_nonzeros
        trial_of = {trial.candidate: trial for trial in trials.itertuples()}
        cells = [Cell(str(problem), str(problem))]
        cells += [_size_cell(int(size)) for size in sizes]
        cells += [_time_cell(trial_of.get(candidate)) for candidate in candidates]
        body.append(cells)
    return ProblemTable(["problem", "variables", "constraints", "nonzeros", *candidates], body)


def _size_cell(size: int) -> Cell:
    if size == 0:
        return Cell("–", size)
    return Cell(f"{size:,}", size)


def _time_cell(trial: Any) -> Cell:
    """The cell with a trial's time, or its status if it failed. None stands for no trial."""
    if trial is None:
        return Cell("not run", _NOT_RUN_ORDER)
    if not trial.timed:
        return Cell(trial.status, _FAILED_ORDER, "bad")
    text = duration(trial.time)
    if trial.status != "solved":
        text += f" ({trial.status})"
    return Cell(text, trial.time, "best" if trial.ratio == 1 else "")


def _pictures(table: pd.DataFrame, family: str) -> dict[str, str]:
    """The plots of one family by their captions, each as a PNG in base64."""
    from matplotlib.figure import Figure

    rows = completed(table[table.family == family])
    has_one_size = (rows.n_variables + rows.n_constraints).nunique() == 1
    pictures = {}
    for caption, plot in _PLOTS.items():
        if plot is plot_size and has_one_size:
            continue
        figure = Figure(figsize=(7.2, 4.0), layout="constrained")
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of letters that the font lacks
            plot(table, family, figure.add_subplot())
            figure.savefig(image, format="png", dpi=130)
        pictures[caption] = base64.b64encode(image.getvalue()).decode()
    return pictures


_COLUMNS = [
    "solver",
    "strategy",
    "verified",
    "iterations",
    "median time",
    "slowest",
    "relative time",
]
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"µ": r"\textmu{}", "–": "--", "\n": " ", "*": "{*}"}
)


def latex_tables(table: pd.DataFrame) -> str:
    """The LaTeX source of a comparison's summary: a table for each family, start and tolerance."""
    lines = [r"% Needs \usepackage{booktabs}."]
    for title, rows in sections(summarize(table)).items():
        lines += [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{title.translate(_ESCAPES)}}}",
            r"\begin{tabular}{llrrrrr}",
            r"\toprule",
            _latex_row(_COLUMNS),
            r"\midrule",
            *map(_latex_row, rows[_COLUMNS].to_numpy()),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    return "\n".join(lines)


def _latex_row(cells: Iterable[object]) -> str:
    return " & ".join(str(cell).translate(_ESCAPES) for cell in cells) + r" \\"
