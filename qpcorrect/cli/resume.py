"""qpcorrect resume"""

from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.cli.run import follow
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.settings import RESUMABLE, RunSettings


@with_flags(Case, RunSettings, shown=RESUMABLE)
def resume(
    folder: Annotated[Path, typer.Argument(help="The folder of a run.")], **changes: Any
) -> None:
    """Continue a run from its last checkpoint. What is not given stays as the run has it."""
    from qpcorrect.vlasov.runs.store import run_file

    home = run_file(folder).parent
    follow(lambda: qc.resume(home, progress=True, **changes), home)
