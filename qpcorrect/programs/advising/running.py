"""The two kinds of program that get advice: a function, and a script."""

import io
import os
import sys
import tempfile
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack, chdir, redirect_stdout
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from qpcorrect.programs.capturing.records import Sampling
from qpcorrect.programs.capturing.scripts import Traced, run_script
from qpcorrect.programs.capturing.trace import RecordReader, RecordWriter, Trace
from qpcorrect.programs.capturing.watching import Watching, capture_orders
from qpcorrect.programs.children import EarlierWorkers, in_environment, startup_variables
from qpcorrect.programs.swapping.rules import Rule
from qpcorrect.programs.swapping.swap import Swap
from qpcorrect.runtime.patching import Patches

_INTERRUPTED = 130  # the exit code of a program that Ctrl-C has ended


class Script(NamedTuple):
    """A program that runs as ``python WORDS``."""

    words: Sequence[str]

    def run(
        self,
        sampling: Sampling,
        rules: Sequence[Rule] = (),
        again: bool = False,
        limit: float | None = None,
    ) -> Traced:
        """Run it once under these rules of a swap, and end it after `limit` seconds.

        If it runs `again`, it gets no input, and its output is dropped.
        """
        swap = {"rules": [rule.orders() for rule in rules]} if rules else None
        return run_script(self.words, sampling, swap=swap, quietly=again, limit=limit)


class Function(NamedTuple):
    """A program that runs in this process, and starts in `folder`."""

    call: Callable[[], Any]
    folder: Path

    def run(
        self,
        sampling: Sampling,
        rules: Sequence[Rule] = (),
        again: bool = False,
        limit: float | None = None,
    ) -> Traced:
        """As for a `Script`, but it cannot be ended at a `limit`."""
        trace = Trace(sampling, main=os.getpid())
        earlier = EarlierWorkers()
        with tempfile.TemporaryDirectory(prefix="qpcorrect-", ignore_cleanup_errors=True) as folder:
            with ExitStack() as stack:
                store = RecordWriter(folder, is_child=False)
                orders = capture_orders(folder, sampling, for_script=False)
                stack.enter_context(in_environment(startup_variables(capture=orders)))
                if again:
                    stack.enter_context(chdir(self.folder))
                    stack.enter_context(Patches()).replace(sys, "stdin", io.StringIO())
                    stack.enter_context(redirect_stdout(stack.enter_context(open(os.devnull, "w"))))
                if rules:
                    stack.enter_context(stack.enter_context(Swap(rules)).in_children())
                watching = stack.enter_context(Watching(sampling, store, folder))
                watching.recorder.own_seconds = 0.0
                if sampling.for_replay:
                    watching.profile_within(sys._getframe())
                began = perf_counter()
                exit_code = _exit_code_of(self.call)
                if os.getpid() != trace.main:  # a child that the function forked ends here
                    os._exit(exit_code)
                totals = watching.final_totals()
                seconds = perf_counter() - began
                store.write_totals(totals)
            trace.read(RecordReader(folder))
        trace.has_earlier_workers = earlier.may_have_solved(nothing_was_seen=not trace.calls())
        return Traced(trace, seconds, exit_code, totals.profile)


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
