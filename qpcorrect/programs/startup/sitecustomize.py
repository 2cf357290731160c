"""Python runs this as it starts, in each process of a program under a capture or a swap."""

import os
import sys
from contextlib import suppress
from importlib import import_module
from time import perf_counter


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
            import_module("qpcorrect.programs.children").start_up(began)


if __name__ == "sitecustomize":
    _start()
