"""qpcorrect diff"""

from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.printing import print_table


def diff(
    old: Annotated[Path, typer.Argument(help="The folder or the table of the earlier comparison.")],
    new: Annotated[Path, typer.Argument(help="That of the later one.")],
) -> None:
    """Show what changed between two comparisons. Exit with 1 if a solver is worse or slower."""
    from qpcorrect.comparison.diff import REGRESSIONS

    changes = qc.diff(old, new)
    shown = changes.drop(columns="changed").map(_formatted)
    print_table(shown.rename(columns=lambda name: name.replace("_", " ")), text_columns=4)
    for solver, changed in changes[["solver", "changed"]].drop_duplicates().to_numpy():
        if changed:
            print(f"{solver}: {changed}")
    regressions = changes[changes.change.isin(REGRESSIONS)]
    if not regressions.empty:
        findings = [
            f"{row.solver} is {row.change} on {row.family}" for row in regressions.itertuples()
        ]
        raise qc.ComputationError(", ".join(findings))


def _formatted(cell: Any) -> Any:
    """A float as text of three digits, or a dash if it is NaN. Other cells stay as they are."""
    if isinstance(cell, float):
        return f"{cell:.3g}".replace("nan", "–")
    return cell
