"""Tables on standard output."""

from typing import Any

_LEGEND = """\
verified: answers that passed our own check. false: claims of a solver that our check refuted.
strategy: direct hands over all constraints at once, and lazy only the violated ones, in rounds.
"""


def print_table(table: Any, title: str = "", text_columns: int = 2) -> None:
    """Print a DataFrame, with its first `text_columns` aligned left and the others right.

    It is never cut to the terminal's width, since a cut number misleads.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, name in enumerate(table.columns):
        header = Text(name.replace(" ", "\n"))
        shown.add_column(header, justify="left" if k < text_columns else "right", no_wrap=True)
    for row in table.itertuples(index=False):
        shown.add_row(*(Text(str(cell)) for cell in row))
    console = Console(width=1000, highlight=False)
    if title:
        console.print(Text(title, style="bold"))
    console.print(shown)
    console.print()


def print_comparison(table: Any) -> None:
    """Print a comparison's summary, its failures, and which solver to use."""
    from qpcorrect.comparison.reporting.recommend import recommend
    from qpcorrect.comparison.reporting.summary import (
        sections,
        summarize,
        with_verdicts_and_ratios,
    )

    for title, rows in sections(summarize(table)).items():
        only_in_the_report = ["spread", "absolute success", "shifted mean"]
        print_table(rows.drop(columns=only_in_the_report, errors="ignore"), title)
    print(_LEGEND)
    failed = with_verdicts_and_ratios(table).query("not timed")
    for (candidate, status), trials in failed.groupby(["candidate", "status"], sort=False):
        print(f"{candidate}: {len(trials)} trials ended as {status} ({trials.message.iloc[0]})")
    if not failed.empty:
        print("A failure counts as the time limit in the relative time.\n")
    print("\n".join(recommend(table)))


def formatted(cell: Any) -> Any:
    """A float as text of three digits, or a dash if it is NaN. Other cells stay as they are."""
    if isinstance(cell, float):
        return f"{cell:.3g}".replace("nan", "–")
    return cell
