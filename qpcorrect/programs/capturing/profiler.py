"""Sample a program's stack, to tell where it spends the time outside its solve calls.

Those calls are timed exactly, by their hooks.
"""

import _thread
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Collection
from types import FrameType

from qpcorrect.programs.capturing.records import (
    BUILDING,
    IMPORTS,
    OWN_CODE,
    SOLVE_CALL,
    SOLVER,
    WRAPPER,
    Activity,
    Profile,
)
from qpcorrect.programs.frames import line_of, origin_of, outward_from

_INTERVAL = 0.007  # seconds

# A thread that asks for the interpreter gets it after this long, or earlier if a library lets go
# of it. With the usual 5 ms, such libraries would get most of the samples.
_SWITCH_INTERVAL = 5e-5

_HOOKS = "qpcorrect.programs.capturing.recorder", "qpcorrect.programs.objects"
_MODEL_HOOK = "qpcorrect.programs.capturing.modelling"
_INSTALLER = "qpcorrect.programs.capturing.watching"
_WAITING = (
    *("threading", "queue", "selectors", "subprocess", "concurrent", "multiprocessing", "asyncio"),
    *("joblib", "multiprocess", "dask", "distributed", "ray"),
)


class Profiler:
    """Samples the thread that starts it and, while that waits, the threads that were started since.

    Frames from `root` outward are not the program's. The sets hold the names of the wrappers and
    the modelling libraries, and may grow while it runs.
    """

    def __init__(
        self, root: FrameType | None, wrappers: Collection[str], modellers: Collection[str]
    ) -> None:
        self._root = root
        self._wrappers = wrappers
        self._modellers = modellers
        self._seconds: Profile = defaultdict(float)
        self._main = threading.get_ident()
        self._bystanders = set(sys._current_frames())
        self._usual_interval = sys.getswitchinterval()
        self._is_due = True
        self._running = threading.Lock()

    def start(self, earlier_seconds: float) -> None:
        """Begin, in a thread that `threading` does not list. Our hooks took `earlier_seconds`."""
        self._seconds[Activity(SOLVE_CALL)] = earlier_seconds
        self._running.acquire()
        _thread.start_new_thread(self._run, ())

    def stop(self) -> None:
        self._is_due = False
        self._running.acquire(timeout=1)
        self.leave()

    def leave(self) -> None:
        """Undo what it changed. A forked process, which lacks its thread, must do that too."""
        sys.setswitchinterval(self._usual_interval)

    def profile(self) -> Profile:
        return dict(self._seconds)

    def _run(self) -> None:
        self._bystanders.add(threading.get_ident())
        last = time.perf_counter()
        try:
            while self._is_due:
                time.sleep(_INTERVAL)
                activities = self._look()
                now = time.perf_counter()
                for activity in activities:
                    self._seconds[activity] += (now - last) / len(activities)
                last = now
        finally:
            self._running.release()

    def _look(self) -> list[Activity]:
        stacks = sys._current_frames()
        main = stacks.get(self._main)
        workers = [
            frame
            for thread, frame in stacks.items()
            if thread not in self._bystanders and not _is_waiting(frame)
        ]
        sys.setswitchinterval(self._usual_interval if workers else _SWITCH_INTERVAL)
        if main is None or not self._is_due:
            return []
        activity = self._activity(main)
        if activity.part == SOLVE_CALL or not _is_waiting(main):
            return [activity]
        if workers:
            return [self._activity(frame)._replace(is_waited_for=True) for frame in workers]
        if activity.part == WRAPPER and origin_of(main).module == "subprocess":
            activity = Activity(SOLVER)  # it is a program of its own
        return [activity._replace(is_waited_for=True)]

    def _activity(self, innermost: FrameType) -> Activity:
        """What a stack is doing. It counts for the library that the program's own code called."""
        line = None  # the innermost of the program's own code
        library = modeller = ""
        is_importing = is_solving = False
        for frame in outward_from(innermost):
            if frame is self._root:
                break
            origin = origin_of(frame)
            if origin.module in _HOOKS or origin.module == _INSTALLER:
                return Activity(SOLVE_CALL)
            is_solving |= origin.module == _MODEL_HOOK
            if origin.library in self._modellers:
                modeller = origin.library
            if line is None and origin.is_own:
                line = line_of(frame)
            elif line is None:
                is_importing |= origin.module.startswith("importlib._bootstrap")
                library = origin.library or library
        if is_importing:
            return Activity(IMPORTS)
        if is_solving or (library in self._wrappers and not modeller):
            return Activity(WRAPPER, modeller)
        if modeller:
            return Activity(BUILDING, modeller, line)
        return Activity(library or OWN_CODE)


def _is_waiting(frame: FrameType) -> bool:
    return origin_of(frame).module.partition(".")[0] in _WAITING
