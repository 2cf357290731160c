"""The two kinds of program that get advice: a function, and a script."""

import os
import sys
import tempfile
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack, redirect_stdout
from time import perf_counter
from typing import Any, NamedTuple

from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.capturing.records import Sampling
from qpcorrect.programs.capturing.scripts import Traced, run_script
from qpcorrect.programs.capturing.trace import RecordReader, RecordWriter, Trace
from qpcorrect.programs.capturing.watching import Watching, capture_orders
from qpcorrect.programs.children import in_environment, startup_variables
from qpcorrect.programs.swapping.swap import Swap

_INTERRUPTED = 130  # the exit code of a program that Ctrl-C has ended


class Script(NamedTuple):
    """A program that runs as ``python WORDS``."""

    words: Sequence[str]

    def run(
        self,
        sampling: Sampling,
        choice: Choice | None = None,
        quietly: bool = False,
        limit: float | None = None,
    ) -> Traced:
        """Run it once, with its calls sent to `choice`, and end it after `limit` seconds."""
        swap = None if choice is None else choice.swap_arguments()
        return run_script(self.words, sampling, swap=swap, quietly=quietly, limit=limit)


class Function(NamedTuple):
    """A program that runs in this process."""

    call: Callable[[], Any]

    def run(
        self,
        sampling: Sampling,
        choice: Choice | None = None,
        quietly: bool = False,
        limit: float | None = None,
    ) -> Traced:
        """Run it once, with its calls sent to `choice`. It cannot be ended at a `limit`."""
        swap = None if choice is None else choice.swap_arguments()
        trace = Trace(sampling, main=os.getpid())
        with tempfile.TemporaryDirectory(prefix="qpcorrect-", ignore_cleanup_errors=True) as folder:
            with ExitStack() as stack:
                store = RecordWriter(folder, is_child=False)
                orders = capture_orders(folder, sampling, for_script=False)
                stack.enter_context(in_environment(startup_variables(capture=orders)))
                if quietly:
                    stack.enter_context(redirect_stdout(stack.enter_context(open(os.devnull, "w"))))
                if swap is not None:
                    redirection = stack.enter_context(Swap(**swap))
                    stack.enter_context(redirection.in_children())
                began = perf_counter()
                watching = stack.enter_context(Watching(sampling, store, folder))
                exit_code = _exit_code_of(self.call)
                if os.getpid() != trace.main:  # a child that the function forked ends here
                    os._exit(exit_code)
                store.write_totals(watching.final_totals())
                seconds = perf_counter() - began
            trace.read(RecordReader(folder))
        return Traced(trace, seconds, exit_code)


Program = Script | Function


def _exit_code_of(call: Callable[[], Any]) -> int:
    """Call a function, and treat its ending as Python treats that of a script."""
    try:
        call()
    except SystemExit as ending:
        if isinstance(ending.code, int | None):
            return ending.code or 0
        print(ending.code, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Exception as error:
        own_frames = error.__traceback__ and error.__traceback__.tb_next
        traceback.print_exception(type(error), error, own_frames)
        return 1
    return 0
