"""The arguments of the commands that run a user's program."""

from pathlib import Path
from typing import Annotated

import typer

from qpcorrect.errors import InputError
from qpcorrect.storage.files import existing_file

COMMANDS = "advise", "capture"

Script = Annotated[str, typer.Argument(help="A Python program or, after -m, a module.")]
Arguments = Annotated[list[str] | None, typer.Argument(help="Its own arguments.")]
IsModule = Annotated[bool, typer.Option("-m", help="Run a module, as python -m does.")]


def python_arguments(script: str, arguments: list[str] | None, is_module: bool) -> list[str]:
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
