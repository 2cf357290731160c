"""The command line. A command imports what it needs only when it runs, so that help is quick."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Annotated, Any

import typer

from qpcorrect import __version__
from qpcorrect.checks import spelling
from qpcorrect.cli import (
    capture,
    compare,
    correct,
    diff,
    report,
    resume,
    run,
    solve,
    solvers,
    sweep,
    tune,
)
from qpcorrect.cli.flags import tidied
from qpcorrect.errors import ComputationError, InputError, first_line
from qpcorrect.runtime.signals import killed_if_deaf

app = typer.Typer(
    help="Positive, conservative low-rank Vlasov runs, and a fair comparison of QP solvers.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"token_normalize_func": spelling, "help_option_names": ["-h", "--help"]},
)
for _module in compare, tune, diff, report, solve, solvers, run, resume, sweep, correct:
    app.command()(getattr(_module, _module.__name__.rpartition(".")[2]))
app.command(context_settings={"allow_interspersed_args": False})(capture.capture)


@app.callback(invoke_without_command=True)
def _options(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        print(f"qpcorrect {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 if done, 1 if the computation failed, and 2 for wrong input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack µ, or a user's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    before = signal.signal(signal.SIGTERM, _terminate)
    hook, sys.unraisablehook = sys.unraisablehook, _stop_if_interrupted
    try:
        owns_process = arguments is None and sys.argv[1:2] != ["capture"]
        arguments = tidied(sys.argv[1:] if arguments is None else arguments)
        with killed_if_deaf() if owns_process else nullcontext(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            return int(app(arguments, prog_name="qpcorrect", standalone_mode=False) or 0)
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
        signal.signal(signal.SIGTERM, before)
        sys.unraisablehook = hook


def _terminate(number: int, frame: Any) -> None:
    raise SystemExit(128 + number)


def _stop_if_interrupted(unraisable: Any) -> None:
    """A signal that lands in one of the compiler's callbacks cannot be raised from there."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt | SystemExit):
        os._exit(getattr(unraisable.exc_value, "code", 128 + signal.SIGINT))
    sys.__unraisablehook__(unraisable)


def _fail(message: object, status: int) -> int:
    _say("error", message)
    return status


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr)
