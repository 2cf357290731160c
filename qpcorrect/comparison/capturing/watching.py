"""Put a recorder's hooks into each library, when the program imports it."""

import os
from functools import partial
from importlib import import_module
from time import perf_counter
from types import ModuleType

from qpcorrect.comparison.capturing.places import unseen_libraries
from qpcorrect.comparison.capturing.recorder import Recorder, Sink
from qpcorrect.comparison.capturing.records import Sampling, Totals
from qpcorrect.comparison.capturing.spool import SpoolWriter
from qpcorrect.runtime.patching import Patches

# For each library, the module here that hooks it, and its function.
_INSTALLERS = {
    "cvxpy": ("in_cvxpy", "install"),
    "qpsolvers": ("in_qpsolvers", "install"),
    "scipy.optimize": ("in_solvers", "install_scipy"),
    **{
        name: ("in_solvers", f"install_{name}")
        for name in ("osqp", "piqp", "daqp", "quadprog", "clarabel", "scs", "highspy", "cvxopt")
    },
    "proxsuite": ("in_solvers", "install_proxsuite"),
}

_open: list["Watching"] = []


class Watching(Patches):
    """A context in which every solve call is recorded.

    This process's calls go to `sink`. Those of a process that is forked from it go to the folder
    `spool`, if there is one.
    """

    def __init__(self, sampling: Sampling, sink: Sink, spool: str | None) -> None:
        super().__init__()
        self.recorder = Recorder(sampling, sink)
        self._spool = spool

    def __enter__(self) -> "Watching":
        self.callback(setattr, self.recorder, "is_open", False)  # a kept hook falls silent
        _open.append(self)
        self.callback(_open.remove, self)
        self.when_imported({name: partial(self._install, name) for name in _INSTALLERS})
        return self

    def final_totals(self) -> Totals:
        """The counts, with the libraries that the program has loaded and that cannot be seen."""
        began = perf_counter()
        self.recorder.unseen += unseen_libraries()
        self.recorder.own_seconds += perf_counter() - began
        return self.recorder.totals()

    def go_on_in_child(self) -> None:
        if self._spool is None:
            self.recorder.is_open = False
        else:
            self.recorder.restart(SpoolWriter(self._spool, is_child=True))

    def _install(self, name: str, library: ModuleType) -> None:
        began = perf_counter()
        module, function = _INSTALLERS[name]
        try:
            install = getattr(import_module(f"{__package__}.{module}"), function)
            install(self.recorder, self, library)
        except Exception:  # a version that we do not know must still load
            self.recorder.unseen.append(f"this version of {name}")
        self.recorder.own_seconds += perf_counter() - began


def _after_fork() -> None:
    for watching in _open:
        watching.go_on_in_child()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
