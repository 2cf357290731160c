"""Fill the kernel cache in another process, which outlives the program that has started it."""

import hashlib
import os
import platform
import subprocess
import sys
from contextlib import suppress
from functools import cache
from typing import Any

from qpcorrect.compiling.cache import compiler_target, writable_root
from qpcorrect.runtime.patching import STARTUP_VARIABLE
from qpcorrect.runtime.terminal import tell_once

SWITCH = "QPCORRECT_BACKGROUND_COMPILE"  # "0" turns it off

# It starts the command in its arguments, away from the terminal and its Ctrl-C, and ends.
_LAUNCHER = """
import subprocess, sys
no_console = getattr(subprocess, "CREATE_NO_WINDOW", 0)
subprocess.Popen(sys.argv[1:], start_new_session=True, creationflags=no_console)
"""


def compiling_lock() -> Any:
    """The lock that `qpcorrect compile` holds on this machine, or None if there is no cache."""
    from filelock import FileLock

    try:
        folder = writable_root()
    except OSError:
        return None
    machine = hashlib.sha256((platform.node() + compiler_target()).encode()).hexdigest()[:16]
    return FileLock(folder / f"{machine}.lock")


def wait_for_compiler() -> None:
    """Return once no `qpcorrect compile` is running here, since that would disturb a timing."""
    lock = compiling_lock()
    if lock is not None and _is_held(lock):
        print("qpcorrect: waiting for the kernels to be compiled.", file=sys.stderr)
        with suppress(OSError), lock:
            pass


@cache
def start_compiler() -> None:
    """Start `qpcorrect compile`, unless that is turned off or running. It is done once."""
    notice = "compiling is not done, so small solves run slowly"
    lock = compiling_lock()
    if lock is None or os.environ.get(SWITCH) == "0":
        tell_once(f"{notice}; run `qpcorrect compile`.")
        return
    if not _is_held(lock):
        with suppress(OSError):
            _start_orphan([sys.executable, "-P", "-m", "qpcorrect", "compile", "--background"])
    tell_once(f"{notice}; it goes on in the background ({SWITCH}=0 prevents that).")


def _is_held(lock: Any) -> bool:
    try:
        with lock.acquire(blocking=False):
            return False
    except TimeoutError:
        return True
    except (OSError, NotImplementedError):  # the file system has no locks
        return False


def _start_orphan(command: list[str]) -> None:
    """Start a process that is no child of ours and holds none of our streams.

    So neither a program that waits for all its children, nor that program's caller, waits for it.
    """
    environment = {name: value for name, value in os.environ.items() if name != STARTUP_VARIABLE}
    subprocess.run(
        [sys.executable, "-I", "-S", "-c", _LAUNCHER, *command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment,
    )
