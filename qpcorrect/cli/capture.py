"""qpcorrect capture"""

import os
import runpy
import signal
import sys
import traceback
from pathlib import Path
from typing import Annotated

import typer

import qpcorrect as qc
from qpcorrect.comparison.options import CAPTURE_LIMIT

_CAPTURED_FILES = "[0-9]" * 6 + "*-*.npz"  # the number of a call, and its library


def capture(
    script: Annotated[Path, typer.Argument(help="A Python program.")],
    arguments: Annotated[list[str] | None, typer.Argument(help="Its own arguments.")] = None,
    out: Annotated[Path | None, typer.Option(help="The folder for the problems.")] = None,
    limit: Annotated[int, typer.Option(help="The most problems to keep.")] = CAPTURE_LIMIT,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier capture.")
    ] = False,
) -> None:
    """Run a program, and save each QP that it solves.

    It may use CVXPY, qpsolvers, osqp, piqp, daqp or quadprog.
    Flags go before the program's name. The exit status is the program's own.
    """
    from qpcorrect.storage.files import existing_file
    from qpcorrect.storage.folders import folder_or_new, locked

    script = existing_file(script)
    with (
        folder_or_new(out, f"capture-{script.stem}") as chosen,
        locked(chosen.absolute()) as folder,
    ):
        earlier = list(folder.glob(_CAPTURED_FILES))
        if earlier and not overwrite:
            raise qc.InputError(
                f"{chosen} holds captured problems; choose another folder, or pass --overwrite"
            )
        with qc.capture(limit) as problems:
            status = _run(script, arguments or [])
        if problems:
            for path in earlier:
                path.unlink()
        problems.save(folder)
    report = f"Captured {len(problems)} QPs from {problems.calls} solve calls."
    if problems:
        report += f" Next: qpcorrect compare {chosen} --starts cold,update"
    print(report, file=sys.stderr)
    raise typer.Exit(status)


def _run(script: Path, arguments: list[str]) -> int:
    """Run a script as Python would, and return its exit status.

    Its errors and a Ctrl-C become a status too, so that the QPs it solved are still saved.
    """
    previous_argv = sys.argv
    previous_path = sys.path.copy()
    previous_folder = Path.cwd()
    sys.argv = [str(script), *arguments]
    sys.path.insert(0, str(script.resolve().parent))
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as ending:
        if isinstance(ending.code, int | None):
            return ending.code or 0
        print(ending.code, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception:
        traceback.print_exc()
        return 1
    finally:
        sys.argv = previous_argv
        sys.path[:] = previous_path
        os.chdir(previous_folder)
    return 0
