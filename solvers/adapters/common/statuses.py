"""Read a library's status from its own words."""

import signal
from functools import lru_cache

from qpcorrect.qp.solution import Status

# The first of these that the words hold counts. Letter case and all but letters are left out.
_FRAGMENTS = {
    Status.TIME_LIMIT: ("timelimit", "maxtime"),
    Status.ITERATION_LIMIT: ("maxiter", "maximumiter", "iterationlimit"),
    Status.UNBOUNDED: ("dualinfeasible", "unbounded"),
    Status.INFEASIBLE: ("infeasible",),
    Status.UNSUPPORTED: ("nonconvex", "memorylimit"),
    Status.ERROR: ("unsolved", "error", "fail"),
    Status.INACCURATE: ("inaccurate", "almostsolved", "insufficientprogress"),
    Status.SOLVED: ("solved", "optimal"),
}


def read_status(words: object) -> Status:
    """The status, or ``error`` for unknown words. A Ctrl-C that the library caught is passed on."""
    if "interrupted" in (text := str(words)):
        signal.raise_signal(signal.SIGINT)
    return _status_of(text)


@lru_cache(256)
def _status_of(text: str) -> Status:
    letters = "".join(filter(str.isalpha, text.lower()))
    found = (status for status, parts in _FRAGMENTS.items() if any(p in letters for p in parts))
    return next(found, Status.ERROR)
