"""Python runs this as it starts, in each process of a program under a capture or a swap."""

import json
import os
import sys
from contextlib import suppress
from importlib import import_module
from time import perf_counter
from typing import Any


def _start() -> None:
    here = os.path.dirname(os.path.abspath(__file__))
    sys.path[:] = [folder for folder in sys.path if os.path.abspath(folder) != here]
    this_module = sys.modules.pop(__name__)
    try:
        import_module(__name__)  # the one that this file hides, if there is one
    except ImportError:
        sys.modules[__name__] = this_module
    began = perf_counter()
    if "QPCORRECT_STARTUP" in os.environ:
        with suppress(ImportError):  # another Python need not have qpcorrect
            _follow(json.loads(os.environ["QPCORRECT_STARTUP"]), began)


def _follow(orders: dict[str, Any], began: float) -> None:
    """Follow the orders of `startup_variables`, until this process ends."""
    if "swap" in orders:
        from qpcorrect.programs.swapping.swap import swap_this_process

        swap_this_process(**orders["swap"])
    if "capture" in orders:
        from qpcorrect.programs.capturing.watching import watch_this_process

        watch_this_process(**orders["capture"], began=began)


if __name__ == "sitecustomize":
    _start()
