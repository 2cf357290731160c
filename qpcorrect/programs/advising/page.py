"""The files of an `Advice`: its table, and a report that needs no other file."""

from pathlib import Path

from qpcorrect.comparison.provenance import environment
from qpcorrect.comparison.reporting.pages import render
from qpcorrect.programs.advising.advice import Advice
from qpcorrect.programs.advising.wording import readable, remarks, shares, what_to_do
from qpcorrect.programs.capturing.problems import place_of
from qpcorrect.storage.files import write_text
from qpcorrect.storage.tables import write_csv


def write_advice(advice: Advice, folder: Path) -> list[Path]:
    """Write advice.csv and report.html, and return their paths."""
    tables = {"The candidates": advice.table}
    if len(advice.families) > 1:
        tables = {"One choice at all places": advice.table}
        for part in advice.families:
            (family,) = part.findings.families
            tables[f"Only at {place_of(family.site)}, in place of {family.solver}"] = part.table
    page = render(
        "advice.html",
        paragraphs=what_to_do(advice),
        facts=remarks(advice),
        shares=shares(advice),
        tables={title: readable(table) for title, table in tables.items()},
        about=environment(),
    )
    table_path = folder / "advice.csv"
    page_path = folder / "report.html"
    write_csv(advice.table, table_path)
    write_text(page_path, page)
    return [table_path, page_path]
