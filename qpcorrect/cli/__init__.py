"""The command line. A command imports what it needs only when it runs, so that help is quick."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Annotated, Any

import typer

from qpcorrect import __version__
from qpcorrect.checks import spelling
from qpcorrect.cli import comparing, compiling, programs, simulating, solving
from qpcorrect.cli.flags import PROGRAM_COMMANDS, prepare_arguments
from qpcorrect.errors import ComputationError, InputError, first_line
from qpcorrect.runtime.signals import kill_after_grace
from qpcorrect.runtime.terminal import LEGIBLY

app = typer.Typer(
    help="Positive, conservative low-rank Vlasov runs, and a fair comparison of QP solvers.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"token_normalize_func": spelling, "help_option_names": ["-h", "--help"]},
)
# What follows a program's name is the program's.
for _runner in programs.advise, programs.capture, programs.swap:
    app.command(context_settings={"allow_interspersed_args": False})(_runner)
for _command in (
    comparing.compare,
    comparing.tune,
    comparing.diff,
    comparing.report,
    solving.solve,
    solving.explain,
    solving.solvers,
    simulating.run,
    simulating.resume,
    simulating.sweep,
    simulating.correct,
):
    app.command()(_command)
app.command("compile")(compiling.compile_kernels)


@app.callback(invoke_without_command=True)
def _before_any_command(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        print(f"qpcorrect {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default that of `sys.argv`, and return its exit status.

    That is 0 if it is done, 1 if the computation failed, and 2 for wrong input.
    """
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):  # its encoding may lack µ, or a user's letters
            stream.reconfigure(errors=LEGIBLY)
    previous_handler = signal.signal(signal.SIGTERM, _terminate)
    previous_hook = sys.unraisablehook
    sys.unraisablehook = _stop_if_interrupted
    try:
        return _run_command(arguments)
    except InputError as error:
        return _fail(error, 2)
    except PermissionError as error:
        return _fail(f"cannot use {error.filename}: {error.strerror}", 2)
    except (ComputationError, OSError) as error:
        return _fail(error, 1)
    except MemoryError as error:
        return _fail(f"out of memory ({first_line(error)})", 1)
    except (KeyboardInterrupt, typer.Abort):
        return 128 + signal.SIGINT
    except Exception as error:
        if not hasattr(error, "format_message"):  # only a mistake in the usage has that
            raise
        return _fail(f"{error.format_message()} (see --help)", 2)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
        sys.unraisablehook = previous_hook


def _run_command(arguments: Sequence[str] | None) -> int:
    """Run a command, with each warning printed as one line. Errors are left to the caller."""
    owns_process = False
    if arguments is None:
        arguments = sys.argv[1:]
        owns_process = not set(arguments[:1]) & set(PROGRAM_COMMANDS)  # theirs may take its time
    arguments = prepare_arguments(arguments)
    with ExitStack() as stack:
        if owns_process:
            stack.enter_context(kill_after_grace())
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        return int(app(arguments, prog_name="qpcorrect", standalone_mode=False) or 0)


def _terminate(number: int, frame: Any) -> None:
    raise SystemExit(128 + number)


def _stop_if_interrupted(unraisable: Any) -> None:
    """Exit at a signal that lands in a callback of the compiler, where it cannot be raised."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt | SystemExit):
        os._exit(getattr(unraisable.exc_value, "code", 128 + signal.SIGINT))
    sys.__unraisablehook__(unraisable)


def _fail(message: object, status: int) -> int:
    _say("error", message)
    return status


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr)
