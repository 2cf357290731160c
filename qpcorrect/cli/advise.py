"""qpcorrect advise"""

import sys
from typing import Any

import typer

from qpcorrect.cli.flags import with_flags
from qpcorrect.cli.programs import Arguments, IsModule, Script, python_arguments
from qpcorrect.programs.options import Advising


@with_flags(Advising)
def advise(
    script: Script, arguments: Arguments = None, is_module: IsModule = False, **given: Any
) -> None:
    """Run a program once, and say which solver it should call, and what it would gain.

    Flags go before the program's name. The exit status is the program's own.
    """
    from qpcorrect.programs.advising import running
    from qpcorrect.programs.advising.advise import NothingToAdvise, advise_on

    how = Advising(progress=True, **given)
    program = running.Script(python_arguments(script, arguments, is_module))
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
