"""qpcorrect diff"""

from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.printing import print_table

_LEGEND = """\
lost, gained: verified answers. time ratio: new over old, with its 95 % interval from low to high.
machine: the change of the machine's own speed, which has been taken out of that ratio.
"""


def diff(
    old: Annotated[Path, typer.Argument(help="The folder or the table of the earlier comparison.")],
    new: Annotated[Path, typer.Argument(help="That of the later one.")],
) -> None:
    """Show what changed between two comparisons. Exit with 1 if a solver is worse or slower."""
    from qpcorrect.comparison.diff import REGRESSIONS

    changes = qc.diff(old, new)
    settings = [name for name in ("strategy", "start", "tol") if _tells_apart(changes, name)]
    names = ["family", "solver", "variant", *settings, "change"]
    numbers = ["trials", "lost", "gained", "time_ratio", "low", "high", "machine"]
    shown = changes[[*names, *numbers, "iterations_old", "iterations_new"]].map(_formatted)
    print_table(shown.rename(columns=lambda name: name.replace("_", " ")), text_columns=len(names))
    print(_LEGEND)
    for solver, changed in changes[["solver", "changed"]].drop_duplicates().to_numpy():
        if changed:
            print(f"{solver}: {changed}")
    regressions = changes[changes.change.isin(REGRESSIONS)]
    if not regressions.empty:
        findings = [
            f"{row.solver} is {row.change} on {row.family}" for row in regressions.itertuples()
        ]
        raise qc.ComputationError(", ".join(dict.fromkeys(findings)))
    print("No solver is worse or slower.")


def _tells_apart(changes: Any, setting: str) -> bool:
    """Whether any solver has rows that differ in this setting."""
    return bool(changes.groupby(["family", "solver", "variant"])[setting].nunique().max() > 1)


def _formatted(cell: Any) -> Any:
    """A float as text of three digits, or a dash if it is NaN. Other cells stay as they are."""
    if isinstance(cell, float):
        return f"{cell:.3g}".replace("nan", "–")
    return cell
