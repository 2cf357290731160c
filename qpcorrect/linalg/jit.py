"""The decorators that compile functions with numba.

Compiled code checks no index, so it takes only contiguous arrays whose shapes Python has checked.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import intrinsic

from qpcorrect.linalg.kernel_cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False, "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk.

    It must return no NamedTuple or enum: numba crashes if Ctrl-C arrives while it builds one.
    """
    folder = cache_folder(function.__module__)
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = before
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def leaf(function: Function) -> Function:
    """A routine that allocates nothing, and so can skip the reference counts of its arrays."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A leaf that is short beside the cost of passing its arguments."""
    return cast(Function, numba.njit(**_INLINED)(function))


def reduction(function: Function) -> Function:
    """An inlined sum, whose terms the compiler may add in any order, so that it can vectorise."""
    return cast(Function, numba.njit(fastmath={"reassoc", "contract"}, **_INLINED)(function))


def operation(typing: Callable[..., Any]) -> Callable[..., Any]:
    """An instruction for compiled code. `typing` returns its signature, and what emits it."""
    return cast(Callable[..., Any], intrinsic(typing))


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the wait of a first run."""

    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("qpcorrect") and not self.given:
            self.given = True
            print("qpcorrect: compiling kernels; later runs reuse them.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Numba requires this method."""


event.register("numba:compile", _Notice())
