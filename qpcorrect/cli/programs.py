"""The commands that run a user's program: advise, capture and swap."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from qpcorrect.checks import integer, positive
from qpcorrect.cli.flags import with_flags
from qpcorrect.errors import InputError, warn
from qpcorrect.programs.options import CAPTURE_LIMIT, Advising
from qpcorrect.runtime.terminal import for_shell
from qpcorrect.storage.files import existing_file

Script = Annotated[str, typer.Argument(help="A Python program or, after -m, a module.")]
Arguments = Annotated[list[str] | None, typer.Argument(help="Its own arguments.")]
IsModule = Annotated[bool, typer.Option("-m", help="Run a module, as python -m does.")]


def _python_arguments(script: str, arguments: list[str] | None, is_module: bool) -> list[str]:
    """What follows ``python`` on the program's command line."""
    if is_module:
        return ["-m", script, *(arguments or [])]
    if script.endswith(".ipynb"):
        raise InputError(
            f"{script} is a notebook; put its code into a function, and call qc.advise or "
            "qc.capture there"
        )
    if not Path(script, "__main__.py").is_file():
        script = str(existing_file(script))
    return [script, *(arguments or [])]


@with_flags(Advising)
def advise(
    script: Script, arguments: Arguments = None, is_module: IsModule = False, **given: Any
) -> None:
    """Run a program once, and say what would make it faster, and by how much.

    Flags go before the program's name. The exit status is the program's own.
    """
    from qpcorrect.programs.advising import running
    from qpcorrect.programs.advising.advise import NothingToAdvise, advise_on

    how = Advising(progress=True, **given)
    program = running.Script(_python_arguments(script, arguments, is_module))
    try:
        advice = advise_on(program, how)
    except NothingToAdvise as error:
        if not error.exit_code:
            raise
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(error.exit_code) from None
    print(f"\n{advice}")
    if how.out is not None:
        print(f"\nAll candidates are in {how.out}/report.html")
    raise typer.Exit(advice.exit_code)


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
    from qpcorrect.programs.capturing.scripts import CaptureFolder, run_script
    from qpcorrect.storage.folders import folder_or_new, locked

    words = _python_arguments(script, arguments, is_module)
    sampling = Sampling(integer("limit", limit))
    label = script if is_module else Path(script).stem
    with folder_or_new(out, f"capture-{label}") as chosen, locked(chosen) as folder:
        files = CaptureFolder(folder, overwrite)
        traced = run_script(words, sampling, on_read=files.follow)
    for doubt in traced.trace.doubts():
        warn(doubt)
    report = f"Captured {len(files.saved)} QPs from {traced.trace.calls()} solve calls."
    if files.saved:
        report += f" Next: qpcorrect compare {for_shell(chosen)} --baseline --budget 30"
    print(report, file=sys.stderr)
    raise typer.Exit(traced.exit_code)


def swap(
    solver: Annotated[str, typer.Argument(help="One of ours, or of CVXPY's or qpsolvers'.")],
    script: Script,
    arguments: Arguments = None,
    replacing: Annotated[
        list[str] | None,
        typer.Option(help="Also answer the direct calls of this library, such as highspy."),
    ] = None,
    tol: Annotated[
        float | None, typer.Option(help="Use our solver of that name, and verify at this.")
    ] = None,
    is_module: IsModule = False,
) -> None:
    """Run a program with its QPs sent to another solver, and with no edit.

    Flags go before the solver's name. The exit status is the program's own.
    """
    from qpcorrect.programs.capturing.scripts import run_python
    from qpcorrect.programs.children import startup_variables
    from qpcorrect.programs.swapping.direct import readers_named
    from qpcorrect.programs.swapping.rules import Rule

    words = _python_arguments(script, arguments, is_module)
    libraries = [name.strip() for given in replacing or () for name in given.split(",")]
    options = {} if tol is None else {"tol": positive("tol", tol)}
    rule = Rule(solver, options, is_ours=bool(options), replacing=readers_named(libraries))
    rule.require_known()
    _, exit_code = run_python(words, startup_variables(swap={"rules": [rule.orders()]}))
    raise typer.Exit(exit_code)
