"""qpcorrect diff"""

from pathlib import Path
from typing import Annotated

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
    shown = changes.drop(columns="changed").map(
        lambda cell: f"{cell:.3g}".replace("nan", "–") if isinstance(cell, float) else cell
    )
    print_table(shown.rename(columns=lambda name: name.replace("_", " ")), text_columns=4)
    for solver, changed in changes[["solver", "changed"]].drop_duplicates().to_numpy():
        print(f"{solver}: {changed}\n" * bool(changed), end="")
    if len(found := changes[changes.change.isin(REGRESSIONS)]):
        raise qc.ComputationError(
            ", ".join(f"{r.solver} is {r.change} on {r.family}" for r in found.itertuples())
        )
