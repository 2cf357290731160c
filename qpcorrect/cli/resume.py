"""qpcorrect resume"""

from typing import Annotated

import typer

import qpcorrect as qc
from qpcorrect.cli import flags
from qpcorrect.cli.run import follow


def resume(
    folder: Annotated[list[str], typer.Argument(help="The folder of a run.", metavar="DIR")],
    t_end: Annotated[float | None, typer.Option(help="A new final time.")] = None,
) -> None:
    """Continue a run from its last checkpoint.

    Of the flags of `run`, --checkpoint-every, --snapshots and those that choose the solver may
    change too.
    """
    from qpcorrect.vlasov.runs.store import run_file

    paths, changes = flags.split_flags(folder)
    if len(paths) != 1:
        raise qc.InputError(f"resume takes one folder, but was given {len(paths)}")
    changes |= flags.given(t_end=t_end)
    home = run_file(paths[0]).parent
    follow(lambda: qc.resume(home, progress=True, **changes), home)
