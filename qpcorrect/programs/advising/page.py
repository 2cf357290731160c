"""An advice as files: its table, and a page."""

from pathlib import Path

from qpcorrect.comparison.provenance import environment
from qpcorrect.comparison.reporting.pages import render
from qpcorrect.programs.advising.advice import Advice
from qpcorrect.programs.advising.facts import time_rows
from qpcorrect.programs.advising.wording import readable, remarks, what_to_do
from qpcorrect.programs.capturing.records import BUILDING, IMPORTS, OWN_CODE, SOLVER, WRAPPER
from qpcorrect.storage.files import write_text
from qpcorrect.storage.tables import write_csv

_COLOURS = {
    SOLVER: "#0072b2",
    WRAPPER: "#e69f00",
    BUILDING: "#d55e00",
    OWN_CODE: "#bbbbbb",
    IMPORTS: "#666666",
}
_LIBRARY_COLOURS = "#009e73", "#cc79a7", "#56b4e9", "#f0e442"
_LEAST_SHARE = 0.005


def write_advice(advice: Advice, folder: Path) -> list[Path]:
    """Write advice.csv and report.html, and return their paths."""
    tables = {"The candidates": advice.table}
    if len(advice.families) > 1:
        tables = {"One choice at all places": advice.table}
        for part in advice.families:
            (family,) = part.findings.families
            tables[f"Only at {family.place}, in place of {family.solver}"] = part.table
    rows = time_rows(advice.findings.observation, advice.seconds)
    libraries = [row.part for row in rows if row.part not in _COLOURS]
    colours = dict(zip(libraries, _LIBRARY_COLOURS * len(libraries), strict=False)) | _COLOURS
    page = render(
        "advice.html",
        paragraphs=what_to_do(advice),
        facts=remarks(advice),
        parts=[
            (row.part, row.share, colours[row.part]) for row in rows if row.share > _LEAST_SHARE
        ],
        tables={title: readable(table) for title, table in tables.items()},
        about=environment(),
    )
    table_path = folder / "advice.csv"
    page_path = folder / "report.html"
    write_csv(advice.table, table_path)
    write_text(page_path, page)
    return [table_path, page_path]
