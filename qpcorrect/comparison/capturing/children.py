"""Carry a capture into the Python processes that a program starts, and into a script."""

import atexit
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from qpcorrect.comparison.capturing.records import Sampling
from qpcorrect.comparison.capturing.spool import SpoolWriter
from qpcorrect.comparison.capturing.watching import Watching
from qpcorrect.runtime.patching import STARTUP_VARIABLE

_STARTUP_FOLDER = os.path.join(os.path.dirname(__file__), "startup")


def startup_variables(
    spool: str, sampling: Sampling, swap: Mapping[str, Any] | None, for_script: bool
) -> dict[str, str]:
    """The environment in which a new Python process records its calls into `spool`.

    `swap` holds the arguments of a `Swap` that it is to apply too. With `for_script`, the process
    that this one starts is the program itself.
    """
    launcher = os.getpid() if for_script else None
    orders = {"spool": spool, "sampling": sampling, "swap": swap, "launcher": launcher}
    search_path = [_STARTUP_FOLDER, *filter(None, [os.environ.get("PYTHONPATH")])]
    return {STARTUP_VARIABLE: json.dumps(orders), "PYTHONPATH": os.pathsep.join(search_path)}


@contextmanager
def in_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set these environment variables for the length of the block."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def start_up(began: float) -> None:
    """Follow the orders in the environment, until this process ends."""
    orders = json.loads(os.environ[STARTUP_VARIABLE])
    if orders["swap"] is not None:
        from qpcorrect.qp.plugins.swapping import Swap

        Swap(**orders["swap"]).__enter__()
    is_script = orders["launcher"] == os.getppid()
    sink = SpoolWriter(orders["spool"], is_child=not is_script)
    watching = Watching(Sampling(*orders["sampling"]), sink, orders["spool"]).__enter__()
    process = os.getpid()

    def finish() -> None:
        if os.getpid() == process:
            sink.write_totals(watching.final_totals())

    atexit.register(finish)
    watching.recorder.own_seconds += perf_counter() - began
