"""Tables on standard output."""

from typing import Any


def print_table(table: Any, title: str = "", text_columns: int = 2) -> None:
    """A DataFrame of text, never cut to the terminal's width, since a cut number misleads."""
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
    from qpcorrect.comparison.reporting.advice import recommend
    from qpcorrect.comparison.reporting.summary import judged, sections, summarize

    for title, rows in sections(summarize(table)).items():
        print_table(rows.drop(columns=["spread", "absolute success", "shifted mean"]), title)
    failed = judged(table).query("not verified")
    for (entrant, status), own in failed.groupby(["entrant", "status"], sort=False):
        print(f"{entrant}: {len(own)} trials ended as {status} ({own.message.iloc[0]})")
    if not failed.empty:
        print("A failure counts as the time limit in the relative time.\n")
    print("\n".join(recommend(table)))
