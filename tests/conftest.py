import gc
import os
import re
import signal
import sys
import threading
import time
from importlib import import_module
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

import qpcorrect as qc
from qpcorrect.cli import main
from qpcorrect.compiling.kernels import compiled_only
from qpcorrect.runtime.clock import NO_LIMIT
from qpcorrect.runtime.threads import parallel_for, thread_count

os.environ["QPCORRECT_BACKGROUND_COMPILE"] = "0"  # no test may leave a process behind
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """Gives a subfolder of the public test problems, or skips the test."""
    root = os.environ.get("QPCORRECT_TEST_DATA")

    def subfolder(name):
        if not root or not Path(root, name).is_dir():
            pytest.skip(f"QPCORRECT_TEST_DATA names no folder of test problems with {name}/ in it")
        return Path(root, name).resolve()

    return subfolder


@pytest.fixture
def register():
    """Register backends for one test."""
    names = []

    def add(name, backend):
        qc.register_solver(name, backend)
        names.append(name)
        return name

    yield add
    for name in names:
        qc.unregister_solver(name)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run the command line in an empty folder, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        capfd.readouterr()
        status = main([str(word) for word in words])
        output, errors = capfd.readouterr()
        return status, output, re.sub("qpcorrect: compiling.*\n", "", errors)

    return call


@pytest.fixture
def interrupt():
    """Repeat some work until a Ctrl-C arrives, after so many seconds. It must be raised."""
    if not hasattr(signal, "setitimer"):
        pytest.skip("no interval timer")

    def repeat(work, seconds):
        signal.setitimer(signal.ITIMER_REAL, seconds)
        while signal.getitimer(signal.ITIMER_REAL)[0]:
            work()
        time.sleep(1)

    def run(work, seconds):
        with pytest.raises(KeyboardInterrupt):
            repeat(work, seconds)
        gc.collect(0)  # the traceback may hold a block open

    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    gc.disable()  # Python itself drops an exception that lands in a callback of the collector
    yield run
    gc.enable()
    signal.signal(signal.SIGALRM, before)


@pytest.fixture(autouse=True)
def _compiled():
    with compiled_only():
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def threads_used(monkeypatch):
    """The threads that take pieces of shared work. A caller's first piece waits for a helper."""
    used = set()

    def watched(work, pieces):
        helped = threading.Event()

        def piece_of(piece):
            used.add(threading.get_ident())
            if threading.current_thread() is not threading.main_thread():
                helped.set()
            elif min(pieces, thread_count()) > 1:
                helped.wait(30)
            return work(piece)

        return parallel_for(piece_of, pieces)

    for module in "qpcorrect.lowrank.scan", "qpcorrect_solvers.active_set":
        monkeypatch.setattr(f"{module}.parallel_for", watched)
    return used


class VirtualTime:
    """A clock that moves by a tick whenever it is read, and by whatever is slept on it."""

    TICK = 1e-4

    def __init__(self):
        self.seconds = 0.0

    def now(self):
        self.seconds += self.TICK
        return self.seconds

    def sleep(self, seconds):
        self.seconds += seconds


@pytest.fixture
def virtual_time(monkeypatch):
    """Time all solves on a `VirtualTime`, in this process. A race then always ends alike."""
    time = VirtualTime()
    for function in "advise", "compare", "tune":
        getattr(qc, function)
    import_module("qpcorrect_solvers.cvxpy")
    timed = "qpcorrect.qp.", "qpcorrect.comparison.", "qpcorrect.programs.", "qpcorrect_solvers."
    stand_ins = {
        "perf_counter": time.now,
        "monotonic": time.now,
        "run_in_worker": lambda task, *_, **__: task(NO_LIMIT),
    }
    for module in [module for name, module in sys.modules.items() if name.startswith(timed)]:
        for name in stand_ins.keys() & vars(module).keys():
            monkeypatch.setattr(module, name, stand_ins[name])
    monkeypatch.setattr(
        "qpcorrect.programs.advising.replayer.Replayer.measure_start_up", lambda *_: None
    )
    return time
