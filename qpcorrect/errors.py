"""The errors and the warning that users meet."""

import sys
import warnings
from typing import Any

_NOT_THE_CALLER = "qpcorrect.", "contextlib"


class InputError(ValueError):
    """An argument or a file is wrong. The message names it, and the remedy."""


class ComputationError(RuntimeError):
    """The input was valid, but the computation failed.

    If it stopped a simulation, ``run`` holds the tables and the last good state.
    """

    run: Any = None


class CorrectionError(ComputationError):
    """No pair of bases gave a verified correction. ``solves`` is the table of attempts."""

    def __init__(self, message: str, solves: Any = None) -> None:
        super().__init__(message)
        self.solves = solves


class BlowUpError(ComputationError):
    """A simulation became unstable. The message says what to change."""


class RunWarning(UserWarning):
    """A simulation goes on, but its result deserves doubt."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the line of the caller's own program."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_NOT_THE_CALLER):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def first_line(error: BaseException) -> str:
    """An exception's type, and the first line of its message."""
    lines = str(error).strip().splitlines()
    return ": ".join([type(error).__name__, *lines[:1]])


def cause_of(error: Exception) -> str:
    """Why a program's call is left alone. No such error may reach the program itself."""
    return str(error) if isinstance(error, InputError) else first_line(error)


def reraise_interruption(error: BaseException | None) -> None:
    """Raise the Ctrl-C or the exit that is hidden in an error, if there is one.

    A signal that arrives during a kernel takes effect while numba converts the result, and numba
    then wraps it in a SystemError, or in several.
    """
    while isinstance(error, SystemError):
        error = error.__cause__
        if isinstance(error, KeyboardInterrupt | SystemExit):
            raise error from None
