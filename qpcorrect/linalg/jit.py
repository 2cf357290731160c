"""The decorators that compile functions with numba.

Compiled code checks no index, so it takes only contiguous arrays whose shapes Python has checked.
"""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from qpcorrect.linalg.background import start_compiler
from qpcorrect.linalg.interpreting import STAND_INS, interpret
from qpcorrect.linalg.kernel_cache import enable_caching, is_cached
from qpcorrect.linalg.linking import RoutineCompiler
from qpcorrect.runtime.notices import tell_once

Function = TypeVar("Function", bound=Callable[..., Any])

SMALL = 20_000  # entries of a problem's matrices; Python takes up to a second on that many

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_ROUTINE = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": RoutineCompiler}
_INLINED = _ROUTINE | {"_nrt": False, "forceinline": True}
_PATIENCE = 30.0  # seconds of interpreting in one process, after which it compiles for itself


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk.

    It must return no NamedTuple or enum: numba crashes if Ctrl-C arrives while it builds one.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    enable_caching(compiled)
    return cast(Function, compiled)


def prompt_kernel(function: Function) -> Function:
    """A kernel that does not keep small input waiting: Python runs it until it is in the cache."""
    compiled = kernel(function)
    if isinstance(compiled, CPUDispatcher):  # it is not, if numba has been turned off
        compiled._compile_for_args = _Promptly(compiled)
    return compiled


def routine(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, numba.njit(**_ROUTINE)(function))


def leaf(function: Function) -> Function:
    """A routine that allocates nothing, and so can skip the reference counts of its arrays."""
    return cast(Function, numba.njit(_nrt=False, **_ROUTINE)(function))


def inlined(function: Function) -> Function:
    """A leaf that is short beside the cost of passing its arguments."""
    return cast(Function, numba.njit(**_INLINED)(function))


def reduction(function: Function) -> Function:
    """An inlined sum, whose terms the compiler may add in any order, so that it can vectorise."""
    return cast(Function, numba.njit(fastmath={"reassoc", "contract"}, **_INLINED)(function))


def operation(in_python: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """An LLVM intrinsic that does what `in_python` does. It returns its signature and emitter."""

    def define(definition: Callable[..., Any]) -> Callable[..., Any]:
        compiled = intrinsic(definition)
        STAND_INS[compiled] = in_python
        return cast(Callable[..., Any], compiled)

    return define


@contextmanager
def compiled_only() -> Iterator[None]:
    """Within the block, this thread interprets no kernel, and waits for the compiler instead."""
    before = _thread.must_compile
    _thread.must_compile = True
    try:
        yield
    finally:
        _thread.must_compile = before


@contextmanager
def compiling_time() -> Iterator[list[float]]:
    """Give a list whose sum, after the block, is the seconds that went to compiling kernels."""
    seconds: list[float] = []
    with event.install_timer("numba:compile", seconds.append):
        yield seconds


class _Thread(threading.local):
    must_compile = False


_thread = _Thread()


class _Promptly:
    """Stands in for the method that numba calls when it has no machine code for some arguments.

    That method returns the function which is then called.
    """

    interpreting_seconds = 0.0  # of all kernels

    def __init__(self, compiled: Any) -> None:
        self._kernel = compiled
        self._compile = compiled._compile_for_args

    def __call__(self, *arguments: Any) -> Any:
        must_compile = (
            _thread.must_compile
            or _Promptly.interpreting_seconds > _PATIENCE
            or _entries(arguments) > 8 * SMALL  # a kernel's own arrays may exceed the matrices
            or is_cached(self._kernel, arguments)
        )
        return self._compile(*arguments) if must_compile else self._interpret

    def _interpret(self, *arguments: Any) -> Any:
        start_compiler()
        began = perf_counter()
        try:
            return interpret(self._kernel, *arguments)
        finally:
            _Promptly.interpreting_seconds += perf_counter() - began


def _entries(arguments: tuple[Any, ...]) -> int:
    """The size of the largest array among them."""
    sizes = [
        _entries(item) if type(item) is tuple else getattr(item, "size", 0) for item in arguments
    ]
    return max(sizes, default=0)


class _WhileCompiling(event.Listener):  # type: ignore[misc]
    """Tells the user once why there is a wait. It also pauses the collector, which slows numba."""

    depth = 0  # numba holds a lock while it compiles, so no other thread changes this
    was_collecting = False

    def on_start(self, started: Any) -> None:
        if not _is_ours(started):
            return
        tell_once("compiling kernels for this task; they are kept.")
        if self.depth == 0:
            self.was_collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        if not _is_ours(ended):
            return
        self.depth -= 1
        if self.depth == 0 and self.was_collecting:
            gc.enable()


def _is_ours(compilation: Any) -> bool:
    return (compilation.data["dispatcher"].py_func.__module__ or "").startswith("qpcorrect")


event.register("numba:compile", _WhileCompiling())
