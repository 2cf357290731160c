"""qpcorrect resume"""

from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.cli.run import run_and_report
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.settings import RESUMABLE, RunSettings


@with_flags(Case, RunSettings, shown=RESUMABLE)
def resume(
    folder: Annotated[Path, typer.Argument(help="The folder of a run.")], **changes: Any
) -> None:
    """Continue a run from its last checkpoint. What is not given stays as the run has it."""
    from qpcorrect.vlasov.runs.store import run_file

    folder = run_file(folder).parent  # the run's file may have been given instead
    run_and_report(lambda: qc.resume(folder, progress=True, **changes), folder)
