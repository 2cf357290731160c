"""The report of a comparison: one page that needs no other file."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from qpcorrect.comparison.reporting.advice import advise
from qpcorrect.comparison.reporting.latex import latex_tables
from qpcorrect.comparison.reporting.plots import plot_accuracy, plot_active, plot_profile, plot_size
from qpcorrect.comparison.reporting.summary import CONTEST, duration, judged, sections, summarize
from qpcorrect.comparison.results import load_results
from qpcorrect.errors import InputError
from qpcorrect.palette import colour_of
from qpcorrect.settings import accepts
from qpcorrect.storage.files import PathLike, as_path, write_text
from qpcorrect.storage.folders import locked, make_room
from qpcorrect.storage.tables import write_csv
from qpcorrect.vlasov.runs import store
from qpcorrect.vlasov.runs.run import load_run

_MOST_FAILURES, _MOST_PROBLEMS = 300, 1000  # rows on the page; results.csv has them all
_PLOTS = {
    "Performance profile: higher and further left is better.": plot_profile,
    "Time against accuracy. Hollow points are not verified; zero is drawn at 1e-17.": plot_accuracy,
    "Time against size. Hollow points are not verified.": plot_size,
    "Time against the number of active constraints.": plot_active,
}


class Cell(NamedTuple):
    text: str
    order: float | str
    style: str = ""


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
    and `latex` a comparison's summary as booktabs tables.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> [path.name for path in qc.report(table, scratch / "page")]
    ['summary.csv', 'report.html']
    """
    if isinstance(source, pd.DataFrame):
        if out is None:
            raise InputError("a table has no folder of its own; give out")
        with _destination(out, None, overwrite) as folder:
            return write_report(source, folder, latex=latex)
    path = as_path("source", source)
    home = path if path.is_dir() else path.parent
    if path.name == store.RUN_FILE or (path / store.RUN_FILE).exists():
        from qpcorrect.vlasov.analysis.figures import draw_run

        if latex:
            raise InputError(f"latex is for comparisons, and {path} holds a run")
        run = load_run(path)
        with _destination(out or home, home, overwrite) as folder:
            return [*draw_run(run, folder, animate), *store.write_tables(run, folder)]
    table = load_results(path)
    with _destination(out or home, home, overwrite) as folder:
        # Another table in a comparison's folder must not replace that comparison's report.
        guest = path.is_file() and path.stem != "results" and (folder / "results.json").exists()
        return write_report(table, folder, f"{path.stem}-" if guest else "", latex)


@contextmanager
def _destination(out: PathLike, home: Path | None, overwrite: bool) -> Iterator[Path]:
    """Where the source lies, its own report is there to be made again."""
    with locked(out) as folder:
        if not overwrite and (home is None or not folder.samefile(home)):
            make_room(folder, overwrite=False)
        yield folder


def write_report(
    table: pd.DataFrame, folder: Path, prefix: str = "", latex: bool = False
) -> list[Path]:
    summary, rows = summarize(table), judged(table)
    failures = rows[~rows.verified]
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    page = (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            recommendations=advise(table),
            by_problem=_by_problem(rows),
            sections=sections(summary),
            pictures={family: _pictures(table, family) for family in summary.family.unique()},
            failures=failures.head(_MOST_FAILURES).to_dict("records"),
            failure_count=len(failures),
            trials=len(rows),
            most_problems=_MOST_PROBLEMS,
            problems=len(rows.groupby(["family", "problem"])),
            about=table.attrs,
            colour_of=colour_of,
        )
    )
    paths = [folder / f"{prefix}summary.csv", folder / f"{prefix}report.html"]
    write_csv(summary, paths[0])
    write_text(paths[1], page)
    if latex:
        paths.insert(1, folder / f"{prefix}summary.tex")
        write_text(paths[1], latex_tables(table))
    return paths


def _by_problem(rows: pd.DataFrame) -> dict[str, tuple[list[str], list[list[Cell]]]]:
    """For each contest, the header and the cells of a table with one row a problem."""
    tables = {}
    for (family, start, tol), contest in rows.groupby(CONTEST):
        if contest.groupby("entrant").strategy.nunique().max() > 1:
            contest = contest.assign(entrant=contest.entrant + ", " + contest.strategy)
        entrants, body = list(contest.entrant.unique()), []
        for name, own in list(contest.groupby("problem", sort=False))[:_MOST_PROBLEMS]:
            first, trials = own.iloc[0], {row.entrant: row for row in own.itertuples()}
            n, m = int(first.n_variables), int(first.n_constraints)
            cells = [
                Cell(str(name), str(name)),
                *(Cell(f"{k:,}" if k else "–", k) for k in (n, m, int(first.n_nonzeros))),
            ]
            body.append(cells + [_time_cell(trials.get(entrant)) for entrant in entrants])
        header = ["problem", "variables", "constraints", "nonzeros", *entrants]
        tables[f"{family}, {start} start, tolerance {tol:g}"] = header, body
    return tables


def _time_cell(trial: Any) -> Cell:
    if trial is None or not trial.verified:
        return Cell("not run", 1e300) if trial is None else Cell(trial.status, 1e299, "bad")
    text = duration(trial.seconds) + ("" if trial.status == "solved" else f" ({trial.status})")
    return Cell(text, trial.seconds, "best" if trial.ratio == 1 else "")


def _pictures(table: pd.DataFrame, family: str) -> dict[str, str]:
    from matplotlib.figure import Figure

    pictures = {}
    for caption, plot in _PLOTS.items():
        figure, image = Figure(figsize=(7.2, 4.0), layout="constrained"), io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of letters that the font lacks
            plot(table, family, figure.add_subplot())
            figure.savefig(image, format="png", dpi=130)
        pictures[caption] = base64.b64encode(image.getvalue()).decode()
    return pictures
