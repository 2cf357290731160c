"""Put a recorder's hooks into each library when it is imported, in child processes too."""

import atexit
import os
from collections.abc import Sequence
from functools import partial
from time import perf_counter
from types import FrameType, ModuleType
from typing import Any

from qpcorrect.programs.capturing import direct
from qpcorrect.programs.capturing.modelling import Modeller, ModelWatcher
from qpcorrect.programs.capturing.profiler import Profiler
from qpcorrect.programs.capturing.recorder import CallStore, Recorder
from qpcorrect.programs.capturing.records import Sampling, Totals
from qpcorrect.programs.capturing.trace import RecordWriter, claim_to_be_main
from qpcorrect.programs.capturing.unseen import unseen_libraries
from qpcorrect.programs.wrappers import Wrapper
from qpcorrect.qp.libraries.library import known_modules, library_in
from qpcorrect.runtime.patching import Patches

_open: list["Watching"] = []


class Watching(Patches):
    """A context in which every solve call is recorded, or every one of some `modules`.

    This process's calls go to `store`. Those of a process that is forked from it go to `folder`,
    if there is one.
    """

    def __init__(
        self, sampling: Sampling, store: CallStore, folder: str | None, modules: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self.recorder = Recorder(sampling, store)
        self._folder = folder
        self._modules = modules or known_modules()
        self._profiler: Profiler | None = None
        self._wrappers: set[str] = set()
        self._modellers: set[str] = set()
        self._unwatched: list[str] = []  # loaded modules whose record tells of no calls

    def __enter__(self) -> "Watching":
        self.callback(setattr, self.recorder, "is_open", False)  # a kept hook falls silent
        _open.append(self)
        self.callback(_open.remove, self)
        self.callback(self._stop_profiling)
        self.when_imported({name: partial(self._install, name) for name in self._modules})
        return self

    def profile_within(self, root: FrameType | None) -> None:
        """Sample this thread's stack from now on. Frames from `root` outward are left out."""
        self._profiler = Profiler(root, self._wrappers, self._modellers)
        self.recorder.profile = self._profiler.profile
        self._profiler.start(self.recorder.own_seconds)

    def final_totals(self) -> Totals:
        """The counts, with the libraries that the program has used and that cannot be seen."""
        began = perf_counter()
        self._stop_profiling()
        recorder = self.recorder
        totals = recorder.totals()
        passed_through = {package for _, site in totals.tallies for package in site.through}
        recorder.unseen += unseen_libraries(self._unwatched, passed_through)
        recorder.own_seconds += perf_counter() - began
        return recorder.totals()

    def go_on_in_child(self) -> None:
        if self._profiler is not None:
            self._profiler.leave()
            self._profiler = None
        if self._folder is None:
            self.recorder.is_open = False
        else:
            self.recorder.restart(RecordWriter(self._folder, is_child=True))

    def _stop_profiling(self) -> None:
        if self._profiler is not None:
            self._profiler.stop()
            self._profiler = None

    def _install(self, name: str, module: ModuleType) -> None:
        began = perf_counter()
        try:
            library = library_in(name)
            if isinstance(library, Wrapper):
                self._wrappers.add(library.name)
                library.watch(module, self.recorder, self)
            if isinstance(library, Modeller):
                self._modellers.add(library.name)
                ModelWatcher(library, self.recorder).watch(module, self)
            if not (library.readers or isinstance(library, Wrapper | Modeller)):
                self._unwatched.append(name)
            for entrance in library.entrances(module):
                direct.watch(entrance, self.recorder, self)
        except Exception:  # a version that we do not know must still load
            self.recorder.unseen.append(f"this version of {name}")
        self.recorder.own_seconds += perf_counter() - began


def _after_fork() -> None:
    for watching in _open:
        watching.go_on_in_child()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def capture_orders(folder: str, sampling: Sampling, for_script: bool) -> dict[str, Any]:
    """The orders with which a new Python process records its calls into `folder`.

    With `for_script`, the first such process is the program itself.
    """
    return {"folder": folder, "sampling": sampling, "for_script": for_script}


def watch_this_process(folder: str, sampling: list[Any], for_script: bool, began: float) -> None:
    """Follow `capture_orders` until the process ends. Our start-up `began` then."""
    is_script = for_script and claim_to_be_main(folder)
    store = RecordWriter(folder, is_child=not is_script)
    watching = Watching(Sampling(*sampling), store, folder).__enter__()
    process = os.getpid()

    def finish() -> None:
        if os.getpid() == process:
            store.write_totals(watching.final_totals())

    atexit.register(finish)
    watching.recorder.own_seconds = perf_counter() - began
    if is_script and watching.recorder.sampling.for_replay:
        watching.profile_within(None)
