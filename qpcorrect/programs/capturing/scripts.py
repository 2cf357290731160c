"""Run a script in a process of its own, as Python would, and record or save its solve calls."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from qpcorrect.errors import InputError, cause_of
from qpcorrect.programs.capturing.records import IMPORTS, Activity, Profile, Sampling
from qpcorrect.programs.capturing.trace import Kept, RecordReader, Trace
from qpcorrect.programs.capturing.watching import capture_orders
from qpcorrect.programs.children import startup_variables

_READ_EVERY = 0.2  # seconds
_GRACE_SECONDS = 5.0  # for a program that has been told to end


class Traced(NamedTuple):
    """One run of a program. `seconds` and `profile` include what the recording took."""

    trace: Trace
    seconds: float
    exit_code: int
    profile: Profile


def run_script(
    words: Sequence[str],
    sampling: Sampling,
    *,
    on_read: Callable[[Trace], None] | None = None,
    swap: Mapping[str, Any] | None = None,
    quietly: bool = False,
    limit: float | None = None,
) -> Traced:
    """Run ``python WORDS``, and end it after `limit` seconds.

    With `on_read`, the trace is brought up to date while the program runs, and passed to that each
    time. Otherwise this process stays idle. If `on_read` fails, the program still runs to its end.
    """
    with tempfile.TemporaryDirectory(prefix="qpcorrect-", ignore_cleanup_errors=True) as folder:
        variables = startup_variables(capture=capture_orders(folder, sampling, True), swap=swap)
        reader = RecordReader(folder)
        trace = Trace(sampling, main=0)
        failures: list[Exception] = []

        def read() -> None:
            try:
                trace.read(reader)
                if on_read is not None and not failures:
                    on_read(trace)
            except Exception as error:
                failures.append(error)

        try:
            meanwhile = None if on_read is None else read
            seconds, exit_code = run_python(words, variables, meanwhile, quietly, limit)
        finally:
            read()
    if failures:
        raise failures[0]
    return Traced(trace, seconds, exit_code, _whole_profile(trace, seconds))


def _whole_profile(trace: Trace, seconds: float) -> Profile:
    """The start and the end of Python, which cannot be sampled, go to loading and unloading."""
    profile = dict(trace.totals[trace.main].profile) if trace.main in trace.totals else {}
    if profile:
        unsampled = max(seconds - sum(profile.values()), 0.0)
        profile[Activity(IMPORTS)] = profile.get(Activity(IMPORTS), 0.0) + unsampled
    return profile


def run_python(
    words: Sequence[str],
    variables: Mapping[str, str],
    meanwhile: Callable[[], None] | None = None,
    quietly: bool = False,
    limit: float | None = None,
) -> tuple[float, int]:
    """The seconds and the exit code of ``python WORDS``, with these variables in its environment.

    A Ctrl-C reaches the program, and only ends that. `quietly`, it has no input and no output.
    """
    stream = subprocess.DEVNULL if quietly else None
    began = perf_counter()
    process = subprocess.Popen(
        [sys.executable, *words], env={**os.environ, **variables}, stdin=stream, stdout=stream
    )
    # `wait` with a timeout polls, which would round the program's time.
    timer = threading.Timer(limit or 0.0, process.kill)
    try:
        if limit is not None:
            timer.start()
        _wait(process, meanwhile)
        seconds = perf_counter() - began
    finally:
        timer.cancel()
        _end(process)
    code = process.returncode
    return seconds, code if code >= 0 else 128 - code


def _wait(process: "subprocess.Popen[bytes]", meanwhile: Callable[[], None] | None) -> None:
    try:
        while meanwhile is not None and process.poll() is None:
            meanwhile()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_READ_EVERY)
        process.wait()
    except KeyboardInterrupt:  # a terminal sends it to the program too, which may first tidy up
        try:
            process.wait(1.0)
        except subprocess.TimeoutExpired:
            with suppress(ValueError):  # on Windows only the console can send it
                process.send_signal(signal.SIGINT)
            process.wait()


def _end(process: "subprocess.Popen[bytes]") -> None:
    if process.poll() is not None:
        return
    process.terminate()
    try:
        process.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


_CAPTURED_FILES = "[0-9]" * 6 + "*-*.npz", "child*-" + "[0-9]" * 6 + "*-*.npz"


class CaptureFolder:
    """The files of a capture. Those of an earlier one go when the first new one is written."""

    def __init__(self, folder: Path, overwrite: bool) -> None:
        self.saved: set[str] = set()
        self._folder = folder
        self._refused: set[str] = set()
        self._earlier = [path for pattern in _CAPTURED_FILES for path in folder.glob(pattern)]
        if self._earlier and not overwrite:
            raise InputError(
                f"{folder} holds captured problems; choose another folder, or pass --overwrite"
            )

    def follow(self, trace: Trace) -> None:
        """Write the calls that are new in the sample, and remove those that have left it."""
        sample = {kept.name: kept for kept in trace.kept()}
        for name in self.saved - sample.keys():
            (self._folder / f"{name}.npz").unlink(missing_ok=True)
            self.saved.remove(name)
        for name, kept in sample.items():
            if name not in self.saved and name not in self._refused:
                self._write(kept, trace)

    def _write(self, kept: Kept, trace: Trace) -> None:
        # These load SciPy, which can wait until the program has been started.
        from qpcorrect.programs.capturing.problems import names_of, parts_and_baseline, storable
        from qpcorrect.qp.formats.native import archive_of, stored_names
        from qpcorrect.storage.archives import write_npz

        try:
            parts, baseline = parts_and_baseline(kept.call)
            arrays = archive_of("general", storable(parts), baseline)
            arrays |= stored_names(names_of(kept.call))
        except Exception as error:
            self._refused.add(kept.name)
            trace.refused[f"{kept.call.site.library}: {cause_of(error)}"] += 1
            return
        while self._earlier:
            self._earlier.pop().unlink(missing_ok=True)
        write_npz(self._folder / f"{kept.name}.npz", arrays, durable=False)
        self.saved.add(kept.name)
