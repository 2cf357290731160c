"""qpcorrect sweep"""

from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli import flags
from qpcorrect.cli.printing import print_table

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


def sweep(
    cases: Annotated[list[str], typer.Argument(help="Named cases or TOML files.")],
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
) -> None:
    """Run a simulation for every combination of some flags of `run`, one summary row each.

    Example: qpcorrect sweep two-stream --solver active-set,daqp --max-rank 10,20 --t-end 40
    """
    from qpcorrect.storage.folders import folder_or_new

    cases, keywords = flags.split_flags(cases, lists=True)
    with folder_or_new(out, "sweep-" + "".join(Path(case).stem for case in cases[:1])) as folder:
        where: dict[str, Any] = {
            "out": folder,
            "overwrite": overwrite,
            "jobs": jobs,
            "scheduler": scheduler,
        }
        table = qc.sweep(cases, progress=True, **where | keywords)
    labels = list(table.columns[: table.columns.get_loc("status")])
    shown = table[labels + _SHOWN].map(
        lambda cell: f"{cell:.3g}" if isinstance(cell, float) else cell
    )
    print_table(shown, text_columns=len(labels) + 1)
    print(f"Results are in {folder}")
    if len(failed := table[table.status == "failed"]):
        raise qc.ComputationError(
            f"{len(failed)} of {len(table)} runs failed; the first: {failed.message.iloc[0]}"
        )
