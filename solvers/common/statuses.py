"""Read a library's status from its own words."""

import signal
from functools import lru_cache

from qpcorrect.qp.solution import Status

# A text has the first status of which it holds a fragment. Only its letters count, in lower case.
_FRAGMENTS = {
    Status.TIME_LIMIT: ("timelimit", "maxtime"),
    Status.ITERATION_LIMIT: ("maxiter", "maximumiter", "iterationlimit"),
    Status.UNBOUNDED: ("dualinfeasible", "unbounded"),
    Status.INFEASIBLE: ("infeasible", "inforunbd"),
    Status.UNSUPPORTED: ("nonconvex", "memorylimit", "memlimit"),
    Status.ERROR: ("unsolved", "error", "fail", "numeric"),
    Status.INACCURATE: ("inaccurate", "almostsolved", "insufficientprogress", "suboptimal"),
    Status.SOLVED: ("solved", "optimal"),
}


def read_status(library_status: object) -> Status:
    """Our status for a library's text or enum member, or ``error`` if that is not known.

    If it says that the library caught a Ctrl-C, the signal is raised again.
    """
    text = str(library_status)
    if "interrupted" in text.lower():
        signal.raise_signal(signal.SIGINT)
    return _status_of(text)


@lru_cache(256)
def _status_of(text: str) -> Status:
    letters = "".join(filter(str.isalpha, text.lower()))
    for status, fragments in _FRAGMENTS.items():
        if any(fragment in letters for fragment in fragments):
            return status
    return Status.ERROR
