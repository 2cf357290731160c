"""All that we use of numba's private interface. docs/performance.md says what each hook buys.

With a version of numba that they were not tested on, no hook is set. Everything then works through
the public interface, but the first use waits for the compiler, and compiling takes longer.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba

from qpcorrect.compiling.cache import KernelFiles

_TESTED_VERSIONS = [f"0.{minor}." for minor in range(61, 69)]

ARE_KNOWN = numba.__version__.startswith(tuple(_TESTED_VERSIONS))


def routine_options(allocates: bool) -> dict[str, Any]:
    """The options of a function that only compiled code calls."""
    if not ARE_KNOWN:
        return {}
    options = {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "pipeline_class": _routine_compiler(),
    }
    if not allocates:
        options["_nrt"] = False  # it then skips the reference counts of its arrays
    return options


def keep_in(files: KernelFiles, kernel: Any) -> None:
    """Let a kernel load and save its machine code through our own files."""
    kernel._cache = _Cache(files)


def before_compiling(kernel: Any, choose: Callable[[tuple[Any, ...]], Any]) -> None:
    """Ask `choose` whenever a kernel gets arguments for which it has no machine code yet.

    It takes those arguments, and gives a function to call in the kernel's place, or else None.
    """
    compile_for = kernel._compile_for_args
    kernel._compile_for_args = lambda *arguments: choose(arguments) or compile_for(*arguments)


class _Cache:
    """What numba asks of the cache of one function."""

    cache_path = None

    def __init__(self, files: KernelFiles) -> None:
        self._files = files

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        context.refresh()
        stored = self._files.read(signature)
        if stored is None:
            return None
        return CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        with suppress(OSError):
            self._files.write(signature, dumps(compiled._reduce()))

    def flush(self) -> None:
        """The files are named after their source, so none is ever out of date."""


@cache
def _routine_compiler() -> type:
    """Numba's pipeline, but a routine stays LLVM code until it is part of a kernel.

    Numba optimises every function with all that it calls, and makes machine code of it. A routine
    that is five calls deep would thus be compiled six times.
    """
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class RoutineLibrary(JITCodeLibrary):  # type: ignore[misc]
        @property
        def codegen(self) -> Any:
            return _WithoutMachineCode(self._codegen)

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

        def _optimize_final_module(self) -> None:
            """The kernel's own optimisation covers it."""

        def _finalize_final_module(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True

    class RoutineCompiler(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            generator = self.state.targetctx.codegen()
            self.state.library = RoutineLibrary(generator, function.__qualname__)
            return super().compile_extra(function)

    return RoutineCompiler


class _WithoutMachineCode:
    """Numba's code generator, for a function that has no machine code to be told of its module."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        """There is no address to write it to."""
