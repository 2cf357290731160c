"""qpcorrect sweep"""

from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.cli.printing import print_table
from qpcorrect.comparison.options import Execution
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.settings import RunSettings

_SHOWN = [
    "status",
    "t",
    "rank",
    "min_f",
    "mass_error",
    "momentum_error",
    "failed_solves",
    "seconds",
]


@with_flags(Execution, Case, RunSettings, lists=True)
def sweep(
    cases: Annotated[list[str], typer.Argument(help="Named cases or TOML files.")], **given: Any
) -> None:
    """Run a simulation for every combination of the values given with commas, one summary row each.

    Example: qpcorrect sweep two-stream --solver active-set,daqp --max-rank 10,20 --t-end 40
    """
    from qpcorrect.storage.folders import folder_or_new

    with folder_or_new(given.pop("out", None), f"sweep-{Path(cases[0]).stem}") as folder:
        table = qc.sweep(cases, out=folder, progress=True, **given)
    keywords = list(table.columns[: table.columns.get_loc("status")])  # those of each run
    print_table(table[keywords + _SHOWN].map(_formatted), text_columns=len(keywords) + 1)
    print(f"Results are in {folder}")
    failed = table[table.status == "failed"]
    if not failed.empty:
        raise qc.ComputationError(
            f"{len(failed)} of {len(table)} runs failed; the first: {failed.message.iloc[0]}"
        )


def _formatted(cell: Any) -> Any:
    """A float as text of three digits. Other cells stay as they are."""
    if isinstance(cell, float):
        return f"{cell:.3g}"
    return cell
