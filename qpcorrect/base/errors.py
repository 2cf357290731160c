"""The errors and the warning that users meet."""

from typing import Any


class InputError(ValueError):
    """An argument or a file is wrong. The message names it, and the remedy."""


class ComputationError(RuntimeError):
    """The input was valid, but the computation failed.

    If it stopped a simulation, ``run`` holds the tables and the last good state.
    """

    run: Any = None


class CorrectionError(ComputationError):
    """No candidate gave a verified correction. ``solves`` is the table of attempts."""

    def __init__(self, message: str, solves: Any = None) -> None:
        super().__init__(message)
        self.solves = solves


class BlowUpError(ComputationError):
    """A simulation became unstable. The message says what to change."""


class RunWarning(UserWarning):
    """A simulation goes on, but its result deserves doubt."""


def first_line(error: BaseException) -> str:
    """An exception from a library, in one line."""
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0]}" if lines else type(error).__name__
