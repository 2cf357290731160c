"""The report of a comparison: one page that needs no other file."""

import base64
import io
import warnings
from importlib import resources
from pathlib import Path

import jinja2
import pandas as pd

from qpcorrect.base.errors import InputError
from qpcorrect.base.files import PathLike, as_path, write_text
from qpcorrect.base.folders import locked
from qpcorrect.base.palette import colour_of
from qpcorrect.base.tables import write_csv
from qpcorrect.comparison.plots import plot_accuracy, plot_active, plot_profile
from qpcorrect.comparison.results import load_results
from qpcorrect.comparison.summary import judged, recommend, sections, summarize
from qpcorrect.vlasov import store

_MOST_FAILURES = 300  # rows on the page; results.csv has them all
_PLOTS = {
    "Performance profile: higher and further left is better.": plot_profile,
    "Time against accuracy. Hollow points are not verified; zero is drawn at 1e-17.": plot_accuracy,
    "Time against the number of active constraints.": plot_active,
}


def report(
    source: pd.DataFrame | PathLike, out: PathLike | None = None, *, animate: bool = False
) -> list[Path]:
    """Make the tables and figures of a comparison or a run again, and return their paths.

    `source` is a comparison's table, its CSV or parquet file, its folder, or the folder of a run.
    The files go beside it unless `out` names a folder. `animate` adds a GIF of a run's snapshots.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> [path.name for path in qc.report(table, scratch / "page")]
    ['summary.csv', 'report.html']
    """
    if isinstance(source, pd.DataFrame):
        if out is None:
            raise InputError("a table has no folder of its own; give out")
        table = source
    else:
        path = as_path("source", source)
        out = out or (path if path.is_dir() else path.parent)
        if path.name == store.RUN_FILE or (path / store.RUN_FILE).exists():
            from qpcorrect.vlasov.figures import draw_run

            run = store.load_run(path)
            with locked(out) as folder:
                return [*draw_run(run, folder, animate), *store.write_tables(run, folder)]
        table = load_results(path)
    with locked(out) as folder:
        return write_report(table, folder)


def write_report(table: pd.DataFrame, folder: Path) -> list[Path]:
    summary, rows = summarize(table), judged(table)
    failures = rows[~rows.verified].assign(message=rows.get("message", ""))
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    page = (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            recommendations=recommend(table),
            sections=sections(summary),
            pictures={family: _pictures(table, family) for family in summary.family.unique()},
            failures=failures.head(_MOST_FAILURES).to_dict("records"),
            failure_count=len(failures),
            trials=len(rows),
            problems=len(rows.groupby(["family", "problem"])),
            about=table.attrs,
            colour_of=colour_of,
        )
    )
    write_csv(summary, folder / "summary.csv")
    write_text(folder / "report.html", page)
    return [folder / "summary.csv", folder / "report.html"]


def _pictures(table: pd.DataFrame, family: str) -> dict[str, str]:
    from matplotlib.figure import Figure

    pictures = {}
    for caption, plot in _PLOTS.items():
        figure, image = Figure(figsize=(6.6, 3.9), layout="constrained"), io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of letters that the font lacks
            plot(table, family, figure.add_subplot())
            figure.savefig(image, format="png", dpi=130)
        pictures[caption] = base64.b64encode(image.getvalue()).decode()
    return pictures
