"""The settings of `capture` and `advise`."""

from dataclasses import dataclass

from qpcorrect.checks import positive, switch
from qpcorrect.settings import Output, setting

CAPTURE_LIMIT = 1000  # problems


@dataclass(frozen=True)
class Advising(Output):
    """The settings of `advise`."""

    tol: float | None = setting(
        None, positive, "Answers must pass our check at this. By default, be as good as they were."
    )
    budget: float = setting(60, positive, "Seconds for the work after the program's own run.")
    rerun: bool = setting(False, switch, "Run the program again, to measure the gain.")
