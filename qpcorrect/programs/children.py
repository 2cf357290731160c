"""A capture and a swap in the processes that a program starts.

A new Python process finds its *orders* in the environment, and a `sitecustomize` module of ours on
its search path. A forked process simply inherits the hooks.
"""

import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from qpcorrect.runtime.patching import STARTUP_VARIABLE

_STARTUP_FOLDER = os.path.join(os.path.dirname(__file__), "startup")
_BUSY_SECONDS = 0.1


def startup_variables(**orders: Any) -> dict[str, str]:
    """The environment that gives these orders, beside any others that this process passes on.

    `swap` holds the arguments of `swap_this_process`, and `capture` those of `watch_this_process`.
    """
    inherited = json.loads(os.environ.get(STARTUP_VARIABLE, "{}"))
    given = {name: order for name, order in orders.items() if order is not None}
    search_path = [_STARTUP_FOLDER, *filter(None, [os.environ.get("PYTHONPATH")])]
    return {
        STARTUP_VARIABLE: json.dumps(inherited | given),
        "PYTHONPATH": os.pathsep.join(search_path),
    }


@contextmanager
def in_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set these environment variables for the length of the block, and for its new workers."""
    _renew_joblibs_workers()
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        _renew_joblibs_workers()
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _renew_joblibs_workers() -> None:
    """joblib keeps its workers from call to call. Make it start others, as for other settings."""
    executor: Any = sys.modules.get("joblib.executor")
    if getattr(executor, "_executor_args", None) is not None:
        executor._executor_args = {}


class EarlierWorkers:
    """The Python processes that the program had started before a block. No orders reach those."""

    def __init__(self) -> None:
        import psutil

        self._seconds = {}
        with suppress(psutil.Error):
            for child in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    words = " ".join(child.cmdline()).lower()
                    is_helper = "from qpcorrect" in words or "resource_tracker" in words
                    if "python" in words and not is_helper:
                        self._seconds[child] = child.cpu_times().user

    def may_have_solved(self, nothing_was_seen: bool) -> bool:
        """Whether any has been busy since or, if no call was seen at all, whether there is any."""
        import psutil

        for child, before in self._seconds.items():
            with suppress(psutil.Error):
                if nothing_was_seen or child.cpu_times().user > before + _BUSY_SECONDS:
                    return True
        return False
