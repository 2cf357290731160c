"""The decorators that compile functions with numba.

Compiled code checks no index, so it takes only contiguous arrays whose shapes Python has checked.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import intrinsic

from qpcorrect.linalg.kernel_cache import enable_caching

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False, "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk.

    It must return no NamedTuple or enum: numba crashes if Ctrl-C arrives while it builds one.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    enable_caching(compiled)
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


def operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    """An LLVM intrinsic for compiled code. `definition` returns its signature and its emitter."""
    return cast(Callable[..., Any], intrinsic(definition))


@contextmanager
def compiling_time() -> Iterator[list[float]]:
    """Give a list whose sum, after the block, is the seconds that went to compiling kernels."""
    seconds: list[float] = []
    with event.install_timer("numba:compile", seconds.append):
        yield seconds


class _Notice(event.Listener):  # type: ignore[misc]
    """Tells the user once that kernels are being compiled, which explains the wait."""

    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("qpcorrect") and not self.given:
            self.given = True
            print("qpcorrect: compiling kernels; later runs reuse them.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Numba requires this method."""


event.register("numba:compile", _Notice())
