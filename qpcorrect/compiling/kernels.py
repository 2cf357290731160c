"""The decorators that compile functions with numba.

Python calls a `kernel` or a `prompt_kernel`. Only compiled code calls a `routine`, a `leaf`, an
`inlined` function or a `reduction`. Compiled code checks no index, so it takes only contiguous
arrays whose shapes Python has checked.
"""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, wraps
from time import perf_counter
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import intrinsic

from qpcorrect.compiling import internals
from qpcorrect.compiling.background import start_compiler
from qpcorrect.compiling.cache import KernelFiles, source_hash, writable_root
from qpcorrect.compiling.interpreting import STAND_INS, interpret
from qpcorrect.runtime.terminal import tell_once

Function = TypeVar("Function", bound=Callable[..., Any])

SMALL = 20_000  # entries of a problem's matrices; Python takes up to a second on that many

_PATIENCE = 30.0  # seconds of interpreting in one thread, after which it compiles for itself


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk.

    It must return no NamedTuple or enum: numba crashes if Ctrl-C arrives while it builds one.
    """
    compiled = _compiled(function)
    if numba.config.DISABLE_JIT:
        return compiled
    if internals.ARE_KNOWN:
        internals.keep_in(KernelFiles(function), compiled)
    else:
        _keep_in_numbas_cache(compiled)
    return compiled


def prompt_kernel(function: Function) -> Function:
    """A kernel that does not keep small input waiting: Python runs it until it is in the cache."""
    compiled = kernel(function)
    if internals.ARE_KNOWN and not numba.config.DISABLE_JIT:
        choose = partial(_interpreter_for, compiled, KernelFiles(function))
        internals.before_compiling(compiled, choose)
    return compiled


def routine(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return _compiled(function, **internals.routine_options(allocates=True))


def leaf(function: Function, **options: Any) -> Function:
    """A routine that allocates nothing.

    It counts no references. So if it returns views of its arguments, only a leaf may call it.
    """
    return _compiled(function, **internals.routine_options(allocates=False), **options)


def inlined(function: Function) -> Function:
    """A leaf that is short beside the cost of passing its arguments."""
    return leaf(function, forceinline=True)


def reduction(function: Function) -> Function:
    """An inlined sum, whose terms the compiler may add in any order, so that it can vectorise."""
    return leaf(function, forceinline=True, fastmath={"reassoc", "contract"})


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
    before = _interpreting.is_allowed
    _interpreting.is_allowed = False
    try:
        yield
    finally:
        _interpreting.is_allowed = before


@contextmanager
def compiling_time() -> Iterator[list[float]]:
    """Give a list whose sum, after the block, is the seconds that went to compiling kernels."""
    seconds: list[float] = []
    with event.install_timer("numba:compile", seconds.append):
        yield seconds


def _compiled(function: Function, **options: Any) -> Function:
    """The function under numba. With NUMBA_DISABLE_JIT, it is always interpreted instead."""
    if not numba.config.DISABLE_JIT:
        return cast(Function, numba.njit(nogil=True, error_model="numpy", **options)(function))

    @wraps(function)
    def interpreted(*arguments: Any) -> Any:
        return interpret(interpreted, *arguments)

    interpreted.py_func = function  # type: ignore[attr-defined]
    return cast(Function, interpreted)


def _keep_in_numbas_cache(compiled: Any) -> None:
    """Numba's own cache must be writable, and does not notice damaged machine code."""
    before = numba.config.CACHE_DIR
    try:
        with suppress(OSError, RuntimeError):  # no folder can be written
            numba.config.CACHE_DIR = str(writable_root() / source_hash(compiled.__module__))
            compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = before


class _Interpreting(threading.local):
    is_allowed = True
    seconds = 0.0  # that all kernels have taken so far


_interpreting = _Interpreting()


def _interpreter_for(compiled: Any, files: KernelFiles, arguments: tuple[Any, ...]) -> Any:
    """A function that interprets this call of a kernel, or None if its machine code is to run."""
    if not _interpreting.is_allowed or _interpreting.seconds > _PATIENCE:
        return None
    if _entries(arguments) > 8 * SMALL:  # a kernel's own arrays may exceed the matrices
        return None
    if files.read(map(numba.typeof, arguments)) is not None:
        return None
    return partial(_interpret_while_compiling, compiled)


def _interpret_while_compiling(compiled: Any, *arguments: Any) -> Any:
    start_compiler()
    began = perf_counter()
    try:
        return interpret(compiled, *arguments)
    finally:
        _interpreting.seconds += perf_counter() - began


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
