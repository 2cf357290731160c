"""qpcorrect capture"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from qpcorrect.checks import integer
from qpcorrect.cli.programs import Arguments, IsModule, Script, python_arguments
from qpcorrect.errors import warn
from qpcorrect.programs.options import CAPTURE_LIMIT


def capture(
    script: Script,
    arguments: Arguments = None,
    out: Annotated[Path | None, typer.Option(help="The folder for the problems.")] = None,
    limit: Annotated[int, typer.Option(help="The most problems to keep.")] = CAPTURE_LIMIT,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier capture.")
    ] = False,
    is_module: IsModule = False,
) -> None:
    """Run a program, and save each QP that it solves, with the program's own time and answer.

    Flags go before the program's name. The exit status is the program's own.
    """
    from qpcorrect.programs.capturing.records import Sampling
    from qpcorrect.programs.capturing.saving import CaptureFolder
    from qpcorrect.programs.capturing.scripts import run_script
    from qpcorrect.storage.folders import folder_or_new, locked

    words = python_arguments(script, arguments, is_module)
    sampling = Sampling(integer("limit", limit))
    label = script if is_module else Path(script).stem
    with folder_or_new(out, f"capture-{label}") as chosen, locked(chosen) as folder:
        files = CaptureFolder(folder, overwrite)
        traced = run_script(words, sampling, on_read=files.follow)
    for doubt in traced.trace.doubts():
        warn(doubt)
    report = f"Captured {len(files.saved)} QPs from {traced.trace.calls()} solve calls."
    if files.saved:
        report += f" Next: qpcorrect compare {shlex.quote(str(chosen))} --baseline --budget 30"
    print(report, file=sys.stderr)
    raise typer.Exit(traced.exit_code)
