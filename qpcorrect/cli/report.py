"""qpcorrect report"""

from pathlib import Path
from typing import Annotated

import typer

import qpcorrect as qc
from qpcorrect.cli.printing import print_comparison


def report(
    path: Annotated[Path, typer.Argument(help="A results CSV or parquet file, or a folder.")],
    out: Annotated[Path | None, typer.Option(help="Where to write. [default: beside PATH]")] = None,
    animate: Annotated[bool, typer.Option("--animate", help="Add a GIF of a run's f.")] = False,
    latex: Annotated[
        bool, typer.Option("--latex", help="Add the summary as LaTeX tables.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace earlier results.")
    ] = False,
) -> None:
    """Make the tables and figures of a comparison or a run again."""
    written = qc.report(path, out, animate=animate, latex=latex, overwrite=overwrite)
    is_comparison = written[-1].suffix == ".html"
    if is_comparison:
        print_comparison(qc.load_results(path))
    print("Wrote", ", ".join(map(str, written)))
